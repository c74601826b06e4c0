"""How many individuals each row of a census stands for."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import columns
from lattice_gpu.census.covariates import require_only_species
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import hint, hints
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import cell_error
from theory.array_types import Floats

_FEWEST_WIDE_COLUMNS = 3
_OF_INDIVIDUALS = ("individual", "ind", "tree", "plant", "organism", "total", "n", "no", "of")
_LARGEST_COUNT = 10**9


def count_column(
    table: Table,
    given: str | None,
    used: list[str],
    codes: NDArray[np.intp],
    points: Floats,
    gridded: bool,
) -> str | None:
    """A name such as "n" means a count only where each species has one row for each cell."""
    if given is not None:
        return None if given == "none" else headings.named(table.columns, given, "--count")
    found = headings.matching(table.columns, columns.COUNT)
    doubtful = headings.matching(table.columns, columns.PERHAPS_COUNT)
    if not found and repeated_share(codes, points) < 0.01:
        found = doubtful if gridded else []
        if not found and (gridded or len(pd.DataFrame(points).drop_duplicates()) < len(points) / 3):
            _require_no_abundance(table, used, codes, points, gridded)
    if not found:
        _require_no_affixed_count(table)
    if len(found) > 1:
        raise InputError(
            f"{headings.listed(found)} could each hold the counts. Choose "
            f"one:{hints('--count', found)}"
        )
    if doubtful and not found:
        table.notes.append(
            f"Each row is one individual. If '{doubtful[0]}' counts them, use --count."
        )
    return found[0] if found else None


def _require_no_affixed_count(table: Table) -> None:
    """Such as GBIF's "individualCount". A count of stems is not one of trees."""
    for name in headings.with_word(table.columns, columns.COUNT):
        texts = table.labels(name)[1]
        varies = set(texts) - {"1"} and len(texts) < len(table.frame) / 2
        if varies and set(headings.words_of(name)) <= {*columns.COUNT, *_OF_INDIVIDUALS}:
            raise InputError(
                f"'{name}' may say how many individuals a row stands for. Use it, or count each "
                f"row as one:{hints('--count', [name, 'none'])}"
            )


def _require_no_abundance(
    table: Table, used: list[str], codes: NDArray[np.intp], points: Floats, gridded: bool
) -> None:
    """With one row for each species at each site, a further number may say how much is there."""
    of_trees = headings.matching(table.columns, columns.TREE + columns.STEM + columns.STATUS)
    of_trees += columns.size_columns(table.columns)
    sites, varying = pd.factorize(points @ [1, 1j])[0], {}
    for name in table.columns:
        if (
            name not in used + of_trees
            and not name.startswith("unnamed ")
            and not table.is_text(name)
        ):
            with suppress(InputError):
                values = pd.Series(table.numbers(name))
                # What goes with the site or the species is a covariate or a trait.
                if all(values.groupby(key).nunique().max() > 1 for key in (sites, codes)):
                    varying[name] = values.dropna()
    whole = count_like(table, used) if gridded else []
    whole += [
        n for n, v in varying.items() if (v % 1 == 0).all() and not v.is_unique and n not in whole
    ]
    fractional = [name for name, v in varying.items() if (v % 1 != 0).any() and name not in whole]
    if whole or fractional:
        choose = f"Name the column of individuals:{hints('--count', whole)}\nOr count"
        convert = "Those are not whole numbers. Convert them to individuals, or count"
        raise InputError(
            f"Each species has one row for each cell, so {headings.listed(whole + fractional)} may "
            f"hold abundances. {choose if whole else convert} each row as "
            f"one:{hint('--count', 'none')}"
        )


def repeated_share(codes: NDArray[np.intp], points: Floats) -> float:
    """The share of rows that repeat an earlier row's species and position."""
    return float(pd.DataFrame(points).assign(code=codes).duplicated().mean())


def counts_in(table: Table, column: str) -> Floats:
    """Whole numbers of individuals, NaN where missing or a negative placeholder."""
    values = table.numbers(column)
    wrong = np.isfinite(values) & ((values != np.rint(values)) | (values > _LARGEST_COUNT))
    if wrong.any():
        remedy = (
            f"Correct it or, if the column holds no counts, leave it out:{hint('--ignore', column)}"
        )
        raise cell_error(table.frame[column], wrong, "is not a number of individuals", remedy)
    return np.where(values < 0, np.nan, values)


def wide_counts(
    table: Table, used: list[str], points: Floats, settled: Collection[str]
) -> tuple[list[str], Floats]:
    """The species, and their counts, in a table with one row a cell and one column a species."""
    names = count_like(table, used)
    trees = columns.size_columns(table.columns) and len(names) < 10
    repeated = len(np.unique(points, axis=0)) < len(points)
    if repeated and len(names) >= 10:
        raise InputError(
            "Several rows have one position, in what seems to be a table of cells by species. If "
            "it stacks plots or censuses, choose one with --where. If the rows are trees, name "
            "the column of their names with --species."
        )
    if trees or len(names) < _FEWEST_WIDE_COLUMNS or repeated:
        raise InputError(
            f"Found no species among {headings.listed(table.columns, 40)}. Name the column with "
            "--species, or give a table with one row for each cell and one column for each species."
        )
    counts = np.stack([counts_in(table, name) for name in names], axis=1)
    kept = ~summary_columns(np.nan_to_num(counts))
    names, counts = np.array(names)[kept].tolist(), counts[:, kept]
    require_only_species(names, counts, points, settled)
    if ignored := [name for name in table.columns if name not in (*names, *used)]:
        table.notes.append(f"Not taken for species: {headings.listed(ignored, 40)}.")
    commonest = [names[index] for index in np.argsort(-np.nansum(counts, axis=0))[:3]]
    table.notes.append(f"The commonest species are {headings.listed(commonest)}.")
    return names, counts


def summary_columns(counts: Floats) -> NDArray[np.bool_]:
    """Those that are each row's total or its number of species, whatever they are called."""
    filled = (counts > 0).sum(axis=1)
    is_richness = np.zeros(counts.shape[1], bool)
    # A cell's richness leaves out its own column, and perhaps the total's.
    for summaries in (1, 2):
        if filled.max() > summaries:
            richness = np.maximum(filled - summaries, 0)
            is_richness |= (counts == richness[:, None]).all(axis=0)
    # A row adds up to twice its total, since the total is among its columns.
    twice_total = counts[:, ~is_richness].sum(axis=1)
    is_total = (2 * counts == twice_total[:, None]).all(axis=0)
    return is_richness | is_total


def count_like(table: Table, used: list[str]) -> list[str]:
    """Columns that mostly hold whole numbers, and do not just number the rows."""

    def mostly_whole(name: str) -> bool:
        texts = table.sample(name)
        whole = sum(map(_is_whole, texts))
        numbering = len(set(texts)) == len(texts) >= 30
        return 2 * whole >= len(texts) and not numbering

    unknown = [name for name in table.columns if name not in used and not columns.is_known(name)]
    return list(filter(mostly_whole, unknown))


def _is_whole(text: str) -> bool:
    if re.fullmatch(r"-?\d+([.,]\d*)?[eE][+-]?\d{1,2}", text):
        return float(text.replace(",", ".")).is_integer()
    return bool(re.fullmatch(r"-?\d+([.,]0*)?", text))
