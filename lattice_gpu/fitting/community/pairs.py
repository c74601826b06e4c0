"""Lambda, the Taylor exponent and the strength of clumping, from each species' pairs of trees.

A species' PCF is 1 + h K0(r / lambda), with h = sigma^2 / (2 pi D density). So two of its trees in
the plot are either unrelated and placed at random or, with some odds, related and near. The fit is
by the composite likelihood of the pairs' distances, given each species' abundance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from scipy import interpolate, optimize, signal, special, stats

from lattice_gpu.census.census import Census
from lattice_gpu.estimators.pairs import DistanceClasses
from lattice_gpu.fitting.community.ancestry import YOUNGER, Ancestry
from lattice_gpu.fitting.observed import species_counts
from theory.array_types import Floats

HECTARE = 1e4
# Where lambda is searched: in cells at the least, and in the plot's longer sides at the most.
SHORTEST, LONGEST = 0.1, 30.0
EXPONENTS = (-0.5, 1.5)
# A species of N trees has N^2 pairs. This gives it a say of N^0.5, between its noise and its size.
_WEIGHT_POWER = -1.5
# Between the variances of the normal laws that add up to K0, in their logarithm.
_STEP = 0.15
# Past this variance, in cells, a cell's own width only adds to it.
_WIDE = 25.0


@dataclass(frozen=True)
class Clumping:
    """How species clump: sigma^2 / D = strength (trees per hectare)^taylor_exponent, in metres."""

    correlation_length: float
    taylor_exponent: float
    strength: float

    def noise(self, density: Floats) -> Floats:
        """Give sigma^2 / mu for species with these densities per square metre."""
        scale = self.strength * self.correlation_length**2
        return scale * (density * HECTARE) ** self.taylor_exponent


class PairCounts:
    """Ordered pairs of one species' trees, in classes of distance that widen by root two.

    The first class is of pairs within one cell, and the last has all that are beyond `reach`.
    """

    def __init__(self, census: Census, reach: float) -> None:
        classes = DistanceClasses(census.coverage.shape, periodic=False)
        end = int(min(classes.count, reach / census.cell + 1.5))
        starts = np.unique(np.rint(2 ** np.arange(-2, math.log2(end), 0.5)).astype(int))
        starts, self.abundances = starts[starts < end], census.abundances.astype(float)
        totals = [np.rint(classes.totals(block * 1.0)[:, :end]) for block in species_counts(census)]
        near = np.add.reduceat(np.concatenate(totals), starts, axis=1)
        near[:, 0] -= self.abundances
        counts = np.column_stack([near, self.abundances * (self.abundances - 1) - near.sum(axis=1)])

        coverage = census.coverage
        chances = _chances_of_offsets(coverage, coverage)
        distance = np.hypot(*np.indices(chances.shape))
        label = np.searchsorted(np.append(starts, end), np.rint(distance).ravel(), "right") - 1
        # An outline may have no pairs of cells in some class.
        used = np.flatnonzero(np.bincount(label, chances.ravel()) > 0)

        def by_class(values: Floats) -> Any:
            return np.bincount(label, (chances * values).ravel())[used]

        self.counts, self.at_random = counts[:, used], by_class(np.ones(1))
        self.lengths = SHORTEST * census.cell, LONGEST * max(census.extent)
        lengths = np.geomspace(*self.lengths, 48)
        shares, mean_k0 = _related_pairs(by_class, chances.shape, lengths / census.cell)
        inner = [
            np.bincount(label, _chances_of_offsets(coverage, _shelter(coverage, length)).ravel())
            for length in lengths / census.cell
        ]
        self._inner = interpolate.CubicSpline(np.log(lengths), 2 * np.array(inner)[:, used])
        self._shares = interpolate.CubicSpline(np.log(lengths), shares)
        self._log_mean = interpolate.CubicSpline(np.log(lengths), np.log(mean_k0))

    def mean_k0(self, length: float) -> float:
        """Average K0(r / length) over all pairs of points in the plot."""
        return math.exp(self._log_mean(math.log(length)))

    def clustering_score(self) -> float:
        """Give the excess of near pairs over those of randomly placed trees, in standard errors."""
        weights, pairs = self.abundances**_WEIGHT_POWER, self.counts.sum(axis=1)
        chance = self.at_random.cumsum()[:-1]
        excess = weights @ (self.counts.cumsum(axis=1)[:, :-1] - np.outer(pairs, chance))
        variance = 2 * (weights**2 @ pairs) * chance * (1 - chance)
        # Trees near the edge have fewer neighbours, so a tree's share of near pairs varies too.
        variance += 4 * (weights**2 @ (pairs * self.abundances)) * (chance / 3) ** 2
        return float((excess / np.sqrt(variance)).max())

    def fit(self, ancestry: Ancestry, weights: Floats, start: Clumping | None = None) -> Clumping:
        """Fit the clumping to the pairs, with each species counted `weights` times."""
        counts = self.counts * (weights * self.abundances**_WEIGHT_POWER)[:, None]
        is_paired, logs = counts.any(axis=1), ancestry.log_density + math.log(HECTARE)
        # About the middle of the species, the odds hardly depend on the other two parameters.
        middle = np.average(logs, weights=counts.sum(axis=1))
        centred = Ancestry(*(one[is_paired] for one in (logs - middle, *ancestry[1:])))
        data = (counts[is_paired] / counts.sum(), centred)
        bounds = [tuple(np.log(self.lengths)), EXPONENTS, (-20, 20)]

        def log_odds_at_unit_strength(length: float, exponent: float) -> float:
            at_one_a_hectare = math.log(self.mean_k0(length) * HECTARE / (2 * math.pi))
            return at_one_a_hectare + (exponent - 1) * middle

        guesses = [(log, 0.5, -2.0) for log in np.log(np.geomspace(*self.lengths, 6))[1:-1]]
        if start:
            shape = start.correlation_length, start.taylor_exponent
            odds = math.log(start.strength) + log_odds_at_unit_strength(*shape)
            guesses = [(math.log(shape[0]), shape[1], odds)]
        options = {"ftol": 1e-14, "gtol": 1e-9}
        found = (
            optimize.minimize(self._misfit, guess, data, jac=True, bounds=bounds, options=options)
            for guess in guesses
        )
        log_length, exponent, odds = min(found, key=lambda one: one.fun).x.tolist()
        length = math.exp(log_length)
        strength = math.exp(odds - log_odds_at_unit_strength(length, exponent))
        return Clumping(length, exponent, strength)

    def _misfit(self, values: Floats, counts: Floats, ancestry: Ancestry) -> tuple[float, Floats]:
        """Give the negative log likelihood of the pairs, and its gradient."""
        (log_length, exponent, odds), (logs, surplus, ages, shortfall) = values, ancestry
        related = special.expit(odds + (exponent - 1) * logs + surplus)
        excess = ages @ self._shares(log_length).clip(0) - self.at_random
        inner = self._inner(log_length)
        edge = shortfall * related * (1 - related)
        chances = self.at_random + related[:, None] * excess - np.outer(edge, inner)
        pull = counts / chances
        on_length = related @ (pull * (ages @ self._shares(log_length, 1))).sum(axis=1)
        on_length -= edge @ pull @ self._inner(log_length, 1)
        on_odds = related * (1 - related) * (pull * excess).sum(axis=1)
        on_odds -= edge * (1 - 2 * related) * (pull @ inner)
        gradient = np.array([on_length, on_odds @ logs, on_odds.sum()])
        return -float((counts * np.log(chances)).sum()), -gradient


def _chances_of_offsets(coverage: Floats, weights: Floats) -> Floats:
    """Give the chance of each offset, ignoring signs, between the cells of two points in the plot.

    The second point counts by `weights`, in place of `coverage`.
    """
    padded = [2 * side for side in coverage.shape]
    one, other = (scipy.fft.rfftn(values, padded) for values in (coverage, weights))
    products = scipy.fft.irfftn(one * other.conj(), padded)
    chances = np.zeros(np.add(coverage.shape, 1))
    offsets = (np.minimum(np.arange(side), side - np.arange(side)) for side in padded)
    np.add.at(chances, np.ix_(*offsets), np.where(np.abs(products) > 1e-6, products, 0))
    return chances / coverage.sum() ** 2


def _shelter(coverage: Floats, length: float) -> Floats:
    """Give each cell's relative excess of covariance with the plot's total, times `coverage`."""
    gaps = np.hypot.outer(*(np.arange(1 - side, side) for side in coverage.shape))
    # Two points of one cell are about 0.45 apart.
    around = signal.fftconvolve(coverage, special.k0(gaps.clip(0.45) / length), "same")
    return coverage * (around / np.average(around, weights=coverage) - 1)


def _related_pairs(
    by_class: Callable[[Floats], Floats], shape: tuple[int, ...], lengths: Floats
) -> tuple[Floats, Floats]:
    """Give related pairs' shares as (lengths, ages, distance classes), and the plot's mean K0.

    An ancestor t ago leaves two trees a normal distance apart, with the variance v = 4 D t along
    each axis. K0 is the sum of those laws, with the weight pi exp(-v / 2 lambda^2).
    """
    least, most = math.log(1e-4 * lengths[0] ** 2), math.log(50 * lengths[-1] ** 2)
    variances = np.exp(np.arange(least, most, _STEP))
    apart = np.array(
        [by_class(np.outer(*(_normal_gaps(side, one) for side in shape))) for one in variances]
    )
    shares, means = [], []
    for length in lengths:
        weights = math.pi * _STEP * variances * np.exp(-variances / (2 * length**2))
        younger = np.cumulative_sum(weights[:, None] * apart, axis=0, include_initial=True)
        total = younger.sum(axis=1)
        at_edges = [np.interp(YOUNGER * total[-1], total, column) for column in younger.T]
        by_age = np.diff(at_edges).T
        shares.append(by_age / by_age.sum(axis=1, keepdims=True))
        means.append(total[-1])
    return np.array(shares), np.array(means)


def _normal_gaps(side: int, variance: float) -> Floats:
    """Average a normal density over two points in cells that are 0, 1, 2... apart."""
    if variance > _WIDE:
        return stats.norm.pdf(np.arange(side), scale=math.sqrt(variance + 1 / 6))
    gaps = -np.arange(-1, side + 1) / math.sqrt(variance)
    return math.sqrt(variance) * np.diff(gaps * special.ndtr(gaps) + stats.norm.pdf(gaps), 2)
