"""Richness and abundances predicted from a PCF, for trees that are counted one by one."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from theory.abundance import preston_shares
from theory.array_types import Floats
from theory.moment_law import MomentLaw

# At this many times the species seen, a pool is as good as infinite.
ENDLESS_POOL = 1e6


@dataclass(frozen=True)
class Pool:
    """The pool of the `counts` prediction, with `factor` times the species that the plot shows.

    Species that were missed lower the mean abundance by that factor, and raise g by it. Counts
    are negative binomial.
    """

    factor: float
    species: int
    individuals: int

    @classmethod
    def explaining(cls, species: int, individuals: int, plot_pcf: Floats) -> Pool:
        """Find the pool of which the plot would show `species` species, or else an endless one."""
        low, high = 0.0, np.log(ENDLESS_POOL)
        # Not SciPy's root, whose last digits would not match those of a stored fit.
        for _ in range(60):
            middle = (low + high) / 2
            enough = cls(np.exp(middle), species, individuals).richness(1, plot_pcf) >= species
            low, high = (low, middle) if enough else (middle, high)
        return cls(float(np.exp(high)), species, individuals)

    @property
    def exists(self) -> bool:
        return self.factor < 0.999 * ENDLESS_POOL

    def richness(self, share: Floats | float, pcf: Floats) -> Floats:
        """Predict the species in a share of the plot's area, over which g averages `pcf`."""
        return self.factor * self.species * self._law(share, pcf).at_least(np.ones(()))

    def preston(self, plot_pcf: Floats, classes: int) -> Floats:
        shares = preston_shares(self._law(1, plot_pcf).at_least, classes, counts=True)
        return self.factor * self.species * shares

    def _law(self, share: Floats | float, pcf: Floats) -> MomentLaw:
        mean = self.individuals * share / (self.factor * self.species)
        spread = np.maximum(self.factor * pcf - 1, 1e-12)
        return MomentLaw(1 / spread, mean * spread, counts=True)


def conditional_richness(abundances: Floats, share: Floats, relative_pcf: Floats) -> Floats:
    """Predict the species in a share of the plot, given each one's abundance in the whole plot.

    A gamma-distributed part of a gamma-distributed whole is a beta share, so its count is
    beta-binomial. `relative_pcf`, the mean g in the part over that in the plot, sets its spread.
    """
    rest = np.maximum(1 - share, 1e-12)
    concentration = 1 / np.clip((relative_pcf - 1) * share / rest, 1e-7, 1 - 1e-7) - 1
    inside, outside = share * concentration, rest * concentration
    absent = special.betaln(inside, outside + abundances[:, None]) - special.betaln(inside, outside)
    return -np.expm1(absent).sum(axis=0)
