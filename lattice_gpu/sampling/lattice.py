"""Geometry: the colouring of a torus, neighbours, and discs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from theory.continuum import unit_ball_volume

COLOURS = 4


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
    """Flat indices sorted by colour, and the COLOURS + 1 bounds of the colours among them."""
    flat = colours.ravel()
    ends = np.cumsum(np.bincount(flat, minlength=COLOURS))
    return np.argsort(flat, kind="stable"), [0, *ends.tolist()]


def neighbours(
    xp: Any, sites: Array, shape: Sequence[Any], box: Sequence[int] | None = None
) -> list[Array]:
    """Flat indices of the neighbours on a torus, two an axis. It may fill a corner of a `box`."""
    box = box or shape
    found = []
    for side, stored, stride in zip(shape, box, strides_of(box), strict=True):
        position, across = sites // stride % stored, (side - 1) * stride
        found.append(xp.where(position == 0, sites + across, sites - stride))
        found.append(xp.where(position == side - 1, sites - across, sites + stride))
    return found


def sorted_neighbours(order: NDArray[np.intp], shape: Sequence[int]) -> NDArray[np.intp]:
    """The same for sites stored in the given order, as places in that order."""
    return inverse(order)[np.array(neighbours(np, order, shape))]


def strides_of(shape: Sequence[int]) -> list[int]:
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def inverse(order: NDArray[np.intp]) -> NDArray[np.intp]:
    """Where each index stands in a permutation."""
    places = np.empty_like(order)
    places[order] = np.arange(order.size)
    return places


def mirror_counts(side: int) -> NDArray[np.float64]:
    """How many of a ring's offsets each one from 0 to half the side stands for: k and -k."""
    return np.where(2 * np.arange(side // 2 + 1) % side == 0, 1.0, 2.0)


def disc_reach(radius: float) -> int:
    """The largest whole offset within `radius`, in cells."""
    return math.floor(_forgiving(radius))


def disc_mask(radius: float, dim: int) -> NDArray[np.bool_]:
    """The sites within `radius` cells of the middle one."""
    steps = np.arange(-disc_reach(radius), disc_reach(radius) + 1)
    return np.asarray(sum(step**2 for step in np.ix_(*[steps] * dim)) <= _forgiving(radius) ** 2)


def equal_area_radius(sites: NDArray[Any], dim: int) -> NDArray[np.float64]:
    """The radius, in cells, at which to compare a lattice disc with the continuum."""
    return (sites / unit_ball_volume(dim)) ** (1 / dim)


def _forgiving(radius: float) -> float:
    # A radius of 0.3 at a spacing of 0.1 comes to 2.9999999999999996 cells.
    return radius * (1 + 1e-12)
