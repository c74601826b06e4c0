"""What is forecast: a community with its rates in years, and the others that its fit allows."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lattice_gpu.census.census import Census
from lattice_gpu.errors import InputError
from lattice_gpu.fitting.community.pairs import Clumping
from lattice_gpu.fitting.community.pool import RAREST, Pool
from lattice_gpu.fitting.community.result import CommunityFit
from lattice_gpu.fitting.paper.result import CensusFit
from lattice_gpu.forecasting.settings.clock import Clock, Plot, clock_from
from lattice_gpu.landscapes.landscape import digest_of
from lattice_gpu.storage import formats
from lattice_gpu.storage.models import at_pace, fitted_community, stored_fit
from theory import Community
from theory.model import lack_of_stationary_law

# A resampled pool is stood for by so many species.
_QUANTILES = 64


@dataclass(frozen=True)
class Candidate:
    """A community, each of whose species stands for `weight` of the pool's."""

    community: Community
    weight: float


@dataclass(frozen=True)
class Forest:
    """A forecast's community, with any fit's plot, clock and candidates, the best first."""

    community: Community
    plot: Plot | None = None
    clock: Clock | None = None
    candidates: tuple[Candidate, ...] = ()
    is_length_identified: bool = True
    # A digest of the resampled fits and the clock's span, from which the range is made.
    digest: str = ""


def forest_from(
    source: Any, mortality: float | None, later: Census | None, interval: float | None
) -> Forest:
    if isinstance(source, Community):
        if not (mortality is None and later is None and interval is None):
            raise InputError(
                "A Community's rates are taken to be in years already. Leave out the clock, or "
                "give the fit in its place."
            )
        if source.dim != 2:
            raise InputError(f"The community has dim = {source.dim}. A forecast needs dim = 2.")
        if lack := lack_of_stationary_law(source):
            raise InputError(
                f"A forecast starts from a stationary forest, and none is known: {lack}. Follow "
                "this community with simulate, from `initial`."
            )
        return Forest(source)
    fit = _record_of(source)
    try:
        plot = Plot(fit["area"], fit["species_counts"])
        clock = clock_from(plot, _clumping(fit), mortality, later, interval)
        resampled = fit["resampled"]
        by_row = zip(*resampled.values(), strict=True)
        rows = [dict(zip(resampled, row, strict=True)) for row in by_row]
        candidates = tuple(_candidate(row, plot, clock) for row in (fit, *rows))
        community = at_pace(fitted_community(fit), clock.mu(_clumping(fit)))
        is_identified = fit["correlation_length_identified"]
        digest = digest_of(resampled, np.round(clock.span, 4))
        return Forest(community, plot, clock, candidates, is_identified, digest)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"The fit is incomplete ({error}). Run `fit` again.") from error


def _record_of(source: Any) -> dict[str, Any]:
    if isinstance(source, CensusFit | CommunityFit):
        fit = source.to_dict()
    elif isinstance(source, str | os.PathLike):
        fit = stored_fit(source)
    else:
        raise InputError(
            f"A forecast cannot start from a {type(source).__name__}. Give what "
            "fit_census(census, model='community') returns, its folder, or a theory.Community."
        )
    if fit["format"] != formats.COMMUNITY_FIT.name:
        raise InputError(
            "This is the paper's fit, whose species are all alike, and its numbers of species are "
            "far off. Fit the plot again with --model community (model='community')."
        )
    return fit


def _clumping(row: Mapping[str, Any]) -> Clumping:
    return Clumping(*(row[field.name] for field in fields(Clumping)))


def _candidate(row: Mapping[str, Any], plot: Plot, clock: Clock) -> Candidate:
    size, shape, scale, tail = (row[f"pool_{name}"] for name in ("size", "shape", "scale", "tail"))
    least, most = RAREST / plot.area, sum(plot.counts.values()) / plot.area
    clumping = _clumping(row)
    community = Pool(size, shape, scale, tail, least, most).community(clumping, _QUANTILES)
    return Candidate(at_pace(community, clock.mu(clumping)), size / _QUANTILES)
