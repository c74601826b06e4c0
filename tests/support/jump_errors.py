"""The true errors of runs with long gaps, on lattices too large for dense linear algebra.

A run is followed backwards from some regions, update by update, and set against the equation's own
solution. That is `theory`'s, which other tests compare with the dense one.
"""

import functools

import numpy as np
from scipy import sparse

from lattice_gpu.ensemble.settings.checking import checked_settings
from tests.support.step_errors import FLOOR, jump_updates
from theory import Model
from theory.solutions.domain import Domain
from theory.solutions.equations import Equations


def backwards(scheme, first, last):
    """From output `last` back to just after `first`, as `jump_updates`, with the places drawn."""
    schedule, whole = scheme.epochs[-1].schedule, plain_domain(scheme)
    hops = whole.hops()
    sites = [schedule.domain.sites[slice(*span)] for span in schedule.domain.groups]
    outgoing = [hops[:, own].tocsr() for own in sites]
    for output in range(last, first, -1):
        passes = schedule.intervals[output]
        for group, time in [m for p in passes for m in schedule.substeps_of(p) * p.repeats][::-1]:
            own = sites[group]
            gain = time / (1 + whole.loss[own, None] * time / 2)
            kept = 1 - gain * whole.loss[own, None]
            yield own, outgoing[group], whole.supply[own], kept, gain
        for matrix, supplied, kept, scale in list(jump_updates(scheme, output))[::-1]:
            if scale:
                gain, nowhere = scale / whole.model.sigma**2, sparse.csr_array(matrix.shape)
                yield slice(None), nowhere, supplied / gain, kept, gain
            else:
                yield matrix.T


@functools.lru_cache(1)
def plain_domain(scheme):
    own = scheme.epochs[-1].schedule.domain
    return Domain(own.model, own.shape, own.spacing, own.periodic)


def followed(scheme, weights, first, last):
    """The adjoints of the mean, the variance and the exponent, and what is supplied to each."""
    noise = scheme.epochs[-1].schedule.domain.model.sigma ** 2
    state, supplied = np.hstack([weights.T, 0 * weights.T, weights.T]), 0
    for update in backwards(scheme, first, last):
        if sparse.issparse(update):
            state = update @ state
            continue
        own, outgoing, supply, kept, gain = update
        (w, v, u), scale = np.split(state[own], 3, axis=1), noise * gain
        handed = np.hstack([gain * w, gain * (v + scale * w**2), np.log1p(scale * u) / noise])
        state[own] = kept * np.hstack([w, v + 2 * scale * w**2, u / (1 + scale * u)])
        state += outgoing @ handed
        supplied = supplied + supply @ handed
    return np.split(state.T, 3), np.split(supplied + np.zeros(state.shape[1]), 3)


def regions(scheme, rng):
    """Discs about a corner of the window and a random cell, and the whole window."""
    domain, shape = scheme.epochs[-1].schedule.domain, np.array(scheme.problem.domain.shape)
    inside = np.zeros(domain.shape, bool)
    inside[scheme.epochs[-1].window] = True
    cells, corner = np.argwhere(np.ones(domain.shape)), np.argwhere(inside)[0]
    discs = []
    for centre in (corner + shape - 1, corner + rng.integers(shape)):
        apart = np.abs(cells - centre)
        apart = np.minimum(apart, domain.shape - apart) if domain.periodic else apart
        discs += [(apart**2).sum(axis=1) <= radius**2 for radius in (0, 2, rng.uniform(3, 16))]
    return np.array([*discs, inside.ravel()]) * inside.ravel() * 1.0


def share(gap, size):
    return float(np.abs(gap / np.where(size > 1e-250, size, np.inf)).max())


