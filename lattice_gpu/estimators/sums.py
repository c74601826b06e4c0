"""Sums over realisations that do not depend on how the realisations were grouped.

Each sum is a pair of float64s, the second holding what the first rounded off. That is precise
enough for the first to be the same for any batch size, order of arrival or interruption.
"""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from theory.checks import Floats

# By name, arrays of (2, *shape of one row).
Sums: TypeAlias = dict[str, Floats]


def sum_rows(rows: Mapping[str, Floats]) -> Sums:
    return {name: _sum_pairwise(values) for name, values in rows.items()}


def add_sums(first: Sums, second: Sums) -> Sums:
    return {name: _add(first[name], second[name]) for name in first} if first else second


def _sum_pairwise(values: Floats) -> Floats:
    parts = np.stack([values, np.zeros_like(values)])
    while (count := parts.shape[1]) > 1:
        half = count // 2
        paired = _add(parts[:, :half], parts[:, half : 2 * half])
        parts = np.concatenate([paired, parts[:, -1:]], axis=1) if count % 2 else paired
    return parts[:, 0]


def _add(first: Floats, second: Floats) -> Floats:
    total = first[0] + second[0]
    seen = total - first[0]
    lost = (first[0] - (total - seen)) + (second[0] - seen) + (first[1] + second[1])
    rounded = total + lost
    return np.stack([rounded, lost - (rounded - total)])
