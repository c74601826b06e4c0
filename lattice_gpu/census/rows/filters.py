"""The rows and columns that the user chose to read the table without."""

from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census.choices import as_list
from lattice_gpu.census.rows.visits import order_of
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.values import folded, tidy


def apply_filters(survey: SurveyTable) -> None:
    table, choices = survey.table, survey.choices
    # Looked for in the whole table, since the chosen plot may have no such row.
    excluded = []
    for name, values in choices.where_not.items():
        column = headings.named(table.columns, name, "--where")
        excluded.append((column, pd.Series(_rows_with(survey, column, values), table.frame.index)))
    for name, values in choices.where.items():
        column = headings.named(table.columns, name, "--where")
        survey.settled[column] = as_list(values) == ["*"]
        if not survey.settled[column]:
            table.leave_out(~_rows_with(survey, column, values), f"with another {column}")
        if survey.settled[column] or (survey.codes(column).any() and ".." not in str(values)):
            survey.pooled.append(column)
    for column, rows in excluded:
        table.leave_out(rows[table.frame.index].to_numpy(), f"with an excluded {column}")
        survey.trimmed.add(column)
    _drop_ignored(survey)


def _drop_ignored(survey: SurveyTable) -> None:
    table, parts = survey.table, []
    for name in survey.choices.ignore:
        parts += [name] if name in table.columns else name.split(",")
    ignored = list(dict.fromkeys(headings.named(table.columns, name, "--ignore") for name in parts))
    for role, columns in survey.roles.items():
        for column in set(columns) & set(ignored):
            raise InputError(f"'{column}' is given both as the {role} and to --ignore. Drop one.")
    if len(ignored) == len(table.columns):
        raise InputError("--ignore leaves no column. Name only those that are in the way.")
    table.drop_columns(ignored)
    survey.pooled = [name for name in survey.pooled if name not in ignored]
    survey.described["ignored"] = ", ".join(ignored)


def _rows_with(survey: SurveyTable, column: str, values: Any) -> NDArray[np.bool_]:
    """Find the rows that have one of the values. A blank is matched only if it is named."""
    (codes, names), chosen = survey.table.labels(column), list[int]()
    spellings, numbers = list(map(folded, names)), list(map(_number_in, names))

    def matches(text: str) -> list[int]:
        if not text:
            return [-1] if (codes < 0).any() else []
        if folded(text) in spellings:
            return [spellings.index(folded(text))]
        if (number := _number_in(text)) is not None:
            equal = [code for code, own in enumerate(numbers) if own == number]
            if len(equal) > 1:
                raise InputError(
                    f"The value '{text}' of --where could be any of "
                    f"{headings.listed([names[code] for code in equal])}. Spell it as in the file."
                )
            return equal
        if len(ends := text.split("..")) != 2:
            return []
        *order, low, high = order_of(names, column, list(map(tidy, ends)))[0]
        return [code for code, place in enumerate(order) if low <= place <= high]

    for parts in (tidy(whole).split(",") for whole in as_list(values)):
        while parts:
            # A comma separates values, unless it is part of one.
            texts = [tidy(",".join(parts[:end])) for end in range(1, len(parts[:20]) + 1)]
            fits = [n for n, text in enumerate(texts) if matches(text) and not (n and ".." in text)]
            if not fits:
                raise InputError(
                    f"The value '{texts[0]}' of --where matches no row. The values of '{column}' "
                    f"are {headings.listed(names)}."
                )
            chosen, parts = chosen + matches(texts[fits[-1]]), parts[fits[-1] + 1 :]
    named = {numbers[code] for code in chosen if code >= 0} - {None}
    if twins := [one for at, one in enumerate(names) if numbers[at] in named and at not in chosen]:
        survey.notes.append(f"--where did not match {headings.listed(twins)} in '{column}'.")
    return np.isin(codes, chosen)


def _number_in(text: str) -> Decimal | None:
    """Give the exact number in a text, since long identifiers may be equal as floats."""
    with suppress(InvalidOperation):
        return number if (number := Decimal(text)).is_finite() else None
    return None
