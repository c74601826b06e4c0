"""Positions, species and counts, from whichever columns hold them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import cells, columns
from lattice_gpu.census.table import Table
from lattice_gpu.errors import InputError
from theory.checks import Floats

_METRES = {None: 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "feet": 0.3048}
_PLACEHOLDERS = (-1, -9, -9.9, -99, -99.9, -999, -999.9, -9999, -99999, 9999, 99999, 999999)
_FEWEST_WIDE_COLUMNS = 3
_LARGEST_COUNT = 10**9


def position_columns(table: Table, x: str | None, y: str | None) -> tuple[str, str]:
    if (x is None) != (y is None):
        raise InputError("--x and --y go together: give both.")
    if x is not None and y is not None:
        pairs = [(columns.named(table.columns, x, "--x"), columns.named(table.columns, y, "--y"))]
    else:
        # R names its row numbers X.
        numbering = [name for name in table.columns[:1] if name == "X" and "x" in table.columns]
        pairs = columns.position_pairs([name for name in table.columns if name not in numbering])
    if not pairs or columns.matching(pairs[0], columns.DEGREES):
        degrees = columns.matching(table.columns, columns.DEGREES)
        raise InputError(
            f"Found no coordinates in metres among {columns.listed(table.columns, 40)}. "
            + ("Project latitude and longitude, to UTM say, and name" if degrees else "Name")
            + " the columns with --x and --y."
        )
    if pairs[0][0] == pairs[0][1]:
        raise InputError(f"--x and --y are both '{x}'. Name two different columns.")
    for other in pairs[1:]:
        if not np.array_equal(positions(table, pairs[0]), positions(table, other), equal_nan=True):
            raise InputError(
                f"Both {columns.listed(pairs[0])} and {columns.listed(other)} could be the "
                "coordinates. Choose with --x and --y."
            )
    return pairs[0]


def positions(table: Table, pair: tuple[str, str]) -> Floats:
    """(rows, 2), in metres. NaN where a value is missing or a placeholder."""
    found = []
    for column in pair:
        if (unit := columns.unit_of(column)) not in _METRES:
            raise InputError(f"The column '{column}' is in {unit}. Convert it to metres.")
        values = table.numbers(column)
        # -1 is a real coordinate if the plot reaches that far.
        suspect = np.isin(values, _PLACEHOLDERS)
        others = values[~suspect & np.isfinite(values)]
        if others.size:
            beyond = (values < others.min()) | (values > others.max() + 0.1 * np.ptp(others))
            values = np.where(suspect & beyond, np.nan, values)
        found.append(values * _METRES[unit])
    return np.stack(found, axis=1)


def species_columns(table: Table, given: str | None) -> list[str]:
    """The one or two columns that name the species; none if each species has a column."""
    if given is not None:
        parts = [given] if given in table.columns else given.replace(",", "+").split("+")
        chosen = [columns.named(table.columns, part, "--species") for part in parts]
        return chosen
    genus = columns.matching(table.columns, ["genus"])
    epithet = columns.matching(table.columns, columns.EPITHET)[:1] if genus else []
    names = [
        name for name in columns.matching(table.columns, columns.SPECIES) if name not in epithet
    ]
    # ForestGEO's mnemonic also tells subspecies apart.
    names = columns.matching(names, ["mnemonic"]) or names
    options = [[name] for name in names] or ([genus[:1] + epithet] if epithet else [])
    if not options and not genus:
        texts = [name for name in table.columns if not _is_known(name) and _is_text(table, name)]
        options = [texts] if len(texts) == 1 and len(_count_like(table)) < 10 else []
    groupings = [pd.factorize(species_of(table, option)[0])[0] for option in options]
    if any(not np.array_equal(groupings[0], other) for other in groupings[1:]):
        raise InputError(
            f"The columns {columns.listed(names)} name different species. Choose with --species."
        )
    return options[0] if options else []


def species_of(table: Table, chosen: list[str]) -> tuple[NDArray[np.intp], list[str]]:
    """A code for each row, -1 if it has no name, and the names."""
    for name in chosen:
        column = table.frame[name]
        if broken := [value for value in column.unique() if str(value).count("\n") > 1]:
            remedy = "Look for a quote that is not closed."
            raise cells.cell_error(column, column.isin(broken).to_numpy(), "spans rows", remedy)
    codes, names = table.labels(chosen[0])
    for name in chosen[1:]:
        more, words = table.labels(name)
        both, codes = np.unique((codes + 1) * (len(words) + 1) + more + 1, return_inverse=True)
        firsts, seconds = ["", *names], ["", *words]
        joined = [f"{firsts[i // len(seconds)]} {seconds[i % len(seconds)]}" for i in both]
        merged, names = cells.labels(pd.Series(joined))
        codes = merged[codes]
    return codes, names


def count_column(table: Table, given: str | None) -> str | None:
    if given is not None:
        return columns.named(table.columns, given, "--count")
    found = columns.matching(table.columns, columns.COUNT)
    if len(found) > 1:
        raise InputError(
            f"{columns.listed(found)} could each hold the counts. Choose with --count."
        )
    return found[0] if found else None


def counts_in(table: Table, column: str) -> Floats:
    """Whole numbers of individuals, NaN where missing or a negative placeholder."""
    values = table.numbers(column)
    wrong = np.isfinite(values) & ((values != np.rint(values)) | (values > _LARGEST_COUNT))
    if wrong.any():
        raise cells.cell_error(table.frame[column], wrong, "is not a number of individuals")
    return np.where(values < 0, np.nan, values)


def wide_columns(table: Table, used: tuple[str, ...], points: Floats) -> list[str]:
    """The species of a table with one row a cell and one column a species."""
    names = [name for name in _count_like(table) if name not in used]
    trees = columns.size_columns(table.columns) and len(names) < 10
    if trees or len(names) < _FEWEST_WIDE_COLUMNS or len(np.unique(points, axis=0)) < len(points):
        raise InputError(
            f"Found no species among {columns.listed(table.columns, 40)}. Name the column with "
            "--species, or give a table with one row for each cell and one column for each species."
        )
    if ignored := [name for name in table.columns if name not in (*names, *used)]:
        table.notes.append(f"Not taken for species: {columns.listed(ignored, 40)}.")
    return names


def _is_known(name: str) -> bool:
    known = (*columns.NOT_SPECIES, *columns.STATUS, *columns.TREE, "family", "codes", "comments")
    return columns.key_of(name) in known or name.startswith("unnamed ") or name in ("X", "...1")


def _sample(table: Table, name: str) -> list[str]:
    return [text for text in map(cells.tidy, table.frame[name].head(500).tolist()) if text]


def _is_text(table: Table, name: str) -> bool:
    texts = _sample(table, name)
    return 2 * sum(map(cells.is_number, texts)) < len(texts)


def _count_like(table: Table) -> list[str]:
    """Columns that mostly hold whole numbers. A stray value in one is an error later on."""

    def mostly_whole(name: str) -> bool:
        texts = _sample(table, name)
        whole = [
            text.rstrip("0").rstrip(".,").lstrip("-").isdigit() or not text.strip("0.,")
            for text in texts
        ]
        return 2 * sum(whole) >= len(texts)

    return [name for name in table.columns if not _is_known(name) and mostly_whole(name)]
