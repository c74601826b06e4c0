"""Putting a map on square cells of true area, with north up."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files.grids import require_memory_for
from lattice_gpu.landscapes.files.raster import Raster, from_extra, moved, placed, square_cells
from lattice_gpu.landscapes.projections import carried, true_plane
from theory.array_types import Floats

# Cells may be this far from square.
_SQUARENESS = 1e-4
_METRES_A_DEGREE = 111_000


@dataclass(frozen=True)
class Grid:
    """The cells to put a map on. `note` says how they differ from the file's own, if they do."""

    shape: tuple[int, ...]  # rows, columns
    transform: Any
    crs: Any
    note: str = ""
    # In a window on a map, the cells that were asked for.
    inside: NDArray[np.bool_] | None = None

    @property
    def outline(self) -> tuple[Floats, Floats]:
        rows, columns = self.shape
        along, ones = np.linspace(0, 1, 64, endpoint=False), np.ones(64)
        across = np.concatenate([along, ones, 1 - along, 0 * ones])
        return placed(self.transform, across * columns, np.roll(across, 64) * rows)


def own_grid(raster: Raster) -> Grid:
    return Grid(raster.values.shape, raster.transform, raster.crs or None)


def grid_for(own: Grid, spacing: float | None, path: Path) -> Grid:
    """Give a grid of square cells of true area that covers the whole of a map."""
    require_system(own, path)
    crs, note = true_plane(own.crs, *own.outline, path)
    if not note and has_square_cells(own, spacing):
        return own
    xs, ys = carried(own.crs, crs, *own.outline)
    own_side = math.sqrt(_enclosed_area(xs, ys) / math.prod(own.shape))
    require_metres(spacing, own_side, own.crs)
    side = spacing or float(f"{own_side:.6g}")
    shape = tuple(max(math.ceil(np.ptp(along) / side - 1e-4), 1) for along in (ys, xs))
    require_memory_for(40 * math.prod(shape), path)
    return Grid(shape, square_cells(xs.min(), ys.max(), side), crs, note + about_new_cells(side))


def about_new_cells(side: float) -> str:
    return f"Its cells are now squares of side {side:g}"


def has_square_cells(grid: Grid, side: float | None) -> bool:
    """Say whether the grid's cells are upright squares, of this side if one is given."""
    own = grid.transform
    upright = own.b == own.d == 0 and own.a > 0 and math.isclose(own.a, -own.e, rel_tol=_SQUARENESS)
    return upright and math.isclose(side or own.a, own.a, rel_tol=1e-9)


def require_system(own: Grid, path: Path) -> None:
    (xs, ys), side = own.outline, math.sqrt(abs(own.transform.determinant))
    on_globe = np.abs(xs).max() <= 360 and np.abs(ys).max() <= 90
    if not side > 0:
        raise InputError(f"'{path}' gives its cells no size. Export the map again.")
    if not own.crs and side < 1 and on_globe and max(abs(xs.min()), abs(ys.min())) > side:
        raise InputError(
            f"'{path}' names no coordinate system, and its coordinates look like degrees. If they "
            "are, add --crs EPSG:4326 (crs=...). If they are not, put its corner at 0, 0."
        )


def require_metres(spacing: float | None, own_side: float, crs: Any) -> None:
    """Refuse a spacing that looks like degrees. The file's cells are `own_side` metres wide."""
    finest = own_side / (10 if crs and crs.is_geographic else 1000)
    if crs and spacing and spacing < min(finest, 1):
        raise InputError(
            f"spacing = {spacing:g} looks like degrees, and it is always in metres. {spacing:g} "
            f"degrees is about {spacing * _METRES_A_DEGREE:.3g} m: give that, or a size you want."
        )


def needs_border(grid: Grid, raster: Raster) -> bool:
    """Say whether to surround the file with empty cells. A whole map that is projected has none."""
    return grid.crs == (raster.crs or None) or grid.inside is not None


def shares_on(grid: Grid, raster: Raster, cover: NDArray[Any], has_border: bool) -> Floats:
    """Give the part of each of the grid's cells that `cover` fills.

    With a border, a cell that hangs over the file's edge is only partly covered.
    """
    least_area = cell_areas(own_grid(raster), grid.crs).min()
    border = min(math.ceil(grid.transform.a / math.sqrt(least_area)) + 1, max(cover.shape))
    border *= has_border
    padded = np.pad(cover, border).astype(np.float32)
    shares = averaged(grid, padded, moved(raster.transform, -border, -border), raster.crs)
    shares = np.nan_to_num(shares).round(5)
    return shares if grid.inside is None else shares * grid.inside


def area_in_cells(grid: Grid, raster: Raster, cover: NDArray[np.bool_], shares: Floats) -> float:
    """Give the area of `cover` that the grid holds, in the grid's cells."""
    if grid.inside is not None:
        return float(shares.sum(dtype=np.float64))
    areas = cell_areas(own_grid(raster), grid.crs)
    return (cover.sum(axis=1) * areas).sum() / grid.transform.a**2


def fullest_cells(shares: Floats, cells: float) -> NDArray[np.bool_]:
    """Choose so many cells with the greatest shares. A majority would shrink scattered habitat."""
    flat = shares.ravel()
    count = min(round(cells), int(np.count_nonzero(flat)))
    least = np.partition(flat, -count)[-count] if count else np.inf
    chosen, tied = flat > least, np.flatnonzero(flat == least)
    # Evenly among the ties, and not all from the top of the map.
    chosen[tied[np.linspace(0, tied.size - 1, count - chosen.sum()).round().astype(int)]] = True
    return chosen.reshape(shares.shape)


def averaged(grid: Grid, values: NDArray[Any], transform: Any, crs: Any) -> Floats:
    """Average a map's values over each of the grid's cells, with NaN where there are none."""
    warp, found = from_extra("rasterio.warp"), np.full(grid.shape, np.nan, values.dtype)
    # GDAL wants a system, and any will do if it is the same on both sides.
    systems = (crs, grid.crs) if crs and grid.crs else ("EPSG:3857",) * 2
    warp.reproject(
        values, found, src_transform=transform, src_crs=systems[0], src_nodata=np.nan,
        dst_transform=grid.transform, dst_crs=systems[1], dst_nodata=np.nan,
        resampling=warp.Resampling.average,
    )  # fmt: skip
    return found


def cell_areas(own: Grid, crs: Any) -> Floats:
    """Give the area of a cell in each row of the grid, on the plane of `crs`."""
    rows, columns = own.shape
    if crs == own.crs:
        return np.full(rows, abs(own.transform.determinant))
    middles, rows_down = np.full(rows, columns / 2), np.arange(rows) + 0.5
    west, east, north, south = (
        np.array(carried(own.crs, crs, *placed(own.transform, middles + right, rows_down + down)))
        for right, down in ((-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5))
    )
    across, up = east - west, north - south
    return np.abs(across[0] * up[1] - across[1] * up[0])


def _enclosed_area(xs: Floats, ys: Floats) -> float:
    return abs(xs @ np.roll(ys - ys[0], 1) - (ys - ys[0]) @ np.roll(xs, 1)) / 2
