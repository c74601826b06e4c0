"""The chain's exact variance and Laplace transform, by whole-array recursions.

They take only a plan's geometry, sweeps and opening rules, and share no code with the library.
"""

import math
from itertools import pairwise

import numpy as np


def colours(shape):
    index = np.indices(shape)
    seams = sum((index[k] == n - 1) * (n % 2 == 1 and n > 1) for k, n in enumerate(shape))
    return 2 * (index.sum(axis=0) % 2) + seams % 2


def sharing(split, children, parents):
    """(children, parents): the part of each parent that each child gets."""
    ratio = split.parents / split.children
    centres = (np.arange(children) + split.offset + 0.5) * ratio
    if hasattr(split, "period"):
        # The trapezoid rule is exact for straight lines, given the parents' centres as nodes.
        middles, matrix = np.arange(parents) + 0.5, np.zeros((children, parents))
        low, high = centres - ratio / 2, centres + ratio / 2
        kink = (np.floor(centres) + 0.5).clip(low, high)
        for parent, one in enumerate(np.eye(parents)):
            a, b, c = (np.interp(x, middles, one, period=parents) for x in (low, kink, high))
            matrix[:, parent] = (a + b) / 2 * (kink - low) + (b + c) / 2 * (high - kink)
        return matrix
    if split.children % split.parents == 0:
        return ratio * np.eye(parents)[centres.astype(int)]
    middles = np.arange(parents) + 0.5
    return ratio * np.transpose(
        [np.interp(centres, middles, one, period=parents) for one in np.eye(parents)]
    )


def _backwards(model, plan, weights, update):
    """`update(t, source, scale, mean)` gives a half-sweep's contribution, and what it hands on.

    `weights` may be a stack, along a last axis.
    """
    t = np.zeros(plan.levels[-1].shape + weights.shape[len(plan.shape) :])
    t[plan.window] = weights
    total, noise, axes = 0.0, model.sigma**2, tuple(range(len(plan.shape)))
    if plan.ending:
        t, total = _back_through_ending(model, plan, t, update)
    for before, level in reversed(list(zip(plan.levels, plan.levels[1:], strict=False))):
        hops = [model.D / a**2 * (n > 1) for a, n in zip(level.spacing, level.shape, strict=True)]
        volume = math.prod(level.spacing)
        usual = noise / (2 * sum(hops) + model.mu), model.b * volume / noise
        usual += tuple(hop / noise for hop in hops)
        colour = colours(level.shape).reshape(level.shape + (1,) * (t.ndim - len(axes)))
        for sweep in reversed(range(level.sweeps)):
            for value in np.unique(colour)[::-1]:
                opens = level.opening and sweep == 0 and value < 2
                scale, source, *near = level.opening.numbers if opens else usual
                gain, handed = update(t * (colour == value), source, scale, model.density * volume)
                total += gain.sum(axes)
                t = t * (colour != value)
                for axis, weight in enumerate(near):
                    t += weight * (np.roll(handed, 1, axis) + np.roll(handed, -1, axis))
        for axis, split in enumerate(level.splits):
            matrix = sharing(split, level.shape[axis], before.shape[axis])
            t = np.moveaxis(np.tensordot(t, matrix, (axis, 0)), -1, axis)
    volume = math.prod(plan.levels[0].spacing)
    gain, _ = update(t, model.b * volume / noise, noise / model.mu, model.density * volume)
    return total + gain.sum(axes)


def _back_through_ending(model, plan, t, update):
    """On a torus, and for the Laplace transform alone."""
    assert plan.ending.periodic
    assert update is _transformed
    level, noise, total = plan.levels[-1], model.sigma**2, 0.0
    axes = [axis for axis, side in enumerate(level.shape) if side > 1]
    hop, colour = model.D / level.spacing[0] ** 2, colours(level.shape)
    colour = colour.reshape(level.shape + (1,) * (t.ndim - colour.ndim))
    omega, (first, *seams, last) = 2 * len(axes) * hop + model.mu, (0, 1, 3, 2)
    moves, steps = [], (0, *plan.ending.steps, 0)
    for before, step in pairwise(steps):
        halves = [(seam, step / 2) for seam in seams]
        moves += [(first, (before + step) / 2), *halves, (last, step), *halves[::-1]]
    for value, time in moves[::-1]:
        gain = time / (1 + omega * time / 2)
        handed = np.log1p(noise * gain * t) / noise * (colour == value)
        total += model.b * math.prod(level.spacing) * handed.sum(tuple(range(len(level.shape))))
        t = np.where(colour == value, t * (1 - gain * omega) / (1 + noise * gain * t), t)
        t = t + hop * sum(np.roll(handed, way, axis) for axis in axes for way in (1, -1))
    return t, total


def chain_variance(model, plan, weights):
    def update(t, source, scale, mean):
        return mean * scale * t * t, t * scale

    return _backwards(model, plan, weights, update)


def chain_mean(model, plan, weights):
    return _backwards(
        model, plan, weights, lambda t, source, scale, _: (source * t * scale, t * scale)
    )


def chain_laplace(model, plan, weights):
    """E exp(-weights . n)."""
    return np.exp(-plan_exponent(model, plan, weights))


def chain_presence(model, plan, weights):
    """The chance that a Poisson number with mean weights . n is not zero."""
    return -np.expm1(-plan_exponent(model, plan, weights))


def plan_exponent(model, plan, weights):
    return _backwards(model, plan, weights, _transformed)


def _transformed(t, source, scale, mean):
    logarithm = np.log1p(t * scale)
    return source * logarithm, logarithm


def stationary_variance(model, weights, spacing=1.0, pad=0):
    """By Parseval's sum on the torus. Padding it stands for the infinite lattice."""
    weights = np.pad(weights, [(0, pad)] * weights.ndim)
    waves = np.ix_(*(2 * np.pi * np.arange(n) / n for n in weights.shape))
    rate = model.mu + 2 * model.D / spacing**2 * sum(1 - np.cos(k) for k in waves)
    per_cell = model.density * spacing**weights.ndim
    return model.sigma**2 * per_cell * (np.abs(np.fft.fftn(weights)) ** 2 / rate).mean()


def disc(shape, centre, radius):
    steps = [(np.arange(n) - c + n // 2) % n - n // 2 for n, c in zip(shape, centre, strict=True)]
    return 1.0 * (sum(step**2 for step in np.ix_(*steps)) <= radius**2)


def pair_means(field, periodic):
    """Mean product and mean distance of the pairs in each distance class, pair by pair."""
    sites = np.indices(field.shape).reshape(field.ndim, -1).T
    apart = np.abs(sites[:, None] - sites[None])
    if periodic:
        apart = np.minimum(apart, field.shape - apart)
    distance = np.sqrt((apart**2).sum(axis=-1))
    products = np.outer(field, field)
    classes = [np.rint(distance) == k for k in range(max(field.shape) // 2 + 1)]
    return np.array([(products[c].mean(), distance[c].mean()) for c in classes]).T


def stderrs(samples, expected):
    """How many standard errors the mean over the first axis is from `expected`."""
    samples = np.asarray(samples, np.float64)
    return np.abs(samples.mean(axis=0) - expected) / samples.std(axis=0) * math.sqrt(len(samples))
