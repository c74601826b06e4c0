"""Where each row of a census is."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import columns
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import without_placeholders
from theory.checks import Floats

_METRES = {None: 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "feet": 0.3048}


def position_columns(table: Table, x: str | None, y: str | None) -> tuple[str, str]:
    if (x is None) != (y is None):
        raise InputError("--x and --y go together: give both.")
    if x is not None and y is not None:
        pairs = [(headings.named(table.columns, x, "--x"), headings.named(table.columns, y, "--y"))]
    else:
        # R names its row numbers X.
        numbering = [name for name in table.columns[:1] if name == "X" and "x" in table.columns]
        pairs = columns.position_pairs([name for name in table.columns if name not in numbering])
    if not pairs or headings.matching(pairs[0], columns.DEGREES):
        degrees = headings.matching(table.columns, columns.DEGREES)
        raise InputError(
            f"Found no coordinates in metres among {headings.listed(table.columns, 40)}. "
            + ("Project latitude and longitude, to UTM say, and name" if degrees else "Name")
            + " the columns with --x and --y."
        )
    if pairs[0][0] == pairs[0][1]:
        raise InputError(f"--x and --y are both '{x}'. Name two different columns.")
    for other in pairs[1:]:
        if not np.array_equal(
            _positions(table, pairs[0]), _positions(table, other), equal_nan=True
        ):
            raise InputError(
                f"Both {headings.listed(pairs[0])} and {headings.listed(other)} could be the "
                "coordinates. Choose with --x and --y."
            )
    return pairs[0]


def mapped_points(
    table: Table, pair: tuple[str, str], cell: float | None
) -> tuple[NDArray[np.bool_], Floats]:
    """Which rows have no position, and the others' positions in metres."""
    points = _positions(table, pair)
    unmapped = np.isnan(points[:, 0]) | np.isnan(points[:, 1])
    if headings.matching(pair, columns.CELL_INDICES):
        if cell is None:
            table.notes.append(
                "Positions number the cells, taken as 1 m wide; --cell gives their size."
            )
        return unmapped, (points[~unmapped] + 0.5) * (cell or 1)
    # A heap of trees at (0, 0), and nowhere else, is trees that were never mapped.
    if (at_zero := (points == 0).all(axis=1)).sum() >= 5:
        heaps = pd.DataFrame(points[~at_zero]).value_counts().to_numpy()
        unmapped |= at_zero & (at_zero.sum() > 5 * heaps.max(initial=0))
    points = points[~unmapped]
    if points.size and 0 < np.ptp(points, axis=0).max() < 0.2:
        raise InputError(
            f"The columns {headings.listed(pair)} span less than 0.2, so they are not metres. "
            "Convert them, or project latitude and longitude to UTM."
        )
    return unmapped, points


def _positions(table: Table, pair: tuple[str, str]) -> Floats:
    found = []
    for column in pair:
        if (unit := headings.unit_of(column)) not in _METRES:
            raise InputError(f"The column '{column}' is in {unit}. Convert it to metres.")
        found.append(without_placeholders(table.numbers(column), gap=0.1) * _METRES[unit])
    return np.stack(found, axis=1)
