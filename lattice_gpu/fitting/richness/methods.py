"""Estimates of the species in `ratio` times the area that was surveyed. None needs a PCF."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from theory.array_types import Floats

# The negative binomial's shape stays above -1, and past the upper bound it is Poisson.
_SHAPES = (-0.999, 1e4)
_LOG_SCALES = (-25.0, 35.0)


def by_likelihood(abundances: NDArray[np.int64], ratio: Floats) -> Floats:
    """Estimate richness from the model's negative binomial, fitted to the species that were seen.

    The law's scale grows with the area. A shape below 0 has an endless pool, and more rare species
    than Fisher's series.
    """
    sizes, species = np.unique(abundances, return_counts=True)

    def scale_for(shape: float) -> float:
        """Find the likeliest scale for a shape, at which the law has the observed mean."""

        def surplus(log_scale: float) -> float:
            return log_scale - math.log(_seen(shape, math.exp(log_scale)) * abundances.mean())

        low, high = _LOG_SCALES
        if surplus(low) * surplus(high) > 0:
            return math.exp(low if surplus(low) > 0 else high)
        return math.exp(optimize.brentq(surplus, low, high))

    def cost(log_excess: float) -> float:
        scale = scale_for(shape := math.expm1(log_excess))
        ways = special.gammaln(sizes + shape) - special.gammaln(1 + shape)
        chances = ways - sizes * math.log1p(1 / scale) - shape * math.log1p(scale)
        return -float(species @ (chances - math.log(_seen(shape, scale))))

    best = optimize.minimize_scalar(cost, bounds=np.log1p(_SHAPES), method="bounded")
    scale = scale_for(shape := math.expm1(best.x))
    return len(abundances) * _seen(shape, scale * ratio) / _seen(shape, scale)


def by_slope(species: int, lost_with_a_quarter: float, ratio: Floats) -> Floats:
    """Extrapolate richness in the logarithm of area, at its slope over the last quarter."""
    return species + lost_with_a_quarter / math.log(4 / 3) * np.log(ratio)


def by_chao(abundances: NDArray[np.int64], ratio: Floats) -> Floats:
    """Estimate richness from Chao1's unseen species, at the rate of Shen, Chao and Lin (2003)."""
    total, once, twice = abundances.sum(), np.sum(abundances == 1), np.sum(abundances == 2)
    unseen = (once**2 / twice if twice else once * (once - 1)) / 2 * (total - 1) / total
    if not unseen:
        return len(abundances) + 0 * ratio
    missed = (1 - once / (total * unseen + once)) ** (total * (ratio - 1))
    return len(abundances) + unseen * (1 - missed)


def by_fisher(abundances: NDArray[np.int64], ratio: Floats) -> Floats:
    """Estimate richness with Fisher's alpha fixed, which is infinite if no species repeats."""
    total, species = abundances.sum(), len(abundances)
    if total == species:
        return species * ratio
    alpha = optimize.brentq(lambda a: a * math.log1p(total / a) - species, 1e-9, 1e15)
    return alpha * np.log1p(total * ratio / alpha)


def _seen(shape: float, scale: Floats | float) -> Floats:
    """Give the chance of at least one individual over the shape, a ratio that is smooth at 0."""
    return np.log1p(scale) * special.exprel(-shape * np.log1p(scale))
