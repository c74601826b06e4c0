"""`read_census`: from a file or a DataFrame to living trees on a grid.

It decides what each column is (`roles`), then which rows count (`selection`), then lays the grid.
"""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import columns, individuals, surveys
from lattice_gpu.census.census import Census
from lattice_gpu.census.gridding import Grid, GridOptions, lay_grid
from lattice_gpu.census.roles import Choices, LongRoles, Roles, WideRoles, assign_roles
from lattice_gpu.census.selection import Selection, select_long, select_wide
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from theory.checks import Floats, one_of, positive_array, positive_number


def read_census(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    species: str | None = None,
    x: str | None = None,
    y: str | None = None,
    dbh: str | None = None,
    count: str | None = None,
    dbh_unit: str | None = None,
    min_dbh: float | None = None,
    where: Mapping[str, Any] | None = None,
    extent: Sequence[float] | None = None,
    origin: Sequence[float] | None = None,
    cell: float | None = None,
    outline: str = "auto",
    table: str | None = None,
    decimal: str | None = None,
) -> Census:
    """Read one census of one plot. Whatever is ambiguous raises an error that names its remedy.

    Args:
        source: A CSV, TSV, xlsx, rds or rdata file, compressed or not, or a DataFrame.
        species: The column of names, or two joined as "Genus+Species".
        x, y, dbh, count: Columns, where they are not recognised. Coordinates are in metres.
        dbh_unit: "mm", "cm", "m" or "in".
        min_dbh: The least diameter to keep, always in centimetres.
        where: Keeps the rows where each column has a value, or one of a list of values.
        extent, origin: The plot's sides and its lower corner. By default, found from the trees.
        cell: The grid's spacing. By default 10 m, or the spacing of a table of cells.
        outline: "auto" finds unsurveyed parts; "rectangle" says that there are none.
        table: Which sheet or R object to read.
        decimal: "." or ",", if the numbers do not show it.
    """
    options = GridOptions(
        None if cell is None else positive_number("cell", cell),
        None if extent is None else positive_array("extent", _pair("extent", extent)),
        None if origin is None else _pair("origin", origin),
        one_of("outline", outline, ("auto", "rectangle")) == "rectangle",
    )
    unit = dbh_unit and one_of("dbh_unit", dbh_unit.lower(), ("mm", "cm", "m", "in"))
    least = None if min_dbh is None else float(positive_array("min_dbh", min_dbh, or_zero=True))
    if not isinstance(where or {}, Mapping):
        raise InputError(f"where = {where!r} is not a dictionary. Write it as {{'census': 4}}.")
    rows = Table(
        source, table, decimal and one_of("decimal", decimal, (".", ",")), x, columns.position_pairs
    )
    dbh = dbh and headings.named(rows.columns, dbh, "--dbh")
    settled = surveys.apply_where(rows, where or {})
    surveys.require_one_survey(rows, settled)

    choices = Choices(
        species=species, x=x, y=y, dbh=dbh, count=count, dbh_unit=unit, min_dbh=least,
        cell=options.cell, settled=settled,
    )  # fmt: skip
    roles = assign_roles(rows, choices)
    if isinstance(roles, WideRoles):
        return _grid_wide(rows, roles, select_wide(rows, roles), options)
    return _grid_long(rows, roles, select_long(rows, roles, least), options)


def _pair(name: str, values: Any) -> Floats:
    try:
        pair = np.array(values, np.float64)
    except (TypeError, ValueError):
        pair = np.empty(0)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise InputError(f"{name} = {values!r} is not allowed: give two numbers, for x and for y.")
    return pair


def _grid_long(rows: Table, roles: LongRoles, chosen: Selection, options: GridOptions) -> Census:
    grid = lay_grid(chosen.scatter, chosen.row_numbers, chosen.counts, options)
    placed, kept = _place(rows, grid, chosen, options)
    if not (grid.pitch or roles.tree):
        _remark_on_repeats(rows, roles.codes[kept], placed)
    return _census(rows, grid, roles, roles.codes[kept], placed, chosen.counts[kept])


def _grid_wide(rows: Table, roles: WideRoles, chosen: Selection, options: GridOptions) -> Census:
    totals = chosen.counts.sum(axis=1)
    grid = lay_grid(chosen.scatter, chosen.row_numbers, totals, options, every_cell_listed=True)
    if grid.pitch is None:
        raise InputError(
            "Found no species column, and the rows are not the cells of a square grid. Name the "
            "column with --species, or check --x and --y."
        )
    placed, kept = _place(rows, grid, chosen, options)
    counts = chosen.counts[kept]
    cell, code = np.nonzero(counts)
    return _census(rows, grid, roles, code, placed[cell], counts[cell, code])


def _place(
    rows: Table, grid: Grid, chosen: Selection, options: GridOptions
) -> tuple[Floats, NDArray[np.intp]]:
    """The positions in the plot of the chosen rows that lie in it, and which those are."""
    placed, inside, moved = grid.place(chosen.scatter.points[chosen.kept])
    if options.extent is None and options.origin is None and inside.mean() < 0.99:
        raise InputError(
            f"The plot's outline is unclear: {(~inside).sum():,} trees lie outside the one found. "
            "Give --extent, or say --outline rectangle."
        )
    rows.leave_out(~inside, "outside the plot")
    if moved:
        rows.notes.append(f"Points just past an edge, counted in the nearest cell: {moved:,}.")
    return placed[inside], chosen.kept[inside]


def _remark_on_repeats(rows: Table, codes: NDArray[np.intp], points: Floats) -> None:
    repeats = individuals.repeated_share(codes, points)
    if repeats > 0.1:
        rows.notes.append(
            f"{repeats:.0%} of the rows repeat a species and position, and each was counted. If "
            "they are stems, add a treeID column; if they are censuses, choose one with --where."
        )


def _census(
    rows: Table,
    grid: Grid,
    roles: Roles,
    codes: NDArray[np.intp],
    points: Floats,
    weights: Floats,
) -> Census:
    frame = grid.frame
    if frame.angle:
        rows.notes.append(
            f"The plot lies at {math.degrees(frame.angle):.1f} degrees to the axes, and was turned."
        )
    missing = 1 - grid.coverage.sum() * grid.cell**2 / frame.extent.prod()
    if missing > 1e-6:
        rows.notes.append(
            f"{missing:.1%} of the rectangle is bare, and is taken as unsurveyed. If it was "
            "surveyed, say --outline rectangle."
        )
    present, codes = np.unique(codes, return_inverse=True)
    width, height = frame.extent.round(6).tolist()
    left, bottom = frame.origin.round(6).tolist()
    return Census(
        extent=(width, height),
        origin=(left, bottom),
        cell=grid.cell,
        rows=rows.rows,
        columns=roles.used,
        left_out=dict(rows.left_out),
        notes=rows.notes,
        names=[roles.names[code] for code in present],
        codes=codes,
        points=points,
        counts=weights,
        coverage=grid.coverage,
        pitch=grid.pitch,
    )
