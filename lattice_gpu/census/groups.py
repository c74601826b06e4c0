"""What the values of a column say of the ground: do its groups lie apart, or on one another?"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from theory.array_types import Floats

Codes: TypeAlias = NDArray[np.intp]

# Of the positions' variance, the share within groups above which they cover the same ground.
_SAME_GROUND = 0.7
# Past this many, `closeness` would be slow, and each group too small to tell.
MOST_GROUPS = 500
_NEIGHBOURHOOD = 20.0  # metres
_FEWEST_SQUARES, _MOST_SQUARES = 6, 50


def cover_same_ground(groups: Codes, points: Floats, share: float = _SAME_GROUND) -> bool:
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if len(sizes) < 2 or len(groups) < 2 * len(sizes):
        return False
    for values in points.T:
        values = values.clip(*np.quantile(values, [0.01, 0.99]))
        within = values - (np.bincount(groups, values) / sizes)[groups]
        if not within @ within / (len(groups) - len(sizes)) > share * values.var():
            return False
    return True


@dataclass(frozen=True)
class Closeness:
    """Pairs of one species that are close together, and how many chance would give."""

    found: float
    expected: float

    @property
    def excess(self) -> float:
        return self.found / self.expected - 1 if self.expected else 0.0

    @property
    def stderrs(self) -> float:
        return self.excess * self.expected**0.5


def closeness(groups: Codes, species: Codes, points: Floats) -> tuple[Closeness, Closeness]:
    """Within groups, and between them. In one plot all groups show the same clumps."""
    low, high = np.quantile(points, [0.002, 0.998], axis=0)
    counts = np.clip((high - low) // _NEIGHBOURHOOD, _FEWEST_SQUARES, _MOST_SQUARES).astype(int)
    index = ((points - low) / np.maximum(high - low, 1e-9) * counts).clip(0, counts - 1).astype(int)
    squares = index[:, 0] * counts[1] + index[:, 1]
    both = np.unique(species * counts.prod() + squares, return_inverse=True)[1]
    found, alike, near = (_pairs(groups, key) for key in (both, species, squares))
    expected = alike * near / np.maximum(_pairs(groups, np.zeros_like(groups)), 1)
    within = Closeness(np.trace(found) / 2, np.trace(expected) / 2)
    return within, Closeness(found.sum() / 2 - within.found, expected.sum() / 2 - within.expected)


def share_clumps(within: Closeness, between: Closeness) -> bool:
    return between.stderrs > 3 and between.excess > 0.5 * within.excess


def have_own_clumps(within: Closeness, between: Closeness) -> bool:
    return within.stderrs > 8 and between.expected > 50 and between.excess < 0.15 * within.excess


def share_of_pairs_across(groups: Codes, keys: Codes) -> float:
    """Of the pairs of rows with one key, the share that are in different groups."""
    sizes = (
        np.unique(key, return_counts=True)[1] for key in (keys, keys * (groups.max() + 1) + groups)
    )
    every, within = (float(size @ (size - 1)) for size in sizes)
    return 1 - within / every if every else 0.0


def _pairs(groups: Codes, keys: Codes) -> Floats:
    """For each two groups, the ordered pairs of different rows that have one key."""
    table = sparse.csr_array((np.ones(len(groups)), (groups, keys)))
    return (table @ table.T).toarray() - np.diag(np.bincount(groups))
