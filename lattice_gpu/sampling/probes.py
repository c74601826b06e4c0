"""Weighted sums of a field whose variance stands for all others when a plan is measured."""

import math
from dataclasses import dataclass

import numpy as np

from lattice_gpu.sampling.accuracy import stationary_covariance, stationary_variance
from lattice_gpu.sampling.lattice import disc_mask
from theory import Model
from theory.checks import Floats

# A probe's cost grows with its box. Coarser levels get more sweeps, so the error peaks at small
# radii or levels off towards that of the whole lattice.
_RADII = (0, 1, 2, 3, 5, 8, 13, 21, 55, 144)
_BOX_CELLS = 5000
_WHOLE_CELLS = 2**16


@dataclass(frozen=True)
class Probes:
    """A stack of weights that share a box at `corner`, and their stationary variances."""

    weights: Floats
    corner: list[int]
    exact: Floats


def disc_probes(
    model: Model, shape: tuple[int, ...], spacing: float, periodic: bool
) -> list[Probes]:
    """Discs at three places, and the whole lattice if it is small."""
    discs = _nested_discs(shape)
    stacks = [(discs, _corners(shape, discs.shape[1:], periodic))]
    if math.prod(shape) <= _WHOLE_CELLS:
        stacks.append((np.ones((1, *shape)), [[0] * len(shape)]))

    widest = stacks[-1][0].shape[1:]
    reach = [side - 1 for side in widest]
    covariance = stationary_covariance(model, shape, spacing, periodic, reach)
    probes = []
    for stack, corners in stacks:
        exact = np.array([stationary_variance(covariance, weights) for weights in stack])
        probes += [Probes(stack, corner, exact) for corner in corners]
    return probes


def _nested_discs(shape: tuple[int, ...]) -> Floats:
    """They share a centre. On a narrow lattice a disc is cut down to a strip."""

    def box(radius: int) -> list[int]:
        return [min(side, 2 * radius + 1) for side in shape]

    radii = [r for r in _RADII if 2 * r < max(shape) and math.prod(box(r)) <= _BOX_CELLS]
    largest = radii[-1]
    middle = tuple(
        slice(largest - width // 2, largest + (width + 1) // 2) for width in box(largest)
    )
    padded = [np.pad(disc_mask(radius, len(shape)), largest - radius) for radius in radii]
    return np.array([disc[middle] for disc in padded], np.float64)


def _corners(shape: tuple[int, ...], box: tuple[int, ...], periodic: bool) -> list[list[int]]:
    sides, widths = np.array(shape), np.array(box)
    on_the_seam = 0 * sides
    split_most_evenly = sides // 2
    split_least_evenly = sides // 3 | 1
    corners = np.array([on_the_seam, split_most_evenly, split_least_evenly]) - widths // 2
    if not periodic:
        corners = corners.clip(0, sides - widths)
    return np.unique(corners, axis=0).tolist()
