"""Keeping one census of one plot, and noticing when a file stacks several."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from lattice_gpu.census import axes, columns
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import where_hint
from lattice_gpu.tables.table import Table


def require_one_survey(table: Table, settled: Collection[str]) -> None:
    """By the columns' names."""
    chosen = [pd.factorize(table.labels(name)[0])[0] for name in settled if name in table.columns]
    for column in filter(columns.is_survey, table.columns):
        codes, names = table.labels(column)
        repeats = any(np.array_equal(pd.factorize(codes)[0], other) for other in chosen)
        # A value of its own for every row names cells, not surveys.
        if 1 < len(names) < len(codes) and not repeats:
            raise stacked(
                table, f"The column '{column}' has the values {headings.listed(names)}", column
            )


def require_few_repeats(table: Table, keys: pd.DataFrame, what: str, most: float) -> None:
    """By content: `keys` should seldom repeat. Names the column that tells the repeats apart."""
    keys = keys.reset_index(drop=True)
    if keys.duplicated().mean() <= most:
        return
    repeats = {}
    for column in table.columns:
        codes, names = table.labels(column)
        if 1 < len(names) <= 50:
            repeats[column] = keys.assign(survey=codes).duplicated().mean()
    evidence = f"Many {what} appear more than once"
    if (
        repeats
        and repeats[column := min(repeats, key=repeats.__getitem__)] < keys.duplicated().mean()
    ):
        raise stacked(table, evidence, column)
    raise InputError(
        f"{evidence}, so the file seems to stack several censuses, but no column tells them apart. "
        "Remove the repeats or, if every row should count, say "
        f"so:{where_hint(table.columns[0], '*')}"
    )


def stacked(table: Table, evidence: str, column: str) -> InputError:
    return InputError(
        f"{evidence}, so the file seems to stack several censuses or plots. Choose one, such as:"
        f"{where_hint(column, _worth_reading(table, column))}\n"
        f"Or say that they are one survey:{where_hint(column, '*')}"
    )


def _worth_reading(table: Table, column: str) -> str:
    """The last of the column's values that has a good share of mapped rows."""
    codes, names = table.labels(column)
    mapped = codes >= 0
    for pair in axes.all_pairs(table.columns)[:1]:
        mapped &= (table.labels(pair[0])[0] >= 0) & (table.labels(pair[1])[0] >= 0)
    rows = np.bincount(codes[mapped], minlength=len(names))
    return names[np.flatnonzero(2 * rows >= rows.max())[-1]]
