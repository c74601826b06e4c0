"""What is also measured where there are times, walls or a landscape: maps, totals and turnover."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import HOST, Array
from lattice_gpu.estimators.classes import CLASS_COUNT
from lattice_gpu.estimators.summary import (
    DISC_MEANS,
    Baseline,
    FieldSummary,
    Maps,
    Regions,
    terms_of,
)
from lattice_gpu.estimators.sums import running_sums
from theory.array_types import Floats
from theory.solutions.extinction import squared_distances
from theory.solutions.problem import Problem

# A class whose pairs of means multiply to less than this share of the cells' own is rounding.
FAINTEST_PAIRS = 1e-6
# What is averaged over each radius's discs, and then the same for each disc against itself at the
# first output. The fused kernels give them in this order.
DISC_READINGS = (*DISC_MEANS, "lag", "first_square", "first_presence", "lost", "gained")
# What is summed for each living cell. Only a map's run has the last three.
MAP_TERMS = (
    "map", "map_square", "map_fourth",
    "map_presence", "map_presence_counts", "map_presence_counts_square",
)  # fmt: skip
_LEAST_ROWS = 2**14
# A dying field is measured in units of no less than this, which float32 holds.
_FAINTEST_LEVEL = 1e-25
# The products that the errors of ratios need.
_CROSSED = (
    ("lag", "disc_square"),
    ("lag", "first_square"),
    ("disc_square", "first_square"),
    ("lost", "first_presence"),
    ("gained", "presence"),
    ("moment", "total"),
)
# And those that pooled variances and the pooled PCF need.
_CROSSED_IF_POOLED = (
    ("correlation", "total"),
    ("disc_square", "disc_excess"),
    ("region_spread", "region_excess"),
)


def maps_for(
    problem: Problem,
    summary: FieldSummary,
    means: Iterable[Floats],
    immigrants: Iterable[Floats] | None = None,
) -> Maps:
    """Give what a problem's outputs are measured against, from the mean map at each or at all.

    In a community, `immigrants` has the part of each mean map that is in proportion to b.
    """
    regions = regions_of(problem.labels)
    baseline_of = partial(_baseline, problem, summary, regions)
    baselines = list(map(baseline_of, means))
    if immigrants is not None:
        parts = zip(baselines, map(baseline_of, immigrants), strict=True)
        baselines = [whole._replace(immigrants=part) for whole, part in parts]
    return _maps(problem, regions, baselines)


def pooled_maps_for(problem: Problem, summary: FieldSummary) -> Maps:
    """Give baselines of 0, for a nonlinear problem. Pairs are counted within the habitat."""
    regions, baselines = regions_of(problem.labels), []
    empty = _baseline(problem, summary, regions, np.zeros(problem.domain.shape))
    for begin, epoch in zip(problem.begins, problem.epochs, strict=True):
        weights = _pair_weights(summary, epoch.domain.scatter(np.ones(epoch.domain.size)))
        for time in epoch.times:
            level = np.array(problem.typical_abundance(begin + time))
            baselines.append(empty._replace(level=level, pair_weights=weights))
    return _maps(problem, regions, baselines)


def _maps(problem: Problem, regions: Regions, baselines: list[Baseline]) -> Maps:
    own = problem.together, problem.can_die_out, squared_distances(problem)
    return Maps(regions, baselines, problem.mapped, not problem.is_linear, *own)


def map_terms(maps: Maps) -> tuple[str, ...]:
    return MAP_TERMS if maps.has_fragments else MAP_TERMS[:3]


def row_length(summary: FieldSummary, regions: int) -> int:
    """Give the most numbers that are read from one output of a field, apart from the maps."""
    by_radius = len(DISC_READINGS) + CLASS_COUNT
    return summary.pairs.count + 4 * regions + len(summary.discs.grids) * by_radius


def outputs_at_once(summary: FieldSummary, regions: int) -> int:
    """Count the outputs whose terms are made together, in about the memory of one field."""
    return max(max(math.prod(summary.pairs.shape), _LEAST_ROWS) // row_length(summary, regions), 1)


def regions_of(label_map: NDArray[np.intp]) -> Regions:
    """Sort the sites by their labels, leaving out those whose label is 0."""
    labels = label_map.ravel() - 1
    sites = np.flatnonzero(labels >= 0)
    sites = sites[np.argsort(labels[sites], kind="stable")]
    return Regions(sites, np.append(0, np.cumsum(np.bincount(labels[sites]))))


def fragment_totals(xp: Any, cells: Array, regions: Regions) -> Array:
    """Sum over each fragment. `cells` has a row for each field, with the values at the sites."""
    edges = xp.take(running_sums(xp, cells), regions.bounds, axis=1)
    return edges[:, 1:] - edges[:, :-1]


def _baseline(
    problem: Problem, summary: FieldSummary, regions: Regions, mean_map: Floats
) -> Baseline:
    living, weights = mean_map.ravel()[regions.sites], np.ones(summary.pairs.count)
    if problem.lack_of_stationary_law:
        level = max(living.mean(), _FAINTEST_LEVEL)
    else:
        level = living.mean() or problem.domain.cell_mean
    if living.size < mean_map.size or np.ptp(living) or living.mean() < level:
        weights = _pair_weights(summary, mean_map / level)
        weights[0] = mean_map.size / living.size
    discs = [one[0] for one in summary.discs.abundances(mean_map[None], HOST)]
    fragments: Any = np.add.reduceat(living, regions.bounds[:-1]) if problem.mapped else []
    return Baseline(np.array(level), mean_map, weights, discs, np.append(living.sum(), fragments))


def _pair_weights(summary: FieldSummary, relative: Floats) -> Floats:
    """Give each class's pairs over its sum of a map's products, or 0 if that sum is too faint."""
    products = summary.pairs.totals(relative[None])[0]
    return summary.pairs.pairs / np.where(products > FAINTEST_PAIRS * products[0], products, np.inf)


class Levels(NamedTuple):
    """The small parts of the baselines, with a row for each output."""

    level: Array
    pair_weights: Array
    region_means: Array
    # The part of those that is in proportion to a species' b.
    region_immigrants: Array

    @classmethod
    def of(cls, baselines: Sequence[Baseline]) -> Levels:
        rows = [
            ([one.level], one.pair_weights, one.region_means, (one.immigrants or one).region_means)
            for one in baselines
        ]
        return cls(*map(np.array, zip(*rows, strict=True)))


def terms_of_outputs(
    xp: Any,
    readings: Mapping[str, Array],
    levels: Levels,
    maps: Maps,
    surplus: Array,
    clearing: Array | None,
) -> dict[str, Array]:
    """Give the terms that are summed, apart from the maps, with a row for each field and output.

    `readings` are those of `Instruments.read`, with the outputs on a second axis. `clearing` has
    each field's totals just before a clearing and just after.
    """
    totals, cells = readings["totals"], len(maps.regions.sites)
    means = levels.region_means + surplus[:, None, None] * levels.region_immigrants
    rows = {
        "correlation": readings["correlation"] * levels.pair_weights,
        "excess": totals[..., 0] / (levels.level[:, 0] * cells) - 1.0,
        "region_excess": (totals - means) / levels.level,
        "region_presence": totals >= 1.0,
        "region_presence_counts": -xp.expm1(-totals),
    }
    rows["region_spread"] = rows["region_excess"] * rows["region_excess"]
    if clearing is not None:
        present = -xp.expm1(-clearing)
        before, after = present[:, :1], present[:, 1:]
        rows["lost_at_once"] = xp.broadcast_to(before - after, totals.shape[:2])
        rows["lost_since"] = after - rows["region_presence_counts"][..., 0]
    if maps.can_die_out:
        rows["survival"] = totals[..., 0] > 0.0
    if maps.is_pooled or "moment" in readings:
        rows["total"] = totals[..., :1] / levels.level
    if "moment" in readings:
        rows["moment"] = readings["moment"] / levels.level
    rows |= {name: readings[name] for name in ("discs", "classes") if name in readings}
    if maps.together > 1:
        rows = {name: _averaged_together(xp, one, maps.together) for name, one in rows.items()}
    flat = totals.shape[0] * totals.shape[1]
    rows = {name: xp.reshape(one, (flat, *one.shape[2:])) for name, one in rows.items()}
    if (discs := rows.pop("discs", None)) is not None:
        rows |= {name: discs[:, number, :] for number, name in enumerate(DISC_READINGS)}
    crossed = _CROSSED + _CROSSED_IF_POOLED * maps.is_pooled
    return terms_of(xp, rows) | {f"{a}_by_{b}": rows[a] * rows[b] for a, b in crossed if a in rows}


def _averaged_together(xp: Any, rows: Array, together: int) -> Array:
    """Give each field its community's mean, so that the squares are those of whole samples."""
    grouped = xp.reshape(xp.astype(rows, xp.float64), (-1, together, *rows.shape[1:]))
    means = xp.mean(grouped, axis=1, keepdims=True)
    return xp.reshape(xp.broadcast_to(means, grouped.shape), rows.shape)
