"""Abundances in discs, from running sums along the last axis."""

import math

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array, ArrayLibrary
from lattice_gpu.sampling.lattice import disc_mask, disc_reach

# Each radius reads about this share of a field's cells, or the floor on a small field. More
# centres would overlap too much to add information.
_READ_SHARE = 0.25
_READ_FLOOR = 8192


class Discs:
    """Discs of each radius, in cells, at centres spread evenly. None crosses an open edge."""

    def __init__(self, shape: tuple[int, ...], radii: tuple[float, ...], *, periodic: bool) -> None:
        self._wrap = 2 * max(map(disc_reach, radii), default=0) if periodic else 0
        self._pitched = (*shape[:-1], shape[-1] + self._wrap + 1)
        self.sites: list[int] = []
        self.centres: list[int] = []
        self._rows: list[tuple[NDArray[np.intp], NDArray[np.intp]]] = []
        for radius in radii:
            mask = disc_mask(radius, len(shape))
            lengths = np.atleast_1d(mask.sum(axis=-1))
            spans = [side if periodic else side - len(mask) + 1 for side in shape]
            reads = max(_READ_SHARE * math.prod(shape), _READ_FLOOR)
            corners = _spread(spans, reads / (2 * np.count_nonzero(lengths)))

            across = np.nonzero(lengths)[: len(shape) - 1]
            lengths = lengths[lengths > 0][:, None]
            offsets = [*(row[:, None] for row in across), (len(mask) - lengths) // 2]
            grids = np.meshgrid(*corners, indexing="ij")
            places = [offset + grid.ravel() for offset, grid in zip(offsets, grids, strict=True)]
            starts = np.ravel_multi_index(places, self._pitched, mode="wrap")
            self._rows.append((starts, starts + lengths))
            self.centres.append(starts.shape[1])
            self.sites.append(int(mask.sum()))
        self.reads = max((2 * starts.size for starts, _ in self._rows), default=0)

    def abundances(self, fields: Array, library: ArrayLibrary) -> list[Array]:
        """For each radius, a float64 array of (fields, centres)."""
        if not self._rows:
            return []
        xp, count = library.xp, fields.shape[0]
        if self._wrap:
            fields = xp.concat([fields, fields[..., : self._wrap]], axis=-1)
        running = xp.cumulative_sum(fields, axis=-1, dtype=xp.float64, include_initial=True)
        flat = xp.reshape(running, (count, -1))

        def read(places: NDArray[np.intp]) -> Array:
            values = xp.take(flat, xp.asarray(places.ravel()), axis=1)
            return xp.reshape(values, (count, *places.shape))

        return [xp.sum(read(ends) - read(starts), axis=1) for starts, ends in self._rows]


def _spread(spans: list[int], wanted: float) -> list[NDArray[np.int64]]:
    """About `wanted` points on a grid, as positions along each axis."""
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
