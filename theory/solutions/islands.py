"""Regions that nobody leaves. The total in one follows the mean-field equation, in closed form.

An exponent is -log E exp(-theta N), so presence is 1 - exp(-exponent) at theta = 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from theory.array_types import Floats
from theory.community import as_community
from theory.solutions.problem import Problem
from theory.solutions.species import BySpecies


def island_exponent(
    supply: ArrayLike, noise: ArrayLike, mu: ArrayLike, time: ArrayLike, theta: ArrayLike = 1
) -> tuple[Floats, Floats]:
    """Give the two terms of an island's exponent after a time, which is u N(0) + supplied.

    `noise` is sigma^2.
    """
    lifetimes = np.multiply(mu, time)
    spread = np.multiply(noise, theta) * np.divide(-np.expm1(-lifetimes), mu)
    u = np.multiply(theta, np.exp(-lifetimes)) / (1 + spread)
    return u, np.divide(supply, noise) * np.log1p(spread)


def gamma_exponent(mean: ArrayLike, scale: ArrayLike, theta: ArrayLike) -> Floats:
    """Give the exponent of a total with a gamma law. A scale of 0 makes the total certain."""
    product = np.maximum(np.multiply(scale, theta), 1e-100)
    return np.multiply(mean, theta) * (np.log1p(product) / product)


def stationary_presence(problem: Problem) -> Floats:
    """Give the long-run share of the species in the whole domain, and then in each fragment."""
    domain, community = problem.domain, as_community(problem.species)
    if not domain.is_homogeneous:
        return BySpecies(problem, _stationary_exponents).presence("exponent")
    cells, which = np.unique(domain.by_region(domain.qualities), return_inverse=True)
    means = np.outer(cells * domain.spacing**community.dim, community.density)
    exponents = gamma_exponent(means, community.sigma**2 / community.mu, 1)
    return -np.expm1(-exponents).mean(axis=1)[which]


def _stationary_exponents(problem: Problem) -> dict[str, Floats]:
    terms = problem.epochs[-1].equations.stationary_exponent(np.ones(problem.domain.size))
    exponents = problem.domain.by_region(terms)
    return {"exponent": np.array([0 * exponents, exponents])}
