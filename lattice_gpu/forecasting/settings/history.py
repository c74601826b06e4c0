"""The dated maps, checked: which holds when, on what ground, and with how much immigration."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.ensemble.settings.inputs import checked_inputs
from lattice_gpu.errors import InputError, LatticeWarning, counted
from lattice_gpu.landscapes.landscape import Landscape, as_later_date, digest_of
from theory import Community
from theory.array_types import Floats
from theory.solutions.edges import on_fine_cells
from theory.solutions.islands import stationary_presence
from theory.solutions.problem import INTACT, STATIONARY, Problem
from theory.validation import one_of, positive_number, untraced

_MOST_YEARS = 200


@dataclass(frozen=True, eq=False)
class Period:
    """A map, from its date until the next one's. `immigration` is the factor on b and mu."""

    date: float
    landscape: Landscape
    immigration: float
    intact: Community

    @property
    def habitat_left(self) -> float:
        return float(self.landscape.habitat.sum() / self.landscape.known.sum())

    @cached_property
    def community(self) -> Community:
        """Local seeds fill the gaps that immigrants leave, so the densities stay."""
        one, factor = self.intact, self.immigration
        return Community(one.D, one.mu * factor, one.b * factor, one.sigma)

    @cached_property
    def stationary(self) -> Problem:
        return checked_inputs(self.community, None, {"landscape": self.landscape}).problem

    @cached_property
    def trees_kept(self) -> Floats:
        """In the end, in each living cell, as a share of the intact forest's."""
        return self.stationary.equations.stationary_mean / self.stationary.domain.cell_mean

    def trees_kept_on_fine_cells(self) -> float:
        mean = on_fine_cells(self.stationary).equations.rough_stationary_mean()
        return float(mean.mean() / self.stationary.domain.cell_mean)

    def stationary_species(self) -> Floats:
        """In the whole, and then in each fragment."""
        return len(self.intact) * stationary_presence(self.stationary)

    def stationary_species_on_fine_cells(self) -> Floats:
        return len(self.intact) * stationary_presence(on_fine_cells(self.stationary))

    def with_other_edges(self) -> "Period":
        land = self.landscape
        edges = "absorbing" if land.edges == "reflecting" else "reflecting"
        return replace(self, landscape=redrawn(land, land.habitat, land.known, edges))

    def with_other_immigration(self) -> "Period":
        """As it was in the intact forest or, if the user chose the factor, the default."""
        return replace(
            self, immigration=1.0 if self.immigration == self.habitat_left else self.habitat_left
        )


@dataclass(frozen=True, eq=False)
class History:
    """The maps have one grid and one known ground. A map that changes nothing is left out."""

    periods: tuple[Period, ...]
    initial: str

    @property
    def last(self) -> Period:
        return self.periods[-1]

    def index_at(self, year: float) -> int:
        return int(np.searchsorted([one.date for one in self.periods], year, "right")) - 1

    @cached_property
    def digest(self) -> str:
        """It stands for the maps in a stored forecast."""
        lands = [period.landscape for period in self.periods]
        place = lands[0].known, lands[0].spacing, lands[0].origin
        return digest_of(*place, *(part for one in lands for part in (one.habitat, one.edges)))

    @cached_property
    def ever_habitat(self) -> NDArray[np.bool_]:
        return np.logical_or.reduce([one.landscape.habitat for one in self.periods])


def checked_history(
    maps: Any, community: Community, immigration: float | None, initial: str
) -> History:
    dates, landscapes = _checked_maps(maps)
    immigration = None if immigration is None else _checked_immigration(immigration)
    habitats, grounds = zip(*_on_one_grid(dates, landscapes), strict=True)
    known, periods = _common_ground(grounds), list[Period]()
    for date, given, own in zip(dates, landscapes, habitats, strict=True):
        if not (habitat := own & known).any():
            raise InputError(
                f"The map of {date:g} has no habitat on the ground that every map knows. Give maps "
                "of the same place."
            )
        before = periods[-1].landscape if periods else None
        if before and before.edges == given.edges and np.array_equal(before.habitat, habitat):
            continue
        landscape = redrawn(landscapes[0], habitat, known, given.edges)
        factor = immigration or float(habitat.sum() / known.sum())
        periods.append(Period(date, landscape, factor, community))
    return History(tuple(periods), one_of("initial", initial, (INTACT, STATIONARY)))


def checked_years(given: Any, history: History) -> tuple[float, ...]:
    untraced("years", given)
    try:
        years = np.atleast_1d(np.asarray(given))
    except (ValueError, TypeError):
        years = np.empty(0)
    is_numbers = years.ndim == 1 and years.dtype.kind in "iuf" and np.isfinite(years).all()
    if not (is_numbers and years.size):
        raise InputError(f"years = {given!r} is not a list of years. Give some, as [2050, 2100].")
    if years.size > _MOST_YEARS:
        raise InputError(f"{years.size:,} years are too many: give at most {_MOST_YEARS}.")
    _require_rising("years", years.tolist())
    if years[0] < (first := history.periods[0].date):
        raise InputError(
            f"The year {years[0]:g} is before the first map, of {first:g}. Give calendar years "
            f"from {first:g} on. The forest before that is in the answer anyway."
        )
    return tuple(years.astype(float).tolist())


