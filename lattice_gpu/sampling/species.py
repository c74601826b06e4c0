"""Each field's own b and sigma, as factors on the numbers of one plan and one schedule."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from lattice_gpu.arrays import Array
from theory import Community, Model
from theory.array_types import Floats
from theory.community import relative_rates


@dataclass(frozen=True)
class Species:
    """Each species' b and sigma^2 over the reference species'. Field i is of species i % len."""

    immigration: tuple[float, ...] = (1.0,)
    noise: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, model: Model | Community) -> Self:
        return cls(*(tuple(factors.tolist()) for factors in relative_rates(model)))

    def __len__(self) -> int:
        return len(self.noise)

    @cached_property
    def table(self) -> Floats:
        return np.array([self.immigration, self.noise])

    def sweep_factors(self) -> Floats:
        """Give each species' row of factors on `Rule.numbers`: the scale, source and weights."""
        immigration, noise = self.table
        return np.column_stack([noise, immigration / noise, *[1 / noise] * 3])

    def step_factors(self) -> Floats:
        """Give each species' row of factors on a `StepRule`, whose duration counts immigrants."""
        ones, (immigration, noise) = np.ones(len(self)), self.table
        return np.column_stack([ones, ones, immigration, noise, 1 / noise])


ALIKE = Species()


def by_field(xp: Any, table: Array, first: int, count: int) -> Array:
    """Give each field of a batch its species' row of a table, with nothing uploaded."""
    species = table.shape[0]
    start = int(first) % species
    return xp.take(table, xp.arange(start, start + count) % species, axis=0)
