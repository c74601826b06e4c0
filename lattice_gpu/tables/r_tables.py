"""The tables in an R file: data frames, matrices and point patterns, also inside lists."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from lattice_gpu.errors import InputError
from lattice_gpu.tables import foreign, headings
from lattice_gpu.tables.r_parsing import RValue, parse_r
from lattice_gpu.tables.r_windows import edges_of, metres_in_unit
from lattice_gpu.tables.sheets import Sheet

_EXPORT = 'In R, put the trees in a data frame, and write.csv(trees, "trees.csv").'
_DEEPEST = 2


def read_r(data: bytes, name: str) -> dict[str, Sheet]:
    notes: list[str] = []
    with foreign.reporting_damage(name, "an R file", Exception):
        try:
            content = parse_r(data, notes)
            is_table = "data.frame" in content.words("class") or _is_pattern(content)
            is_collection = data.startswith(b"RD") or (content.parts and not is_table)
            objects = content.parts if is_collection else {PurePath(name).stem: content}
            sheets = {key: one for item in objects.items() for key, one in _sheets_in(*item)}
        except NotImplementedError as error:
            raise InputError(
                f"'{name}' holds an R object that is not read ({error}). {_EXPORT}"
            ) from error
    if not sheets:
        raise InputError(
            f"'{name}' holds no data frame, matrix or point pattern, only "
            f"{headings.listed(list(objects)) or 'nothing'}. {_EXPORT}"
        )
    return {key: replace(sheet, notes=notes + sheet.notes) for key, sheet in sheets.items()}


def _is_pattern(item: RValue) -> bool:
    return {"window", "x", "y"} <= item.parts.keys() and bool(item.parts["window"].parts)


def _sheets_in(name: str, item: RValue, depth: int = 0) -> Iterator[tuple[str, Sheet]]:
    if "data.frame" in item.words("class"):
        stored = item.attributes["row.names"].value
        # R writes the usual 1 to n as a missing value and n.
        row_names = None if np.ma.is_masked(stored) else item.words("row.names")
        yield name, Sheet(_frame(_columns("", item)), True, row_names, minor=depth > 0)
    elif _is_pattern(item):
        yield name, _pattern(item)
    elif len(item.words("dim")) == 2 and isinstance(item.value, np.ndarray):
        yield name, Sheet(_frame(_columns("", item)), True, _dimnames(item, 0), minor=True)
    elif isinstance(item.value, list) and depth < _DEEPEST:
        members = item.parts or {str(i): one for i, one in enumerate(item.value, 1)}
        for key, member in members.items():
            yield from _sheets_in(f"{name}${key}", member, depth + 1)


def _pattern(item: RValue) -> Sheet:
    """Give a spatstat point pattern (`ppp`) as a table, in metres."""
    parts = item.parts
    metres, notes = metres_in_unit(parts["window"])
    columns = [(axis, parts[axis].value * metres) for axis in "xy"]
    if "marks" in parts and parts["marks"].value is not None:
        columns += _columns("" if parts["marks"].parts else "marks", parts["marks"])
    window = edges_of(parts["window"]) * metres
    return Sheet(_frame(columns), True, window=window, minor=True, notes=notes)


def _frame(columns: Iterable[tuple[str, Any]]) -> pd.DataFrame:
    named = list(columns)
    frame = pd.DataFrame({number: values for number, (_, values) in enumerate(named)})
    return frame.set_axis([name for name, _ in named], axis=1)


def _columns(name: str, item: RValue) -> Iterator[tuple[str, Any]]:
    """Give an R object as one column, or as several for a data frame, a matrix or sf's points."""
    classes, value, sides = item.words("class"), item.value, item.words("dim")
    if "data.frame" in classes:
        for key, member in zip(item.words("names"), value, strict=True):
            yield from _columns(f"{name} {key}".strip(), member)
    elif "sfc_POINT" in classes:
        for index, axis in enumerate("xy"):
            yield f"{name} {axis}", [point.value[index] for point in value]
    elif isinstance(value, list):
        yield name, [str(member.value) for member in value]
    elif len(sides) == 2 and value.size:
        keys = _dimnames(item, 1)
        for index, values in enumerate(value.reshape(int(float(sides[1])), -1)):
            yield f"{name} {keys[index] if keys else f'V{index + 1}'}".strip(), _vector(values)
    elif "factor" in classes:
        levels = np.array([None, *item.attributes["levels"].value], object)
        yield name, pd.Categorical(levels[np.ma.filled(value, 0)])
    elif "integer64" in classes:
        yield name, _vector(np.ma.masked_equal(value.view(np.int64), np.iinfo(np.int64).min))
    else:
        yield name, _vector(value)


def _vector(values: Any) -> Any:
    if values.dtype.kind == "O":
        return pd.Categorical(values)
    if values.dtype.kind == "f":
        return values
    kind = pd.arrays.BooleanArray if values.dtype.kind == "b" else pd.arrays.IntegerArray
    return kind(np.ma.getdata(values), np.ma.getmaskarray(values))


def _dimnames(matrix: RValue, axis: int) -> list[str] | None:
    both = matrix.attributes.get("dimnames")
    names = both.value[axis].value if both and both.value else None
    return None if names is None else list(map(str, names))
