"""Sums over realisations that do not depend on how the realisations were grouped.

Each sum is a pair of float64s, the second holding what the first rounded off. That is precise
enough for the first to be the same for any batch size, order of arrival or interruption.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lattice_gpu.arrays import Array
from theory.array_types import Floats

# By name, arrays of (2, *shape of one row).
type Sums = dict[str, Floats]

_BLOCK = 2**14


def sum_rows(rows: Mapping[str, Floats]) -> Sums:
    return {name: sum_pairwise(np, values) for name, values in rows.items()}


def add_sums(first: Sums, second: Sums) -> Sums:
    """Add two sets of sums. A sum that only one of them has is kept as it is."""
    shared = [name for name in first if name in second]
    # The small ones all at once, since a GPU waits for this between batches.
    shapes = {name: first[name].shape[1:] for name in shared if first[name].size <= _BLOCK}
    left, right = (
        np.hstack([np.empty((2, 0)), *(sums[name].reshape(2, -1) for name in shapes)])
        for sums in (first, second)
    )
    small = cut_into(np.array(_add(*left, *right)), shapes)
    large = {n: _add_in_blocks(first[n], second[n]) for n in shared if n not in small}
    return first | second | small | large


def add_pairs(xp: Any, first: Array, second: Array) -> Array:
    return xp.stack(_add(first[0, ...], first[1, ...], second[0, ...], second[1, ...]))


def sum_of_sums(pairs: Floats) -> Floats:
    """Add up partial sums, from (2, parts, ...) to (2, ...)."""
    return pairs[:, 0] if pairs.shape[1] == 1 else _sum_down(np, *pairs)


def _add_in_blocks(first: Floats, second: Floats) -> Floats:
    """Add two large sums a block at a time, so that the temporary arrays stay in cache."""
    left, right = first.reshape(2, -1), second.reshape(2, -1)
    total = np.empty_like(left, order="C")
    for start in range(0, left.shape[1], _BLOCK):
        block = np.s_[:, start : start + _BLOCK]
        # A batch has nothing to add for most species of a large community.
        total[block] = _add(*left[block], *right[block]) if right[block].any() else left[block]
    return total.reshape(first.shape)


def cut_into(table: Array, shapes: Mapping[str, tuple[int, ...]]) -> Sums:
    """Cut an array's last axis into consecutive parts, which take these names and shapes."""
    sums, start = {}, 0
    for name, shape in shapes.items():
        stop = start + math.prod(shape)
        sums[name], start = table[..., start:stop].reshape((*table.shape[:-1], *shape)), stop
    return sums


def sum_pairwise(xp: Any, values: Array) -> Array:
    """Sum down the first axis, and give the sum with what it rounded off."""
    return _sum_down(xp, values, xp.zeros_like(values))


def _sum_down(xp: Any, high: Array, low: Array) -> Array:
    while (count := high.shape[0]) > 1:
        left, right = slice(count // 2), slice(count // 2, count // 2 * 2)
        paired = _add(high[left], low[left], high[right], low[right])
        high, low = (
            xp.concat([new, old[right.stop :]])
            for new, old in zip(paired, (high, low), strict=True)
        )
    return xp.concat([high, low])


def running_sums(xp: Any, values: Array) -> Array:
    """Give float64 sums from 0 along the last axis, whose differences are exact.

    Each value is first rounded to the precision of the total, which leaves whole numbers as they
    are. No sum then rounds, in any order, so one individual is 1 whatever lies before it.
    """
    total = xp.sum(values, axis=-1, dtype=xp.float64, keepdims=True)
    # Above every sum, and whole if there is an individual to keep.
    offset = 2 * xp.minimum(xp.ceil(total), 2 * total)
    return xp.cumulative_sum((values + offset) - offset, axis=-1, include_initial=True)


def _add(high: Array, low: Array, other_high: Array, other_low: Array) -> tuple[Array, Array]:
    total = high + other_high
    seen = total - high
    lost = (high - (total - seen)) + (other_high - seen) + (low + other_low)
    rounded = total + lost
    return rounded, lost - (rounded - total)
