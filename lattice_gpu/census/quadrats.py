"""Positions that are measured within quadrats, and putting the quadrats side by side."""

import itertools
import math
import re
from collections.abc import Collection

import numpy as np
from scipy import spatial

from lattice_gpu.census import axes, columns
from lattice_gpu.census.groups import Codes, cover_same_ground
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import hint, where_hint
from lattice_gpu.tables.table import Table
from theory.checks import Floats

_WORDS = ("quadrat", "quadrats", "quad", "subplot", "subquadrat", "subparcela", "sub")
_FEWEST_QUADRATS = 4
_SIDES = np.array([1, 2, 2.5, 4, 5, 10, 12.5, 20, 25, 30, 40, 50, 100])
_MOST_TREES = 40_000
# How clearly an arrangement must beat every other: the usual one, and any of the rest.
_USUAL_STDERRS, _UNUSUAL_STDERRS = 2, 3


def across_quadrats(
    table: Table, pair: axes.Pair, points: Floats, species: Codes, settled: Collection[str]
) -> tuple[Floats, str | None]:
    """Positions in the plot, and the quadrats' columns if it took those to find them."""
    named = headings.matching(table.columns, columns.QUADRAT)
    named += headings.with_word(table.columns, _WORDS)
    choices = [(name,) for name in dict.fromkeys(named)]
    for names in [*choices, *filter(axes.names_cells, axes.all_pairs(table.columns))]:
        if set(names) & {*settled, *pair}:
            continue
        labelled = [table.labels(name) for name in names]
        quadrat = np.unique([codes for codes, _ in labelled], axis=1, return_inverse=True)[
            1
        ].ravel()
        if quadrat.max() + 1 < _FEWEST_QUADRATS or not cover_same_ground(quadrat, points):
            continue
        indices, side = _indices(labelled), _side_of(points)
        laid = _arranged(points, indices, side, species) if side and indices is not None else None
        if laid is not None:
            table.notes.append(
                f"{headings.listed(pair)} are measured within the quadrats of "
                f"{headings.listed(names)}, which are {side:g} m wide. The quadrats were put side "
                "by side, in the one order that makes the species' clumps run on across them."
            )
            return laid, " + ".join(names)
        raise _cannot_arrange(table, pair, names)
    return points, None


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


def _indices(labelled: list[tuple[Codes, list[str]]]) -> Floats | None:
    """Each row's quadrat as two whole numbers: from two columns, or from 0312, C12 or 3-12."""
    parts = []
    for codes, names in labelled:
        split = [[name] for name in names] if len(labelled) == 2 else _halves(names)
        if (codes < 0).any() or not all(len(own) * len(labelled) == 2 for own in split):
            return None
        parts.append(np.array([list(map(_rank, own)) for own in split])[codes])
    indices = np.hstack(parts)
    if np.isnan(indices).any():
        return None
    indices -= indices.min(axis=0)
    # Quadrats that are numbered 1, 2, 3... would leave most of such a grid empty.
    filled = len(np.unique(indices, axis=0)) / np.prod(indices.max(axis=0) + 1)
    return indices if filled >= 0.5 and indices.max(axis=0).all() else None


def _halves(names: list[str]) -> list[list[str]]:
    if all(re.fullmatch(r"[0-9]{1,4}", name) for name in names):
        # A spreadsheet drops the zero at the start of 0312.
        half = 2 if max(map(len, names)) > 2 else 1
        return [[name.zfill(2 * half)[:half], name.zfill(2 * half)[half:]] for name in names]
    pieces = [re.findall(r"[A-Za-z]+|[0-9]+", name) for name in names]
    if len({len(own) for own in pieces}) > 1:
        return pieces
    varying = [
        index for index, piece in enumerate(zip(*pieces, strict=True)) if len(set(piece)) > 1
    ]
    kept = [[own[index] for index in varying] for own in pieces]
    only_digits = len(varying) == 1 and all(own[0].isdigit() and len(own[0]) < 5 for own in kept)
    return _halves([own[0] for own in kept]) if only_digits else kept


def _rank(text: str) -> float:
    if re.fullmatch(r"[0-9]{1,6}", text):
        return float(text)
    return ord(text.upper()) if re.fullmatch(r"[A-Za-z]", text) else math.nan


def _side_of(points: Floats) -> float | None:
    low, high = np.quantile(points, [0.005, 0.995], axis=0)
    side = float(_SIDES[np.abs(np.log(_SIDES / max(high.max(), 0.1))).argmin()])
    square = (np.abs(high - side) < 0.11 * side).all() and (np.abs(low) < 0.11 * side).all()
    return side if square else None


def _arranged(points: Floats, indices: Floats, side: float, species: Codes) -> Floats | None:
    """The arrangement with clearly the most close pairs of one species, if there is one."""
    layouts = []
    for order, *signs in itertools.product((1, -1), repeat=3):
        corners = indices[:, ::order] * signs * side
        layouts.append(points + corners - corners.min(axis=0))
    some = np.argsort(species, kind="stable")[:_MOST_TREES]

    def close_pairs(layout: Floats) -> float:
        tree = spatial.KDTree(np.column_stack([layout[some], species[some] * side]))
        return tree.count_neighbors(tree, side / 2) / 2

    within = close_pairs(points + indices * 3 * side)
    across = np.array([close_pairs(layout) - within for layout in layouts])
    second, best = np.argsort(across)[-2:]
    lead = (across[best] - across[second]) / math.sqrt(across[best] + across[second] + 1)
    return layouts[best] if lead > (_UNUSUAL_STDERRS if best else _USUAL_STDERRS) else None
