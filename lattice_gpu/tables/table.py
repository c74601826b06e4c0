"""A table with its header found, and an account of every row that is left out."""

import copy
import os
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.paths import user_path
from lattice_gpu.tables import headings, limits
from lattice_gpu.tables.file_kinds import read_sheets
from lattice_gpu.tables.header import Search, below_header, numbered
from lattice_gpu.tables.headings import hints
from lattice_gpu.tables.sheets import Sheet, sheet_of
from lattice_gpu.tables.values import cell_error, decimal_mark, is_number, labels, numbers, tidy
from theory.array_types import Floats

type Source = str | os.PathLike[str] | pd.DataFrame

_TOTALS = {"total", "totals", "grandtotal", "sum"}


class Table:
    """A table whose `frame` holds the rows still in use, indexed by their numbers in the source."""

    def __init__(
        self, source: Source, name: str | None, decimal: str | None, search: Search
    ) -> None:
        self.left_out: Counter[str] = Counter()
        self._answers: dict[Any, Any] = {}
        # The rows that were taken for notes, though their one value is a number.
        self.lone_numbers: list[int] = []
        # The columns that were joined on from a table of sites, and those that named the site.
        self.of_sites, self.site_keys = list[str](), list[str]()
        if isinstance(source, pd.DataFrame):
            sheets = {"DataFrame": sheet_of(source)}
        elif isinstance(source, str | os.PathLike):
            sheets = read_sheets(user_path(source), search.fewest)
        else:
            raise InputError(f"A census is a path or a DataFrame, not {type(source).__name__}.")
        sheets = {key: _headed(one, search) for key, one in sheets.items() if not one.frame.empty}
        self.name, remarks = _chosen(sheets, name, search)
        sheet = sheets[self.name]
        self.frame, self.window, self.row_names = sheet.frame, sheet.window, sheet.row_names
        self.notes, headed = sheet.notes + remarks, sheet.headed
        for column, cells in self.frame.items():
            # R and pandas both allow a list in a cell.
            if cells.dtype == np.dtype(object) and not all(map(pd.api.types.is_scalar, cells)):
                self.frame[column] = cells.map(str)
        self.rows = len(self.frame)
        limits.require_within("rows", self.rows, limits.ROWS, limits.TOO_LARGE)
        if not headed:
            self._remove_furniture()
        self._decimal = decimal or decimal_mark(
            value.strip()
            for _, column in self.frame.head(max(200_000 // self.frame.shape[1], 100)).items()
            if column.dtype.kind == "O"
            for value in column.unique()
            if isinstance(value, str)
        )
        self.choices = {"table": self.name} if len(sheets) > 1 else {}

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def numbers(self, column: str) -> Floats:
        return numbers(self.frame[column], self._decimal)

    def labels(self, column: str) -> tuple[NDArray[np.intp], list[str]]:
        return self._kept(labels, column)

    def sample(self, column: str) -> list[str]:
        """Give, as text, the values in the column's first 500 rows that are not missing."""
        return self._kept(_sample, column)

    def _kept[T](self, read: Callable[[pd.Series], T], column: str) -> T:
        """Give `read` of the column, and keep it until the rows change: many checks ask for it."""
        rows, found = self._answers.get((read, column), (None, None))
        if found is None or rows is not self.frame.index:
            found = read(self.frame[column])
            self._answers[read, column] = (self.frame.index, found)
        return found

    def is_text(self, column: str) -> bool:
        texts = self.sample(column)
        return 2 * sum(map(is_number, texts)) < len(texts)

    def is_fractional(self, column: str) -> bool:
        """Say whether over a tenth of the column's values above 0 are not whole."""
        with suppress(InputError):
            values = self.numbers(column)
            return bool(np.sum(values % 1 > 0) > 0.1 * np.sum(values > 0))
        return False

    def is_numbering(self, column: str) -> bool:
        """Say whether a column numbers the rows: distinct integers that rise or leave few gaps."""
        texts = self.sample(column)
        if len(set(texts)) < max(len(texts), 8) or not all(map(str.isdecimal, texts)):
            return False
        values = np.array(texts, float)
        return bool((np.diff(values) > 0).all() or np.ptp(values) < 1.5 * self.rows)

    def add_columns(self, added: dict[str, Any]) -> None:
        """Add columns, in place of any that have the same names."""
        kept = self.frame.drop(columns=list(added), errors="ignore")
        self.frame = pd.concat([kept, pd.DataFrame(added, kept.index)], axis=1)
        self._answers = {}

    def drop_columns(self, names: Iterable[str]) -> None:
        self.frame = self.frame.drop(columns=[name for name in names if name in self.columns])

    def leave_out(self, unwanted: Any, reason: str) -> None:
        if unwanted.any():
            self.left_out[reason] += int(unwanted.sum())
            self.frame = self.frame[~unwanted]
        if self.frame.empty:
            reasons = "; ".join(f"{count} {why}" for why, count in self.left_out.items())
            raise InputError(
                f"No rows are left ({reasons or 'none given'}). Check the file and flags."
            )

    def copy(self) -> Self:
        other = copy.copy(self)
        other.left_out, other.notes = self.left_out.copy(), self.notes.copy()
        return other

    def _remove_furniture(self) -> None:
        """Remove blank rows, notes, totals, repeated headers and empty columns."""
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
        lone = self.frame[filled == 1].itertuples()
        self.lone_numbers = [row for row, *cells in lone if any(is_number(tidy(c)) for c in cells)]
        self.leave_out(echoes >= 3, "repeated headers")
        self.leave_out(filled[echoes < 3] < min(len(self.columns), 2), "blank rows or notes")
        if _TOTALS & {headings.key_of(str(cell)) for cell in self.frame.iloc[-1]}:
            self.leave_out(self.frame.index == self.frame.index[-1], "row of totals")


def _sample(column: pd.Series) -> list[str]:
    return [text for text in map(tidy, column.head(500).tolist()) if text]


def _headed(sheet: Sheet, search: Search) -> Sheet:
    frame = sheet.frame
    if sheet.headed:
        return replace(sheet, frame=numbered(frame, list(map(str, frame.columns))))
    return replace(sheet, frame=below_header(frame, search))


def _chosen(sheets: dict[str, Sheet], name: str | None, search: Search) -> tuple[str, list[str]]:
    """Give the name of the table to read, and a note if there was a choice."""
    if not sheets:
        raise InputError("The file holds no table with rows. Give a census.")
    if name is not None:
        if name not in sheets:
            choices = hints("--table", list(sheets))
            raise InputError(f"The file has no table '{name}'. Choose one that it has:{choices}")
        return name, []
    passing = (
        [key for key, one in sheets.items() if test(list(one.frame))] for test in search.tests
    )
    likely = next(filter(None, passing), [])
    if search.by_lack:
        likely = [key for key in sheets if key not in likely]
    likely = likely or list(sheets)
    major = [key for key in likely if not sheets[key].minor]
    stands_out = len(likely) > 1 and len(major) == 1 and not search.by_lack
    if stands_out and search.tests[0](list(sheets[major[0]].frame)):
        return major[0], [f"Read the data frame '{major[0]}'. --table chooses another object."]
    if len(likely) > 1:
        remedy = "Save the right one in a file of its own."
        remedy = f"Choose one:{hints('--table', likely)}" if search.nameable else remedy
        raise InputError(f"The file has tables {headings.listed(likely)}. {remedy}")
    note = f"Read the table '{likely[0]}', the only one {search.described}."
    rivals = [one for one in sheets.values() if sheets[likely[0]].minor or not one.minor]
    return likely[0], [note] if len(rivals) > 1 else []
