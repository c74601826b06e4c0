"""Counts in one table, and the positions of their sites in another."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from lattice_gpu.census import axes, columns
from lattice_gpu.census.groups import Codes
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import labels

Named: TypeAlias = dict[str | None, pd.Series]

_SHUFFLED = (
    "One table's row numbers are shuffled, so the sites could be matched to the counts by number "
    "or by order. Give both tables a column that names the site."
)


def join_sites(counts: Table, sites: Table, given: Sequence[str]) -> tuple[list[str], str | None]:
    """Add the sites' columns to the counts. Gives those columns, and the one that names the site.

    `given` are the columns of positions, if the user named them.
    """
    pairs = (
        [tuple(headings.named(sites.columns, name, "--x or --y") for name in given)]
        if given
        else []
    )
    if not (pairs := pairs or list(axes.all_pairs(sites.columns))):
        raise InputError(
            "Found no coordinates in the table of sites, among "
            f"{headings.listed(sites.columns, 40)}. Name them with --x and --y."
        )
    positions = {name for pair in pairs for name in pair}
    rows, key, how = _matching_rows(counts, sites, positions)
    counts.notes += [*sites.notes, f"The sites were matched to the counts {how}."]
    if own := axes.usual_pairs(counts.columns):
        if key is None and not _have_same_positions(counts, own[0], sites, pairs[0], rows):
            raise InputError(
                "The counts and the sites both have positions, which differ, and no column links "
                "them. Give both tables a column that names the site, or leave out --sites."
            )
        counts.notes.append(f"The sites' positions were used, and not {headings.listed(own[0])}.")
    if unused := len(sites.frame) - len(np.unique(rows)):
        counts.notes.append(f"Sites with no row among the counts: {unused:,}.")
    added = [name for name in sites.columns if name in positions or name not in counts.columns]
    # As numbers, since the two files may write them differently.
    brought = {
        name: sites.numbers(name)[rows]
        if name in positions and not sites.is_text(name)
        else sites.frame[name].array[rows]
        for name in added
    }
    counts.add_columns(brought)
    return added, key


def _have_same_positions(
    counts: Table, own: Sequence[str], sites: Table, theirs: Sequence[str], rows: Codes
) -> bool:
    return all(
        np.array_equal(counts.numbers(ours), sites.numbers(other)[rows], equal_nan=True)
        for ours, other in zip(own, theirs, strict=True)
    )


def _with_same_values(ours: Named, theirs: Named) -> list[tuple[str | None, str | None]]:
    """Columns that list the same sites, whatever they are called. Row numbers do not count."""

    def by_values(named: Named) -> dict[frozenset[str], str | None]:
        listing = {
            key: names
            for key, names in named.items()
            if names.is_unique and not _just_numbers(names)
        }
        return {frozenset(labels(names)[1]): key for key, names in listing.items()}

    mine, other = by_values(ours), by_values(theirs)
    return [(mine[values], other[values]) for values in mine if values in other]


def _matching_rows(
    counts: Table, sites: Table, positions: set[str]
) -> tuple[Codes, str | None, str]:
    theirs = _naming(sites, positions)
    ours = _naming(counts, set())
    # Columns with one heading first. Else whatever could name the rows, on either side.
    tries: list[tuple[str | None, str | None]] = [
        (a, b) for a in ours for b in theirs
        if a and b and not _is_unheaded(a) and headings.key_of(a) == headings.key_of(b)
    ]  # fmt: skip
    # A column that both have, and that repeats itself, such as a year, names no site.
    most = len(sites.frame) / 2
    tries = [(a, b) for a, b in tries if max(ours[a].nunique(), theirs[b].nunique()) > most]
    same_heading = bool(tries)
    tries = tries or _with_same_values(ours, theirs)
    tries = tries or [
        (a, b) for a in ours if _may_name(counts, a) for b in theirs if _may_name(sites, b)
    ]
    in_order = len(counts.frame) == len(sites.frame)
    # Row numbers say nothing that the order does not, and can have been made afresh.
    tries.sort(key=lambda keys: _just_numbers(ours[keys[0]]) + _just_numbers(theirs[keys[1]]))
    doubt = None
    for mine, other in tries:
        codes, _ = labels(pd.concat([ours[mine], theirs[other]]))
        own, listed = codes[: len(ours[mine])], pd.Index(codes[len(ours[mine]) :])
        if not listed.is_unique:
            if same_heading:
                twice = theirs[other][listed.duplicated()].astype(str).tolist()
                raise InputError(
                    f"The sites list {headings.listed(twice)} more than once. Correct that."
                )
            continue
        rows = listed.get_indexer(np.where(own < 0, -2, own))
        numbers = _just_numbers(ours[mine]) + _just_numbers(theirs[other])
        if numbers and doubt:
            break
        unnamed = all(key is None or _is_unheaded(key) for key in (mine, other))
        if in_order and unnamed and numbers == 1 and (rows >= 0).all():
            raise InputError(_SHUFFLED)
        if (rows >= 0).all() and (same_heading or in_order or numbers < 2):
            return rows, mine, f"by '{mine}'" if mine and not unnamed else "by their row names"
        if (rows < 0).any() and (same_heading or not numbers):
            doubt = doubt or ours[mine][rows < 0].astype(str).unique().tolist()
    if doubt:
        raise InputError(
            f"The counts have sites that the table of sites lacks: {headings.listed(doubt)}. Add "
            "them there, or correct their names."
        )
    if not in_order:
        raise InputError(
            f"The counts have {len(counts.frame):,} rows and the sites {len(sites.frame):,}, and "
            "no column links them. Give both tables a column that names the site, with each site "
            "listed once among the sites."
        )
    for key, names in (*ours.items(), *theirs.items()):
        values = pd.to_numeric(names, errors="coerce")
        if (key is None or _is_unheaded(key)) and _just_numbers(
            values.sort_values()
        ) != _just_numbers(values):
            raise InputError(_SHUFFLED)
    return np.arange(len(counts.frame)), None, "by the order of their rows"


def _naming(table: Table, positions: set[str]) -> Named:
    """Each column, and R's or pandas' row names under None."""
    found: Named = {
        name: table.frame[name].astype(object) for name in table.columns if name not in positions
    }
    if table.row_names:
        found[None] = pd.Series(table.row_names, dtype=object)
    return found


def _may_name(table: Table, column: str | None) -> bool:
    if column is None or _is_unheaded(column) or columns.is_survey(column):
        return True
    first_text = column == table.columns[0] and table.is_text(column)
    is_species = headings.matching([column], columns.SPECIES)
    return bool(
        headings.matching([column], (*columns.QUADRAT, "id")) or (first_text and not is_species)
    )


def _is_unheaded(column: str) -> bool:
    return column.startswith("unnamed ") or column in ("X", "...1")


def _just_numbers(names: pd.Series) -> bool:
    numbers = pd.to_numeric(names, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
