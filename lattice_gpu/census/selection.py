"""Which rows count: the living, and the large enough."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census import columns
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import without_placeholders
from theory.checks import Floats

CENTIMETRES = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54, "inch": 2.54, "inches": 2.54}

_LIVING = {"a", "alive", "live", "living", "l", "vivo", "viva", "vivant"}
_NOT_LIVING = {
    "d", "dead", "g", "gone", "m", "missing", "p", "prior", "stemdead", "deadstem", "stemgone",
    "loststem", "brokenbelow", "muerto", "morto", "mort",
}  # fmt: skip
_YES, _NO = {"1", "10", "x", "true", "t", "yes", "y"}, {"0", "00", "false", "f", "no", "n"}
_PLAIN_WORDS = {"alive", "dead", "vivo", "muerto", "morto", "vivant", "mort"}


def keep_living(table: Table, settled: Mapping[str, bool]) -> str | None:
    """Returns the status column, if there is one."""
    known = headings.matching(table.columns, columns.STATUS)
    others = [name for name in table.columns if name not in known and _tells_life(table, name)]
    if chosen := [column for column in known + others if column in settled]:
        return chosen[0]
    found = [name for name in known if table.labels(name)[1]][:1] or others
    if not found:
        return None
    alive, *rest = (_alive(table, column) for column in found)
    if any(not np.array_equal(alive, other) for other in rest):
        raise InputError(
            f"The columns {headings.listed(found)} disagree on which trees are alive. Choose one, "
            f"and its values, with --where {found[-1]}=VALUE."
        )
    blank = table.labels(found[0])[0] < 0
    if not alive.any() and blank.any():
        table.notes.append(f"'{found[0]}' marks only the dead, so a blank was taken as alive.")
        alive, blank = blank, blank & False
    table.leave_out(blank, "with no status")
    table.leave_out(~alive[~blank], "not alive")
    return found[0]


def _tells_life(table: Table, column: str) -> bool:
    """Whether a column that has none of the usual names holds a status all the same."""
    values = table.frame[column]
    if values.dtype.kind in "iufb" or len(set(table.sample(column))) > 20:
        return False
    words = set(map(headings.key_of, table.labels(column)[1]))
    letters = {"a", "d"} <= words <= _LIVING | _NOT_LIVING
    return bool(words & _PLAIN_WORDS) or (letters and "stat" in headings.key_of(column))


def _alive(table: Table, column: str) -> NDArray[np.bool_]:
    codes, names = table.labels(column)
    key, words = headings.key_of(column), [headings.key_of(name) for name in names]
    living, others = _LIVING, _NOT_LIVING
    if key in columns.ALIVE + columns.DEAD:
        yes, no = (_NO, _YES) if key in columns.DEAD else (_YES, _NO)
        living, others = living | yes, others | no
    if unknown := [n for n, word in zip(names, words, strict=True) if word not in living | others]:
        raise InputError(
            f"Cannot tell whether {headings.listed(unknown)} in the column '{column}' means "
            f"alive. Name the values to keep with --where {column}=VALUE,VALUE."
        )
    return np.array([*(word in living for word in words), False])[codes]


def keep_sized(
    table: Table, column: str | None, unit: str | None, least: float | None, status: str | None
) -> str | None:
    """Apply the least diameter. With no status, only a measured stem is known to be alive.

    Returns a description of the column used. A choice is asked for only where it matters.
    """
    if not least and status:
        return None
    candidates = (
        [column]
        if column
        else [n for n in columns.size_columns(table.columns) if not table.is_text(n)]
    )
    sizes = {name: _sizes(table, name) for name in candidates}
    sizes = {name: size for name, size in sizes.items() if column or np.isfinite(size).any()}
    if not sizes:
        if least:
            raise InputError("--min-dbh needs a column of diameters. Name it with --dbh.")
        return None
    choose = (
        f"The columns {headings.listed(list(sizes))} give different trees. Choose one with --dbh."
    )
    (name, size), *others = sizes.items()
    if any(not np.array_equal(np.isnan(size), np.isnan(other)) for _, other in others):
        raise InputError(choose)
    description, small = name, np.zeros(len(size), bool)
    if least:
        units = {key: _unit(table, key, value, unit, status) for key, value in sizes.items()}
        small, *rest = (sizes[key] * CENTIMETRES[units[key]] < least * (1 - 1e-9) for key in sizes)
        if any(not np.array_equal(small, other) for other in rest):
            raise InputError(choose)
        description += f" ({'girth, ' * columns.is_girth(name)}{units[name]})"
    table.leave_out(np.isnan(size), f"with no {name}")
    table.leave_out(small[~np.isnan(size)], f"under {least or 0:g} cm")
    return description


def _sizes(table: Table, column: str) -> Floats:
    """Diameters in the column's unit, NaN where there is none or only a placeholder."""
    values = without_placeholders(table.numbers(column), gap=0.5)
    values = np.where(values > 0, values, np.nan)
    return values / math.pi if columns.is_girth(column) else values


def _unit(table: Table, column: str, sizes: Floats, given: str | None, status: str | None) -> str:
    stated = headings.unit_of(column)
    if given and stated in CENTIMETRES and CENTIMETRES[given] != CENTIMETRES[stated]:
        raise InputError(
            f"--dbh-unit {given} contradicts the heading '{column}'. Correct one of them."
        )
    if given or stated in CENTIMETRES:
        return str(given or stated)
    if not np.isfinite(sizes).any():
        return "cm"
    low, middle, high = np.nanquantile(sizes, [0.02, 0.5, 0.999])
    forestgeo = status and all(
        headings.matching(table.columns, k) for k in (["treeid"], ["gx", "px"])
    )
    # Censuses start at a diameter of 1 cm or more, and no tree is 12 m thick.
    if low >= 9 and (high > 1200 or middle > 150 or (forestgeo and high > 250)):
        return "mm"
    if 0.5 <= low < 5 and 15 < high < 400:
        return "cm"
    raise InputError(
        f"The column '{column}' could be in mm or in cm: its diameters run from about {low:.3g} to "
        f"{high:.4g}. Say which with --dbh-unit mm or --dbh-unit cm."
    )