def redrawn(
    like: Landscape, habitat: NDArray[np.bool_], known: NDArray[np.bool_], edges: str
) -> Landscape:
    place: dict[str, Any] = {"spacing": like.spacing, "origin": like.origin, "crs": like.crs}
    return Landscape(habitat, edges, known=known, **place)


def require_dates(dates: Sequence[Any]) -> None:
    for date in dates:
        if isinstance(date, bool) or not isinstance(date, Real) or not math.isfinite(date):
            raise InputError(f"The date {date!r} is not a year. Give a number, such as 2013.")
    _require_rising("maps' dates", dates)


def _checked_maps(maps: Any) -> tuple[list[float], list[Landscape]]:
    if not isinstance(maps, Mapping) or not maps:
        raise InputError("Give each map with its year, as {2013: landscape, 2022: later}.")
    require_dates(list(maps))
    for date, landscape in maps.items():
        if not isinstance(landscape, Landscape):
            raise InputError(
                f"The map of {date:g} is a {type(landscape).__name__}. Give lg.Landscape(habitat, "
                "spacing=...), or what read_landscape returns."
            )
        if landscape.habitat.ndim != 2:
            axes = counted(landscape.habitat.ndim, "axis", "axes")
            raise InputError(f"The map of {date:g} has {axes}. A forecast needs two.")
        if landscape.b is not None or landscape.mu is not None:
            raise InputError(
                f"The map of {date:g} has its own b or mu, and a forecast sets those from its "
                "clock and immigration. Leave them out, or use simulate."
            )
    return [float(date) for date in maps], list(maps.values())


def _checked_immigration(given: float) -> float:
    if isinstance(given, Real) and given == 0:
        raise InputError(
            "With immigration = 0 every species is lost in the end, and the forest with them. "
            "Give a small factor, such as 0.01."
        )
    return positive_number("immigration", given)


def _require_rising(name: str, years: Sequence[float]) -> None:
    for before, after in pairwise(years):
        if after <= before:
            problem = f"{after:g} twice" if before == after else f"{after:g} after {before:g}"
            raise InputError(f"The {name} have {problem}. Give each once, from the earliest.")


def _on_one_grid(
    dates: list[float], landscapes: list[Landscape]
) -> Iterator[tuple[NDArray[np.bool_], ...]]:
    """Yield each map's habitat and known ground, with no change that is due to resampling."""
    first = landscapes[0]
    yield first.habitat, first.known
    for date, landscape in zip(dates[1:], landscapes[1:], strict=True):
        _require_one_grid(first, landscape, f"The maps of {dates[0]:g} and {date:g}")
        habitat, known = as_later_date(landscape, first)
        if changed := int(((habitat != landscape.habitat) & known).sum()):
            message = (
                f"The map of {date:g} was resampled alone, which would invent clearing and "
                "regrowth. It is given the first map's cutoff for habitat, as with "
                f"read_landscape(..., within=first). That changes {counted(changed, 'cell')}."
            )
            warnings.warn(message, LatticeWarning, stacklevel=5)
        yield habitat, known


def _common_ground(grounds: Sequence[NDArray[np.bool_]]) -> NDArray[np.bool_]:
    known = np.logical_and.reduce(grounds)
    if not known.any():
        raise InputError(
            "The maps do not overlap: no cell has data in all of them. Give maps of the same place."
        )
    if partly := int(np.logical_or.reduce(grounds).sum() - known.sum()):
        message = (
            f"{counted(partly, 'cell')} ({partly / (partly + known.sum()):.1%} of the ground) are "
            "known at some dates and not at others. They are left out at all dates, so that a gap "
            "in the data is not taken for a clearing."
        )
        warnings.warn(message, LatticeWarning, stacklevel=4)
    return known


def _require_one_grid(first: Landscape, other: Landscape, both: str) -> None:
    shapes = np.array([first.habitat.shape, other.habitat.shape])
    corners = np.array([first.origin or (0, 0), other.origin or (0, 0)])
    if first.crs == other.crs:
        ends = corners + shapes * [[first.spacing], [other.spacing]]
        if (corners.max(axis=0) >= ends.min(axis=0)).any():
            raise InputError(f"{both} do not overlap. Give maps of the same place.")
        gap = max(np.ptp(corners, axis=0).max(), np.ptp(ends, axis=0).max())
        if gap < 0.01 * first.spacing and not np.ptp(shapes, axis=0).any():
            return
    grids = [
        "{} x {} cells of {:g} from ({:g}, {:g})".format(*shape, one.spacing, *corner)
        for one, shape, corner in zip((first, other), shapes, corners, strict=True)
    ]
    raise InputError(
        f"{both} are on different grids, of {grids[0]} and {grids[1]}. Give arrays of one shape. "
        "Read a map that has a place on the first one's grid, with read_landscape(..., "
        "within=first)."
    )
