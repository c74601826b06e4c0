"""What a field is measured against, when its mean may vary. Each output of a run is a frame.

Moments are taken about the equation's own mean map, and in units of its average, the level.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import HOST, Array
from lattice_gpu.estimators.summary import FieldSummary
from theory.array_types import Floats

# A class whose pairs of means multiply to less than this share of the cells' own is rounding.
FAINTEST_PAIRS = 1e-6


class Regions(NamedTuple):
    """The living cells' sites, one fragment after another, and where each fragment starts."""

    sites: NDArray[np.intp]
    bounds: NDArray[np.intp]


class Baseline(NamedTuple):
    """What one frame is measured against."""

    level: Array
    mean_map: Array
    # Turns a class's mean product into a share of the means' own. It is 0 if that is too faint.
    pair_weights: Array
    disc_means: list[Array]
    # Of all the living cells, and then of each fragment.
    region_means: Array


@dataclass(frozen=True, eq=False)
class Frames:
    """`baselines` has one for each frame, or one for all. `mapped` adds fragments and presence."""

    summary: FieldSummary
    class_count: int
    regions: Regions
    baselines: Sequence[Baseline]
    mapped: bool

    def baseline(self, frame: int) -> Baseline:
        return self.baselines[frame % len(self.baselines)]


def baseline_of(
    mean_map: Floats, summary: FieldSummary, regions: Regions, mapped: bool, usual: float
) -> Baseline:
    """`usual` stands in for the level of an empty frame."""
    living = mean_map.ravel()[regions.sites]
    level, pairs = living.mean() or usual, summary.pairs
    weights = np.ones(pairs.count)
    if living.size < mean_map.size or np.ptp(living) or not living.any():
        products = pairs.totals(mean_map[None] / level)[0]
        usable = products > FAINTEST_PAIRS * products[0]
        weights = pairs.pairs / np.where(usable, products, np.inf)
        weights[0] = mean_map.size / living.size
    discs = [one[0] for one in summary.discs.abundances(mean_map[None], HOST)]
    fragments: Any = np.add.reduceat(living, regions.bounds[:-1]) if mapped else []
    return Baseline(np.array(level), mean_map, weights, discs, np.append(living.sum(), fragments))
