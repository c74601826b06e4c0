"""Abundances in discs, from running sums along the last axis."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from lattice_gpu.arrays import Array, ArrayLibrary
from lattice_gpu.estimators.sums import running_sums
from theory.geometry import disc_mask, disc_reach

# Each radius reads about this share of a field's cells, or the floor on a small field. More
# centres would overlap too much to add information.
_READ_SHARE = 0.25
_READ_FLOOR = 8192
# Where places differ in their mean, a sparse set of centres would misjudge the average. Then each
# radius may read so many times the cells, or all radii so many values.
_DENSE_SHARE, _DENSE_FLOOR = 16, 2**25


@dataclass(frozen=True)
class DiscGrid:
    """Discs of one radius. Each is a set of rows along the last axis, placed from a corner."""

    corners: list[NDArray[np.int64]]  # along each axis; every combination is used
    starts: NDArray[np.int64]  # (axes, rows)
    lengths: NDArray[np.int64]
    # Where cells are missing, (axes, discs) corners that are used in place of the combinations.
    chosen: NDArray[np.int64] | None = None

    @classmethod
    def spread_over(
        cls, shape: tuple[int, ...], radius: float, periodic: bool, reads: float
    ) -> Self:
        mask = disc_mask(radius, len(shape))
        lengths = np.atleast_1d(mask.sum(axis=-1))
        across = np.nonzero(lengths)[: len(shape) - 1]
        lengths = lengths[lengths > 0]
        spans = [side if periodic else side - len(mask) + 1 for side in shape]
        corners = _spread(spans, reads / (2 * lengths.size))
        return cls(corners, np.array([*across, (len(mask) - lengths) // 2]), lengths)

    @property
    def count(self) -> int:
        return math.prod(map(len, self.corners)) if self.chosen is None else self.chosen.shape[1]

    def every_corner(self) -> NDArray[np.int64]:
        """Give the corner of every disc, as (axes, discs)."""
        if self.chosen is not None:
            return self.chosen
        return np.array([along.ravel() for along in np.meshgrid(*self.corners, indexing="ij")])

    def avoiding(self, missing: NDArray[np.bool_], radius: float, periodic: bool) -> Self:
        """Give a grid of as many discs, or all that there are, where none holds a missing cell."""
        disc, axes = disc_mask(radius, missing.ndim), range(missing.ndim)
        spectrum = scipy.fft.rfftn(missing) * np.conj(scipy.fft.rfftn(disc, missing.shape, axes))
        whole = scipy.fft.irfftn(spectrum, missing.shape, axes) < 0.5
        if not periodic:
            whole = whole[tuple(slice(side - len(disc) + 1) for side in missing.shape)]
        places = np.array(np.nonzero(whole))
        (some,) = _spread([places.shape[1]], self.count) if places.size else [np.zeros(0, int)]
        return replace(self, chosen=places[:, some])


class Discs:
    """Discs of each radius, in cells, at centres spread evenly. None crosses an open edge."""

    def __init__(
        self,
        shape: tuple[int, ...],
        radii: tuple[float, ...],
        *,
        periodic: bool,
        missing: NDArray[np.bool_] | None = None,
        dense: bool = False,
    ) -> None:
        # On a torus each row goes on for this many cells, so that no disc wraps along it.
        self.wrap = 2 * max(map(disc_reach, radii), default=0) if periodic else 0
        self._pitched = (*shape[:-1], shape[-1] + self.wrap + 1)
        budget = max(_READ_SHARE * math.prod(shape), _READ_FLOOR)
        if dense and radii:
            budget = max(_DENSE_SHARE * math.prod(shape), _DENSE_FLOOR / len(radii))
        self.grids = [DiscGrid.spread_over(shape, radius, periodic, budget) for radius in radii]
        if missing is not None:
            paired = zip(self.grids, radii, strict=True)
            self.grids = [grid.avoiding(missing, radius, periodic) for grid, radius in paired]
        self.sites = [int(grid.lengths.sum()) for grid in self.grids]
        self.centres = [grid.count for grid in self.grids]
        rows = [grid.lengths.size for grid in self.grids]
        reads = 2 * np.multiply(rows, self.centres)
        self.reads, self.all_reads = int(reads.max(initial=0)), int(reads.sum())

    @cached_property
    def _rows(self) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Give where each row of each disc starts and ends among the running sums."""
        rows = []
        for grid in self.grids:
            places = [
                np.add.outer(start, corner)
                for start, corner in zip(grid.starts, grid.every_corner(), strict=True)
            ]
            starts = np.ravel_multi_index(places, self._pitched, mode="wrap")
            rows.append((starts, starts + grid.lengths[:, None]))
        return rows

    def abundances(self, fields: Array, library: ArrayLibrary) -> list[Array]:
        """Give the discs' abundances: for each radius, a float64 array of (fields, centres)."""
        if not self._rows:
            return []
        xp, count = library.xp, fields.shape[0]
        if self.wrap:
            fields = xp.concat([fields, fields[..., : self.wrap]], axis=-1)
        flat = xp.reshape(running_sums(xp, fields), (count, -1))

        def read(places: NDArray[np.intp]) -> Array:
            values = xp.take(flat, xp.asarray(places.ravel()), axis=1)
            return xp.reshape(values, (count, *places.shape))

        return [xp.sum(read(ends) - read(starts), axis=1) for starts, ends in self._rows]


def _spread(spans: list[int], wanted: float) -> list[NDArray[np.int64]]:
    """Spread about `wanted` points on a grid, and give their positions along each axis."""
    numbers = [1] * len(spans)
    left = sorted(range(len(spans)), key=spans.__getitem__)
    while left:
        step = (math.prod(spans[axis] for axis in left) / wanted) ** (1 / len(left))
        axis = left.pop(0)
        numbers[axis] = min(math.ceil(spans[axis] / step), spans[axis])
        wanted /= numbers[axis]
    return [
        (2 * np.arange(n) + 1) * span // (2 * n) for n, span in zip(numbers, spans, strict=True)
    ]
