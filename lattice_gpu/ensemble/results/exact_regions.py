"""Exact values for the whole lattice and for each fragment, by the backward recursions.

Nobody crosses from one fragment to another, so one solution serves them all. Only the intact
forest ties them together, and its part is found for each region apart.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, special

import theory
from lattice_gpu.sampling.stepping.domain import Domain
from lattice_gpu.sampling.stepping.equations import Adjoint, Equations
from lattice_gpu.sampling.stepping.errors import FIELD, INTACT, STATIONARY
from lattice_gpu.sampling.stepping.planner import Evolution
from theory.array_types import Floats

REGION_NAMES = (
    "total_mean", "total_variance", "total_presence_counts", "intact_presence_counts",
    "final_presence_counts",
)  # fmt: skip

# Cells of intact forest that are solved for the fragments, in all. The rest are left as NaN.
_FOREST_CELLS = 500_000
# The forest farther than this many lambda from a fragment is not felt, going there and back.
_REACH = 3.5
# Where u . n has a variance below this share of its mean, two moments give the exponent to 0.1%.
_NEARLY_LINEAR = 0.04


def exact_regions(evolution: Evolution) -> dict[str, Any]:
    domain, origin = evolution.domain, evolution.origin
    solver = _Solver(domain)
    times = {STATIONARY: [solver.forever], FIELD: evolution.times}.get(
        origin, (0.0, *evolution.times)
    )
    (means, variances, exponents), start = solver.responses(times), evolution.starting_mean

    def by_region(responses: Sequence[Adjoint], start: Floats = start) -> Floats:
        """(times, 1 + fragments)."""
        cells = (one.to_start * start + one.supplied for one in responses)
        parts = np.array([np.bincount(domain.fragments, one) for one in cells]).clip(0)
        return np.column_stack([parts.sum(axis=1), parts])

    found = {"mean": by_region(means)}
    if evolution.has_one_start:
        variance, exponent = by_region(variances), by_region(exponents, start * (origin != INTACT))
        if origin == INTACT:
            added = _from_the_forest(domain, means, exponents)
            variance, exponent = variance + added[0], exponent + added[1]
        found |= {"variance": variance, "presence_counts": -np.expm1(-exponent)}
    if domain.is_homogeneous and origin == STATIONARY:
        scale = domain.model.sigma**2 / domain.model.mu
        found["presence"] = special.gammaincc(found["mean"] / scale, 1 / scale)

    values = {}
    if origin == INTACT:
        (last,) = solver.responses([solver.forever])[2]
        values = _losses(domain, found["presence_counts"][:, 0], -math.expm1(-last.supplied.sum()))
        found = {name: one[1:] for name, one in found.items()}
    for name, one in found.items():
        values |= {f"total_{name}": one[:, 0], f"fragment_{name}": one[:, 1:]}
    return values


class _Solver:
    """For a weight of 1 on every cell. On even domain that stays even, and one cell will do."""

    def __init__(self, domain: Domain) -> None:
        self._size = domain.size
        if domain.is_homogeneous:
            domain = replace(domain, shape=(1,) * len(domain.shape), habitat=None)
        self._equations, self._ones = Equations(domain), np.ones(domain.size)
        self.forever = self._equations.forgetting_time

    def responses(self, times: Sequence[float]) -> list[list[Adjoint]]:
        """Of the mean, the variance and the exponent of presence, at each time."""
        means, variances = zip(*self._equations.moments(self._ones, times), strict=True)
        return [
            [Adjoint(*(np.broadcast_to(part, self._size) for part in one)) for one in kind]
            for kind in (means, variances, self._equations.exponents(self._ones, times))
        ]


def _losses(domain: Domain, presence: Floats, last: float) -> dict[str, Any]:
    """`presence` is just after the clearing, and then at each time."""
    scale = domain.model.sigma**2 / domain.model.mu
    total = domain.cell_mean * math.prod(domain.shape)
    before = -math.expm1(-total / scale * math.log1p(scale))
    return {
        "intact_presence_counts": before,
        "final_presence_counts": last,
        "species_lost_at_once": max(1 - presence[0] / before, 0),
        "species_lost_since": (presence[0] - presence[1:]) / before,
        "extinction_debt": (presence[1:] - last) / before,
    }


def _from_the_forest(
    domain: Domain, means: Sequence[Adjoint], exponents: Sequence[Adjoint]
) -> Floats:
    """(2, times, regions): what the intact forest adds to the variance, and to the exponent."""
    labels = domain.scatter(domain.fragments + 1)
    boxes = ndimage.find_objects(labels)
    added = np.full((2, len(means), 1 + len(boxes)), np.nan)
    weights = [
        domain.scatter(np.array([mean.to_start, exponent.to_start]).clip(0))
        for mean, exponent in zip(means, exponents, strict=True)
    ]
    reach = math.ceil(
        _REACH * theory.chain_correlation_length(domain.model, domain.spacing) / domain.spacing
    )
    cells_left: float = _FOREST_CELLS
    for region in [0, *_spread_in_size(len(boxes))]:
        window = (slice(None),) * labels.ndim
        if region and not domain.periodic:
            window = tuple(
                slice(max(side.start - reach, 0), side.stop + reach) for side in boxes[region - 1]
            )
        inside = labels[window] == region if region else labels > 0
        forest = Equations(domain.unbroken().cropped(window))
        for index, both in enumerate(weights):
            if index == 1 and np.array_equal(both[:, *window], weights[0][:, *window]):
                added[:, 1, region] = added[:, 0, region]
                continue
            added[:, index, region], solved = _in_forest(forest, both[:, *window] * inside)
            cells_left -= bool(region) * max(inside.size, 1000) * (1 if solved else 0.03)
        if cells_left < 0:
            break
    return added


def _in_forest(equations: Equations, weights: Floats) -> tuple[tuple[float, float], bool]:
    """Var(t . n) and -log E exp(-u . n) for t and u in `weights`, and whether it was costly."""
    forest = equations.domain
    both = forest.gather(weights)
    (lasting,) = equations.apply(both, np.reciprocal)
    variance, spread = forest.model.sigma**2 * forest.cell_mean * (both * lasting).sum(axis=1)
    mean = forest.cell_mean * both[1].sum()
    if spread <= _NEARLY_LINEAR * mean:
        return (variance, mean / (1 + spread / (mean or 1) / 2)), False
    (last,) = equations.exponents(both[1], [equations.forgetting_time])
    return (variance, last.supplied.sum()), True


def _spread_in_size(count: int) -> list[int]:
    """Fragments' numbers, ordered so that any first few span their sizes."""
    order: dict[int, None] = {}
    for power in range(1, count.bit_length() + 1):
        order |= dict.fromkeys(np.geomspace(1, count, 2**power).round().astype(int).tolist())
    return list(order | dict.fromkeys(range(1, count + 1)))
