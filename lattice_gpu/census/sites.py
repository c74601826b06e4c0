"""Counts in one table, and the positions or areas of their sites in another."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from lattice_gpu.census.columns import axes, names
from lattice_gpu.census.groups import Codes, combined
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import labels

_NAME_THEM = "Give both tables a column that names the site, with one row for each in the sites."


def join_sites(counts: Table, sites: Table, given: Sequence[str]) -> None:
    """Add the sites' columns to the counts. `given` are the positions, if the user named them."""
    named = [headings.named(sites.columns, name, "--x or --y") for name in given if name != "none"]
    positions = named or [name for pair in axes.all_pairs(sites.columns) for name in pair]
    rows, keys = _matching_rows(counts, sites, positions)
    how = ["their row names" if names.is_unheaded(key) else repr(key) for key in keys] or ["order"]
    counts.notes += [*sites.notes, f"The sites were matched to the counts by {' + '.join(how)}."]
    for own in axes.usual_pairs(counts.columns)[: bool(positions)]:
        ours = np.array([counts.numbers(name) for name in own])
        theirs = np.array([sites.numbers(name)[rows] for name in positions[:2]])
        if not keys and not np.array_equal(ours, theirs, equal_nan=True):
            raise InputError(f"Counts and sites both have positions, which differ. {_NAME_THEM}")
        counts.notes.append(f"The sites' positions were used, and not {headings.listed(own)}.")
    if unused := len(sites.frame) - len(np.unique(rows)):
        counts.notes.append(f"Sites with no row among the counts were left out: {unused:,}.")
    counts.of_sites = [
        one for one in sites.columns if one in positions or one not in counts.columns
    ]
    counts.site_keys = [key for key in keys if key in counts.columns]
    counts.add_columns({name: _values(sites, name)[rows] for name in counts.of_sites})


def _values(sites: Table, column: str) -> np.ndarray:
    """Give a column as numbers if it holds them, since the two files may write them differently."""
    with suppress(InputError):
        return sites.numbers(column)
    return sites.frame[column].to_numpy(object)


def _matching_rows(counts: Table, sites: Table, positions: list[str]) -> tuple[Codes, list[str]]:
    """Give the site's row for each row of the counts, and the counts' columns that name sites."""
    ours, theirs = _naming(counts, []), _naming(sites, positions)
    for link in (_by_heading, _by_values):
        if keys := link(ours, theirs):
            return _rows_by(ours[list(keys)], theirs[list(keys.values())]), list(keys)
    if len(ours) != len(theirs):
        raise InputError(
            f"The counts have {len(ours):,} rows and the sites {len(theirs):,}, and no column "
            f"links them. {_NAME_THEM}"
        )
    for name, values in (*ours.items(), *theirs.items()):
        numbers = pd.to_numeric(values, errors="coerce")
        if names.is_unheaded(str(name)) and _numbering(numbers.sort_values()) > _numbering(numbers):
            raise InputError(
                "One table's row numbers are shuffled, so the sites could be matched to the counts "
                f"by number or by order. {_NAME_THEM}"
            )
    return np.arange(len(ours)), []


def _by_heading(ours: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, str]:
    """Link the tables by a shared column that tells the sites apart, or else by all shared ones."""
    by_key = {headings.key_of(name): name for name in theirs if not names.is_unheaded(name)}
    shared = {name: by_key[key] for name in ours if (key := headings.key_of(name)) in by_key}
    # Row numbers can have been made afresh, so they come last.
    for mine, other in sorted(shared.items(), key=lambda link: _numbering(theirs[link[1]])):
        if theirs[other].is_unique:
            return {mine: other}
    # A column that repeats itself, such as a year, names no site.
    told_apart = len(ours[list(shared)].drop_duplicates()) if shared else 0
    return shared if 2 * told_apart > len(theirs) else {}


def _by_values(ours: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, str]:
    """Link the tables by two columns that list mostly the same sites, whatever their headings."""
    values = {name: set(labels(ours[name])[1]) for name in ours}
    for other in (name for name in theirs if theirs[name].is_unique):
        listed = set(labels(theirs[other])[1])
        for mine, own in values.items():
            numberings = _numbering(ours[mine]) + _numbering(theirs[other])
            unheaded = names.is_unheaded(mine) and names.is_unheaded(other)
            if not all(map(str.isdigit, own)):
                is_link = 2 * len(own & listed) > max(len(own), len(listed) / 2)
            elif numberings == 2 or (numberings and unheaded and len(ours) == len(theirs)):
                is_link = False  # Row numbers say no more than the order does.
            else:
                is_headed = _may_name(mine) and _may_name(other)
                is_link = own <= listed if is_headed else own == listed and not numberings
            if is_link:
                return {mine: other}
    return {}


def _rows_by(ours: pd.DataFrame, theirs: pd.DataFrame) -> Codes:
    both = (labels(pd.concat([ours[a], theirs[b]]))[0] for a, b in zip(ours, theirs, strict=True))
    own, listed = np.split(combined(*both), [len(ours)])
    if (twice := pd.Index(listed).duplicated()).any():
        raise InputError(f"The sites list {_sites(theirs[twice])} more than once. Correct that.")
    rows = pd.Index(listed).get_indexer(pd.Index(own))
    if (rows < 0).any():
        raise InputError(
            f"The counts have sites that the table of sites lacks: {_sites(ours[rows < 0])}. Add "
            "them there, or correct their names."
        )
    return rows


def _sites(keys: pd.DataFrame) -> str:
    return headings.listed([" ".join(map(str, row)) for row in keys.drop_duplicates().to_numpy()])


def _naming(table: Table, positions: list[str]) -> pd.DataFrame:
    """Give each column that could name a site, with any row names from R or pandas as unheaded."""
    named = table.frame.drop(columns=positions).astype(object).reset_index(drop=True)
    return named.assign(**{"unnamed 0": table.row_names}) if table.row_names else named


def _may_name(column: str) -> bool:
    return names.is_unheaded(column) or names.is_place(column) or headings.key_of(column) == "id"


def _numbering(values: pd.Series) -> bool:
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
