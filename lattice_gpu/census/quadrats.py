"""Positions that are measured within quadrats, and putting the quadrats side by side."""

import itertools
import math
import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import spatial

from lattice_gpu.census import axes, columns
from lattice_gpu.census.groups import MOST_GROUPS, Codes, closeness, cover_same_ground, share_clumps
from lattice_gpu.census.quadrat_names import Indices, possible_indices
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import hint, where_hint
from lattice_gpu.tables.table import Table
from theory.array_types import Floats

_NAMED = re.compile("quadrat|cuadrante|subplot|subparcela|placette")
_FEWEST_QUADRATS, _MOST_QUADRATS = 4, 20_000
_SIDES = np.array([1, 2, 2.5, 4, 5, 10, 12.5, 20, 25, 30, 40, 50, 100])
_MOST_TREES = 20_000
# How clearly an arrangement must beat every other: the usual one, and any of the rest.
_USUAL_STDERRS, _UNUSUAL_STDERRS = 2, 3


def across_quadrats(
    table: Table, pair: axes.Pair, points: Floats, species: Codes, settled: Collection[str]
) -> tuple[Floats, str | None]:
    """Positions in the plot, and the quadrats' columns if it took those to find them."""
    named = [name for name in table.columns if _NAMED.search(headings.key_of(name))]
    named += headings.matching(table.columns, columns.QUADRAT)
    for names in [*((name,) for name in dict.fromkeys(named)), *axes.all_pairs(table.columns)]:
        if set(names) & {*settled, *pair} or any(
            table.frame[name].nunique() > _MOST_QUADRATS for name in names
        ):
            continue
        labelled = [table.labels(name) for name in names]
        quadrat = pd.factorize(labelled[0][0] * (_MOST_QUADRATS + 2) + labelled[-1][0])[0]
        if not _hold_local_positions(quadrat, points, species):
            continue
        side = _side_of(points)
        laid = _arranged(points, possible_indices(labelled), side, species) if side else None
        if laid is not None:
            table.notes.append(
                f"{headings.listed(pair)} are measured within the quadrats of "
                f"{headings.listed(names)}, which are {side:g} m wide. The quadrats were put side "
                "by side, in the one order that makes the species' clumps run on across them."
            )
            return laid, " + ".join(names)
        raise _cannot_arrange(table, pair, names)
    return points, None


def _hold_local_positions(quadrat: Codes, points: Floats, species: Codes) -> bool:
    spans = np.ptp(np.quantile(points, [0.005, 0.995], axis=0), axis=0)
    if quadrat.max() + 1 < _FEWEST_QUADRATS or spans.min() > 1.1 * _SIDES[-1]:
        return False
    # The parts of a quadrat come again in every quadrat, so they cover the same ground too.
    tiles = [points % side for side in _SIDES if 5 <= side < 0.6 * spans.max()]
    if not all(cover_same_ground(quadrat, places) for places in (points, *tiles)):
        return False
    return quadrat.max() >= MOST_GROUPS or not share_clumps(
        *closeness(quadrat, species.clip(0), points)
    )


def _cannot_arrange(table: Table, pair: axes.Pair, names: tuple[str, ...]) -> InputError:
    others = [one for one in axes.all_pairs(table.columns) if one not in (pair, names)]
    remedy = "Add columns of positions in the whole plot."
    if others:
        remedy = (
            f"Name the positions in the whole plot:{hint('--x', others[0][0], '--y', others[0][1])}"
        )
    return InputError(
        f"{headings.listed(pair)} seem to be positions within quadrats, since every value of "
        f"{headings.listed(names)} covers the same ground. How the quadrats lie cannot be told. "
        f"{remedy}\nOr, if those values are not quadrats:{where_hint(names[0], '*')}"
    )


def _side_of(points: Floats) -> float | None:
    low, high = np.quantile(points, [0.005, 0.995], axis=0)
    side = float(_SIDES[np.abs(np.log(_SIDES / max(high.max(), 0.1))).argmin()])
    square = (np.abs(high - side) < 0.11 * side).all() and (np.abs(low) < 0.11 * side).all()
    return side if square else None


def _arranged(
    points: Floats, possible: list[Indices], side: float, species: Codes
) -> Floats | None:
    """The arrangement with clearly the most close pairs of one species, if there is one."""
    if not possible:
        return None
    distinct: dict[bytes, Indices] = {}
    for indices, (order, *signs) in itertools.product(
        possible, itertools.product((1, -1), repeat=3)
    ):
        corners = indices[:, ::order] * signs
        corners = (corners - corners.min(axis=0)).astype(np.int16)
        distinct.setdefault(corners.tobytes(), corners)
    layouts = list(distinct.values())
    some = np.argsort(species, kind="stable")[:_MOST_TREES]

    def close_pairs(corners: Indices, pitch: float) -> float:
        places = points[some] + corners[some] * pitch
        tree = spatial.KDTree(np.column_stack([places, species[some] * side]))
        return tree.count_neighbors(tree, side / 2) / 2

    within = close_pairs(layouts[0], 3 * side)
    across = np.array([close_pairs(corners, side) - within for corners in layouts])
    second, best = np.argsort(across)[-2:]
    lead = (across[best] - across[second]) / math.sqrt(across[best] + across[second] + 1)
    is_usual = best == 0 and len(possible) == 1
    clear = lead > (_USUAL_STDERRS if is_usual else _UNUSUAL_STDERRS)
    return points + layouts[best] * side if clear else None
