"""Which column holds the stems' sizes, in what unit, and which stems are too small."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census import columns
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import hints
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import without_placeholders
from theory.array_types import Floats

CENTIMETRES = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54, "inch": 2.54, "inches": 2.54}


@dataclass(frozen=True)
class Sizes:
    column: str
    description: str
    unmeasured: NDArray[np.bool_]
    small: NDArray[np.bool_]


def find_sizes(
    table: Table, column: str | None, unit: str | None, least: float | None, status: str | None
) -> Sizes | None:
    """None if sizes do not matter. With no status they do: only a measured stem is known to live.

    A choice of column or unit is asked for only where it changes which stems count.
    """
    if unit and not least:
        table.notes.append("--dbh-unit changes nothing without --min-dbh.")
    if status and not least and not column:
        return None
    candidates = [column] if column else columns.size_columns(table.columns)
    if least and not candidates:
        candidates = columns.affixed_size_columns(table.columns)
    candidates = [name for name in candidates if column or not table.is_text(name)]
    sizes = {name: _sizes(table, name) for name in candidates}
    sizes = {name: size for name, size in sizes.items() if column or np.isfinite(size).any()}
    if not sizes:
        if least:
            raise InputError("--min-dbh needs a column of diameters. Name it with --dbh.")
        return None
    choose = (
        f"The columns {headings.listed(list(sizes))} give different trees. Choose one:"
        + hints("--dbh", list(sizes))
    )
    (name, size), *others = sizes.items()
    if any(not np.array_equal(np.isnan(size), np.isnan(other)) for _, other in others):
        raise InputError(choose)
    description, small = name, np.zeros(len(size), bool)
    if least:
        units = {key: _unit(table, key, value, unit, status) for key, value in sizes.items()}
        # Room for a change of unit, and for float32, in which 12.7 is 12.6999998.
        small, *rest = (sizes[key] * CENTIMETRES[units[key]] < least * (1 - 1e-6) for key in sizes)
        if any(not np.array_equal(small, other) for other in rest):
            raise InputError(choose)
        description += f" ({'girth, ' * columns.is_girth(name)}{units[name]})"
    return Sizes(name, description, np.isnan(size), small)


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
        f"{high:.4g}. Say which:{hints('--dbh-unit', ['mm', 'cm'])}"
    )
