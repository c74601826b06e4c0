"""Noticing plots or censuses that lie on one another, whatever their column is called."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from lattice_gpu.census import columns
from lattice_gpu.census.groups import (
    MOST_GROUPS,
    Codes,
    closeness,
    cover_same_ground,
    have_own_clumps,
    share_clumps,
    share_of_pairs_across,
)
from lattice_gpu.census.surveys import stacked
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from theory.array_types import Floats

_MOST_VALUES, _FEWEST_ROWS_EACH = 20_000, 5
# Plots of different shapes share only some ground. Two halves of one plot would score a quarter.
_OVERLAPPING = 0.4


def require_one_plot(
    table: Table,
    used: Collection[str | None],
    settled: Mapping[str, bool],
    species: Codes,
    points: Floats,
    tagged: bool,
) -> None:
    """`used` are the columns that have a role. If trees are `tagged`, repeats are judged by tag."""
    pooled = [table.labels(column)[0] + 1 for column in settled if column in table.columns]
    trees = (
        pd.DataFrame(points).assign(species=species).groupby([0, 1, "species"]).ngroup().to_numpy()
    )
    sizes = columns.size_columns(table.columns)
    for column in table.columns:
        if column in (*used, *sizes) or table.frame[column].nunique() > min(
            _MOST_VALUES, len(points) / _FEWEST_ROWS_EACH
        ):
            continue
        groups, names = table.labels(column)
        if len(names) < 2:
            continue
        _require_no_titles(column, groups, species, points)
        known = (groups >= 0) & (species >= 0)
        if known.mean() < 0.9 or any(_follows(groups + 1, chosen) for chosen in pooled):
            continue
        rows = (groups[known], species[known], points[known], trees[known])
        if evidence := _evidence(table, column, *rows, tagged):
            raise stacked(
                table, f"The values of '{column}' ({headings.listed(names)}) {evidence}", column
            )


def _evidence(
    table: Table,
    column: str,
    groups: Codes,
    species: Codes,
    points: Floats,
    trees: Codes,
    tagged: bool,
) -> str | None:
    # A family or a growth form goes with the species.
    if share_of_pairs_across(groups, species) < 0.005 or not cover_same_ground(
        groups, points, _OVERLAPPING
    ):
        return None
    count = len(np.unique(groups))
    in_runs = np.count_nonzero(np.diff(groups)) < 2 * count
    first = np.unique(trees, return_index=True)[1]
    repeated = len(np.unique(trees * _MOST_VALUES + groups)) > 1.4 * len(first)
    mapped_finely = len(pd.DataFrame(points).drop_duplicates()) > 0.8 * len(first)
    # Plots that were counted in the same cells would share a species in some of them.
    if not mapped_finely and len(first) == len(trees):
        return None
    if in_runs and repeated and mapped_finely and not tagged:
        is_stem = headings.with_word([column], ("stem", "stems")) or headings.matching(
            [column], columns.STEM
        )
        return None if is_stem else "list the same trees again"

    if (
        columns.names_no_plot(column)
        or _is_measured(table, column, groups)
        or _are_size_classes(table, column)
    ):
        return None
    runs = in_runs and np.bincount(groups).max() < 0.9 * len(groups)
    # One row of each tree, since its stems would make a clump.
    found = closeness(groups[first], species[first], points[first]) if count < MOST_GROUPS else None
    if runs and cover_same_ground(groups, points) and not (found and share_clumps(*found)):
        return "each cover the same ground, in separate runs of rows"
    # Rows in another order, or a mere few that differ, need stronger evidence.
    return (
        "each cover the same ground, with clumps of their own"
        if found and have_own_clumps(*found)
        else None
    )


def _require_no_titles(column: str, groups: Codes, species: Codes, points: Floats) -> None:
    """A plot's name that is written on its first row alone."""
    filled = groups[groups >= 0]
    if groups[0] < 0 or len(filled) > len(set(filled.tolist())) or len(filled) >= MOST_GROUPS:
        return
    plots = np.cumsum(groups >= 0) - 1
    if cover_same_ground(plots, points) and have_own_clumps(
        *closeness(plots, species.clip(0), points)
    ):
        raise InputError(
            f"'{column}' seems to name several plots that lie on one another, each on its first "
            "row alone. Fill the names down, and then choose one plot with --where."
        )


def _is_measured(table: Table, column: str, groups: Codes) -> bool:
    """Whether it is something like a height, whose values are fractions or very unevenly common."""
    sizes = np.unique(groups, return_counts=True)[1]
    if len(sizes) <= 5 or table.is_text(column):
        return False
    fractions = not all(name.lstrip("-").isdigit() for name in table.labels(column)[1])
    return fractions or sizes.max() > 10 * np.quantile(sizes, 0.25)


def _follows(groups: Codes, others: Codes) -> bool:
    """Whether the other column decides this one."""
    return len(np.unique(others * (groups.max() + 1) + groups)) == len(np.unique(others))


def _are_size_classes(table: Table, column: str) -> bool:
    """Whether the groups' diameters hardly overlap."""
    groups = table.labels(column)[0]
    for name in columns.size_columns(table.columns) + columns.affixed_size_columns(table.columns):
        try:
            sizes = pd.Series(table.numbers(name))
        except InputError:
            continue
        by_group = sizes[sizes > 0].groupby(groups[sizes > 0])
        ranges = pd.DataFrame({"low": by_group.quantile(0.05), "high": by_group.quantile(0.95)})
        low, high = ranges.sort_values("low").to_numpy().T
        if len(low) > 1 and (high[:-1] <= low[1:]).all() and low[0] < low[-1]:
            return True
    return False
