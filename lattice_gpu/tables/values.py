"""The values in a table's column, as people write them.

Each function works on the column's distinct values, so a long table costs little.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.tables.headings import hints
from theory.array_types import Floats

_MISSING = {"", "-", "--", ".", "?", "\N{EN DASH}", "\N{EM DASH}", "\\n"}
_MISSING |= {"na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "none"}
NEGATIVE_PLACEHOLDERS = {"-1", "-888", "-9.9", "-99.9", "-999.9"}
NEGATIVE_PLACEHOLDERS |= {"-" + "9" * digits for digits in range(1, 6)}
_POSITIVE_PLACEHOLDERS = (999, 999.9, 9999, 99999, 999999)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\x1a"))
_STRAIGHTENED = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014\u2212", "''\"\"----")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_ONE_MARK = re.compile(r"[+-]?\d*([.,])\d+(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[.,' ])\d{3}(?:(?P=group)\d{3})*(?P<rest>[.,]\d+)?"
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class AmbiguousDecimalError(InputError):
    def __init__(self, problem: str) -> None:
        remedy = f"Say which mark is the decimal one:{hints('--decimal', [',', '.'])}"
        super().__init__(f"{problem}. {remedy}")
        self.problem = problem


def tidy(value: Any) -> str:
    """Give a value as text, with regular spacing and Unicode form. A missing value is empty."""
    if not isinstance(value, str):
        if pd.isna(value):
            return ""
        whole = isinstance(value, float | np.floating) and float(value).is_integer()
        return str(int(value) if whole else value)
    text = " ".join(unicodedata.normalize("NFC", value).translate(_INVISIBLE).split())
    # Spreadsheets keep a cell as text by writing ="012" or '012.
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    text = text.removeprefix("'") if text.count("'") == 1 else text
    return "" if text.casefold() in _MISSING else text


def labels(column: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """Give each row's code (-1 if missing) and each code's name, ignoring case and typography."""
    codes, distinct = pd.factorize(column)
    texts = [tidy(value) for value in distinct.tolist()]
    spellings: dict[str, str] = {}
    for index in np.argsort(-np.bincount(codes + 1, minlength=len(texts) + 1)[1:], kind="stable"):
        if texts[index]:
            spellings.setdefault(folded(texts[index]), texts[index])
    numbered = {key: number for number, key in enumerate(sorted(spellings))}
    merged = np.array([*(numbered.get(folded(text), -1) for text in texts), -1])
    return merged[codes], [spellings[key] for key in numbered]


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_NUMBER, _ONE_MARK, _GROUPED))


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Give the one mark that the texts use where it cannot separate thousands, or else None."""
    marks = set()
    for text in texts:
        if (single := _ONE_MARK.fullmatch(text)) and not _EITHER.fullmatch(text):
            marks.add(single[1])
        elif (grouped := _GROUPED.fullmatch(text)) and grouped["rest"]:
            marks.add(grouped["rest"][0])
    return marks.pop() if len(marks) == 1 else None


def numbers(column: pd.Series, decimal: str | None) -> Floats:
    """Give the column as floats, NaN where missing. `decimal` settles values such as 1,234."""
    if column.dtype.kind in "iuf":
        values = column.to_numpy(np.float64, na_value=np.nan)
        if np.isinf(values).any():
            raise cell_error(column, np.isinf(values), "is not a finite number")
        return values
    codes, distinct = pd.factorize(column)
    raw = np.asarray(distinct, dtype=object)
    values = np.array(pd.to_numeric(raw.astype(str), errors="coerce"), np.float64)
    awkward = ~np.isfinite(values)
    if decimal == ",":
        awkward |= [isinstance(value, str) and "." in value for value in raw]
    texts = [folded(tidy(value)) for value in raw[awkward]]
    decimal = decimal or decimal_mark(texts)
    for index, text in zip(np.flatnonzero(awkward), texts, strict=True):
        if _EITHER.fullmatch(text) and "," in text and decimal is None:
            problem = "could have a decimal comma or a thousands comma"
            raise AmbiguousDecimalError(_about_cell(column, codes == index, problem))
        plain = _plain(text, decimal or ".")
        if text and not (_NUMBER.fullmatch(plain) and np.isfinite(float(plain))):
            raise cell_error(column, codes == index, "is not a number")
        values[index] = float(plain or "nan")
    return np.append(values, np.nan)[codes]


def without_placeholders(values: Floats, gap: float) -> Floats:
    """Blank the usual stand-ins for a missing number, where they lie beyond the other values.

    A positive one must be beyond them by `gap` of their range.
    """
    suspect = np.isin(values, [*map(float, NEGATIVE_PLACEHOLDERS), *_POSITIVE_PLACEHOLDERS])
    others = values[~suspect & np.isfinite(values)]
    if others.size == 0:
        return values
    margin = gap * np.ptp(others)
    beyond = (values < others.min() - (values > 0) * margin) | (values > others.max() + margin)
    return np.where(suspect & beyond, np.nan, values)


def cell_error(
    column: pd.Series,
    wrong: NDArray[np.bool_],
    problem: str,
    remedy: str = "Correct it, or leave the cell empty.",
) -> InputError:
    return InputError(f"{_about_cell(column, wrong, problem)}. {remedy}")


def _about_cell(column: pd.Series, wrong: NDArray[np.bool_], problem: str) -> str:
    first = int(np.argmax(wrong))
    text = str(column.iloc[first])[:60]
    return f"Row {column.index[first]}, column '{column.name}': {text!r} {problem}"


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_STRAIGHTENED).casefold()


def _plain(text: str, decimal: str) -> str:
    grouped = _GROUPED.fullmatch(text)
    if grouped and not (_EITHER.fullmatch(text) and decimal in text):
        text = text.replace(grouped["group"], "")
    return text.replace(",", ".")
