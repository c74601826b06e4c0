"""Stationary covariances on an unbroken lattice: a torus, an open window or a closed box."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from theory.array_types import Floats
from theory.geometry import mirror_counts
from theory.lattice import infinite_lattice_covariance, lattice_covariance
from theory.model import Model
from theory.solutions.domain import Domain

_LARGE = 2**20
# In lambdas.
_UNFELT = 40


def stationary_covariance(
    model: Model,
    shape: tuple[int, ...],
    spacing: float,
    periodic: bool,
    reach: Sequence[int],
    lag: float = 0,
) -> Floats:
    """Give the exact covariance, which is even, at offsets from 0 to `reach` along each axis."""
    offsets = [np.arange(far + 1) for far in reach]
    if not periodic:
        return infinite_lattice_covariance(model, *np.ix_(*offsets), spacing=spacing, lag=lag)
    if not lag and math.prod(shape) > _LARGE and np.multiply(shape, reach).max() < _LARGE:
        # What goes round a torus this wide is lost in rounding, so a wider one is the same.
        enough = math.ceil(_UNFELT * max(model.correlation_length / spacing, 1))
        sides = (min(side, far + enough) for side, far in zip(shape, reach, strict=True))
        return _near_covariance(model, tuple(sides), spacing, offsets)
    wrapped = [offset % side for offset, side in zip(offsets, shape, strict=True)]
    return lattice_covariance(model, shape, spacing, lag=lag)[np.ix_(*wrapped)]


def _near_covariance(
    model: Model, shape: tuple[int, ...], spacing: float, offsets: list[NDArray[Any]]
) -> Floats:
    """Give the covariance at a few offsets on a large torus, where cosine sums beat an FFT."""
    modes = [2 * np.pi * np.arange(side // 2 + 1) / side for side in shape]
    hopping = (4 * model.D / spacing**2 * np.sin(mode / 2) ** 2 for mode in np.ix_(*modes))
    total: Any = model.density * spacing**model.dim * model.sigma**2 / sum(hopping, start=model.mu)
    for mode, offset, side in zip(modes, offsets, shape, strict=True):
        cosines = np.cos(np.outer(mode, offset)) * mirror_counts(side)[:, None] / side
        total = np.tensordot(total, cosines, (0, 0))
    return np.asarray(total)


def stationary_variance(covariance: Floats, weights: NDArray[Any]) -> float:
    """Give Var(t . n) at stationarity. `covariance` must reach across the box of weights."""
    size = [scipy.fft.next_fast_len(2 * side - 1, real=True) for side in weights.shape]
    pairs = scipy.fft.irfftn(np.abs(scipy.fft.rfftn(weights * 1.0, size)) ** 2, size)
    steps = np.ix_(*(np.arange(1 - side, side) for side in weights.shape))
    return float((pairs[steps] * covariance[tuple(map(np.abs, steps))]).sum())


def image_torus(model: Model, shape: tuple[int, ...]) -> tuple[Model, tuple[int, ...]]:
    """Give the model and shape of a torus whose mirror images add up to a closed box.

    They do so because families are independent.
    """
    doubled = tuple(2 * side if side > 1 else 1 for side in shape)
    return replace(model, b=model.b * math.prod(shape) / math.prod(doubled)), doubled


class ClosedBox:
    """A closed box, whose covariance is that of `image_torus` summed over the mirror images."""

    def __init__(self, domain: Domain) -> None:
        self._domain, (_, self._doubled) = domain, image_torus(domain.model, domain.shape)

    def covariance_by_offset(self) -> Floats:
        """Give the covariance at each offset, averaged over the pairs of cells so far apart."""
        covariance = self._on_torus(0)
        for axis, side in enumerate(self._domain.shape):
            averaged = _mean_over_pairs(np.moveaxis(covariance, axis, 0), side)
            covariance = np.moveaxis(averaged, 0, axis)
        return covariance

    def autocovariance(self, region: NDArray[Any], lag: float) -> Floats:
        """Give the lagged covariance of a symmetric region's abundance, centred at each cell."""
        power = np.abs(scipy.fft.rfftn(region, self._doubled)) ** 2
        covariance = scipy.fft.irfftn(scipy.fft.rfftn(self._on_torus(lag)) * power, self._doubled)
        for axis, side in enumerate(self._domain.shape):
            if side > 1:
                # The image of the cell at x lies 2 x + 1 away.
                image = covariance.take(2 * np.arange(side) + 1, axis)
                covariance = covariance.take([0], axis) + image
        return covariance

    def _on_torus(self, lag: float) -> Floats:
        return lattice_covariance(self._domain.model, self._doubled, self._domain.spacing, lag=lag)


def _mean_over_pairs(covariance: Floats, side: int) -> Floats:
    """Average over the pairs (x, x + r) inside the box, for each offset r along the first axis."""
    if side == 1:
        return covariance
    images = np.zeros_like(covariance, shape=(side + 2, *covariance.shape[1:]))
    for offset in reversed(range(side)):
        # The images lie r + 1, r + 3, ... away, and the covariance is even about `side`.
        ends = 1 + (offset + 1 < side)
        images[offset] = images[offset + 2] + ends * covariance[offset + 1]
    counts = np.arange(side, 0, -1).reshape(-1, *[1] * (covariance.ndim - 1))
    return covariance[:side] + images[:side] / counts
