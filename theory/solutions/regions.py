"""Exact values for the whole domain and for each fragment, and the losses after a clearing.

Nobody crosses from one fragment to another, so in the last epoch one adjoint solution serves them
all. Only the earlier epochs tie the fragments together.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from theory.array_types import Floats
from theory.community import relative_rates
from theory.solutions.equations import Equations
from theory.solutions.past import Past
from theory.solutions.problem import STATIONARY, Problem
from theory.solutions.species import BySpecies


def region_values(
    problem: Problem, solve_past: Callable[[Past], Floats] = Past.solve
) -> dict[str, Any]:
    """Solve for the regions' means, variances and presence, by the names of their variables.

    "total_*" are (times,) and "fragment_*" are (times, fragments). One time may serve for all.
    """
    domain, means, values = problem.domain, problem.means, {}
    found = {"mean": domain.by_region(domain.gather(means))}
    found["mean"][:, 0] = means.reshape(len(means), -1).sum(axis=1)
    if len(problem.starts) == 1:
        solved = BySpecies(_from_the_clearing(problem), partial(_of_one_species, solve_past))
        presence, outputs = solved.presence("exponent"), len(problem.output_times)
        found["variance"] = solved.mean("variance")[-outputs:]
        found["presence_counts"] = presence[-outputs:]
        if problem.is_clearing:
            values = _losses(problem, presence[:, 0], float(solved.presence("final")[0]))
    if problem.epochs[-1].origin == STATIONARY and domain.is_homogeneous:
        shapes, scales = _gamma_laws(problem, found["mean"])
        found["presence"] = special.gammaincc(shapes, 1 / scales).mean(axis=-1)
    for name, one in found.items():
        values |= {f"total_{name}": one[:, 0], f"fragment_{name}": one[:, 1:]}
    return values


def _from_the_clearing(problem: Problem) -> Problem:
    """Give the problem an output just after any clearing, since the losses start from there."""
    if not problem.is_clearing:
        return problem
    forest, first, *later = problem.epochs
    first = replace(first, times=tuple(sorted({0.0, *first.times})))
    return replace(problem, epochs=(forest, first, *later))


def _of_one_species(solve_past: Callable[[Past], Floats], problem: Problem) -> dict[str, Floats]:
    """Give the regions' variances and exponents, as `BySpecies` takes them."""
    last, domain = problem.epochs[-1], problem.domain
    # In a homogeneous domain a weight of 1 on every cell stays the same in all, so one will do.
    one_cell = Equations(domain.unbroken((1,) * len(domain.shape)))
    equations = one_cell if domain.is_homogeneous else last.equations
    ones, factor = np.ones(equations.domain.size), domain.qualities if domain.is_homogeneous else 1
    found = np.zeros((2, 2, len(problem.output_times), domain.fragments.max() + 2))
    if last.origin == STATIONARY:
        terms = equations.stationary_covariance(ones), equations.stationary_exponent(ones)
        found[:, 1] = domain.by_region(factor * np.array(terms)[:, None])
        return {"variance": found[0], "exponent": found[1]}
    moments, exponents = equations.moments(ones, last.times), equations.exponents(ones, last.times)
    adjoints = np.array([[*two, one] for two, one in zip(moments, exponents, strict=True)])
    # Each is (outputs, 3, cells), for the mean, the variance and the exponent.
    to_start, supplied = adjoints[:, :, 0], adjoints[:, :, 1]
    found[:, 1, -len(last.times) :] = domain.by_region(factor * supplied[:, 1:]).swapaxes(0, 1)
    if len(problem.epochs) == 1:
        found[:, 0] = domain.by_region(to_start[:, 1:] * problem.starts[0]).swapaxes(0, 1)
    else:
        found += solve_past(Past(problem, to_start))
    long_run = factor * equations.stationary_exponent(ones) if problem.is_clearing else 0
    final = domain.by_region(long_run)
    return {"variance": found[0], "exponent": found[1], "final": np.array([0 * final, final])}


def _gamma_laws(problem: Problem, mean: Floats) -> tuple[Floats, Floats]:
    """Give the shapes and scales of closed regions' totals, with a last axis for the species."""
    model, (immigration, noise) = problem.domain.model, relative_rates(problem.species)
    scales = model.sigma**2 / model.mu * noise
    return mean[..., None] * immigration / scales, scales


def _losses(problem: Problem, presence: Floats, last: float) -> dict[str, Any]:
    """Give the losses, from the whole's presence at the clearing, at each output and at `last`."""
    forest, *later = (one.domain for one in problem.epochs)
    shapes, scales = _gamma_laws(problem, np.array(forest.cell_mean * forest.size))
    before = float(-np.expm1(-shapes * np.log1p(scales)).mean())
    if all(one.is_homogeneous and one.qualities.sum() == forest.size for one in later):
        # Nothing was cleared, and the solver's own error must not pass for a loss.
        presence, last = np.full_like(presence, before), before
    at_outputs = presence[-len(problem.output_times) :]
    return {
        "intact_presence_counts": before,
        "final_presence_counts": last,
        "species_lost_at_once": max(1 - presence[0] / before, 0),
        "species_lost_since": (presence[0] - at_outputs) / before,
        "extinction_debt": (at_outputs - last) / before,
    }
