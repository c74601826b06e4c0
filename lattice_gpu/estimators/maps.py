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
# The products that the errors of ratios need.
_CROSSED = (
    ("lag", "disc_square"),
    ("lag", "first_square"),
    ("disc_square", "first_square"),
    ("lost", "first_presence"),
    ("gained", "presence"),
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
    return Maps(regions, baselines, problem.mapped)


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
    pairs = summary.pairs
    living, weights = mean_map.ravel()[regions.sites], np.ones(pairs.count)
    level = living.mean() or problem.domain.cell_mean
    if living.size < mean_map.size or np.ptp(living) or not living.any():
        products = pairs.totals(mean_map[None] / level)[0]
        usable = products > FAINTEST_PAIRS * products[0]
        weights = pairs.pairs / np.where(usable, products, np.inf)
        weights[0] = mean_map.size / living.size
    discs = [one[0] for one in summary.discs.abundances(mean_map[None], HOST)]
    fragments: Any = np.add.reduceat(living, regions.bounds[:-1]) if problem.mapped else []
    return Baseline(np.array(level), mean_map, weights, discs, np.append(living.sum(), fragments))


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
    cells: int,
    surplus: Array,
    clearing: Array | None,
) -> dict[str, Array]:
    """Give the terms that are summed, apart from the maps, with a row for each field and output.

    `readings` are those of `Instruments.read`, with the outputs on a second axis. `clearing` has
    each field's totals just before a clearing and just after.
    """
    totals = readings["totals"]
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
    rows |= {name: readings[name] for name in ("discs", "classes") if name in readings}
    flat = totals.shape[0] * totals.shape[1]
    rows = {name: xp.reshape(one, (flat, *one.shape[2:])) for name, one in rows.items()}
    if (discs := rows.pop("discs", None)) is None:
        return terms_of(xp, rows)
    rows |= {name: discs[:, number, :] for number, name in enumerate(DISC_READINGS)}
    return terms_of(xp, rows) | {f"{a}_by_{b}": rows[a] * rows[b] for a, b in _CROSSED}
