"""Least squares for g(r) = 1 + height * K0(r / lambda), the paper's PCF."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from theory.array_types import Floats

_COARSE_STEPS = 120
_REFINEMENTS = 45
_GOLDEN = (3 - math.sqrt(5)) / 2


@dataclass(frozen=True)
class Curves:
    """One fitted PCF, or an array of fitted PCFs."""

    correlation_length: Floats
    height: Floats

    @property
    def ratio(self) -> Floats:
        """Give lambda / rho."""
        return 1 / np.sqrt(2 * np.pi * self.height)

    @property
    def rho(self) -> Floats:
        return self.correlation_length / self.ratio

    def scales(self, density: float) -> dict[str, Any]:
        """Give one curve's lambda and rho with a density, as `Model.from_scales` takes them."""
        length = float(self.correlation_length)
        return {"correlation_length": length, "rho": float(self.rho), "density": density}

    def __call__(self, distance: Floats) -> Floats:
        shape = special.k0(distance / self.correlation_length[..., None])
        return 1 + self.height[..., None] * shape


def shortest_searched(distance: Floats) -> float:
    return distance[0] / 10


def fit_curves(
    distance: Floats, pcf: Floats, longest: float, weights: Floats | float = 1.0
) -> Curves:
    """Fit each row of `pcf`, with lambda at most `longest`.

    The height is linear, so only lambda is searched: on a grid, then by golden sections. That
    needs no starting point, and treats a thousand resamples at once.
    """
    excess = pcf - 1

    def solve(log_length: Floats) -> tuple[Floats, Floats]:
        shape = special.k0(distance / np.exp(log_length)[..., None])
        height = (weights * shape * excess).sum(axis=-1) / (weights * shape * shape).sum(axis=-1)
        height = np.maximum(height, 1e-12)
        return height, (weights * (excess - height[..., None] * shape) ** 2).sum(axis=-1)

    grid = np.linspace(math.log(shortest_searched(distance)), math.log(longest), _COARSE_STEPS)
    best = np.argmin([solve(np.array(point))[1] for point in grid], axis=0)
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, grid.size - 1)]
    # Not SciPy's search: its last digits differ, so a repeated fit would not match the stored one.
    for _ in range(_REFINEMENTS):
        left, right = low + _GOLDEN * (high - low), high - _GOLDEN * (high - low)
        lower_is_better = solve(left)[1] < solve(right)[1]
        low, high = np.where(lower_is_better, low, left), np.where(lower_is_better, right, high)
    middle = np.asarray((low + high) / 2)
    return Curves(np.asarray(np.exp(middle)), np.asarray(solve(middle)[0]))
