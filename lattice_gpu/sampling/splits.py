"""Sharing a coarse lattice's individuals among the cells of a finer one, along one axis."""

from dataclasses import dataclass
from typing import Any

from lattice_gpu.arrays import Array


@dataclass(frozen=True)
class Split:
    """Along one axis, `children` cells span `parents` cells of the level before.

    The first cell starts `offset` cells into that level, counted in children.
    """

    parents: int
    children: int
    offset: int = 0

    def shares(self, xp: Any, cells: Array) -> list[tuple[Array, Array]]:
        """Give each cell's first parent with the share that the cell gets, and then its second.

        Cells that halve their parents get equal shares. Others interpolate between the two
        nearest: sharing by overlap would shift the field by a whole cell across the seam.
        """
        even = self.children % self.parents == 0
        whole = self.parents / self.children
        # JAX traces these numbers, so it cannot take this short cut, nor branch on `even` below.
        if even is True:
            return [((cells + self.offset) * self.parents // self.children, whole)]
        uneven = 1 - even

        # Lengths are whole numbers when a parent is 2 * children long.
        parent = 2 * self.children
        centre = (2 * (cells + self.offset) + 1) * self.parents
        # An even cell gathers over its own length, and an uneven one over a parent's.
        reach = even * self.parents + uneven * self.children
        first = (centre - reach) // parent
        last = (centre + reach - 1) // parent
        overlap = xp.where(last > first, centre + reach - last * parent, 0)
        second = xp.astype(overlap, xp.float64) / (2 * reach) * whole

        # Only uneven cells reach round the seam.
        first = even * first + uneven * (first % self.parents)
        last = even * last + uneven * (last % self.parents)
        return [(first, whole - second), (last, second)]


@dataclass(frozen=True)
class SmoothSplit(Split):
    """A split whose cells get what lies on them, if the density is linear between parents' centres.

    So no individual is lost, and none is moved on average, on odd sides as on even ones.
    """

    # The side of the level before, round which the parents' indices wrap.
    period: int = 1

    def shares(self, xp: Any, cells: Array) -> list[tuple[Array, Array]]:
        """Give three parents of each cell with its shares: the one before, its own and the next."""
        width = self.parents / self.children
        # Lengths are whole numbers when a parent is 2 * children long.
        parent = 2 * self.children
        centre = (2 * (cells + self.offset) + 1) * self.parents
        own = centre // parent
        off_centre = xp.astype(centre - own * parent, xp.float64) / parent - 0.5

        def reaching(distance: Array) -> Array:
            """Give the next parent's share of the line from the own one's centre to `distance`."""
            return xp.where(distance > 0, distance * distance / 2, 0.0)

        before = reaching(width / 2 - off_centre) - reaching(-width / 2 - off_centre)
        after = reaching(width / 2 + off_centre) - reaching(-width / 2 + off_centre)
        return [
            ((own - 1) % self.period, before),
            (own % self.period, width - before - after),
            ((own + 1) % self.period, after),
        ]
