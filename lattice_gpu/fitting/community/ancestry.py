"""What a species' abundance in the plot says of how its pairs of trees are related.

Two trees are unrelated, or share an ancestor some time ago. The longer ago, the farther apart they
lie. A species with few trees in the plot has small families there, and so young ancestors. A fit
that ignored that, and the plot's edge, would find lambda too short.

The plot's total is taken to follow the mean-field law, whose ancestry is known exactly. The age t
of an ancestor enters as tau = 1 - exp(-mu t), which has the density 2 (1 - tau).
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from theory.array_types import Floats

# The edges of the classes of tau, and the share of related pairs that are younger than each.
AGES = np.array([0, *2.0 ** np.arange(-9, 0), 0.75, 1])
YOUNGER = 1 - (1 - AGES) ** 2
_ABUNDANCES = 24


class Ancestry(NamedTuple):
    """How each species' pairs of trees are related, given its abundance. A row is a species."""

    # The mean logarithm of its density.
    log_density: Floats
    # The log odds that a pair is related, less the log odds at that density.
    surplus: Floats
    # (species, classes of age): the shares of its related pairs.
    ages: Floats
    # How strongly its pairs favour a low total, which thins the plot's middle more than its edge.
    shortfall: Floats


def unconditional(densities: Floats) -> Ancestry:
    """Give the ancestry of species with these densities, ignoring their abundances in the plot."""
    zeros, ages = np.zeros_like(densities), np.tile(np.diff(YOUNGER), (len(densities), 1))
    return Ancestry(np.log(densities), zeros, ages, zeros)


def given_abundances(
    abundances: Floats, means: Floats, scales: Floats, numbers: Floats, area: float
) -> Ancestry:
    """Give the ancestry of each species, conditional on its abundance in the plot.

    The pool has `numbers` of species with these `means` in the plot, and gamma `scales`.
    """
    sizes = np.unique(np.geomspace(2, max(abundances.max(), 2), _ABUNDANCES).round())
    shapes, others = means / scales, sizes[:, None] - 2
    prior = np.log(numbers + 1e-300)

    def chance(shape: Floats) -> Floats:
        """Give the log probability of the number of a species' other trees, as (sizes, means)."""
        return stats.nbinom.logpmf(others, shape, 1 / (1 + scales))

    unrelated = prior + 2 * np.log(means) + chance(shapes + 2)
    related = prior + np.log(means * scales) + chance(shapes + 4)
    by_age = [
        special.logsumexp(related + _by_age(others, shapes, scales, tau), axis=1) + np.log(share)
        for tau, share in zip((AGES[1:] + AGES[:-1]) / 2, np.diff(YOUNGER), strict=True)
    ]
    odds = special.logsumexp(by_age, axis=0) - special.logsumexp(unrelated, axis=1)
    seen = stats.nbinom.logpmf(others + 2, shapes, 1 / (1 + scales))
    posterior = special.softmax(prior + seen, axis=1)
    columns = [posterior @ np.log(means / area), odds + posterior @ np.log(shapes)]
    columns.append((2 + posterior @ np.gradient(prior, np.log(means))).clip(0, 3))
    columns += list(special.softmax(by_age, axis=0))
    own = [np.interp(np.log(abundances), np.log(sizes), column) for column in columns]
    return Ancestry(own[0], own[1], np.transpose(own[3:]), own[2])


def _by_age(others: Floats, shapes: Floats, scales: Floats, tau: float) -> Floats:
    """Give the log probability of the number of other trees at age `tau`, less that at tau = 1.

    Those trees are negative binomial with (shape + 1, scale), plus the pair's own relatives, which
    are negative binomial with (3, scale tau). The chance of that sum is a mean over a beta law.
    """
    shortfall = (1 - tau) / (1 + scales * tau)
    logits = np.arange(-20, 14, 0.5)[:, None, None]
    share = special.expit(logits)
    beta = 3 * np.log(share) + (shapes + 1) * special.log_expit(-logits)
    tilted = special.logsumexp(beta + others * np.log1p(-share * shortfall), axis=0)
    return tilted - special.logsumexp(beta, axis=0) + 3 * np.log((1 + scales) / (1 + scales * tau))
