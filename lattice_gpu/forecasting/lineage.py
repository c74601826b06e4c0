"""Where a region's trees came from: the fragments that held its ground on each earlier map."""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.forecasting.settings.history import History, Period
from theory.array_types import Floats
from theory.solutions.problem import INTACT


class Leg(NamedTuple):
    """A time that regions spent as parts of islands. An array has a value for each region."""

    # The area of the islands.
    area: Floats
    # The share of that area that counts, and the area of a typical piece of that share.
    share: Floats
    patch: Floats
    # The loss over absorbing edges, as a rate over D.
    leak: Floats
    immigration: float
    years: float

    def of(self, regions: NDArray[np.intp]) -> Leg:
        area, share, patch, leak = (one[regions] for one in self[:4])
        return Leg(area, share, patch, leak, self.immigration, self.years)


# From the latest leg back to one that has always lasted.
type Lineage = tuple[Leg, ...]


class Overlap(NamedTuple):
    """How the whole of one map, and then each of its fragments, lies on another map."""

    # The share of its area that is habitat there.
    old: Floats
    share: Floats
    patch: Floats
    # The region there that holds most of it.
    parent: NDArray[np.intp]


class Lineages:
    """A tracer of regions back through the maps, for the approximation in `Islands`.

    A region is the whole habitat, or the part of it in one of the last map's fragments. `ground` is
    the area of the intact forest, which is the first island of all.
    """

    def __init__(self, history: History, ground: float | None = None) -> None:
        self._history, land = history, history.last.landscape
        self._cell = land.spacing**2
        self._known = float(land.known.sum()) * self._cell
        self._ground = ground or self._known
        self._areas = [self._cell * _cells(period) for period in history.periods]
        self._leaks = [_leak(period) for period in history.periods]
        self._overlap = cache(partial(_overlap, cell=self._cell))

    def at_start(self) -> Lineage:
        """Trace the regions at the start. The intact forest's whole is all the known ground."""
        if self._history.initial != INTACT:
            return self.at(self._history.periods[0].date)
        areas = self._areas[-1]
        leg = intact_leg(areas, areas, self._ground)
        leg.area[0], leg.share[0] = self._known, 1
        return (leg,)

    def at(self, year: float) -> Lineage:
        periods, index = self._history.periods, self._history.index_at(year)
        on = self._overlap(periods[-1], periods[index])
        area, share, patch, region = self._areas[-1] * on.old, on.share.copy(), on.patch, on.parent
        area[0], share[0] = self._areas[index][0], 1
        legs = []
        for number in range(index, -1, -1):
            period, area = periods[number], area / share
            is_lasting = number == 0 and self._history.initial != INTACT
            years = math.inf if is_lasting else year - period.date
            leak = self._leaks[number][region]
            legs.append(Leg(area, share, patch, leak, period.immigration, years))
            if years == math.inf:
                return tuple(legs)
            on, year = self._overlap(period, periods[max(number - 1, 0)]), period.date
            area, share, patch = area * on.old[region], on.share[region], on.patch[region]
            region = on.parent[region]
        return (*legs, intact_leg(area, patch, self._ground))


def intact_leg(area: Floats, patch: Floats, ground: float) -> Leg:
    share = np.minimum(area / ground, 1)
    return Leg(np.full(len(area), ground), share, patch, 0 * area, 1.0, math.inf)


def _cells(period: Period) -> Floats:
    """Count the cells of the whole and of each fragment, each by its quality."""
    return period.stationary.domain.by_region(period.stationary.domain.qualities)


def _leak(period: Period) -> Floats:
    """Give the death rate, over D, that would cost each region as many trees as its edges do."""
    kept = period.stationary.domain.by_region(period.trees_kept) / _cells(period)
    leak = (1 / kept - 1).clip(0) / period.stationary.species.correlation_length**2
    # Rounded, so that fragments of one shape are alike.
    return leak.astype(np.float32).astype(np.float64)


def _overlap(later: Period, earlier: Period, cell: float) -> Overlap:
    """Find how a later map's regions lie on an earlier map, averaged over their trees."""
    domains = later.stationary.domain, earlier.stationary.domain
    labels = [one.scatter(one.fragments + 1).ravel() for one in domains]
    both, sizes, count = (labels[0] > 0) & (labels[1] > 0), _cells(earlier), len(_cells(later))
    pairs, which = np.unique(labels[0][both] * len(sizes) + labels[1][both], return_inverse=True)
    kept = np.minimum(*(one.scatter(one.qualities).ravel()[both] for one in domains))
    pieces = np.bincount(which, kept, len(pairs)).astype(np.float64)
    child, parent = np.divmod(pairs, len(sizes))
    old = np.bincount(child, pieces, count)
    old[0] = pieces.sum()

    def mean(own: Floats, of_whole: Floats) -> Floats:
        sums = np.bincount(child, pieces * own, count)
        sums[0] = pieces @ of_whole
        return np.where(old > 0, sums / old.clip(1e-300), 1)

    share = mean(pieces / sizes[parent], np.bincount(parent, pieces)[parent] / sizes[parent])
    largest, order = np.zeros(count, np.intp), np.argsort(pieces, kind="stable")
    largest[child[order]] = parent[order]
    return Overlap(old / _cells(later), share, cell * mean(pieces, pieces), largest)
