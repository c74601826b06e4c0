"""Putting a map on square cells of true area, with north up."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.rasters import Raster, rasterio_module
from lattice_gpu.tables.grids import require_memory_for
from theory.array_types import Floats

# Cells may be this far from square, and a projection's areas and shapes this far from true.
_SQUARENESS, _TRUE_AREA, _TRUE_SHAPE = 1e-4, 0.02, 0.05
# Wider than this, in degrees, no plane stands for the ground.
_WIDEST = 120


@dataclass(frozen=True)
class Grid:
    """`note` says how it differs from the file's own, if it does."""

    shape: tuple[int, ...]  # rows, columns
    transform: Any
    crs: Any
    note: str = ""


def grid_for(raster: Raster, spacing: float | None, path: Path) -> Grid:
    own, (rows, columns) = raster.transform, raster.values.shape
    xs, ys = _outline(raster)
    crs, note = raster.crs or None, ""
    if crs is None:
        _refuse_bare_degrees(raster, xs, ys, path)
    elif reason := _why_project(raster, xs, ys, path):
        crs, xs, ys = _equal_area(raster, xs, ys, path)
        note = f"It {reason}, so it was projected to equal-area metres (Lambert azimuthal). "
    upright = own.b == own.d == 0 and own.a > 0 and math.isclose(own.a, -own.e, rel_tol=_SQUARENESS)
    if upright and not note and math.isclose(spacing or own.a, own.a, rel_tol=1e-9):
        return Grid((rows, columns), own, crs)

    area = abs(xs @ np.roll(ys - ys[0], 1) - (ys - ys[0]) @ np.roll(xs, 1)) / 2
    side = spacing or float(f"{math.sqrt(area / rows / columns):.6g}")
    shape = tuple(max(math.ceil(np.ptp(along) / side - 1e-4), 1) for along in (ys, xs))
    require_memory_for(40 * math.prod(shape), path)
    transform = rasterio_module().Affine(side, 0, xs.min(), 0, -side, ys.max())
    note += f"Its cells are now squares of side {side:g}, with the habitat's area kept."
    return Grid(shape, transform, crs, note)


