"""`read_census`: from a file or a DataFrame to living trees on a grid.

It decides what each column is (`roles`), then which rows count (`selection`), then lays the grid.
"""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import filters, individuals, surveys
from lattice_gpu.census.census import Census
from lattice_gpu.census.gridding import Grid, GridOptions, lay_grid
from lattice_gpu.census.opening import open_table
from lattice_gpu.census.roles import Choices, LongRoles, Roles, WideRoles, assign_roles
from lattice_gpu.census.selection import Selection, select_long, select_wide
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from theory.array_types import Floats
from theory.validation import one_of, positive_array, positive_number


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
    where_not: Mapping[str, Any] | None = None,
    ignore: str | Sequence[str] = (),
    sites: str | os.PathLike[str] | pd.DataFrame | None = None,
) -> Census:
    """Read one census of one plot. Whatever is ambiguous raises an error that names its remedy.

    Args:
        source: A CSV, spreadsheet, R or Parquet file, compressed or not, or a DataFrame.
        species: The column of names, or two joined as "Genus+Species".
        x, y, dbh, count: Columns, where they are not recognised. Positions are metres or degrees.
        dbh_unit: "mm", "cm", "m" or "in".
        min_dbh: The least diameter to keep, always in centimetres.
        where: Keeps the rows where each column has a value, or one of a list of values.
        extent, origin: The plot's sides and its lower corner. By default, found from the trees.
        cell: The grid's spacing. By default 10 m, or the spacing of a table of cells.
        outline: "auto" finds unsurveyed parts; "rectangle" says that there are none.
        table: Which sheet, R object or file in a zip to read.
        decimal: "." or ",", if the numbers do not show it.
        where_not: Leaves out the rows where a column has a value, or one of a list of values.
        ignore: Columns to read the table without.
        sites: A second table, with the positions of the cells that `source` has counts for.
    """
    options = GridOptions(
        None if cell is None else positive_number("cell", cell),
        None if extent is None else positive_array("extent", _pair("extent", extent)),
        None if origin is None else _pair("origin", origin),
        one_of("outline", outline, ("auto", "rectangle")) == "rectangle",
    )
    unit = dbh_unit and one_of("dbh_unit", dbh_unit, ("mm", "cm", "m", "in"))
    least = None if min_dbh is None else float(positive_array("min_dbh", min_dbh, or_zero=True))
    if (x is None) != (y is None):
        raise InputError("--x and --y go together: give both.")
    mark = decimal and one_of("decimal", decimal, (".", ","))
    rows, of_sites, site = open_table(source, table, mark, x, y, sites)
    given = {"--species": species, "--x": x, "--y": y, "--dbh": dbh, "--count": count}
    dbh = dbh and headings.named(rows.columns, dbh, "--dbh")
    settled, trimmed = filters.apply_conditions(rows, where, where_not)
    ignored = filters.drop_columns(rows, ignore, given)
    surveys.require_one_survey(rows, [*settled, *filter(None, [site])])

    choices = Choices(
        species=species, x=x, y=y, dbh=dbh, count=count, dbh_unit=unit, min_dbh=least,
        cell=options.cell, settled=settled, trimmed=trimmed,
        of_sites=[name for name in of_sites if name not in ignored], site=site,
    )  # fmt: skip
    roles, options = assign_roles(rows, choices), replace(options, window=rows.window)
    if ignored:
        roles.used["ignored"] = ", ".join(ignored)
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
    return _census(rows, grid, roles, chosen, roles.codes[kept], placed, chosen.counts[kept])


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
    return _census(rows, grid, roles, chosen, code, placed[cell], counts[cell, code])


def _place(
    rows: Table, grid: Grid, chosen: Selection, options: GridOptions
) -> tuple[Floats, NDArray[np.intp]]:
    """The positions in the plot of the chosen rows that lie in it, and which those are."""
    placed, inside, moved = grid.place(chosen.scatter.points[chosen.kept])
    if options.extent is None and options.origin is None and not inside.all():
        beyond = chosen.row_numbers[chosen.kept[~inside]]
        raise InputError(
            f"The plot's outline is unclear: {len(beyond):,} trees lie outside the one found, the "
            f"first in row {beyond[0]}. Give the plot's --extent and --origin."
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
    chosen: Selection,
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
    if missing > 1e-6 and rows.window is not None:
        rows.notes.append(f"{missing:.1%} of the rectangle is outside the point pattern's window.")
    elif missing > 1e-6:
        rows.notes.append(
            f"{missing:.1%} of the rectangle is bare, and is taken as unsurveyed. If it was "
            "surveyed, say --outline rectangle."
        )
    present, codes = np.unique(codes, return_inverse=True)
    width, height = frame.extent.round(6).tolist()
    left, bottom = frame.corner.round(2 if frame.angle else 6).tolist()
    local = frame.local(chosen.scatter.points[chosen.kept])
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
        angle=math.degrees(frame.angle),
        outside=local[~frame.holds(local)],
    )
