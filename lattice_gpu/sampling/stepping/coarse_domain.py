"""The coarser lattices that a jump is made on."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.sampling.colouring import COLOURS, ColouredDomain
from theory.array_types import Floats


@dataclass(frozen=True, eq=False)
class CoarseDomain(ColouredDomain):
    """Fewer cells over the same unbroken ground. `spacing` stays the finest lattice's.

    A `Transfer` does the dispersing, so to a time step the cells have no neighbours and one colour.
    """

    finest_shape: tuple[int, ...] = ()

    @classmethod
    def covering(cls, finest: ColouredDomain, depth: int) -> Self:
        """Give the lattice that has every side of `finest` halved `depth` times, rounding up."""
        shape = tuple(-(-side // 2**depth) for side in finest.shape)
        return cls(finest.model, shape, finest.spacing, finest.periodic, finest_shape=finest.shape)

    @property
    def widths(self) -> tuple[float, ...]:
        """Give a cell's sides over `spacing`. An odd side halves into oblong cells."""
        return tuple(a / b for a, b in zip(self.finest_shape, self.shape, strict=True))

    @property
    def cell_mean(self) -> float:
        return super().cell_mean * math.prod(self.widths)

    @cached_property
    def supply(self) -> Floats:
        return np.full(self.size, self.cell_mean * self.model.mu)

    @cached_property
    def near(self) -> NDArray[np.uint32]:
        return np.full((2 * len(self.shape), self.size), self.size, np.uint32)

    @cached_property
    def _colouring(self) -> tuple[NDArray[np.intp], list[int], int]:
        return np.arange(self.size), [0, *[self.size] * COLOURS], 0
