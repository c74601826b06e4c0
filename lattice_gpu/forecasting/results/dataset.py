"""A forecast's arrays, from its sums and its exact values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lattice_gpu.forecasting.execution.errors import hectare_stderr, loss_stderr, variance_of
from lattice_gpu.forecasting.execution.hectares import SIDE
from lattice_gpu.forecasting.execution.job import ForecastJob
from lattice_gpu.forecasting.islands import Islands
from lattice_gpu.forecasting.lineage import Lineages
from lattice_gpu.forecasting.results.ranges import SOURCES, Estimate, Factors, factors_of
from lattice_gpu.forecasting.settings.cautions import FAR_BEYOND, cautions, times_the_plot
from lattice_gpu.forecasting.settings.forest import Forest
from lattice_gpu.forecasting.settings.history import History, habitat_left
from lattice_gpu.landscapes.stored import SYSTEM, for_a_gis, map_variables
from lattice_gpu.storage import formats
from lattice_gpu.storage.contents import Contents, Variables
from lattice_gpu.storage.migrations import with_new_sums
from lattice_gpu.storage.pieces import Piece
from theory.array_types import Floats
from theory.solutions.islands import gamma_exponent
from theory.solutions.problem import INTACT

UNCHECKED = (
    "The immediate loss has been checked against real plots. The loss in later years, the "
    "extinction debt, has not been checked against any real forest."
)
# Each stage's place among the values, the end of its name, and its meaning.
_STAGES = (
    (0, "_start", "at the start"),
    (1, "_at_once", "just after the last map's date"),
    (slice(2, -1), "", "by each year"),
    (-1, "_final", "in the end"),
)
_COLUMNS = {
    "": "",
    "_low": "low end of the 95% range of ",
    "_high": "high end of the 95% range of ",
    "_stderr": "standard error, from the sampling alone, of ",
    **{f"_range_{one}": f"width of the range, from the {one} alone, of " for one in SOURCES},
}
_COORDINATES = ("fragment_area", "fragment_x", "fragment_y", SYSTEM)


@dataclass(frozen=True, eq=False)
class Exact:
    """A forecast's values that need no sampling. An end has the whole, and then each fragment."""

    final: Floats
    other_ends: dict[str, Floats]
    factors: Factors
    # (stages and the end, regions): the place of each among `factors`.
    which: Any


def exact_values(forest: Forest, history: History, years: tuple[float, ...]) -> Exact:
    last, traced = history.last, Lineages(history)
    islands = Islands.of([traced.at_start(), *map(traced.at, (last.date, *years, math.inf))])
    others = {"immigration": last.with_other_immigration(), "edges": last.with_other_edges()}
    ends = {name: one.stationary_species() for name, one in others.items()}
    if last.landscape.edges == "absorbing":
        ends["cells"] = last.stationary_species_on_fine_cells()
    return Exact(last.stationary_species(), ends, factors_of(forest, islands), islands.which)


def build_forecast(
    forest: Forest,
    history: History,
    years: tuple[float, ...],
    job: ForecastJob,
    whole: Piece,
    exact: Exact,
    record: Mapping[str, Any],
) -> Contents:
    """Make a forecast's result from its sums and its exact values. `record` has more attributes."""
    whole = replace(whole, sums=with_new_sums(whole.sums))
    count, rounds = len(whole.span), len(whole.span) // len(job.strata)
    total, squares = whole.sums["departure"][0], whole.sums["departure_square"][0]
    sampled = job.islands.species(job.community) + total[:, :-1] / rounds
    species = np.vstack([sampled.clip(0, len(job.community)), exact.final])
    stderr = np.sqrt(count * variance_of(total, squares, count)) / rounds
    # The end is solved, so the loss by then has the error of the start.
    of_losses = np.append(loss_stderr(whole.sums, count, rounds, stderr[:, 0]), stderr[0, 0])
    of_hectares = hectare_stderr(whole.sums, job.strata, rounds)
    stderr = np.vstack([stderr, np.zeros(stderr.shape[1])])
    variables: Variables = {
        "year": (("year",), np.array(years), {"long_name": "calendar year"}),
        **_in_species(species, stderr, of_losses, exact),
        **_intact(history),
        **_of_the_maps(history),
        **_in_hectares(history, job, whole.sums["richness"][0] / rounds, of_hectares),
    }
    attributes = {**formats.FORECAST.header(), **_assumptions(forest, history), **record}
    attributes |= {"realisations": count, "note": UNCHECKED}
    return Contents(variables, attributes, tuple(c for c in _COORDINATES if c in variables))


def _about(meaning: str, units: str = "species") -> dict[str, str]:
    return {"long_name": meaning, "units": units}


def _in_species(species: Floats, stderr: Floats, of_losses: Floats, exact: Exact) -> Variables:
    """Label species by stage and region. `stderr` has a last column for the mean fragment."""
    whole, mean, fragments = [], [], []
    for value, error, which in zip(species, stderr, exact.which, strict=True):
        others = {source: value * one[:, which] for source, one in exact.factors.items()}
        estimate = Estimate(value, others, error[:-1])
        whole.append(estimate.of(lambda one: one[..., 0], error[0]))
        mean.append(estimate.of(lambda one: one[..., 1:].mean(axis=-1), error[-1]))
        fragments.append(estimate.of(lambda one: one[..., 1:], error[1:-1]).columns(0))
    losses = [whole[0].less(one, error) for one, error in zip(whole, of_losses, strict=True)]
    of_mean = [one.columns(0) | one.widths() for one in mean]
    kinds = {
        "species": ("in the whole", [one.columns(0) | one.widths() for one in whole]),
        "species_lost": ("lost from the whole", [one.columns() for one in losses]),
        "mean_fragment_species": ("in the mean fragment", of_mean),
        "fragment_species": ("in each fragment", fragments),
    }
    variables: Variables = {}
    for name, (where, columns) in kinds.items():
        for end in columns[0]:
            values = np.array([one[end] for one in columns])
            for stage, when, meaning in _STAGES:
                dims = ("year",) * (not when) + ("fragment",) * (values.ndim - 1)
                about = _about(f"{_COLUMNS[end]}species {where}, {meaning}")
                variables[f"{name}{when}{end}"] = dims, np.asarray(values[stage]), about
    for choice, values in exact.other_ends.items():
        about = _about(f"species in the end, with the other choice of {choice}")
        name = f"species_final_other_{choice}"
        variables[name] = (), np.array(values[0]), about
        variables[f"mean_fragment_{name}"] = (), np.array(values[1:].mean()), about
        variables[f"fragment_{name}"] = ("fragment",), values[1:], about
    return variables


