"""The three steps of a community's fit, for the census and for each resample of its species."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from lattice_gpu.census.census import Census
from lattice_gpu.fitting.community.ancestry import Ancestry, given_abundances, unconditional
from lattice_gpu.fitting.community.pairs import Clumping, PairCounts
from lattice_gpu.fitting.community.pool import STEP, Abundances, Pool
from lattice_gpu.fitting.community.presence import DiscPresence
from lattice_gpu.fitting.observed import quadrat_richness
from lattice_gpu.fitting.plot_shape import like_disc
from theory.array_types import Floats

# A size of quadrat is fitted if the plot holds this many.
_FEWEST_QUADRATS = 4
# The SAR may move the pairs' strength by this factor at most.
_MOST_REFITTED = 100.0
# The pairs' ancestry, the pool and the strength each depend a little on the others.
_ROUNDS = 5


@dataclass(frozen=True)
class Estimate:
    """A fitted clumping and pool. `from_pairs` is the clumping before its fit to the SAR."""

    clumping: Clumping
    pool: Pool
    from_pairs: Clumping


class Estimator:
    """The `best` estimate of a census's community, and the means to refit it to resamples."""

    def __init__(self, census: Census, pairs: PairCounts) -> None:
        self._census, self._pairs, self.quadrats = census, pairs, quadrat_richness(census)
        self.is_fitted = self.quadrats.number >= _FEWEST_QUADRATS
        self._abundances, once = Abundances(pairs.abundances, census.area), np.ones(census.species)
        self._ancestry = unconditional(pairs.abundances / census.area)
        from_pairs = clumping = pairs.fit(self._ancestry, once)
        for _ in range(_ROUNDS):
            self._plot_radius = like_disc(census, clumping.correlation_length)
            self._likelihoods = self._abundances.likelihoods(*self.in_plot(clumping))
            refitted = clumping.strength / from_pairs.strength
            self.best = self._estimate(once, pairs.fit(self._ancestry, once, from_pairs), refitted)
            from_pairs, clumping = self.best.from_pairs, self.best.clumping
            self._ancestry = self._ancestry_at(0)
        self._other_ancestries = {way: self._ancestry_at(way) for way in (-1, 1)}
        # Whether or not the rounds have settled, the pool must give the plot's totals.
        presence, scales = self.in_plot(clumping)
        likelihoods = self._abundances.likelihoods(presence, scales)
        pool = self._abundances.fit(likelihoods, presence, scales, once)
        self.best = replace(self.best, pool=pool)

    @property
    def has_unequal_densities(self) -> bool:
        """Say whether the species with pairs differ enough in density to fit a Taylor exponent."""
        return bool(self._ancestry.log_density[self._pairs.abundances > 1].std() > 0.1)

    def resampled(self, weights: Floats) -> Estimate:
        """Fit a resample of the census, in which each species is counted `weights` times."""
        best = self.best
        from_pairs = self._pairs.fit(self._ancestry, weights, best.from_pairs)
        # The ancestry changes with the clumping, which widens the intervals where clumps are wide.
        scales, usual = (self._scales(one) for one in (from_pairs, best.from_pairs))
        by_density = best.pool.numbers() * best.pool.grid**0.5
        change = np.average(np.log(scales / usual), weights=by_density)
        other, share = self._other_ancestries[1 if change > 0 else -1], min(abs(change), 1)
        between = (a + share * (b - a) for a, b in zip(self._ancestry, other, strict=True))
        from_pairs = self._pairs.fit(Ancestry(*between), weights, from_pairs)
        refitted = best.clumping.strength / best.from_pairs.strength
        return self._estimate(weights, from_pairs, refitted)

    def in_plot(self, clumping: Clumping) -> tuple[Floats, Floats]:
        """Give a species' presence in the plot, and its field's total's variance over its mean.

        Both have a value for each density of the grid.
        """
        grid = self._abundances.grid
        presence = DiscPresence(clumping.correlation_length, self._plot_radius)
        return presence(grid * self._census.area, clumping.noise(grid)), self._scales(clumping)

    def sar(self, clumping: Clumping, pool: Pool) -> Floats:
        """Predict the number of species in each size of quadrat."""
        discs = self._discs(clumping, self.quadrats.side)
        return self._richness(discs, clumping, pool.numbers())

    def _scales(self, clumping: Clumping) -> Floats:
        grid, length, area = self._abundances.grid, clumping.correlation_length, self._census.area
        within = area * self._pairs.mean_k0(length) / (2 * math.pi * length**2)
        # A law narrower than the grid's step would fall between its points.
        return clumping.noise(grid) * within + grid * area * STEP**2 / 2

    def _ancestry_at(self, change: float) -> Ancestry:
        """Give the ancestry under the best fit, with its gamma scales multiplied by exp(change)."""
        pool, area = self.best.pool, self._census.area
        scales = self._scales(self.best.clumping) * math.exp(change)
        return given_abundances(
            self._pairs.abundances, pool.grid * area, scales, pool.numbers(), area
        )

    def _estimate(self, weights: Floats, from_pairs: Clumping, refitted: float) -> Estimate:
        """Fit the pool, then the strength. `refitted` guesses the SAR's factor on the strength."""
        in_plot = self.in_plot(replace(from_pairs, strength=refitted * from_pairs.strength))
        pool = self._abundances.fit(self._likelihoods, *in_plot, weights)
        return Estimate(self._fitted_to_sar(from_pairs, pool, weights), pool, from_pairs)

    def _fitted_to_sar(self, clumping: Clumping, pool: Pool, weights: Floats) -> Clumping:
        """Give the clumping with the strength that makes the SAR's worst relative error least.

        Pairs give the species' mean strength, which a few tight clumps raise. Richness follows the
        typical species instead.
        """
        observed = self.quadrats.occupancy @ weights
        if not (used := self.is_fitted & (observed > 0)).any():
            return clumping
        discs, numbers = self._discs(clumping, self.quadrats.side[used]), pool.numbers()

        def with_factor(log: float) -> Clumping:
            return replace(clumping, strength=clumping.strength * math.exp(log))

        def misfit(log: float) -> float:
            errors = np.log(self._richness(discs, with_factor(log), numbers) / observed[used])
            return float(np.abs(errors).max())

        bounds = -math.log(_MOST_REFITTED), math.log(_MOST_REFITTED)
        found = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-3})
        return with_factor(found.x)

    def _discs(self, clumping: Clumping, sides: Floats) -> list[tuple[float, DiscPresence]]:
        """Give each square's area and its presence, which is nearly that of a disc of that area."""
        length = clumping.correlation_length
        return [(side**2, DiscPresence(length, side / math.sqrt(math.pi))) for side in sides]

    def _richness(
        self, discs: list[tuple[float, DiscPresence]], clumping: Clumping, numbers: Floats
    ) -> Floats:
        grid = self._abundances.grid
        noise = clumping.noise(grid)
        return np.array([numbers @ presence(grid * area, noise) for area, presence in discs])
