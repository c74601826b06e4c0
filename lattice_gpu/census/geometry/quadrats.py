"""Putting quadrats side by side, where positions are measured within them."""

import itertools
from typing import Any

import numpy as np
from scipy import spatial

from lattice_gpu.census.geometry.quadrat_names import Indices
from lattice_gpu.census.groups import Codes
from theory.array_types import Floats

_SIDES = np.array([1, 2, 2.5, 4, 5, 10, 12.5, 20, 25, 30, 40, 50, 100])
_FEWEST_QUADRATS, _MOST_TREES = 4, 20_000
# By how many standard errors an arrangement must beat every other.
_CLEAR, _CLEAR_IF_USUAL = 3, 2


def lie_on_one_another(quadrats: Codes, points: Floats) -> bool:
    """Say whether the positions vary as much within each quadrat as they do in all."""
    sizes = np.bincount(quadrats)
    spans = np.ptp(np.quantile(points, [0.005, 0.995], axis=0), axis=0)
    if not _FEWEST_QUADRATS <= len(sizes) <= len(points) / 2 or spans.min() > 1.1 * _SIDES[-1]:
        return False
    # The parts of a quadrat come again in every quadrat, but in the same corner of each.
    tiles = [points % side for side in _SIDES if 5 <= side < 0.6 * spans.max()]
    for written in np.hstack([points, *tiles]).T:
        values = written.clip(*np.quantile(written, [0.01, 0.99]))
        within = values - (np.bincount(quadrats, values) / sizes)[quadrats]
        if not within @ within / (len(points) - len(sizes)) > 0.7 * values.var():
            return False
    return True


def side_of(points: Floats) -> float | None:
    low, high = np.quantile(points, [0.005, 0.995], axis=0)
    side = float(_SIDES[np.abs(np.log(_SIDES / max(high.max(), 0.1))).argmin()])
    square = (np.abs(high - side) < 0.11 * side).all() and (np.abs(low) < 0.11 * side).all()
    return side if square else None


def arranged(
    points: Floats, possible: list[Indices], species: Codes, trusted: bool
) -> Floats | None:
    """Give positions in the quadrats' layout with clearly the most close pairs of one species.

    If `trusted`, the usual layout, by column and then by row, is taken unless another is clearly
    better. If no layout is clear, give None.
    """
    if not possible or (side := side_of(points)) is None:
        return None
    distinct: dict[bytes, Any] = {}
    turns = itertools.product((1, -1), repeat=3)
    for indices, (order, *signs) in itertools.product(possible, turns):
        corners = indices[:, ::order] * signs
        corners = (corners - corners.min(axis=0)).astype(np.int16)
        distinct.setdefault(corners.tobytes(), corners)
    layouts = list(distinct.values())
    some = np.argsort(species, kind="stable")[:_MOST_TREES]

    def tree_of(corners: Indices, pitch: float) -> spatial.KDTree:
        places = points[some] + corners[some] * pitch
        return spatial.KDTree(np.column_stack([places, species[some] * side]))

    def by_species(tree: spatial.KDTree) -> Floats:
        near = tree.query_ball_point(tree.data, side / 2, return_length=True)
        return np.bincount(species[some] + 1, near) / 2

    within = by_species(tree_of(layouts[0], 3 * side))
    trees = (tree_of(corners, side) for corners in layouts)
    across = np.array([tree.count_neighbors(tree, side / 2) for tree in trees]) / 2 - within.sum()
    second, best = np.argsort(across)[-2:]
    lead = (across[best] - across[second]) / np.sqrt(across[best] + across[second] + 1)
    # A few large clumps can meet by chance, so most species must speak for an unusual way.
    rival = 0 if len(possible) == 1 else second
    less, more = (by_species(tree_of(layouts[index], side)) - within for index in (rival, best))
    votes = (more - less) / np.sqrt(more + less + 1)
    if votes.sum() > _CLEAR_IF_USUAL * np.linalg.norm(votes):
        return points + layouts[best] * side if lead > _CLEAR else None
    is_usual = len(possible) == 1 and (trusted or (best == 0 and lead > _CLEAR_IF_USUAL))
    return points + layouts[0] * side if is_usual else None
