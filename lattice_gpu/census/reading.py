"""`read_census`: from a file or a DataFrame to living trees on a grid."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import columns, contents, selection
from lattice_gpu.census.gridding import Grid, GridOptions, lay_grid
from lattice_gpu.census.record import Census
from lattice_gpu.census.table import Table
from lattice_gpu.errors import InputError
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
    rows = Table(source, table, decimal and one_of("decimal", decimal, (".", ",")), x)
    dbh = dbh and columns.named(rows.columns, dbh, "--dbh")
    settled = selection.apply_where(rows, where or {})
    selection.require_one_survey(rows, settled)

    pair = contents.position_columns(rows, x, y)
    naming = contents.species_columns(rows, species)
    points = _mapped_points(rows, pair, options.cell)
    used = {"x": pair[0], "y": pair[1]}
    if not naming:
        if least:
            raise InputError("A table of cells by species has no diameters. Leave out --min-dbh.")
        return _read_wide(rows, points, used, options)

    counting = contents.count_column(rows, count)
    weights = np.nan_to_num(contents.counts_in(rows, counting)) if counting else None
    if weights is None and columns.matching(pair, columns.CELL_INDICES):
        weights = np.ones(len(points))
    mapped = rows.frame.index
    grid = lay_grid(points, mapped.to_numpy(), weights, options)

    def remaining(values: NDArray[Any]) -> NDArray[Any]:
        return values[mapped.get_indexer(rows.frame.index)]

    codes, names = contents.species_of(rows, naming)
    status = selection.keep_living(rows, settled)
    size = selection.keep_sized(rows, dbh, unit, least, status)
    rows.leave_out(remaining(codes) < 0, "with no species")
    counts = np.ones(len(points)) if weights is None else weights
    rows.leave_out(remaining(counts) == 0, "with no count")
    tree = None if counting else selection.keep_one_stem(rows, remaining(codes), remaining(points))
    placed = _place(rows, grid, remaining(points))
    found = {
        "species": " + ".join(naming),
        "count": counting,
        "status": status,
        "dbh": size,
        "tree": tree,
    }
    used |= {role: name for role, name in found.items() if name}
    if weights is None and tree is None:
        _remark_on_repeats(rows, remaining(codes), placed)
    return _census(rows, grid, used, names, remaining(codes), placed, remaining(counts))


def _pair(name: str, values: Any) -> Floats:
    try:
        pair = np.array(values, np.float64)
    except (TypeError, ValueError):
        pair = np.empty(0)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise InputError(f"{name} = {values!r} is not allowed: give two numbers, for x and for y.")
    return pair


def _mapped_points(rows: Table, pair: tuple[str, str], cell: float | None) -> Floats:
    points = contents.positions(rows, pair)
    unmapped = np.isnan(points).any(axis=1)
    rows.leave_out(unmapped, "with no position")
    if not columns.matching(pair, columns.CELL_INDICES):
        return points[~unmapped]
    if cell is None:
        rows.notes.append(
            "Positions are numbers of cells, taken as 1 m wide; --cell gives their size."
        )
    return (points[~unmapped] + 0.5) * (cell or 1)


def _read_wide(rows: Table, points: Floats, used: dict[str, str], options: GridOptions) -> Census:
    names = contents.wide_columns(rows, tuple(used.values()), points)
    counts = np.stack([contents.counts_in(rows, name) for name in names], axis=1)
    unsurveyed = np.isnan(counts).all(axis=1)
    rows.leave_out(unsurveyed, "with no counts")
    points, counts = points[~unsurveyed], counts[~unsurveyed]
    if blanks := int(np.isnan(counts).sum()):
        rows.notes.append(f"{blanks:,} empty counts were read as 0.")
    counts, listed = np.nan_to_num(counts), rows.frame.index
    grid = lay_grid(points, listed.to_numpy(), counts.sum(axis=1), options, every_cell_listed=True)
    if grid.pitch is None:
        raise InputError(
            "Found no species column, and the rows are not the cells of a square grid. Name the "
            "column with --species, or check --x and --y."
        )
    placed = _place(rows, grid, points)
    counts = counts[listed.isin(rows.frame.index)]
    cell, code = np.nonzero(counts)
    used["species"] = f"{len(names)} columns"
    return _census(rows, grid, used, names, code, placed[cell], counts[cell, code])


def _place(rows: Table, grid: Grid, points: Floats) -> Floats:
    placed, inside, moved = grid.place(points)
    rows.leave_out(~inside, "outside the plot")
    if moved:
        rows.notes.append(f"Points just past an edge, counted in the nearest cell: {moved:,}.")
    return placed[inside]


def _remark_on_repeats(rows: Table, codes: NDArray[np.intp], points: Floats) -> None:
    repeats = pd.DataFrame(points).assign(code=codes).duplicated().mean()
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
    counts: Floats,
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
        rows.notes, [names[code] for code in present], codes, points, counts, grid.coverage,
        grid.pitch,
    )  # fmt: skip
