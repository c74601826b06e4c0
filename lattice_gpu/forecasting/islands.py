"""An approximate forecast in closed form, which takes each fragment for a well-mixed island.

It is the sampling's control variate, it says which species need the most fields, and it carries the
fit's and the clock's uncertainty. A part of an island has a gamma law, with the variance of a disc.
It is exact only for whole islands in their stationary state.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

import theory
from lattice_gpu.forecasting.lineage import Leg, Lineage, intact_leg
from theory import Community
from theory.array_types import Floats
from theory.solutions.islands import gamma_exponent, island_exponent

_BLOCK = 2**20
_ENDLESS = 1e20


@dataclass(frozen=True, eq=False)
class Islands:
    """A lineage for each stage, in which regions that are alike are kept once.

    `which` is (stages, regions), and has each region's place among those of all the stages.
    """

    stages: tuple[Lineage, ...]
    which: NDArray[np.intp]

    @classmethod
    def of(cls, lineages: Sequence[Lineage]) -> Self:
        stages, places, count = [], [], 0
        for legs in lineages:
            table = np.column_stack([one for leg in legs for one in leg[:4]])
            _, first, which = np.unique(table, True, True, axis=0)
            stages.append(tuple(leg.of(first) for leg in legs))
            places.append(count + which.ravel())
            count += len(first)
        return cls(tuple(stages), np.array(places))

    @classmethod
    def in_unbroken_forest(cls, areas: Floats) -> Self:
        return cls.of([(intact_leg(areas, areas, _ENDLESS),)])

    def __len__(self) -> int:
        return int(self.which.max()) + 1

    def species(self, community: Community) -> Floats:
        return self.distinct(community)[self.which]

    def distinct(self, community: Community, pace: float = 1) -> Floats:
        """Count the species in each distinct region. `pace` is a factor on the clock."""
        return np.sum([block.sum(axis=0) for block in self.blocks(community, pace)], axis=0)

    def blocks(self, community: Community, pace: float = 1) -> Iterator[Floats]:
        """Yield the presence in each distinct region, for a few species at a time."""
        step = max(_BLOCK // len(self), 1)
        for start in range(0, len(community), step):
            some = community[start : start + step]
            yield np.hstack([_presence(some, legs, pace) for legs in self.stages])

    def presence_given(self, community: Community, totals: Floats | None) -> Floats:
        """Give presence as (species, stages, regions), given any totals in the intact forest."""
        found = [_presence(community, legs, 1, totals) for legs in self.stages]
        return np.hstack(found)[:, self.which]


def _presence(
    community: Community, legs: Lineage, pace: float, totals: Floats | None = None
) -> Floats:
    """Give presence in regions, by following the Laplace exponent backwards from theta = 1."""
    noise = community.sigma[:, None] ** 2
    theta: Floats = np.ones(1)
    exponent: Floats = np.zeros(1)
    for leg in legs:
        years = leg.years * pace
        scale = noise * _clumping(community, leg, years) * (1 - leg.share)
        theta = gamma_exponent(leg.share, scale, theta)
        if totals is not None and leg is legs[-1]:
            return -np.expm1(-exponent - theta * totals[:, None])
        mu = community.mu * leg.immigration + community.D * leg.leak
        supply = community.b[:, None] * leg.immigration * leg.area
        theta, supplied = island_exponent(supply, noise, mu, years, theta)
        exponent = exponent + supplied
    return -np.expm1(-exponent)


def _clumping(community: Community, leg: Leg, years: float) -> Floats:
    """Give a patch's variance over its mean for sigma = 1, as it leaves the intact forest's."""
    forgotten = -math.expm1(-2 * community.mu * leg.immigration * years)
    lifetime = (1 + (1 / leg.immigration - 1) * forgotten) / community.mu
    unit = theory.Model(community.D, b=1, mu=1 / lifetime, sigma=1)
    return theory.gamma_scale(unit, np.sqrt(leg.patch / math.pi))
