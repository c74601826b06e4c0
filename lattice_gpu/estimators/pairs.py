"""Products of pairs of cells, summed by distance with an FFT: the core of every PCF."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from lattice_gpu.arrays import HOST, Array, ArrayLibrary
from theory.checks import Floats


class DistanceClasses:
    """Ordered pairs of cells grouped by round(distance), from 0 to half the longest side.

    Distances are in cells. On a torus they go the shortest way round; otherwise fields are
    padded with zeros, so that no pair wraps.
    """

    def __init__(self, shape: tuple[int, ...], *, periodic: bool) -> None:
        self.shape = shape
        self.count = max(shape) // 2 + 1
        reach = [min(side, self.count) - 1 for side in shape]
        if periodic:
            self.padded = shape
            steps = [np.arange(side) - (side - 1) // 2 for side in shape]
        else:
            self.padded = tuple(
                scipy.fft.next_fast_len(side + far, real=True)
                for side, far in zip(shape, reach, strict=True)
            )
            steps = [np.arange(-far, far + 1) for far in reach]
        # An offset and its opposite have the same sum: keep half the first axis and count twice.
        steps[0] = steps[0][steps[0] >= 0]
        grids = np.meshgrid(*steps, indexing="ij", sparse=True)
        distance = np.sqrt(sum(grid**2 for grid in grids))
        label = np.rint(distance).astype(np.int32)
        inside = label < self.count
        order = np.argsort(label[inside], kind="stable")
        offsets = [np.broadcast_to(grid, inside.shape)[inside][order] for grid in grids]

        self.offsets = tuple(offset.astype(np.int32) for offset in offsets)
        self._label = label[inside][order]
        self._distance = distance[inside][order]
        self._index = np.ravel_multi_index(offsets, self.padded, mode="wrap")
        self._copies = np.where(2 * offsets[0] % self.padded[0] == 0, 1.0, 2.0)
        self._ends = np.cumsum(np.bincount(self._label, minlength=self.count))
        self._pairs_at = self._copies.copy()
        for side, offset in zip(shape, offsets, strict=True):
            self._pairs_at *= side if periodic else side - np.abs(offset)
        self.pairs = self._by_class(self._pairs_at)
        self.distance = self.average(self._distance)

    def totals(self, fields: Array, library: ArrayLibrary = HOST) -> Array:
        """Sum f(x) f(y) over each class, for each field of a stack. Float64, (fields, classes)."""
        xp = library.xp
        products = xp.astype(self._products(fields, library), xp.float64)
        running = xp.cumulative_sum(
            products * xp.asarray(self._copies), axis=1, include_initial=True
        )
        edges = xp.take(running, xp.asarray(np.append(0, self._ends)), axis=1)
        return edges[:, 1:] - edges[:, :-1]

    def average(self, values: Floats) -> Floats:
        """Average over each class's pairs a quantity that is given at `offsets`."""
        return self._by_class(self._pairs_at * values) / self.pairs

    def within(self, mask: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Count the pairs with both cells in `mask`, and give their mean distance (NaN if none)."""
        pairs_at = np.rint(self._products(mask[None].astype(np.float64), HOST)[0]) * self._copies
        pairs = self._by_class(pairs_at)
        return pairs, self._by_class(pairs_at * self._distance) / np.where(pairs > 0, pairs, np.nan)

    def _products(self, fields: Array, library: ArrayLibrary) -> Array:
        xp, fft = library.xp, library.fft
        axes = tuple(range(1, fields.ndim))
        spectrum = fft.rfftn(fields, s=self.padded, axes=axes)
        products = fft.irfftn(spectrum * xp.conj(spectrum), s=self.padded, axes=axes)
        flat = xp.reshape(products, (fields.shape[0], -1))
        return xp.take(flat, xp.asarray(self._index), axis=1)

    def _by_class(self, values: Floats) -> Floats:
        return np.bincount(self._label, values, minlength=self.count).astype(np.float64)
