"""Indices, offsets and discs on a lattice."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from theory.continuum import unit_ball_volume


def strides_of(shape: Sequence[int]) -> list[int]:
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def inverse(order: NDArray[np.intp]) -> NDArray[np.intp]:
    """Invert a permutation, giving the place at which each index stands in it."""
    places = np.empty_like(order)
    places[order] = np.arange(order.size)
    return places


def mirror_counts(side: int) -> NDArray[np.float64]:
    """Count the offsets of a ring that each k from 0 to half the side stands for: k and -k."""
    return np.where(2 * np.arange(side // 2 + 1) % side == 0, 1.0, 2.0)


def disc_reach(radius: float) -> int:
    """Give the largest whole offset within `radius`, in cells."""
    return math.floor(_forgiving(radius))


def disc_mask(radius: float, dim: int) -> NDArray[np.bool_]:
    """Mark the sites within `radius` cells of the middle one."""
    steps = np.arange(-disc_reach(radius), disc_reach(radius) + 1)
    return np.asarray(sum(step**2 for step in np.ix_(*[steps] * dim)) <= _forgiving(radius) ** 2)


def equal_area_radius(sites: NDArray[Any], dim: int) -> NDArray[np.float64]:
    """Give the radius, in cells, at which to compare a lattice disc with the continuum."""
    return (sites / unit_ball_volume(dim)) ** (1 / dim)


def _forgiving(radius: float) -> float:
    # A radius of 0.3 at a spacing of 0.1 comes to 2.9999999999999996 cells.
    return radius * (1 + 1e-12)
