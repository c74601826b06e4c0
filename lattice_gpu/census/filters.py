"""The rows and columns that the user chose to read the table without."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import folded, tidy


def apply_conditions(
    table: Table, where: Mapping[str, Any] | None, where_not: Mapping[str, Any] | None
) -> tuple[dict[str, bool], list[str]]:
    """Gives the columns of each. Those of `where` come with whether several values were kept."""
    for name, conditions in (("where", where), ("where_not", where_not)):
        if not isinstance(conditions or {}, Mapping):
            raise InputError(
                f"{name} = {conditions!r} is not a dictionary. Write it as {{'census': 4}}."
            )
    # Looked for in the whole table, since the chosen plot may have no such row.
    unwanted = _rows_with(table, where_not or {})
    settled = _keep_rows(table, where or {})
    for column, rows in unwanted.items():
        table.leave_out(rows[table.frame.index].to_numpy(), f"with an excluded {column}")
    return settled, list(unwanted)


def drop_columns(
    table: Table, ignore: str | Sequence[str] | None, given: Mapping[str, str | None]
) -> list[str]:
    """`given` are the columns that other flags name."""
    names = []
    for name in map(str, _as_list(ignore) if ignore is not None else []):
        names += [name] if name in table.columns else name.split(",")
    found = list(dict.fromkeys(headings.named(table.columns, name, "--ignore") for name in names))
    for flag, column in given.items():
        if column in found:
            raise InputError(f"'{column}' is given to both {flag} and --ignore. Leave out one.")
    if len(found) == len(table.columns):
        raise InputError("--ignore leaves no column. Name only those that are in the way.")
    table.drop_columns(found)
    return found


def _keep_rows(table: Table, where: Mapping[str, Any]) -> dict[str, bool]:
    """Keep the rows with the wanted values. Says of each column whether several were wanted."""
    pooled = {}
    for name, wanted in where.items():
        column = headings.named(table.columns, name, "--where")
        if _as_list(wanted) == ["*"]:
            pooled[column] = True
            continue
        codes, chosen = _codes_of(table, column, wanted)
        table.leave_out(~np.isin(codes, chosen), f"with another {column}")
        pooled[column] = len(chosen) > 1
    return pooled


def _rows_with(table: Table, where_not: Mapping[str, Any]) -> dict[str, pd.Series]:
    """For each column, which rows have an unwanted value. Blanks stay unless they are named."""
    excluded = {}
    for name, unwanted in where_not.items():
        column = headings.named(table.columns, name, "--where")
        excluded[column] = pd.Series(
            np.isin(*_codes_of(table, column, unwanted)), table.frame.index
        )
    return excluded


def _as_list(values: Any) -> list[Any]:
    return (
        list(values) if isinstance(values, list | tuple | set | np.ndarray | pd.Index) else [values]
    )


def _codes_of(table: Table, column: str, values: Any) -> tuple[NDArray[np.intp], list[int]]:
    """Each row's code, and those of the given values."""
    codes, names = table.labels(column)
    texts, chosen = list(map(tidy, _as_list(values))), []

    def matches(text: str) -> list[int]:
        if not text:
            return [-1] if (codes < 0).any() else []
        return [code for code, key in enumerate(keys) if key == _comparable(text)]

    keys = list(map(_comparable, names))
    # A comma separates values, unless it is part of one.
    texts = [
        tidy(part) for text in texts for part in ([text] if matches(text) else text.split(","))
    ]
    for text in texts:
        if not (found := matches(text)):
            raise InputError(
                f"The value '{text}' of --where matches no row. The values of '{column}' are "
                f"{headings.listed(names)}."
            )
        chosen.append(found[-1])
    return codes, chosen


def _comparable(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return folded(text)
