"""The chain's exact variance and Laplace transform, by whole-array recursions.

They take only shapes, spacings, sweeps and offsets from a plan, and share no code with the library.
"""

import math

import numpy as np


def colours(shape):
    index = np.indices(shape)
    seams = sum((index[k] == n - 1) * (n % 2 == 1 and n > 1) for k, n in enumerate(shape))
    return 2 * (index.sum(axis=0) % 2) + seams % 2


def sharing(split, children, parents):
    """(children, parents): the part of each parent that each child gets."""
    ratio = split.parents / split.children
    centres = (np.arange(children) + split.offset + 0.5) * ratio
    if split.children % split.parents == 0:
        return ratio * np.eye(parents)[centres.astype(int)]
    middles = np.arange(parents) + 0.5
    return ratio * np.transpose(
        [np.interp(centres, middles, one, period=parents) for one in np.eye(parents)]
    )


def _backwards(model, plan, weights, update):
    """`update(t, source, scale)` gives a half-sweep's contribution, and what it hands on."""
    t = np.zeros(plan.levels[-1].shape)
    t[plan.window] = weights
    total, noise = 0.0, model.sigma**2
    for before, level in reversed(list(zip(plan.levels, plan.levels[1:], strict=False))):
        hops = [model.D / a**2 * (n > 1) for a, n in zip(level.spacing, level.shape, strict=True)]
        source, scale = (
            model.b * math.prod(level.spacing) / noise,
            noise / (2 * sum(hops) + model.mu),
        )
        colour = colours(level.shape)
        masks = [colour == value for value in np.unique(colour)[::-1]]
        for mask in masks * level.sweeps:
            gain, handed = update(t * mask, source, scale)
            total += gain
            t = t * ~mask
            for axis, hop in enumerate(hops):
                t += hop / noise * (np.roll(handed, 1, axis) + np.roll(handed, -1, axis))
        for axis, split in enumerate(level.splits):
            matrix = sharing(split, level.shape[axis], before.shape[axis])
            t = np.moveaxis(np.tensordot(t, matrix, (axis, 0)), -1, axis)
    source = model.b * math.prod(plan.levels[0].spacing) / noise
    return total + update(t, source, noise / model.mu)[0]


def chain_variance(model, plan, weights):
    def update(t, source, scale):
        return source * model.sigma**2 / model.mu * scale * (t * t).sum(), t * scale

    return _backwards(model, plan, weights, update)


def chain_laplace(model, plan, weights):
    """E exp(-weights . n)."""

    def update(t, source, scale):
        logarithm = np.log1p(t * scale)
        return source * logarithm.sum(), logarithm

    return math.exp(-_backwards(model, plan, weights, update))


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