def true_long_errors(model, shape, seed=0, **options):
    """The worst error of a mean, variance or lagged covariance, and of presence. Then the settings.

    From a field, they are the worst for a release in any cell. From the stationary state they leave
    out the error of the plan.
    """
    settings = checked_settings(model, shape, **options)
    scheme, times = settings.scheme, np.array(settings.times)
    exact, level = Equations(plain_domain(scheme)), scheme.epochs[-1].schedule.domain.cell_mean
    weights, moments, presence = regions(scheme, np.random.default_rng(seed)), [0], [0]
    if settings.initial is None:
        covariances = model.sigma**2 * level * exact.apply(weights, np.reciprocal)[0]
        variance = (weights * covariances).sum(axis=1)
        psi = exact.stationary_exponent(weights).sum(axis=1)
        for output, lag in enumerate(times[1:] - times[0], 1):
            (w, v, u), (_, noise, supplied) = followed(scheme, weights, 0, output)
            found = exact.stationary_covariance(w).sum(axis=1) + level * v.sum(axis=1) + noise
            (propagated,) = exact.apply(weights, lambda rates, lag=lag: np.exp(-rates * lag))
            lagged = ((w - propagated) * covariances).sum(axis=1)
            moments += [share(found - variance, variance), share(lagged, variance)]
            rest = exact.stationary_exponent(u + 1e-200).sum(axis=1)
            presence.append(share(supplied + rest - psi, psi))
        return max(moments), max(presence), settings
    known = zip(exact.moments(weights, times), exact.exponents(weights, times, 2), strict=True)
    for output, (two_moments, exponent) in enumerate(known):
        # A release is followed until it has faded a thousandfold.
        faded = max(1e-3 * np.exp(min(model.mu * times[output], 500)), 1)
        found = zip(*followed(scheme, weights, -1, output), [*two_moments, exponent], strict=True)
        for (to_start, supplied, right), errors in zip(
            found, [moments] * 2 + [presence], strict=True
        ):
            floor = FLOOR * faded * right.to_start.max(axis=1, keepdims=True)
            errors.append(share(to_start - right.to_start, np.maximum(right.to_start, floor)))
            errors.append(share(supplied - right.supplied.sum(axis=1), right.supplied.sum(axis=1)))
    return max(moments), max(presence), settings


def random_long_run(seed, cells=20_000):
    """A model, a shape and options, with at least one gap that is long for its tolerance."""
    rng = np.random.default_rng(seed)
    dim = int(rng.choice([1, 2, 2, 3]))
    longest = min(round(cells ** (1 / dim)), 2000)
    # One side in five is narrow.
    sides = [
        rng.integers(1, 6) if rng.random() < 0.2 else rng.integers(longest // 4, longest + 1)
        for _ in range(dim)
    ]
    shape, tolerance = tuple(map(int, sides)), float(rng.choice([0.05, 0.02, 0.005, 0.005, 0.001]))
    gaps = 10 ** rng.uniform(-0.5, 3, rng.integers(0, 4))
    gaps = rng.permutation([*gaps, 1.5 / min(tolerance, 0.012) ** 0.5 * 10 ** rng.uniform(0, 2.5)])
    # Some have many equal gaps, over which errors could build up.
    gaps = np.tile(gaps.max(), 6) if rng.random() < 0.15 else gaps
    mu = min(10 ** rng.uniform(-2, 1.2) / gaps.sum(), 0.2)
    options = {"tolerance": tolerance, "boundary": str(rng.choice(["periodic", "closed"]))}
    if rng.random() < 0.6:
        options |= {"initial": np.ones(shape), "times": np.cumsum(gaps)}
    else:
        options["times"] = np.cumsum([rng.choice([0, 70]), *gaps])
        if dim < 3 and rng.random() < 0.3:
            options["boundary"], mu = "open", max(mu, 0.01)
    # Awkward units, and sigma^2 / Omega from 0.01 to 1e4.
    spacing, unit = float(rng.choice([0.3, 25])), float(rng.choice([0.07, 40]))
    options |= {"spacing": spacing, "times": options["times"] * unit}
    sigma = (10 ** rng.uniform(-2, 4) * (2 * dim + mu) / unit) ** 0.5
    return Model(spacing**2 / unit, 10 ** rng.uniform(-4, 0), mu / unit, sigma, dim), shape, options
