"""Counting a tree once, however many stems it has."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import columns
from lattice_gpu.census.groups import Codes
from lattice_gpu.census.surveys import require_few_repeats
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from theory.array_types import Floats

# Rows of one tag that are more metres apart than this are different trees.
_CROWN = 20.0


def tree_column(table: Table) -> str | None:
    found = headings.matching(table.columns, columns.TREE)
    return next((column for column in found if table.labels(column)[1]), None)


def require_one_census(table: Table, tree: str, species: Codes, points: Floats) -> None:
    """Few stems have two rows in one census, and most trees have a single stem."""
    trees, stem = (
        _first_rows(table, tree, species, points),
        headings.matching(table.columns, columns.STEM),
    )
    keys = pd.DataFrame({"tree": trees})
    if stem:
        stems = table.labels(stem[0])[0]
        keys["stem"] = np.where(stems < 0, -1 - np.arange(len(stems)), stems)
        require_few_repeats(table, keys, "stems", most=0.25)
    elif (np.bincount(trees) > 1).sum() > 0.6 * keys["tree"].nunique():
        require_few_repeats(table, keys, "trees", most=0)


def keep_one_stem(table: Table, tree: str, species: Codes, points: Floats) -> None:
    first = _first_rows(table, tree, species, points)
    table.leave_out(first != np.arange(len(first)), "further stems of a tree")


def _first_rows(table: Table, tree: str, species: Codes, points: Floats) -> Codes:
    """For each row, the first row of its tree."""
    tags = table.labels(tree)[0]
    keys = tags
    # Tags may start again in each quadrat, and "no tag" is written in many ways. Both show as one
    # tag on several species. What the quadrat does not settle, only the very same spot does.
    reused = _on_several_species(tags, species)
    for quadrat in headings.matching(table.columns, columns.QUADRAT)[:1]:
        keys = _combined(keys, table.labels(quadrat)[0] * (reused | (reused.mean() > 0.25)))
    spots = pd.factorize(points @ [1, 1j])[0]
    keys = _combined(_combined(keys, spots * _on_several_species(keys, species)), species)

    first, open_rows = np.arange(len(tags)), np.flatnonzero(tags >= 0)
    while open_rows.size:
        leaders = open_rows[_first_with_same(keys[open_rows])]
        near = np.hypot(*(points[open_rows] - points[leaders]).T) <= _CROWN
        first[open_rows[near]] = leaders[near]
        open_rows = open_rows[~near]

    # A database's own key is to be trusted over a rare slip in a name or a position.
    by_tag = np.where((tags >= 0) & ~reused, _first_with_same(tags), first)
    trusted = headings.key_of(tree) in ("treeid", "idtree") and (by_tag != first).mean() < 0.01
    return by_tag if trusted else first


def _combined(first: Codes, second: Codes) -> Codes:
    return pd.factorize(first * (second.max() + 2) + second + 1)[0]


def _first_with_same(keys: Codes) -> Codes:
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first[group]


def _on_several_species(keys: Codes, species: Codes) -> NDArray[np.bool_]:
    one_of_each = np.unique(_combined(keys, species), return_index=True)[1]
    return np.bincount(keys[one_of_each] + 1)[keys + 1] >= 3
