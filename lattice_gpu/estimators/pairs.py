"""Products of pairs of cells, summed by distance with an FFT: the core of every PCF."""

from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from lattice_gpu.arrays import HOST, Array, ArrayLibrary
from theory.array_types import Floats
from theory.geometry import mirror_counts


class _Offsets:
    """Every combination of steps along the axes that is in a class, sorted by class."""

    def __init__(self, steps: list[NDArray[np.int64]], classes: int) -> None:
        self._classes = classes
        distance = np.sqrt(sum(grid**2 for grid in np.ix_(*steps)))
        # The smallest type sorts fastest.
        label = np.rint(distance).astype(np.min_scalar_type(2 * classes))
        inside = np.flatnonzero(label < classes)
        order = inside[np.argsort(label.flat[inside], kind="stable")]
        places = np.unravel_index(order, label.shape)
        self.along = tuple(step[place] for step, place in zip(steps, places, strict=True))
        self.label, self.distance = label.flat[order], distance.flat[order]

    def by_class(self, values: Floats) -> Floats:
        return np.bincount(self.label, values, minlength=self._classes).astype(np.float64)


class _Lags(_Offsets):
    """The offsets at which a field's products are read, and their places in the FFT's array."""

    def __init__(
        self, steps: list[NDArray[np.int64]], classes: int, padded: tuple[int, ...]
    ) -> None:
        # An offset and its opposite have the same sum: keep half the first axis and count twice.
        super().__init__([steps[0][steps[0] >= 0], *steps[1:]], classes)
        self.copies = mirror_counts(padded[0])[self.along[0]]
        self.index = np.ravel_multi_index(self.along, padded, mode="wrap")
        self.bounds = np.append(0, np.cumsum(np.bincount(self.label, minlength=classes)))


class DistanceClasses:
    """Ordered pairs of cells grouped by round(distance), from 0 to half the longest side.

    Distances are in cells. On a torus they go the shortest way round; otherwise fields are
    padded with zeros, so that no pair wraps.
    """

    def __init__(self, shape: tuple[int, ...], *, periodic: bool) -> None:
        self.shape, self.periodic = shape, periodic
        self.count = max(shape) // 2 + 1
        self.reach = [side // 2 if periodic else min(side, self.count) - 1 for side in shape]
        self.padded = shape
        if not periodic:
            self.padded = tuple(
                scipy.fft.next_fast_len(side + far, real=True)
                for side, far in zip(shape, self.reach, strict=True)
            )
        # A class holds every reflection of an offset, so those with no minus sign describe it.
        self._corner = _Offsets([np.arange(far + 1) for far in self.reach], self.count)
        self.offsets = self._corner.along
        self.most_lags = self._corner.label.size * 2 ** (len(shape) - 1)
        self._pairs_at = np.ones(self._corner.label.size)
        for side, padded, offset in zip(shape, self.padded, self.offsets, strict=True):
            self._pairs_at *= mirror_counts(padded)[offset] * (side if periodic else side - offset)
        self.pairs = self._corner.by_class(self._pairs_at)
        self.distance = self.average(self._corner.distance)

    def totals(self, fields: Array, library: ArrayLibrary = HOST) -> Array:
        """Sum f(x) f(y) over each class for a stack of fields, as float64 of (fields, classes)."""
        xp = library.xp
        products = xp.astype(self._products(fields, library), xp.float64)
        running = xp.cumulative_sum(
            products * xp.asarray(self.lags.copies), axis=1, include_initial=True
        )
        edges = xp.take(running, xp.asarray(self.lags.bounds), axis=1)
        return edges[:, 1:] - edges[:, :-1]

    def average(self, values: Floats) -> Floats:
        """Average over each class's pairs an even function that is given at `offsets`."""
        return self._corner.by_class(self._pairs_at * values) / self.pairs

    def within(self, mask: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Count the pairs with both cells in `mask`, and give their mean distance (NaN if none)."""
        lags = self.lags
        pairs_at = np.rint(self._products(mask[None].astype(np.float64), HOST)[0]) * lags.copies
        pairs = lags.by_class(pairs_at)
        return pairs, lags.by_class(pairs_at * lags.distance) / np.where(pairs > 0, pairs, np.nan)

    @cached_property
    def lags(self) -> _Lags:
        if self.periodic:
            steps = [np.arange(side) - (side - 1) // 2 for side in self.shape]
        else:
            steps = [np.arange(-far, far + 1) for far in self.reach]
        return _Lags(steps, self.count, self.padded)

    def _products(self, fields: Array, library: ArrayLibrary) -> Array:
        xp, fft = library.xp, library.fft
        axes = tuple(range(1, fields.ndim))
        spectrum = fft.rfftn(fields, s=self.padded, axes=axes)
        products = fft.irfftn(spectrum * xp.conj(spectrum), s=self.padded, axes=axes)
        flat = xp.reshape(products, (fields.shape[0], -1))
        return xp.take(flat, xp.asarray(self.lags.index), axis=1)
