"""Abundance classes: quarter octaves for continuous abundances, Preston's for counts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array

CLASSES_PER_OCTAVE = 4
CLASS_COUNT = 48 * CLASSES_PER_OCTAVE
# Where the classes from 1 to 2 start. Every other edge is exactly one of these, doubled.
OCTAVE_STEPS = tuple(2 ** (step / CLASSES_PER_OCTAVE) for step in range(CLASSES_PER_OCTAVE))


def class_edges(count: int) -> NDArray[np.float64]:
    octave, step = np.divmod(np.arange(count + 1), CLASSES_PER_OCTAVE)
    return np.ldexp(np.array(OCTAVE_STEPS)[step], octave)


def count_classes(xp: Any, abundances: Array) -> Array:
    """Count the abundances of each row that fall in each class. Those below 1 are in none."""
    rows, slots = abundances.shape[0], CLASS_COUNT + 2
    bounded = xp.clip(abundances, 0.9, float(class_edges(CLASS_COUNT)[-1]))
    # A logarithm may round to the wrong side of an edge, so it only finds the nearest power of 2.
    octave = xp.astype(xp.round(xp.log2(bounded)), xp.int64)
    ratio = bounded / xp.astype(1 << octave, xp.float64)
    slot = xp.astype((octave - 1) * CLASSES_PER_OCTAVE, xp.int32)
    for edge in (*(step / 2 for step in OCTAVE_STEPS), *OCTAVE_STEPS):
        slot = slot + xp.astype(ratio >= edge, xp.int32)
    # The array API has no histogram. Keys that sort by row, then by class, count all rows at once.
    keys = xp.sort(slot, axis=1) + xp.arange(rows, dtype=xp.int32)[:, None] * slots
    below = xp.searchsorted(xp.reshape(keys, (-1,)), xp.arange(rows * slots, dtype=xp.int32))
    below = xp.reshape(below, (rows, slots))
    return xp.astype(below[:, 2:] - below[:, 1:-1], xp.int32)


def preston_counts(abundances: NDArray[Any], classes: int) -> NDArray[np.float64]:
    """Count species in classes from 2^(k-1) to 2^k, with one on a boundary shared between two."""
    tops = 2 ** np.arange(classes)[:, None]
    return np.diff(((abundances > 0) * (1 + np.sign(tops - abundances))).sum(axis=1) / 2, prepend=0)
