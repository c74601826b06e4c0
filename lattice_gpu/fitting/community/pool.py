"""The species pool: a generalised gamma law of densities (Stacy 1962), fitted to the abundances.

Its third parameter frees the common end. Under a plain gamma law, tropical plots have too few pairs
of one species, and so too low a PCF.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from lattice_gpu.fitting.community.pairs import Clumping
from theory import Community
from theory.array_types import Floats

# The pool ends at species with this many trees expected in the plot. A plot says little of rarer
# ones, and a gamma law whose shape is 0 or less has infinitely many of them.
RAREST = 0.1
# Between the densities at which the law is evaluated, in their logarithm.
STEP = 0.04
# Towards 0 the law is lognormal, and at 1 it is a gamma law.
_TAILS = (0.1, 3.0)
_NEWTON_STEPS = 25


@dataclass(frozen=True)
class Pool:
    """A species pool whose densities x go as x^(shape - 1) exp(-(x / scale)^tail).

    The densities run from `least` to `most`.
    """

    species: float
    shape: float
    scale: float
    tail: float
    least: float
    most: float

    @property
    def grid(self) -> Floats:
        return density_grid(self.least, self.most)

    def numbers(self) -> Floats:
        """Give the number of species at each density of the grid."""
        logs = self.shape * np.log(self.grid) - (self.grid / self.scale) ** self.tail
        return self.species * special.softmax(logs)

    def community(self, clumping: Clumping, size: int | None = None) -> Community:
        """Make a Community of `size` species from the pool, commonest first, with mu = 1.

        Each species has the mean density of an equal share of the law.
        """
        size, numbers = size or round(self.species), self.numbers() / self.species
        # Counted from the common end, whose shares are the smallest.
        grid, numbers = self.grid[::-1], numbers[::-1]
        species, trees = (np.append(0, one.cumsum()) for one in (numbers, numbers * grid))
        densities = size * np.diff(np.interp(np.linspace(0, 1, size + 1), species, trees))
        densities = np.minimum.accumulate(densities.clip(grid[-1]))
        sigma = np.sqrt(clumping.noise(densities))
        return Community(clumping.correlation_length**2, 1, densities, sigma)


def density_grid(least: float, most: float) -> Floats:
    """Give densities from `least` to `most`, at the middles of equal steps in the logarithm."""
    return np.exp(np.arange(math.log(least) + STEP / 2, math.log(most), STEP))


class Abundances:
    """A plot's abundances, and the fit of a species pool to them."""

    def __init__(self, abundances: Floats, area: float) -> None:
        self._abundances, self._area = abundances, area
        self._distinct, self._which = np.unique(abundances, return_inverse=True)
        self._range = RAREST / area, abundances.sum() / area
        self.grid = density_grid(*self._range)

    def likelihoods(self, presence: Floats, scales: Floats) -> Floats:
        """Give the likelihood of each distinct abundance at each density, as (abundances, grid).

        The law is negative binomial, except that the chance of no tree is exact. `scales` are those
        of the gamma law of each species' expected number in the plot.
        """
        means = self.grid * self._area
        law = stats.nbinom(means / scales, 1 / (1 + scales))
        return law.pmf(self._distinct[:, None]) * presence / law.sf(0) + 1e-300

    def fit(self, likelihoods: Floats, presence: Floats, scales: Floats, weights: Floats) -> Pool:
        """Fit the likeliest pool that gives the plot its species, trees and conspecific pairs."""
        counted, trees = np.bincount(self._which, weights, len(self._distinct)), self._abundances
        means, totals = self.grid * self._area, weights @ np.transpose([trees, trees * (trees - 1)])
        parts = np.array([presence, means, means * (means + scales)])
        parts[1:] *= weights.sum() / np.maximum(totals, 1)[:, None]
        middle = totals[0] / weights.sum()
        logs, natural = np.log(means / middle), np.array([-0.3, -1.0])

        def misfit(tail: float) -> float:
            nonlocal natural
            natural, shares = _matched(logs, tail, parts, natural)
            expected = parts @ shares
            # Where no law has the totals, the nearest is wanted.
            penalty = weights.sum() * np.square(np.log(expected[1:] / expected[0])).sum()
            return float(penalty - counted @ np.log(likelihoods @ shares / expected[0]))

        tail = optimize.minimize_scalar(misfit, bounds=_TAILS, options={"xatol": 1e-2}).x
        (slope, log_bend), shares = _matched(logs, tail, parts, natural)
        bend = math.exp(log_bend)
        scale = middle / self._area * (tail**2 / bend) ** (1 / tail)
        species = float(weights.sum() / (shares @ presence))
        return Pool(species, float(slope + bend / tail), scale, float(tail), *self._range)


def _matched(logs: Floats, tail: float, parts: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Find the law under which the three `parts` have one mean, and its share at each of `logs`.

    The law is given by the slope and the log curvature of its logarithm at 0, since those
    change little with the tail. They are found by Newton's method.
    """
    curve, following = (tail * logs - np.expm1(tail * logs)) / tail**2, start
    for number in range(2 * _NEWTON_STEPS):
        natural = following
        features = np.array([logs, math.exp(natural[1]) * curve])
        exponent = natural[0] * logs + features[1]
        shares = np.exp(exponent - exponent.max())
        weighted = parts * shares
        sums = weighted.sum(axis=1)
        errors, pulls = np.log(sums[1:] / sums[0]), weighted @ features.T / sums[:, None]
        jacobian = pulls[1:] - pulls[0]
        if number >= _NEWTON_STEPS:
            # No law has the pairs too, so the slope alone is set, for the trees.
            errors, jacobian = errors[:1], jacobian[:1] * [1, 0]
        if np.abs(errors).max() < 1e-6:
            break
        step = np.linalg.lstsq(jacobian, -errors)[0]
        following = natural + step / max(np.abs(step / [1 + math.exp(natural[1] / 2), 1]).max(), 1)
        # No law is narrower than the grid's step.
        following[1] = np.clip(following[1], -12, -2 * math.log(STEP))
    return natural, shares / shares.sum()
