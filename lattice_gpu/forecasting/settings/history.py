"""The dated maps, checked: which holds when, on what ground, and with how much immigration."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.ensemble.settings.inputs import checked_inputs
from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.history import checked_maps, require_rising
from lattice_gpu.landscapes.landscape import (
    Landscape,
    digest_of,
    digest_of_maps,
    quality_of,
    redrawn,
)
from theory import Community
from theory.array_types import Floats
from theory.solutions.edges import on_fine_cells
from theory.solutions.equations import Equations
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

    @cached_property
    def stationary(self) -> Problem:
        """Give the map's stationary problem, with its factor on b and mu.

        Local seeds fill the gaps that immigrants leave, so the densities stay.
        """
        one, land, factor = self.intact, self.landscape, self.immigration
        community = Community(one.D, one.mu * factor, one.b * factor, one.sigma)
        b, mu = (None if rates is None else rates * factor for rates in (land.b, land.mu))
        return checked_inputs(community, None, {"landscape": redrawn(land, b=b, mu=mu)}).problem

    @cached_property
    def trees_kept(self) -> Floats:
        """Give each living cell's trees in the end, as a share of the intact forest's."""
        return self.stationary.starts[0] / self.stationary.domain.cell_mean

    def trees_kept_on_fine_cells(self) -> float:
        mean = Equations(on_fine_cells(self.stationary.domain)).rough_stationary_mean()
        return float(mean.mean() / self.stationary.domain.cell_mean)

    def stationary_species(self) -> Floats:
        """Count the species in the end, in the whole and then in each fragment."""
        return len(self.intact) * stationary_presence(self.stationary)

    def stationary_species_on_fine_cells(self) -> Floats:
        return len(self.intact) * stationary_presence(self.stationary.with_domains(on_fine_cells))

    def with_other_edges(self) -> Period:
        edges = "absorbing" if self.landscape.edges == "reflecting" else "reflecting"
        return replace(self, landscape=redrawn(self.landscape, edges=edges))

    def with_other_immigration(self) -> Period:
        """Give the intact forest's immigration or, if the user chose the factor, the default."""
        usual = habitat_left(self.landscape)
        return replace(self, immigration=1.0 if self.immigration == usual else usual)


def habitat_left(landscape: Landscape) -> float:
    """Give the habitat's share of the known ground, with each cell counted by its quality."""
    return float(quality_of(landscape).sum() / landscape.known.sum())


@dataclass(frozen=True, eq=False)
class History:
    """A forecast's maps in calendar years, which `plan_epochs` turns into a problem's epochs."""

    periods: tuple[Period, ...]
    initial: str

    @property
    def last(self) -> Period:
        return self.periods[-1]

    def index_at(self, year: float) -> int:
        return int(np.searchsorted([one.date for one in self.periods], year, "right")) - 1

    @cached_property
    def digest(self) -> str:
        """Give the digest that stands for the maps in a stored forecast."""
        lands = [period.landscape for period in self.periods]
        place = lands[0].known, lands[0].spacing, lands[0].origin
        parts = [part for one in lands for part in (one.habitat, one.edges)]
        varied = (one for one in lands if one._has_rates or one.quality is not None)
        return digest_of(*place, *parts, *map(digest_of_maps, varied))

    @cached_property
    def ever_habitat(self) -> NDArray[np.bool_]:
        return np.logical_or.reduce([one.landscape.habitat for one in self.periods])


def checked_history(
    community: Community, immigration: float | None, initial: str, maps: Any
) -> History:
    if not isinstance(maps, Mapping) or not maps:
        raise InputError("Give each map with its year, as {2013: landscape, 2022: later}.")
    factor, periods = None if immigration is None else _checked_immigration(immigration), []
    for date, landscape in checked_maps(maps, 2).items():
        if landscape.mu is not None and (landscape.mu[landscape.habitat] <= 0).any():
            raise InputError(
                f"The map of {date:g} has mu of 0 or less, and a forecast needs the state that "
                "each map tends to. Give mu above 0, or use simulate with `initial`."
            )
        periods.append(Period(date, landscape, factor or habitat_left(landscape), community))
    return History(tuple(periods), one_of("initial", initial, (INTACT, STATIONARY)))


def checked_years(given: Any, history: History) -> tuple[float, ...]:
    untraced("years", given)
    try:
        years = np.atleast_1d(np.asarray(given))
    except ValueError, TypeError:
        years = np.empty(0)
    is_numbers = years.ndim == 1 and years.dtype.kind in "iuf" and np.isfinite(years).all()
    if not (is_numbers and years.size):
        raise InputError(f"years = {given!r} is not a list of years. Give some, as [2050, 2100].")
    if years.size > _MOST_YEARS:
        raise InputError(f"{years.size:,} years are too many: give at most {_MOST_YEARS}.")
    require_rising("years", years.tolist())
    if years[0] < (first := history.periods[0].date):
        raise InputError(
            f"The year {years[0]:g} is before the first map, of {first:g}. Give calendar years "
            f"from {first:g} on. The forest before that is in the answer anyway."
        )
    return tuple(years.astype(float).tolist())


def _checked_immigration(given: float) -> float:
    if isinstance(given, Real) and given == 0:
        raise InputError(
            "With immigration = 0 every species is lost in the end, and the forest with them. "
            "Give a small factor, such as 0.01."
        )
    return positive_number("immigration", given)
