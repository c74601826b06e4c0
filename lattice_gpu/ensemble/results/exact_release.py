"""Exact values on a torus that starts from a given field.

Every disc answers to the start in the same way, so one solution serves them all, by convolution.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.fft
from scipy import special

from lattice_gpu.estimators.frames import FAINTEST_PAIRS
from lattice_gpu.estimators.summary import FieldSummary
from lattice_gpu.sampling.lattice import disc_mask
from lattice_gpu.sampling.stepping.domain import Domain
from lattice_gpu.sampling.stepping.equations import (
    Adjoint,
    Equations,
    graded,
    mode_rates,
    propagator,
    propagator_integral,
)
from lattice_gpu.sampling.stepping.planner import Evolution
from theory.array_types import Floats

RELEASE_NAMES = ("variance_map", "cell_variance", "pcf")
# Each costs a solution on the whole lattice.
_MOST_RADII = 16


def after_release(
    evolution: Evolution, summary: FieldSummary, radii: list[float]
) -> dict[str, Any]:
    domain, times = evolution.domain, evolution.times
    equations, start = Equations(domain), evolution.starting_mean
    modes = scipy.fft.rfftn(domain.scatter(start))

    def everywhere(response: Adjoint) -> Floats:
        """For the same region with its corner at each cell."""
        own = np.conj(scipy.fft.rfftn(domain.scatter(response.to_start)))
        return scipy.fft.irfftn(modes * own, domain.shape).clip(0) + response.supplied.sum()

    def variances(weights: Floats, when: Sequence[float] = times) -> Floats:
        return np.array([everywhere(one) for _, one in equations.moments(weights, when)])

    maps = variances(_placed(domain, 0))
    values = {
        "variance_map": maps,
        "cell_variance": maps.reshape(len(times), -1).mean(axis=1),
        "pcf": [
            _pcf(domain, summary, start.sum(), time, domain.scatter(mean))
            for time, mean in zip(times, equations.means(start, times), strict=True)
        ],
    }
    by_radius = []
    for radius, grid in zip(
        radii, summary.discs.grids if len(radii) <= _MOST_RADII else (), strict=False
    ):
        disc, corners = _placed(domain, radius), (slice(None), *grid.every_corner())
        variance = variances(disc)[corners].mean(axis=1)
        exponents = np.array([everywhere(one) for one in equations.exponents(disc, times)])
        lagged = np.full(len(times), np.nan)
        for index, time in enumerate(times if times[0] else ()):
            # What the later disc owes to the first time, and a covariance from two variances.
            (later,) = equations.apply(disc, partial(propagator, time - times[0]))
            joint, apart = (
                variances(disc + way * later, times[:1])[corners].mean() for way in (1, -1)
            )
            lagged[index] = (joint - apart) / 4 / np.sqrt(variance[0] * variance[index])
        by_radius.append((variance, -np.expm1(-exponents[corners]).mean(axis=1), lagged))
    if by_radius:
        names = ("disc_variance", "presence_counts", "autocorrelation")
        values |= dict(zip(names, np.transpose(by_radius, (1, 2, 0)), strict=True))
    return values


def _placed(domain: Domain, radius: float) -> Floats:
    """A disc whose box has its corner at the first cell."""
    disc = disc_mask(radius, len(domain.shape)) * 1.0
    room = [(0, side - len(disc)) for side in domain.shape]
    return domain.gather(np.pad(disc, room))


def _pcf(domain: Domain, summary: FieldSummary, total: float, time: float, mean: Floats) -> Floats:
    """Summed over all places, the covariance depends only on the history of the mean total."""
    rates, mu, pairs = mode_rates(domain), np.array(domain.model.mu), summary.pairs
    nodes, shares = special.roots_legendre(6)
    spectrum = np.zeros_like(rates)
    for low, high in pairwise(next(graded(0.5 / rates.max(), 2, [time]))):
        for ago, share in zip(low + (nodes + 1) * (high - low) / 2, shares, strict=True):
            then = total * propagator(
                time - ago, mu
            ) + domain.cells.supply.sum() * propagator_integral(time - ago, mu)
            spectrum += (
                domain.model.sigma**2 * share * (high - low) * then * propagator(2 * ago, rates)
            )
    covariance = (
        pairs.average(scipy.fft.irfftn(spectrum, domain.shape)[pairs.offsets]) / domain.size
    )
    products = pairs.totals(mean[None])[0] / pairs.pairs
    usable = products * pairs.pairs > FAINTEST_PAIRS * products[0] * pairs.pairs[0]
    return (1 + covariance / np.where(usable, products, np.nan))[1:]
