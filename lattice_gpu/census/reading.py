"""`read_census`: from a file or a DataFrame to living trees on a grid."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import columns, individuals, positions, selection, stems, surveys
from lattice_gpu.census.census import Census
from lattice_gpu.census.gridding import Grid, GridOptions, lay_grid
from lattice_gpu.census.outline import grid_pitch, strays_among
from lattice_gpu.census.species import species_columns, species_of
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

    pair = positions.position_columns(rows, x, y)
    named_by = species_columns(rows, species)
    points = positions.mapped_points(rows, pair, options.cell)
    used = {"x": pair[0], "y": pair[1]}
    if not named_by:
        if least:
            raise InputError(
                "Found no species column, and a table of cells by species has no diameters. Give "
                "--species, or leave out --min-dbh."
            )
        return _read_wide(rows, points, used, options)

    codes, names = species_of(rows, named_by)
    gridded = grid_pitch(points[~strays_among(points)]) is not None
    counting = individuals.count_column(rows, count, [*pair, *named_by], codes, points, gridded)
    weights = (
        np.nan_to_num(individuals.counts_in(rows, counting)) if counting else np.ones(len(points))
    )
    tree = None if counting else stems.tree_column(rows)
    if tree and not any(settled.values()):
        stems.require_one_census(rows, tree, codes, points)
    elif counting and gridded and not any(settled.values()):
        keys = pd.DataFrame(points).assign(code=codes)
        surveys.require_few_repeats(rows, keys, "species in a cell", most=0.25)
    mapped = rows.frame.index
    grid = lay_grid(points, mapped.to_numpy(), weights, options)

    def remaining(values: NDArray[Any]) -> NDArray[Any]:
        return values[mapped.get_indexer(rows.frame.index)]

    status = selection.keep_living(rows, settled)
    size = selection.keep_sized(rows, dbh, unit, least, status)
    rows.leave_out(remaining(codes) < 0, "with no species")
    rows.leave_out(remaining(weights) == 0, "with no count")
    if tree:
        stems.keep_one_stem(rows, tree, remaining(codes), remaining(points))
    placed = _place(rows, grid, remaining(points), options)
    found = {
        "species": " + ".join(named_by),
        "count": counting,
        "status": status,
        "dbh": size,
        "tree": tree,
    }
    used |= {role: name for role, name in found.items() if name}
    if not (gridded or tree):
        _remark_on_repeats(rows, remaining(codes), placed)
    return _census(rows, grid, used, names, remaining(codes), placed, remaining(weights))


def _pair(name: str, values: Any) -> Floats:
    try:
        pair = np.array(values, np.float64)
    except (TypeError, ValueError):
        pair = np.empty(0)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise InputError(f"{name} = {values!r} is not allowed: give two numbers, for x and for y.")
    return pair


def _read_wide(rows: Table, points: Floats, used: dict[str, str], options: GridOptions) -> Census:
    names, table = individuals.wide_counts(rows, list(used.values()), points)
    unsurveyed = np.isnan(table).all(axis=1)
    rows.leave_out(unsurveyed, "with no counts")
    points, table = points[~unsurveyed], table[~unsurveyed]
    if blanks := int(np.isnan(table).sum()):
        rows.notes.append(f"{blanks:,} empty counts were read as 0.")
    table, listed = np.nan_to_num(table), rows.frame.index
    grid = lay_grid(points, listed.to_numpy(), table.sum(axis=1), options, every_cell_listed=True)
    if grid.pitch is None:
        raise InputError(
            "Found no species column, and the rows are not the cells of a square grid. Name the "
            "column with --species, or check --x and --y."
        )
    placed = _place(rows, grid, points, options)
    table = table[listed.isin(rows.frame.index)]
    cell, code = np.nonzero(table)
    used["species"] = f"{len(names)} columns"
    return _census(rows, grid, used, names, code, placed[cell], table[cell, code])


def _place(rows: Table, grid: Grid, points: Floats, options: GridOptions) -> Floats:
    placed, inside, moved = grid.place(points)
    if options.extent is None and options.origin is None and inside.mean() < 0.99:
        raise InputError(
            f"The plot's outline is unclear: {(~inside).sum():,} trees lie outside the one found. "
            "Give --extent, or say --outline rectangle."
        )
    rows.leave_out(~inside, "outside the plot")
    if moved:
        rows.notes.append(f"Points just past an edge, counted in the nearest cell: {moved:,}.")
    return placed[inside]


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
    used: dict[str, str],
    names: list[str],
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
    (width, height), (left, bottom) = frame.extent.round(6).tolist(), frame.origin.round(6).tolist()
    return Census(
        (width, height), (left, bottom), grid.cell, rows.rows, used, dict(rows.left_out),
        rows.notes, [names[code] for code in present], codes, points, weights, grid.coverage,
        grid.pitch,
    )  # fmt: skip
