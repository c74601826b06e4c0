"""Products of pairs of cells, summed by distance with an FFT: the core of every PCF."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from lattice_gpu.arrays import HOST, Array, ArrayLibrary
from lattice_gpu.sampling.lattice import mirror_counts
from theory.checks import Floats


class DistanceClasses:
    """Ordered pairs of cells grouped by round(distance), from 0 to half the longest side.

    Distances are in cells. On a torus they go the shortest way round; otherwise fields are
    padded with zeros, so that no pair wraps.
    """

    def __init__(self, shape: tuple[int, ...], *, periodic: bool) -> None:
        self.shape, self.periodic = shape, periodic
        self.count = max(shape) // 2 + 1
        self.reach = [side // 2 if periodic else min(side, self.count) - 1 for side in shape]
        self.padded = (
            shape
            if periodic
            else tuple(
                scipy.fft.next_fast_len(side + far, real=True)
                for side, far in zip(shape, self.reach, strict=True)
            )
        )
        # A class holds every reflection of an offset, so only those with no minus sign are listed.
        grids = np.ix_(*(np.arange(far + 1, dtype=np.int64) for far in self.reach))
        distance = np.sqrt(sum(grid**2 for grid in grids))
        label = np.rint(distance).astype(np.min_scalar_type(2 * self.count))
        inside = np.flatnonzero(label < self.count)
        self._index = inside[np.argsort(label.flat[inside], kind="stable")]
        self._label, self._distance = label.flat[self._index], distance.flat[self._index]
        self._ends = np.cumsum(np.bincount(self._label, minlength=self.count))

        self.offsets = np.unravel_index(self._index, label.shape)
        self._copies, self._pairs_at = np.ones((2, self._index.size))
        for side, padded, offset in zip(shape, self.padded, self.offsets, strict=True):
            self._copies *= mirror_counts(padded)[offset]
            self._pairs_at *= side if periodic else side - offset
        self._pairs_at *= self._copies
        self.pairs = self._by_class(self._pairs_at)
        self.distance = self.average(self._distance)

    def totals(self, fields: Array, library: ArrayLibrary = HOST) -> Array:
        """Sum f(x) f(y) over each class, for each field of a stack. Float64, (fields, classes)."""
        xp = library.xp
        products = self._products(fields, library)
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
        pairs_at = np.rint(self._products(mask[None].astype(np.float64), HOST)[0] * self._copies)
        pairs = self._by_class(pairs_at)
        return pairs, self._by_class(pairs_at * self._distance) / np.where(pairs > 0, pairs, np.nan)

    def _products(self, fields: Array, library: ArrayLibrary) -> Array:
        """The sum of products at each listed offset, averaged over its reflections."""
        xp, fft = library.xp, library.fft
        axes = tuple(range(1, fields.ndim))
        spectrum = fft.rfftn(fields, s=self.padded, axes=axes)
        products = fft.irfftn(spectrum * xp.conj(spectrum), s=self.padded, axes=axes)
        # An offset and its opposite have the same sum, so the first axis needs no reflecting.
        products = xp.astype(products[:, : self.reach[0] + 1, ...], xp.float64)
        for axis in axes[1:]:
            ahead = xp.arange(self.reach[axis - 1] + 1)
            behind = -ahead % self.padded[axis - 1]
            products = (
                xp.take(products, ahead, axis=axis) + xp.take(products, behind, axis=axis)
            ) / 2
        flat = xp.reshape(products, (fields.shape[0], -1))
        return xp.take(flat, xp.asarray(self._index), axis=1)

    def _by_class(self, values: Floats) -> Floats:
        return np.bincount(self._label, values, minlength=self.count).astype(np.float64)
