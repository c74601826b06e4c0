"""Colouring the sites so that those of one colour can be updated together."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from theory.geometry import inverse, strides_of
from theory.solutions.domain import Domain

COLOURS = 4
# A time step goes up through the colours and back down. The two large ones stand at the ends,
# where they are drawn only once.
_TURN_OF_COLOUR = np.array([0, 1, 3, 2], np.int8)


def colour_of(
    shape: Sequence[int], positions: Sequence[NDArray[Any]] | None = None
) -> NDArray[np.int8]:
    """Colour the sites, or those at the given positions along each axis, so no neighbours match.

    Colours 0 and 2 are the checkerboard. Where an odd side wraps round, two sites of one colour
    would meet, so the sites on that seam take colours 1 and 3 instead.
    """
    colour = np.zeros((), np.int8)
    along = np.ix_(*(map(np.arange, shape) if positions is None else positions))
    for side, position in zip(shape, along, strict=True):
        seam = (position == side - 1) & (side % 2 == 1 and side > 1)
        colour = colour ^ (2 * (position % 2) + seam).astype(np.int8)
    return colour


def sites_by_colour(colours: NDArray[np.int8]) -> tuple[NDArray[np.intp], list[int]]:
    """Sort the flat indices by colour, and give the COLOURS + 1 bounds of the colours too."""
    flat = colours.ravel()
    ends = np.cumsum(np.bincount(flat, minlength=COLOURS))
    return np.argsort(flat, kind="stable"), [0, *ends.tolist()]


def neighbours(xp: Any, sites: Array, shape: Sequence[int]) -> list[Array]:
    """Give the flat indices of the sites' neighbours on a torus, two for each axis."""
    found = []
    for side, stride in zip(shape, strides_of(shape), strict=True):
        position, across = sites // stride % side, (side - 1) * stride
        found.append(xp.where(position == 0, sites + across, sites - stride))
        found.append(xp.where(position == side - 1, sites - across, sites + stride))
    return found


def sorted_neighbours(order: NDArray[np.intp], shape: Sequence[int]) -> NDArray[np.intp]:
    """Give the neighbours of sites that are stored in the given order, as places in that order."""
    return inverse(order)[np.array(neighbours(np, order, shape))]


class ColouredDomain(Domain):
    """A domain with its cells sorted by colour, so that one kernel serves any boundary and map."""

    @cached_property
    def sites(self) -> NDArray[np.uint32]:
        return self._colouring[0].astype(np.uint32)

    @property
    def widths(self) -> tuple[float, ...]:
        """Give a cell's side along each axis, over `spacing`."""
        return (1.0,) * len(self.shape)

    @property
    def groups(self) -> list[tuple[int, int]]:
        """Give the range of places of each colour that has any."""
        return [(low, high) for low, high in pairwise(self._colouring[1]) if high > low]

    @property
    def alone(self) -> int:
        """Count the cells that have no neighbour, which come first."""
        return self._colouring[2]

    @cached_property
    def _colouring(self) -> tuple[NDArray[np.intp], list[int], int]:
        # With no seam, any side is coloured as an even one.
        sides = self.shape if self.periodic else [side + side % 2 for side in self.shape]
        turns = _TURN_OF_COLOUR[colour_of(sides, [np.arange(side) for side in self.shape])].ravel()
        living, alone = np.arange(turns.size), np.zeros(turns.size, bool)
        if self.habitat is not None:
            living = np.flatnonzero(self.habitat)
            alone = (self._neighbours(living) == living.size).all(axis=0)
        living = np.concatenate([living[alone], living[~alone]])
        turns[living[: alone.sum()]] = 0
        order, bounds = sites_by_colour(turns[living])
        return living[order], bounds, int(alone.sum())
