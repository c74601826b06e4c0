"""A table with its header found, and an account of every row that is left out."""

import copy
import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings, limits
from lattice_gpu.tables.file_kinds import read_tables
from lattice_gpu.tables.values import cell_error, decimal_marks, is_number, labels, numbers, tidy
from theory.checks import Floats

HeadingTest: TypeAlias = Callable[[Sequence[str]], object]

_TITLE_ROWS = 100
_TOTALS = {"total", "totals", "grandtotal", "sum"}
_UNITS = {"", "m", "cm", "mm", "ft", "in"}


class Table:
    """`frame` holds the rows still in use. Its index is each row's number in the source."""

    def __init__(
        self,
        source: str | os.PathLike[str] | pd.DataFrame,
        name: str | None,
        decimal: str | None,
        known_heading: str | None,
        has_coordinates: HeadingTest,
    ) -> None:
        """The last two tell the header from a title, and the wanted sheet from the others."""
        self.notes: list[str] = []
        self.left_out: Counter[str] = Counter()
        if isinstance(source, pd.DataFrame):
            named = [level for level in source.index.names if level and level not in source.columns]
            tables, headed = {"DataFrame": source.reset_index(named) if named else source}, True
        elif isinstance(source, str | os.PathLike):
            tables, headed = read_tables(Path(source), self.notes)
        else:
            raise InputError(f"A census is a path or a DataFrame, not {type(source).__name__}.")
        framed = {
            key: _numbered(frame, list(map(str, frame.columns)))
            if headed
            else _below_header(frame, known_heading, has_coordinates)
            for key, frame in tables.items()
            if not frame.empty
        }
        self.frame = framed[self._chosen(framed, name, has_coordinates)]
        for column, dtype in self.frame.dtypes.items():
            # R and pandas both allow a list in a cell.
            if dtype == np.dtype(object) and not all(
                map(pd.api.types.is_scalar, self.frame[column])
            ):
                self.frame[column] = self.frame[column].map(str)
        self.rows = len(self.frame)
        limits.require_within("rows", self.rows, limits.ROWS, "Keep one plot and one census.")
        if not headed:
            self._remove_furniture()
        marks = decimal_marks(
            value.strip()
            for _, column in self.frame.head(max(200_000 // self.frame.shape[1], 100)).items()
            if column.dtype.kind == "O"
            for value in column.unique()
            if isinstance(value, str)
        )
        self._decimal = decimal or (marks.pop() if len(marks) == 1 else None)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def numbers(self, column: str) -> Floats:
        return numbers(self.frame[column], self._decimal)

    def labels(self, column: str) -> tuple[NDArray[np.intp], list[str]]:
        return labels(self.frame[column])

    def sample(self, column: str) -> list[str]:
        """The first few hundred values that are not missing, as text."""
        return [text for text in map(tidy, self.frame[column].head(500).tolist()) if text]

    def is_text(self, column: str) -> bool:
        texts = self.sample(column)
        return 2 * sum(map(is_number, texts)) < len(texts)

    def leave_out(self, unwanted: Any, reason: str) -> None:
        if unwanted.any():
            self.left_out[reason] += int(unwanted.sum())
            self.frame = self.frame[~unwanted]
        if self.frame.empty:
            reasons = "; ".join(f"{count} {why}" for why, count in self.left_out.items())
            raise InputError(
                f"No rows are left ({reasons or 'none given'}). Check the file and flags."
            )

    def without(self, unwanted: Any, reason: str) -> Self:
        """The table as it would be after `leave_out`. This one keeps its rows."""
        rest = copy.copy(self)
        rest.left_out = self.left_out.copy()
        rest.leave_out(unwanted, reason)
        return rest

    def _chosen(
        self, tables: dict[str, pd.DataFrame], name: str | None, has_coordinates: HeadingTest
    ) -> str:
        if not tables:
            raise InputError("The file holds no table with rows. Give a census.")
        if name is not None:
            if name not in tables:
                raise InputError(f"--table '{name}' is not among {headings.listed(list(tables))}.")
            return name
        likely = [key for key, frame in tables.items() if has_coordinates(list(frame))]
        if len(likely := likely or list(tables)) > 1:
            raise InputError(
                f"The file has tables {headings.listed(likely)}. Choose one with --table."
            )
        if len(tables) > 1:
            self.notes.append(f"Read the table '{likely[0]}', the only one with coordinates.")
        return likely[0]

    def _remove_furniture(self) -> None:
        """Blank rows, notes, totals, repeated headers and empty columns."""
        filled, echoes = np.zeros((2, len(self.frame)), np.int32)
        for position, name in enumerate(self.columns):
            column = self.frame[name]
            codes, distinct = pd.factorize(column)
            texts = np.array([*(str(value).strip() for value in distinct.tolist()), ""], object)
            used = (texts != "")[codes]
            filled += used
            echoes += (texts == name)[codes]
            if name.startswith("unnamed ") and not used.any():
                del self.frame[name]
            elif name.startswith("unnamed ") and position and used.mean() < 0.5:
                remedy = "Look for a stray delimiter in that row, or give the column a name."
                raise cell_error(column, used, "lies outside the header's columns", remedy)
        self.leave_out(echoes >= 3, "repeated headers")
        self.leave_out(filled[echoes < 3] <= 1, "blank rows or notes")
        if _TOTALS & {headings.key_of(str(cell)) for cell in self.frame.iloc[-1]}:
            self.leave_out(self.frame.index == self.frame.index[-1], "row of totals")


def _below_header(grid: pd.DataFrame, known: str | None, is_header: HeadingTest) -> pd.DataFrame:
    top = [
        ["" if pd.isna(cell) else str(cell).strip() for cell in row]
        for row in grid.head(_TITLE_ROWS).to_numpy()
    ]
    row = _header_row(top, known, is_header)
    names, below = top[row], top[row + 1 : row + 30]
    names[0] = names[0].lstrip("# ")
    last = max(index for index, name in enumerate(names) if name) if any(names) else 0
    # R's write.table leaves out the heading of its row names.
    if below and names[0] and all(len(cells) > last + 1 and cells[last + 1] for cells in below):
        firsts = [cells[0] for cells in below]
        if all(first.isdigit() for first in firsts) and len(set(firsts)) == len(firsts):
            names = ["", *names[:-1]]
    units = [cell.strip("()[]").casefold() for cell in below[0]] if below else []
    if any(units) and set(units) <= _UNITS:
        names = [
            f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)
        ]
        row += 1
    return _numbered(grid.iloc[row + 1 :], names, first=row + 2)


def _header_row(top: list[list[str]], known: str | None, is_header: HeadingTest) -> int:
    for index, row in enumerate(top):
        keys = {headings.key_of(cell) for cell in row if cell}
        if len(keys) >= 3 and (headings.key_of(known) in keys if known else is_header(row)):
            return index
    widths = [sum(map(bool, row)) for row in top]
    return next(index for index, width in enumerate(widths) if width >= np.median(widths) - 1)


def _numbered(frame: pd.DataFrame, names: Sequence[Any], first: int = 1) -> pd.DataFrame:
    """A shallow copy with distinct, tidy names, indexed by row number."""
    seen: Counter[str] = Counter()
    distinct = []
    for position, raw in enumerate(names, 1):
        name = " ".join(raw.replace("\ufeff", "").split())
        if not name or name.startswith("Unnamed: "):
            name = f"unnamed {position}"
        # The mark keeps the key, so that two columns of one name are seen to be ambiguous.
        distinct.append(name + "*" * seen[name])
        seen[name] += 1
    return frame.set_axis(distinct, axis=1).set_axis(pd.RangeIndex(first, first + len(frame)))
