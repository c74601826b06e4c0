"""A grid of numbers as text, as NumPy, pandas, R or a spreadsheet writes it."""

import csv
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.tables import limits
from lattice_gpu.tables.delimited import plain_text
from lattice_gpu.tables.values import folded, is_number, numbers, tidy
from theory.array_types import Floats

_REMEDY = "Give one line of numbers for each x, with no title, as numpy.savetxt writes them."
# A spreadsheet's errors, such as #DIV/0!, start as a remark does.
_REMARK = re.compile(r'"*(sep=|#(?!N/A|[A-Z/0]+[!?]))')


def read_text_grid(path: Path, remedy: str = _REMEDY) -> Floats:
    """Read a grid with a line for each x. One line or column is a chain. Empty cells are NaN."""
    limits.require_within("bytes", path.stat().st_size, limits.FILE_BYTES, "Save it as .npy.")
    text = plain_text(path.read_bytes(), []).decode(errors="replace")
    if "\0" in text:
        raise InputError(f"'{path}' is not .npy, NetCDF or text. Save the array as one of those.")
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"\x1a') and not _REMARK.match(line)
    }
    if not lines:
        raise InputError(f"'{path}' holds no numbers. {remedy}")
    delimiter = next((mark for mark in "\t;|," if mark in lines[max(lines)]), " ")
    try:
        rows = {
            number: next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
            for number, line in lines.items()
        }
    except csv.Error as error:
        raise InputError(f"'{path}' is not a grid of numbers ({error}). {remedy}") from error
    while all(row and not row[-1].strip() for row in rows.values()):
        rows = {number: row[:-1] for number, row in rows.items()}
    rows = _without_labels(rows, path, remedy)
    width = len(rows[max(rows)])
    if odd := [number for number, row in rows.items() if len(row) != width]:
        raise InputError(
            f"Line {odd[0]} of '{path}' has {len(rows[odd[0]])} values, and the last has {width}. "
            + remedy
        )
    cells = pd.Series([cell for row in rows.values() for cell in row], np.repeat(list(rows), width))
    try:
        grid = numbers(cells.rename("any"), "." if delimiter == "," else None).reshape(-1, width)
    except InputError as error:
        problem = str(error).replace(", column 'any'", "").split(". ")[0]
        raise InputError(f"In '{path}': {problem}. {remedy}") from error
    if min(grid.shape) > 1 and len(grid) > 3 and _counts([row[0].strip() for row in rows.values()]):
        _warn_of_labels(f"The first column of '{path}' only counts the lines")
        grid = grid[:, 1:]
    return grid.ravel() if 1 in grid.shape else grid


def _without_labels(rows: dict[int, list[str]], path: Path, remedy: str) -> dict[int, list[str]]:
    """Drop labels that merely count, as 0, 1, 2 or V1, V2, V3. Others may head a list of cells."""
    first, *others = rows
    heading = [tidy(cell) for cell in rows[first]]
    if not others:
        return rows
    has_corner = len(heading) > 1 and not heading[0]
    labels = heading[has_corner:]
    worded = not any(is_number(folded(label)) for label in labels) and all(labels)
    counting = _counts(labels) and (has_corner or worded or len(labels) > 3)
    if not (counting or (worded and len(labels) == 1)):
        if worded and len(heading) == len(rows[others[0]]):
            raise InputError(f"'{path}' is a table with the columns {labels[:5]}. {remedy}")
        if has_corner:
            raise InputError(
                f"'{path}' starts with an empty cell. If its first line and column are labels, "
                "remove them. If they are not, write 0 there."
            )
        return rows
    if not worded and not has_corner:
        _warn_of_labels(f"The first line of '{path}' only counts the columns")
    numbered = len(rows[others[0]]) == len(labels) + 1
    return {number: rows[number][numbered:] for number in others}


def _warn_of_labels(evidence: str) -> None:
    message = (
        f"{evidence}, so it was taken as a heading. If it holds values, write one of them with a "
        "decimal point."
    )
    warnings.warn(message, LatticeWarning, stacklevel=3)


def _counts(labels: list[str]) -> bool:
    found = [re.fullmatch(r"[A-Za-z_. ]*(\d{1,9})", label) for label in labels]
    counted = [int(match[1]) for match in found if match]
    return counted in (list(range(len(labels))), list(range(1, len(labels) + 1)))
