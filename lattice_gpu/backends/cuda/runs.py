"""Cutting long sums into runs, so that many threads share them in an order that never changes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

RUN_LENGTH = 32


class Runs(NamedTuple):
    table: NDArray[np.int64]  # a start, a stop and a step, each
    per_group: NDArray[np.int64]


def runs_within(bounds: NDArray[np.int64]) -> Runs:
    """A group's runs interleave, so that neighbouring threads read neighbouring values."""
    per_group = -(-np.diff(bounds) // RUN_LENGTH)
    group = np.repeat(np.arange(per_group.size), per_group)
    rank = np.arange(group.size) - (np.cumsum(per_group) - per_group)[group]
    table = np.column_stack([bounds[group] + rank, bounds[group + 1], per_group[group]])
    return Runs(table, per_group)
