"""From a checked history to a job: its years, how each is read, and how many fields of what."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lattice_gpu.ensemble.settings.checking import checked_realisations
from lattice_gpu.errors import LatticeWarning
from lattice_gpu.forecasting.execution.epochs import plan_epochs
from lattice_gpu.forecasting.execution.errors import watched_hectares
from lattice_gpu.forecasting.execution.hectares import SIDE, Hectares
from lattice_gpu.forecasting.execution.job import ForecastJob, StageOutputs
from lattice_gpu.forecasting.execution.strata import Strata, stratify
from lattice_gpu.forecasting.islands import Islands
from lattice_gpu.forecasting.lineage import Lineage, Lineages
from lattice_gpu.forecasting.settings.history import History
from lattice_gpu.landscapes.landscape import quality_of
from lattice_gpu.machine import require_memory
from lattice_gpu.sampling.species import Species
from theory import Community
from theory.array_types import Floats
from theory.solutions.problem import INTACT, STATIONARY

# By default there are so many fields, or what so many updates pay for: a minute or two on a laptop.
_USUAL_FIELDS, _USUAL_UPDATES = 2000, 1e10
# Nor are there more than bring the sampling error under this many species.
_FINE_ERROR = 0.002
_AGES = np.array([step * 10.0**power for power in range(-2, 9) for step in (1, 2, 5)])
_CHOSEN_YEARS, _UNPAID, _NO_CHANGE = 7, 0.05, 1e-3
# Bytes for each stage of a region or a hectare, in the sums and the result.
_BYTES = 400


def years_of_decline(history: History) -> tuple[float, ...]:
    """List each map's date, and round numbers of years on, until the change is nearly over."""
    last, lineages = history.last, Lineages(history)
    later = [lineages.at(last.date + age) for age in (0, *_AGES, math.inf)]
    species = Islands.of(later).species(last.intact)
    whole_and_fragments = np.array([species[:, 0], species[:, 1:].sum(axis=1)]).T
    left = np.abs(whole_and_fragments - whole_and_fragments[-1])
    allowed = np.maximum(_UNPAID * left[0], _NO_CHANGE * whole_and_fragments[0])
    unpaid = np.flatnonzero((left[1:-1] > allowed).any(axis=1))
    count = unpaid[-1] + 2 if unpaid.size else np.searchsorted(_AGES, 1 / last.intact.mu)
    ages = _AGES[: max(count, 1)][-_CHOSEN_YEARS:]
    return (*(period.date for period in history.periods), *(last.date + ages).tolist())


def plan_job(
    history: History, years: Sequence[float], realisations: int | None, seed: int, tolerance: float
) -> tuple[ForecastJob, int]:
    """Plan a forecast's sampling, and give its job with the number of fields to sample."""
    land, community = history.last.landscape, history.last.intact
    hectares = Hectares.on(land.habitat.shape, land.spacing)
    measured = hectares.cover(history.ever_habitat) > 0
    values = (len(years) + 3) * (history.last.stationary.domain.fragments.max() + measured.size)
    require_memory(_BYTES * int(values), "This forecast needs", "Ask for fewer years.")
    settings, outputs = plan_epochs(history, years, tolerance)
    stages, first = (history.last.date, *years), settings.problem.epochs[0].domain
    ground = first.size * land.spacing**2 if history.initial == INTACT else None
    traced = Lineages(history, ground)
    lineages = [traced.at_start(), *map(traced.at, stages)]
    islands = Islands.of(lineages)
    presence, spread = _presence_and_spread(islands, community)
    strata = stratify(presence, spread)
    count = _field_count(realisations, strata, settings.scheme.updates, spread.sum())
    factors = Species.of(community).table[:, strata.species_of(range(count))]
    species = Species(*(tuple(one) for one in factors.tolist()))
    settings = replace(settings, scheme=settings.scheme.of_species(species))
    job = ForecastJob(
        settings, seed, radii=(), community=community, strata=strata, islands=islands,
        stages=_stage_outputs(history, stages, outputs, lineages), hectares=hectares,
        starts_intact=ground is not None, measured=measured,
        watched=watched_hectares(hectares.cover(quality_of(land))[measured]),
    )  # fmt: skip
    return job, count


def _hectare_presence(community: Community) -> Floats:
    """Give each species' approximate presence in a hectare of the intact forest."""
    hectare = Islands.in_unbroken_forest(np.array([SIDE**2]))
    return np.concatenate([*hectare.blocks(community)])[:, 0]


def _presence_and_spread(islands: Islands, community: Community) -> tuple[Floats, Floats]:
    """Average each species' presence, and its spread, over the whole, a fragment and a hectare."""
    whole, fragments = islands.which[:, 0], islands.which[:, 1:].ravel()
    shares = sum(np.bincount(one, minlength=len(islands)) / one.size for one in (whole, fragments))
    parts = [
        (block @ shares, (block * (1 - block)) @ shares) for block in islands.blocks(community)
    ]
    presence, variance = map(np.concatenate, zip(*parts, strict=True))
    hectare = _hectare_presence(community)
    return (presence + hectare) / 3, np.sqrt((variance + hectare * (1 - hectare)) / 3)


def _field_count(wanted: int | None, strata: Strata, updates: int, spread: float) -> int:
    """Choose the number of fields, which makes two or more whole rounds."""
    if wanted is None:
        usual = min(_USUAL_FIELDS, _USUAL_UPDATES / updates, (spread / _FINE_ERROR) ** 2)
        return max(int(usual // len(strata)), 2) * len(strata)
    count = max(math.ceil(checked_realisations(wanted) / len(strata)), 2) * len(strata)
    require_memory(_BYTES * count, f"{count:,} fields need", "Ask for fewer realisations.")
    if count > 1.1 * wanted:
        message = (
            f"Fields come in rounds of {len(strata)}, and two rounds are needed, so realisations "
            f"= {wanted:,} is raised to {count:,}."
        )
        warnings.warn(message, LatticeWarning, stacklevel=5)
    return count


def _stage_outputs(
    history: History,
    stages: Sequence[float],
    by_year: Mapping[float, int],
    lineages: Sequence[Lineage],
) -> StageOutputs:
    """Say how to read the start and then each year of `stages`. `by_year` has their outputs."""
    mapped = np.array([0, *(by_year[year] for year in stages)])
    area = np.array([legs[0].area for legs in lineages])
    immigration = np.array([[legs[0].immigration] for legs in lineages])
    outputs, lags = np.tile(mapped[:, None], area.shape[1]), np.zeros(area.shape)
    is_exact = np.zeros(area.shape, bool)
    is_exact[0, 0] = history.initial == INTACT
    for stage, year in enumerate([history.periods[0].date, *stages]):
        index = history.index_at(year)
        period, is_stationary = history.periods[index], history.initial == STATIONARY and not index
        if period.stationary.domain.is_homogeneous and (stage or is_stationary):
            # The last map's fragments may not be islands in an earlier one.
            closed = slice(None) if period is history.last else slice(1)
            outputs[stage, closed] = by_year[period.date]
            lags[stage, closed], is_exact[stage, closed] = year - period.date, is_stationary
    return StageOutputs(mapped, outputs, lags, immigration, area, is_exact)
