"""Weighted sums of a field whose variance stands for all others when a plan is measured."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lattice_gpu.sampling.stationary.accuracy import planned_variance
from lattice_gpu.sampling.stationary.plan import Plan
from theory import Model
from theory.array_types import Floats
from theory.geometry import disc_mask
from theory.solutions.stationary import stationary_covariance, stationary_variance

# A probe's cost grows with its box. Coarser levels get more sweeps, so the error peaks at small
# radii or levels off towards that of the whole lattice.
_RADII = (0, 1, 2, 3, 5, 8, 13, 21, 55, 144)
_BOX_CELLS = 5000
_WHOLE_CELLS = 2**16
_SEAM_WIDTHS = (1, 2, 3, 5, 9, 17, 33, 65, 129, 257, 513)
_SEAM_CELLS = 1200


@dataclass(frozen=True)
class Probes:
    """A stack of weights that share a box at `corner`, and their stationary variances."""

    weights: Floats
    corner: list[int]
    exact: Floats


def worst_error(model: Model, plan: Plan, probes: Iterable[Probes]) -> float:
    errors = [planned_variance(model, plan, p.weights, p.corner) / p.exact - 1 for p in probes]
    return float(np.abs(np.concatenate(errors)).max())


def seam_probes(
    model: Model, shape: tuple[int, ...], spacing: float, periodic: bool
) -> list[Probes]:
    """Place discs and squares across and beside where the seams meet, or in an open corner."""
    widths = [w for w in _SEAM_WIDTHS if w <= max(shape)]
    widths = [w for w in widths if math.prod(_cut_to(shape, w)) <= _SEAM_CELLS]
    reach = [side - 1 for side in _cut_to(shape, widths[-1])]
    covariance = stationary_covariance(model, shape, spacing, periodic, reach)
    probes = []
    # Small regions feel a seam most, and cost least to try at many places.
    few = max(len(widths) - 2, 1)
    seamed = any(side % 2 for side in shape) or len(shape) == 1
    for group, thorough in ((widths[:few], seamed), (widths[few:], False)):
        placed = []
        for width in group:
            for region in _regions(shape, width):
                exact = stationary_variance(covariance, region)
                corners = _by_the_seam(shape, region.shape, periodic, thorough)
                placed += [(region, corner, exact) for corner in corners]
        if placed:
            probes.append(_in_one_box(shape, placed))
    return probes


def _cut_to(shape: tuple[int, ...], width: int) -> list[int]:
    """Give the sides of a square that is cut down to the lattice."""
    return [min(side, width) for side in shape]


def _regions(shape: tuple[int, ...], width: int) -> list[Floats]:
    regions: list[Floats] = [np.ones(_cut_to(shape, width))]
    if len(shape) > 1 and width % 2 and 1 < width <= min(shape):
        regions.append(disc_mask(width // 2, len(shape)).astype(np.float64))
    return regions


def _by_the_seam(
    shape: tuple[int, ...], sides: tuple[int, ...], periodic: bool, thorough: bool
) -> list[tuple[int, ...]]:
    if not periodic:
        return [(0,) * len(shape)]
    corners = {tuple(-(side // 2) for side in sides)}
    if thorough:
        # Starting and ending on either side of the last row, which is the seam.
        shifts = (-1, 0) if min(shape) > 2 and len(shape) == 3 else (-2, -1, 0, 1)
        corners |= {(shift,) * len(sides) for shift in shifts}
        corners |= {tuple(shift - side for side in sides) for shift in shifts}
    return sorted(corners)


def _in_one_box(
    shape: tuple[int, ...], placed: list[tuple[Floats, tuple[int, ...], float]]
) -> Probes:
    low = np.min([corner for _, corner, _ in placed], axis=0)
    high = np.max([np.add(corner, region.shape) for region, corner, _ in placed], axis=0)
    stack = np.zeros((len(placed), *np.minimum(high - low, shape)))
    for weights, (region, corner, _) in zip(stack, placed, strict=True):
        along = zip(corner - low, region.shape, shape, strict=True)
        weights[np.ix_(*((start + np.arange(n)) % side for start, n, side in along))] = region
    return Probes(stack, low.tolist(), np.array([exact for _, _, exact in placed]))


def disc_probes(
    model: Model, shape: tuple[int, ...], spacing: float, periodic: bool
) -> list[Probes]:
    """Give probes of discs at three places, and of the whole lattice if it is small."""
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
    """Give discs that share a centre. On a narrow lattice a disc is cut down to a strip."""
    radii = [r for r in _RADII if 2 * r < max(shape)]
    radii = [r for r in radii if math.prod(_cut_to(shape, 2 * r + 1)) <= _BOX_CELLS]
    largest = radii[-1]
    box = _cut_to(shape, 2 * largest + 1)
    middle = tuple(slice(largest - width // 2, largest + (width + 1) // 2) for width in box)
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