def _intact(history: History) -> Variables:
    land, community = history.last.landscape, history.last.intact
    means = community.density * land.known.sum() * land.spacing**2
    species = -np.expm1(-gamma_exponent(means, community.sigma**2 / community.mu, 1)).sum()
    return {"species_intact": ((), np.array(species), _about("species in the intact forest"))}


def _of_the_maps(history: History) -> Variables:
    """Describe the last map with its fragments, and give a few numbers for each dated map."""
    land, domain = history.last.landscape, history.last.stationary.domain
    cells, units = np.bincount(domain.fragments), "m" if land.crs else "length"
    variables = map_variables({0: land}, land.spacing, ("x", "y"))
    labels = domain.scatter(domain.fragments.astype(np.int32) + 1)
    variables["fragment_map"] = (("x", "y"), labels, {"long_name": "fragment, or 0"})
    numbers, areas = np.arange(len(cells)) + 1, cells * land.spacing**2
    variables["fragment"] = (("fragment",), numbers, {"long_name": "from the largest"})
    variables["fragment_area"] = (("fragment",), areas, _about("area", f"{units}^2"))
    positions = np.unravel_index(domain.sites, domain.shape)
    for axis, along, corner in zip("xy", positions, land.origin or (0, 0), strict=True):
        centres = corner + (np.bincount(domain.fragments, along) / cells + 0.5) * land.spacing
        variables[f"fragment_{axis}"] = (("fragment",), centres, _about("centroid", units))
    left = [habitat_left(one.landscape) for one in history.periods]
    columns = {
        "date": ([one.date for one in history.periods], "year from which a map holds"),
        "habitat_left": (left, "share of the known ground"),
        "immigration": ([one.immigration for one in history.periods], "factor on b and mu"),
    }
    for name, (values, meaning) in columns.items():
        variables[name] = (("date",), np.array(values), {"long_name": meaning})
    return for_a_gis(variables)


def _in_hectares(history: History, job: ForecastJob, sampled: Floats, stderr: float) -> Variables:
    land, hectares = history.last.landscape, job.hectares
    known = hectares.cover(land.known)
    maps = np.tile(np.where(known > 0, 0.0, np.nan), (len(sampled), 1, 1))
    maps[:, job.measured] = sampled
    if history.initial == INTACT:
        # Ground far from any habitat is not sampled. The approximation is scaled to the rest.
        roughly = np.zeros(known.shape)
        areas = known[known > 0] * land.spacing**2
        roughly[known > 0] = Islands.in_unbroken_forest(areas).species(job.community)[0]
        roughly *= sampled[0].sum() / roughly[job.measured].sum()
        maps[0] = np.where(job.measured | (known == 0), maps[0], roughly)
    maps, axes = maps.swapaxes(1, 2).astype(np.float32), ("north", "east")
    variables: Variables = {
        "richness_start": (axes, maps[0], _about("species in a hectare at the start")),
        "richness_at_once": (axes, maps[1], _about("the same just after the last map's date")),
        "richness": (("year", *axes), maps[2:], _about("species in a hectare by each year")),
        "richness_stderr": ((), np.array(stderr), _about("greatest standard error of a hectare")),
    }
    for axis, count, corner in zip(axes[::-1], known.shape, land.origin or (0, 0), strict=True):
        centres = corner + (np.arange(count) + 0.5) * hectares.side
        variables[axis] = ((axis,), centres, _about("a hectare's centre", "m"))
    return variables


def _assumptions(forest: Forest, history: History) -> dict[str, Any]:
    last, community, clock = history.last, forest.community, forest.clock
    other = last.with_other_edges()
    absorbing = last if last.landscape.edges == "absorbing" else other
    return {
        "initial": history.initial,
        "edges": last.landscape.edges,
        "spacing": last.landscape.spacing,
        "origin": np.array(last.landscape.origin or (0.0, 0.0)),
        "hectare_side": max(SIDE, last.landscape.spacing),
        "pool_size": len(community),
        "correlation_length": community.correlation_length,
        "D": community.D,
        "mu": community.mu,
        "clock": clock.source if clock else "the community's own rates",
        "clock_span": np.array(clock.span if clock else (1.0, 1.0)),
        "other_immigration": last.with_other_immigration().immigration,
        "cautions": "\n".join(cautions(forest, history)),
        "is_beyond_plot": int(times_the_plot(forest, history) > FAR_BEYOND),
        "trees_kept": float(last.trees_kept.mean()),
        "trees_kept_other_immigration": float(last.with_other_immigration().trees_kept.mean()),
        "trees_kept_other_edges": float(other.trees_kept.mean()),
        "trees_kept_other_cells": absorbing.trees_kept_on_fine_cells(),
    }
