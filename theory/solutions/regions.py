"""Exact values for the whole domain and for each fragment, and the losses after a clearing.

Nobody crosses from one fragment to another, so one adjoint solution serves them all. Only an intact
forest at the start ties them together.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from theory.array_types import Floats
from theory.solutions.domain import Domain
from theory.solutions.equations import Adjoint, Equations
from theory.solutions.forest import IntactForest
from theory.solutions.problem import INTACT, STATIONARY, Kind, Problem


def region_values(
    problem: Problem, solve_forest: Callable[[IntactForest], Floats] = IntactForest.solve
) -> dict[str, Any]:
    """By name. "total_*" are (times,) and "fragment_*" (times, fragments). One time may serve."""
    domain, equations, start = problem.domain, problem.equations, problem.starts.mean(axis=0)
    if domain.is_homogeneous:
        # A weight of 1 on every cell then stays the same in all, and one cell will do.
        equations = Equations(domain.unbroken((1,) * len(domain.shape)))
    ones, values = np.ones(equations.domain.size), {}
    by_region = partial(_by_region, domain)

    def final_exponent() -> Floats:
        return _summed(domain, equations.stationary_exponent(ones)[None])

    if problem.origin == STATIONARY:
        mean = _summed(domain, start[None])
        variance = _summed(domain, equations.stationary_covariance(ones)[None])
        found = {"mean": mean, "variance": variance, "exponent": final_exponent()}
        if domain.is_homogeneous:
            scale = domain.model.sigma**2 / domain.model.mu
            found["presence"] = special.gammaincc(mean / scale, 1 / scale)
    elif problem.kind is Kind.RELEASES:
        found = {"mean": _summed(domain, problem.means())}
    else:
        times = [0.0] * (problem.origin == INTACT) + list(problem.output_times)
        means, variances = zip(*equations.moments(ones, times), strict=True)
        exponents = equations.exponents(ones, times)
        found = {"mean": by_region(means, start), "variance": by_region(variances, start)}
        found["exponent"] = by_region(exponents, 0 if problem.origin == INTACT else start)
        if problem.origin == INTACT:
            added = solve_forest(IntactForest(domain, means, exponents))
            found["variance"] += added[0]
            found["exponent"] += added[1]
            values = _losses(domain, found["exponent"][:, 0], final_exponent()[0, 0])
            found = {name: one[1:] for name, one in found.items()}
    if "exponent" in found:
        found["presence_counts"] = -np.expm1(-found.pop("exponent"))
    for name, one in found.items():
        values |= {f"total_{name}": one[:, 0], f"fragment_{name}": one[:, 1:]}
    return values


def _by_region(domain: Domain, adjoints: Sequence[Adjoint], start: Floats | float) -> Floats:
    return _summed(domain, np.array([one.to_start * start + one.supplied for one in adjoints]))


def _summed(domain: Domain, cells: Floats) -> Floats:
    """(times, 1 + fragments), with the whole first."""
    parts = domain.by_fragment(np.broadcast_to(cells, (len(cells), domain.size))).clip(0)
    return np.column_stack([parts.sum(axis=1), parts])


def _losses(domain: Domain, exponents: Floats, final_exponent: float) -> dict[str, Any]:
    """`exponents` are the whole's, just after the clearing and then at each time."""
    scale = domain.model.sigma**2 / domain.model.mu
    total = domain.cell_mean * math.prod(domain.shape)
    before = -math.expm1(-total / scale * math.log1p(scale))
    presence, last = -np.expm1(-exponents), -math.expm1(-final_exponent)
    if domain.is_unbroken:
        # Nothing was cleared, and the solver's own error must not pass for a loss.
        presence, last = np.full_like(presence, before), before
    return {
        "intact_presence_counts": before,
        "final_presence_counts": last,
        "species_lost_at_once": max(1 - presence[0] / before, 0),
        "species_lost_since": (presence[0] - presence[1:]) / before,
        "extinction_debt": (presence[1:] - last) / before,
    }
