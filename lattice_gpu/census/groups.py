"""What a column's values say of the rows, whatever its heading. Most measures count pairs of rows.

Each argument has a whole number for each row. Rows that share the number form a group.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from theory.array_types import Floats

type Codes = NDArray[np.intp]

# Past this many, `clumps` would be slow, and each group too small to tell.
_MOST_GROUPS = 500


def combined(first: Codes, *others: Codes) -> Codes:
    """Give each row a code from 0 up, with one code for each combination of the keys."""
    codes = pd.factorize(first)[0]
    for other in others:
        codes = pd.factorize(codes * (other.max(initial=0) + 2) + other + 1)[0]
    return codes


def distinct(*keys: Codes) -> int:
    return int(combined(*keys).max(initial=-1)) + 1


def pairs(*keys: Codes) -> float:
    """Count the pairs of rows that agree in every key."""
    sizes = np.bincount(combined(*keys)).astype(float)
    return float(sizes @ (sizes - 1)) / 2


def runs(codes: Codes) -> int:
    return int(np.count_nonzero(np.diff(codes))) + 1


def agreement(values: Codes, *keys: Codes) -> float:
    """Give the share of the pairs of rows with equal keys that have equal values too."""
    every = pairs(*keys)
    return pairs(values, *keys) / every if every else 1.0


def switching(codes: Codes) -> float:
    """Measure how often the code changes between rows: 1 if they are shuffled, near 0 if sorted."""
    return runs(codes) / len(codes) / max(1 - agreement(codes, 0 * codes), 1e-9)


def is_outer(groups: Codes, plots: Codes) -> bool:
    """Say whether the rows are sorted by group and then by plot, as by site and not by subplot."""
    ratio = switching(groups) / switching(plots)
    return ratio < 0.7 or (ratio < 1.3 and switching(groups) < 0.3)


def association(groups: Codes, species: Codes) -> float:
    """Give the standard errors by which a group's rows share a species more often than any do."""
    expected = max(pairs(groups) * agreement(species, 0 * species), 1)
    return (pairs(groups, species) - expected) / expected**0.5


def neighbourhoods(points: Floats, spots: Codes, size: int) -> Codes:
    """Give each row its patch of `size` distinct positions, from strips along x cut along y."""
    _, first, spots = np.unique(spots, return_index=True, return_inverse=True)
    size, (x, y) = min(size, max(len(first) // 36, 2)), points[first].T
    width, height = np.ptp(np.quantile(points, [0.02, 0.98], axis=0), axis=0).clip(1e-9)
    count = np.sqrt(len(first) / size * np.clip(width / height, 0.1, 10)).round().clip(1)
    strips = (np.argsort(np.argsort(x, kind="stable")) * count // len(first)).astype(np.intp)
    return combined(strips, np.argsort(np.lexsort((y, strips))) // size)[spots]


def mixing(groups: Codes, ground: Codes) -> float:
    """Measure how groups mix: 0 if they lie apart, 1 if neighbours differ as any two rows do."""
    return (1 - agreement(groups, ground)) / max(1 - agreement(groups, 0 * groups), 1e-9)


class Repeats(NamedTuple):
    """How evenly groups share the rows of each species in each place, against a random split."""

    stderrs: float = 0.0
    # Near 1 if every group lists every tree, and 0 for a random split.
    completeness: float = 0.0
    # The rows of each place's second largest group, over those of its largest.
    balance: float = 0.0


def repeats(groups: Codes, species: Codes, ground: Codes) -> Repeats:
    """Measure how far groups list the same trees: each then has too few pairs of one species."""
    ground, keys = combined(ground), combined(ground, species)
    rows, of_key = np.bincount(ground)[ground], np.bincount(keys)[keys]
    cells, parts = combined(ground, groups), combined(keys, groups)
    of_cell, of_part = np.bincount(cells)[cells], np.bincount(parts)[parts]
    chance = np.bincount(ground, of_cell - 1)[ground] / np.maximum(rows * (rows - 1), 1)
    chance = chance.clip(0, 1)
    # Dividing by `of_key` gives each species in each place one vote, however common it is.
    shortfall = np.sum((chance * (of_key - 1) - (of_part - 1)) / of_key)
    variance = np.sum(2 * chance * (1 - chance) * (of_key - 1) / of_key**2)
    if shortfall <= 0 or variance == 0:
        return Repeats()
    sizes = pd.DataFrame({"ground": ground, "size": of_cell})[of_cell < rows]
    sizes = sizes[~pd.Series(cells).duplicated()[sizes.index]].sort_values("size", ascending=False)
    largest, second, *_ = sizes["size"].groupby(sizes.groupby("ground").cumcount()).sum()
    most = np.sum((1 - chance) / of_key * (rows > 1))
    return Repeats(shortfall / variance**0.5, shortfall / most, second / largest)


class Clumps(NamedTuple):
    """Close pairs of one species, within groups and between them, and how many chance gives."""

    found: Floats
    expected: Floats

    @property
    def are_shared(self) -> bool:
        """Say whether the groups share their clumps, as all the groups of one plot do."""
        within, between = self.found / self.expected - 1
        return between * self.expected[1] ** 0.5 > 3 and between > 0.5 * within

    @property
    def are_own(self) -> bool:
        within, between = self.found / self.expected - 1
        is_clear = within * self.expected[0] ** 0.5 > 5 and (self.expected > (10, 50)).all()
        return bool(is_clear) and between < 0.3 * min(within, 1)


def clumps(groups: Codes, species: Codes, ground: Codes) -> Clumps:
    def by_groups(keys: Codes) -> Floats:
        table = sparse.csr_array((np.ones(len(groups)), (groups, combined(keys))))
        return (table @ table.T).toarray() - np.diag(np.bincount(groups))

    groups = combined(groups)
    if groups.max() >= _MOST_GROUPS:
        return Clumps(np.ones(2), np.ones(2))
    found, alike, near = map(by_groups, (combined(species, ground), species, ground))
    expected = alike * near / np.maximum(by_groups(0 * groups), 1)
    halves = (np.array([one.trace(), one.sum() - one.trace()]) / 2 for one in (found, expected))
    return Clumps(*(one + 1e-9 for one in halves))