def habitat_on(grid: Grid, raster: Raster, habitat: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The cells with the greatest share of it. A majority rule would shrink scattered habitat."""
    if not grid.note:
        return habitat
    # A border of no habitat, so that a cell which hangs over the edge is only partly covered.
    border = math.ceil(grid.transform.a / math.sqrt(_cell_areas(raster, grid).min())) + 1
    border = min(border, max(habitat.shape)) * (grid.crs == (raster.crs or None))
    own, (west, north) = raster.transform, placed(raster.transform, -border, -border)
    moved = rasterio_module().Affine(own.a, own.b, west, own.d, own.e, north)
    padded = np.pad(habitat, border).astype(np.float32)
    shares = np.nan_to_num(averaged(grid, padded, moved, raster.crs)).round(5).ravel()
    area = (habitat.sum(axis=1) * _cell_areas(raster, grid)).sum()
    count = min(round(area / grid.transform.a**2), np.count_nonzero(shares))
    least = np.partition(shares, -count)[-count] if count else np.inf
    chosen, tied = shares > least, np.flatnonzero(shares == least)
    # Evenly among the ties, and not all from the top of the map.
    chosen[tied[np.linspace(0, tied.size - 1, count - chosen.sum()).round().astype(int)]] = True
    return chosen.reshape(grid.shape)


def averaged(grid: Grid, values: NDArray[Any], transform: Any, crs: Any) -> Floats:
    """NaN where there are none."""
    warp, found = rasterio_module().warp, np.full(grid.shape, np.nan, values.dtype)
    # GDAL wants a system, and any will do if it is the same on both sides.
    systems = (crs, grid.crs) if crs and grid.crs else ("EPSG:3857",) * 2
    warp.reproject(
        values, found, src_transform=transform, src_crs=systems[0], src_nodata=np.nan,
        dst_transform=grid.transform, dst_crs=systems[1], dst_nodata=np.nan,
        resampling=warp.Resampling.average,
    )  # fmt: skip
    return found


def placed(transform: Any, column: Any, row: Any) -> tuple[Any, Any]:
    """Its x and y. Versions of `affine` differ on the operator for this."""
    a, b, west, d, e, north = transform[:6]
    return west + a * column + b * row, north + d * column + e * row


def _outline(raster: Raster) -> tuple[Floats, Floats]:
    rows, columns = raster.values.shape
    along, ones = np.linspace(0, 1, 64, endpoint=False), np.ones(64)
    across = np.concatenate([along, ones, 1 - along, 0 * ones])
    return placed(raster.transform, across * columns, np.roll(across, 64) * rows)


def _cell_areas(raster: Raster, grid: Grid) -> Floats:
    """Of the file's cells, on the new grid's plane: one for each row."""
    rows, columns = raster.values.shape
    if grid.crs == (raster.crs or None):
        return np.full(rows, abs(raster.transform.determinant))
    import pyproj

    project = pyproj.Transformer.from_crs(raster.crs, grid.crs, always_xy=True).transform
    middles, rows_down = np.full(rows, columns / 2), np.arange(rows) + 0.5
    west, east, north, south = (
        np.array(project(*placed(raster.transform, middles + right, rows_down + down)))
        for right, down in ((-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5))
    )
    across, up = east - west, north - south
    return np.abs(across[0] * up[1] - across[1] * up[0])


def _in_degrees(raster: Raster, xs: Floats, ys: Floats, path: Path) -> tuple[Floats, Floats]:
    import pyproj

    try:
        onto_earth = pyproj.Transformer.from_crs(raster.crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"The coordinate system of '{path}' cannot be placed on the Earth. Export the map "
            "with none, in metres."
        ) from error
    return onto_earth.transform(xs, ys)


def _why_project(raster: Raster, xs: Floats, ys: Floats, path: Path) -> str:
    import pyproj

    if raster.crs.is_geographic:
        return "is in degrees"
    if not raster.crs.is_projected:
        return ""
    unit, metres = raster.crs.linear_units_factor
    if metres != 1:
        return f"is in units of one {unit}"
    places = _in_degrees(raster, np.append(xs, xs.mean()), np.append(ys, ys.mean()), path)
    factors: Any = pyproj.Proj(pyproj.CRS(raster.crs)).get_factors(*places)
    known = np.isfinite(factors.areal_scale)
    scales = factors.areal_scale[known]
    if np.abs(scales - 1).max(initial=0) > _TRUE_AREA:
        worst = scales[np.abs(scales - 1).argmax()]
        return f"has a projection that multiplies areas by {worst:.3g}"
    stretch = (factors.tissot_semimajor[known] / factors.tissot_semiminor[known]).max(initial=1)
    if stretch > 1 + _TRUE_SHAPE:
        return f"has a projection that stretches one direction {stretch:.3g} times another"
    return ""


def _equal_area(raster: Raster, xs: Floats, ys: Floats, path: Path) -> tuple[Any, Floats, Floats]:
    """A system centred on the map, and the outline in it."""
    import pyproj

    degrees = np.array(_in_degrees(raster, xs, ys, path))
    middle = np.array(_in_degrees(raster, xs.mean(), ys.mean(), path))
    on_earth = np.isfinite(degrees).all() and np.abs(degrees[1]).max() <= 90 + 1e-6
    if not on_earth or _arcs_between(middle, degrees).max() > _WIDEST / 2:
        raise InputError(
            f"'{path}' spans more than {_WIDEST} degrees, or lies off the Earth. Cut out the "
            "region that you want, and check its coordinate system."
        )
    east, north = (middle[0] + 180) % 360 - 180, middle[1]
    crs = rasterio_module().CRS.from_string(
        f"+proj=laea +lon_0={east:.6f} +lat_0={north:.6f} +datum=WGS84 +units=m"
    )
    return crs, *pyproj.Transformer.from_crs(raster.crs, crs, always_xy=True).transform(xs, ys)


def _arcs_between(one: Floats, others: Floats) -> Floats:
    """In degrees of a great circle, between longitudes and latitudes."""
    (east, north), (easts, norths) = np.radians(one), np.radians(others)
    cosine = np.sin(north) * np.sin(norths) + np.cos(north) * np.cos(norths) * np.cos(easts - east)
    return np.degrees(np.arccos(cosine.clip(-1, 1)))


def _refuse_bare_degrees(raster: Raster, xs: Floats, ys: Floats, path: Path) -> None:
    side = math.sqrt(abs(raster.transform.determinant))
    on_globe = np.abs(xs).max() <= 360 and np.abs(ys).max() <= 90
    if side < 1 and on_globe and max(abs(xs.min()), abs(ys.min())) > side:
        raise InputError(
            f"'{path}' names no coordinate system, and its cells of {side:g} look like degrees. "
            "Give it one: a .prj file beside an ASCII grid, or export a GeoTIFF. If they are not "
            "degrees, put its corner at 0, 0."
        )
