"""`DistanceClasses.totals` for the CPU, from the power spectrum folded into one corner.

A class holds every reflection of an offset, so only the spectrum's even part matters. Its inverse
is a cosine transform of half the length along each axis, or for a small lattice one matrix.
"""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.compiling import call, summing_helper
from lattice_gpu.backends.cpu.layout import three_axes
from lattice_gpu.estimators.pairs import DistanceClasses
from theory.geometry import mirror_counts

# A matrix of up to this many entries stays in cache, and beats the cosine transform.
_MATRIX_ENTRIES = 2**15
# An FFT pays for each prime factor in full. Past this one for each axis, padding to twice the side
# is cheaper.
_LARGEST_FACTOR = 100


class FoldedPairs:
    def __init__(self, classes: DistanceClasses) -> None:
        self._count = classes.count
        self._lengths = tuple(
            _padded_length(side, far, classes.periodic, len(classes.shape))
            for side, far in zip(classes.shape, classes.reach, strict=True)
        )
        distances, copies = [], []
        for side, length in zip(classes.shape, self._lengths, strict=True):
            lag = np.arange(length // 2 + 1)
            # On a padded torus, the pairs that wrap round show up at the far lags.
            distances.append(np.minimum(lag, side - lag) if classes.periodic else lag)
            copies.append((mirror_counts(length) * (lag < side)).astype(np.float32))
        label = np.rint(np.sqrt(sum(along**2 for along in np.ix_(*distances))))
        self.folded = label.shape
        self._labels = np.minimum(label, classes.count).astype(np.uint32).ravel()
        self._copies = np.ravel(math.prod(np.ix_(*copies)))
        small = classes.count * label.size <= _MATRIX_ENTRIES
        self._matrix = self._as_matrix() if small else None

    def totals(self, fields: NDArray[Any], workers: int) -> NDArray[np.float64]:
        dtype, count = fields.dtype.name, len(fields)
        # An axis at a time, so that rows of padding are never transformed.
        spectrum = scipy.fft.rfft(fields, self._lengths[-1], workers=workers)
        for axis, length in enumerate(self._lengths[:-1], 1):
            spectrum = scipy.fft.fft(spectrum, length, axis, overwrite_x=True, workers=workers)
        parts = np.ascontiguousarray(spectrum).view(dtype)
        power = np.zeros((count, *self.folded), dtype)
        call(_fold_power, dtype, _as_cubes(parts), _as_cubes(power))

        totals = np.zeros((count, self._count + 1))
        if self._matrix is not None:
            call(_multiply, dtype, power.reshape(count, -1), self._matrix, totals)
        else:
            products = self._cosine_sums(power, workers).reshape(count, -1)
            call(_add_by_class, dtype, products, self._labels, self._copies, totals)
        return totals[:, :-1] / math.prod(self._lengths)

    def _cosine_sums(self, folded: NDArray[Any], workers: int) -> NDArray[Any]:
        """Transform an array that is even along each axis. It and the result are first halves."""
        for axis, length in enumerate(self._lengths, 1):
            if length % 2 == 0:
                folded = scipy.fft.dct(folded, 1, axis=axis, overwrite_x=True, workers=workers)
            else:
                steps = np.arange(length)
                whole = folded.take(np.minimum(steps, length - steps), axis)
                folded = scipy.fft.rfft(whole, axis=axis, workers=workers).real
        return np.ascontiguousarray(folded)

    def _as_matrix(self) -> NDArray[np.float64]:
        """Give the matrix of (classes, modes) that turns a folded spectrum into class totals.

        The transform is symmetric, but for the counts of mirror images.
        """
        mirrors = math.prod(np.ix_(*map(mirror_counts, self._lengths)))
        members = (self._labels == np.arange(self._count)[:, None]) * self._copies
        by_wave = self._cosine_sums(members.reshape(-1, *self.folded) / mirrors, 1) * mirrors
        return by_wave.reshape(self._count, -1)


def _padded_length(side: int, reach: int, periodic: bool, dim: int) -> int:
    if periodic and _is_smooth(side, dim * _LARGEST_FACTOR):
        return side
    least = 2 * side - 1 if periodic else side + reach
    return 1 if side == 1 else 2 * scipy.fft.next_fast_len(-(-least // 2), real=True)


def _is_smooth(number: int, largest: int) -> bool:
    for factor in range(2, largest):
        while number % factor == 0:
            number //= factor
    return number == 1


def _as_cubes(stack: NDArray[Any]) -> NDArray[Any]:
    return stack.reshape(len(stack), *three_axes(stack.shape[1:], 1))


def _fold_power(parts: Any, power: Any) -> None:
    """Average each mode's power over its reflections. `parts` alternates real and imaginary."""
    count, first, second, _ = parts.shape
    for number in range(count):
        for i in range(first):
            for j in range(second):
                images = (1 + (2 * i % first != 0)) * (1 + (2 * j % second != 0))
                weight = power.dtype.type(1 / images)
                source = parts[number, i, j]
                target = power[number, min(i, first - i), min(j, second - j)]
                for k in range(len(target)):
                    real, imaginary = source[np.uint64(2 * k)], source[np.uint64(2 * k + 1)]
                    target[k] += (real * real + imaginary * imaginary) * weight


def _add_by_class(products: Any, labels: Any, copies: Any, totals: Any) -> None:
    for number in range(len(products)):
        for i in range(len(labels)):
            totals[number, labels[i]] += products[number, i] * copies[i]


def _multiply(power: Any, matrix: Any, totals: Any) -> None:
    # BLAS would round a field's sums differently in a batch of another size.
    for number in range(len(power)):
        for label in range(len(matrix)):
            totals[number, label] = _dot(matrix[label], power[number])


@summing_helper
def _dot(first: Any, second: Any) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
