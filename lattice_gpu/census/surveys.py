"""Keeping one census of one plot, and noticing when a file stacks several."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lattice_gpu.census import columns
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import tidy


def apply_where(table: Table, where: Mapping[str, Any]) -> dict[str, bool]:
    """Keep the rows with the wanted values. Says of each column whether several were wanted."""
    pooled = {}
    for name, wanted in where.items():
        column = headings.named(table.columns, name, "--where")
        values = list(wanted) if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]
        if values == ["*"]:
            pooled[column] = True
            continue
        codes, names = table.labels(column)
        keys = {_comparable(text): code for code, text in enumerate(names)}
        keys |= {"": -1} if (codes < 0).any() else {}
        texts = list(map(tidy, values))
        if texts and _comparable(texts[0]) not in keys:
            texts = [tidy(part) for text in texts for part in text.split(",")]
        for text in texts:
            if _comparable(text) not in keys:
                raise InputError(
                    f"--where {column}={text} matches no row. Its values are "
                    f"{headings.listed(names)}."
                )
        chosen = [keys[_comparable(text)] for text in texts]
        table.leave_out(~np.isin(codes, chosen), f"with another {column}")
        pooled[column] = len(chosen) > 1
    return pooled


def require_one_survey(table: Table, settled: Mapping[str, bool]) -> None:
    """By the columns' names."""
    chosen = [pd.factorize(table.labels(column)[0])[0] for column in settled]
    for column in filter(columns.is_survey, table.columns):
        codes, names = table.labels(column)
        repeats = any(np.array_equal(pd.factorize(codes)[0], other) for other in chosen)
        # A value of its own for every row names cells, not surveys.
        if 1 < len(names) < len(codes) and not repeats:
            raise _stacked(
                f"The column '{column}' has the values {headings.listed(names)}", column, names[-1]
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
            repeats[column, names[-1]] = keys.assign(survey=codes).duplicated().mean()
    column, value = min(repeats, key=repeats.__getitem__, default=(table.columns[0], "VALUE"))
    raise _stacked(f"Many {what} appear more than once", column, value)


def _stacked(evidence: str, column: str, value: str) -> InputError:
    return InputError(
        f"{evidence}, so the file seems to stack several censuses or plots. Choose one, as with "
        f"--where {column}={value}, or say that they are one survey with --where '{column}=*'."
    )


def _comparable(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.casefold()
