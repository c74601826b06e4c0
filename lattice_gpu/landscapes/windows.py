"""`within`: a grid for one part of a map, and the cells of the file that lie under it.

The grid follows from the bounds and the spacing, and not from where a file's own cells fall. So the
maps of several dates share it.
"""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files.grids import require_memory_for
from lattice_gpu.landscapes.files.opening import open_map
from lattice_gpu.landscapes.files.polygons import Layer
from lattice_gpu.landscapes.files.raster import (
    Choice,
    Raster,
    from_extra,
    moved,
    placed,
    square_cells,
)
from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.landscapes.projections import carried, true_plane
from lattice_gpu.landscapes.regridding import (
    Grid,
    about_new_cells,
    cell_areas,
    has_square_cells,
    own_grid,
    require_metres,
    require_system,
)
from lattice_gpu.paths import user_path

# Cells of the file that are read beyond the window, for those that it cuts.
_MARGIN = 2


def grid_within(own: Grid, within: Any, spacing: float | None, path: Path) -> Grid:
    require_system(own, path)
    if isinstance(within, Landscape):
        grid = grid_of(within)
        if spacing not in (None, within.spacing):
            raise InputError("A Landscape as `within` sets the spacing too. Leave out spacing.")
    elif isinstance(within, str | os.PathLike):
        shapes, crs = _outline_in(user_path(within), own)
        xs, ys = from_extra("shapely").get_coordinates(shapes_in(shapes, crs, own.crs)).T
        xs = _on_the_maps_turn(xs, own)
        grid = _covering(own, (xs.min(), ys.min(), xs.max(), ys.max()), spacing, path)
        grid = replace(grid, inside=burnt(shapes, np.ones(len(shapes)), crs or own.crs, grid) == 1)
    else:
        bounds = _checked_bounds(within)
        middle = bounds[::2].mean(keepdims=True)
        bounds[::2] += _on_the_maps_turn(middle, own) - middle
        grid = _covering(own, bounds, spacing, path)
    is_projected = own.crs and grid.crs and own.crs != grid.crs
    if is_projected or not has_square_cells(own, grid.transform.a):
        return replace(grid, note=grid.note + about_new_cells(grid.transform.a))
    return grid


def grid_of(landscape: Landscape) -> Grid:
    if landscape.origin is None or landscape.habitat.ndim != 2:
        raise InputError(
            "That Landscape has no place to match. Give bounds, or read it from a map."
        )
    (west, south), side = landscape.origin, landscape.spacing
    inside = landscape.known.T[::-1]
    transform = square_cells(west, south + side * len(inside), side)
    crs = landscape.crs and from_extra("rasterio").CRS.from_wkt(landscape.crs)
    return Grid(inside.shape, transform, crs, inside=inside)


def under(grid: Grid, raster: Raster) -> Raster:
    """Read the cells under the grid into memory, in the grid's shape if they are its own cells."""
    if grid.inside is None:
        return raster.cut()
    own, (xs, ys) = own_grid(raster), carried(grid.crs, raster.crs, *grid.outline)
    places = placed(~raster.transform, _on_the_maps_turn(xs, own), ys)
    spans = []
    for along, cells in zip(places[::-1], grid.shape, strict=True):
        along = np.nan_to_num(along, nan=-1, posinf=-1, neginf=-1)
        # Cells of the same size are moved by up to half of one, and not blended.
        start = math.floor(along.min()) - _MARGIN if grid.note else round(along.min())
        spans.append((start, math.ceil(along.max()) + _MARGIN if grid.note else start + cells))
    sides = raster.values.shape
    if any(stop <= 0 or start >= side for (start, stop), side in zip(spans, sides, strict=True)):
        raise no_overlap(own, raster.path)
    if _goes_round(own) and not 0 <= spans[1][0] < spans[1][1] <= sides[1]:
        return _across_the_seam(raster, *spans)
    cut = raster.cut(*(slice(max(start, 0), stop) for start, stop in spans))
    if grid.note:
        return cut
    values = np.ma.array(np.zeros(grid.shape, cut.values.dtype), mask=True)
    (top, left), (rows, columns) = (max(-start, 0) for start, _ in spans), cut.values.shape
    values[top : top + rows, left : left + columns] = cut.values
    return replace(cut, values=values, transform=moved(cut.transform, -left, -top))


def beyond(raster: Raster, whole: Grid) -> Any:
    """Find the cells of a window that lie off the file's own grid."""
    left, top = (round(one) for one in placed(~whole.transform, *placed(raster.transform, 0, 0)))
    rows, columns = np.ix_(*map(np.arange, raster.values.shape))
    within_rows = (rows + top >= 0) & (rows + top < whole.shape[0])
    within_columns = (columns + left >= 0) & (columns + left < whole.shape[1])
    return ~(within_rows & (within_columns | _goes_round(whole)))


def _on_the_maps_turn(xs: Any, own: Grid) -> Any:
    """Shift longitudes by whole turns, so that they have no jump and lie nearest to the map's."""
    if not (own.crs and own.crs.is_geographic):
        return xs
    xs = xs - 360 * np.round((xs - xs[0]) / 360)
    return xs - 360 * np.round(((xs.min() + xs.max()) / 2 - own.outline[0].mean()) / 360)


def _goes_round(own: Grid) -> bool:
    is_in_degrees, side = bool(own.crs and own.crs.is_geographic), abs(own.transform.a)
    return is_in_degrees and abs(side * own.shape[1] - 360) < side / 2


def _across_the_seam(raster: Raster, rows: tuple[int, int], columns: tuple[int, int]) -> Raster:
    """Read a window that crosses the eastern and western edge of a map of the whole Earth."""
    (left, right), width = columns, raster.values.shape[1]
    top = max(rows[0], 0)
    parts = (slice(left % width, None), slice(right % width))
    west, east = (raster.cut(slice(top, rows[1]), part) for part in parts)
    values = np.ma.hstack([west.values, east.values])
    return replace(west, values=values, transform=moved(raster.transform, left, top))


def no_overlap(own: Grid, path: Path) -> InputError:
    xs, ys = own.outline
    return InputError(
        f"'{path}' does not overlap the ground that `within` or an earlier map asks for. Its west, "
        f"south, east and north are {xs.min():.8g}, {ys.min():.8g}, {xs.max():.8g}, "
        f"{ys.max():.8g}. Give a map of that ground, bounds in that order and in those "
        "coordinates, or polygons that name their coordinate system."
    )


def shapes_in(shapes: Any, source: Any, target: Any) -> Any:
    shapely = from_extra("shapely")
    if not (source and target) or source == target:
        return shapes
    # A long side that is straight in one system is bent in another.
    west, south, east, north = shapely.total_bounds(shapes)
    shapes = shapely.segmentize(shapes, max(east - west, north - south) / 64)
    return shapely.transform(shapes, lambda xy: np.transpose(carried(source, target, *xy.T)))


def burnt(shapes: Any, values: Any, crs: Any, grid: Grid) -> Any:
    """Give at each cell's centre the value of the last polygon that holds it, or else NaN."""
    found = np.full(grid.shape, np.nan)
    if len(shapes):
        pairs = zip(shapes_in(shapes, crs, grid.crs), values, strict=True)
        from_extra("rasterio.features").rasterize(pairs, out=found, transform=grid.transform)
    return found


def centres_within(xs: Any, ys: Any, grid: Grid) -> Any:
    """Find the cells whose centres lie within an outline, given in the grid's own system."""
    ring = np.column_stack([xs, ys])[[*range(len(xs)), 0]].tolist()
    return burnt([{"type": "Polygon", "coordinates": [ring]}], [1], grid.crs, grid) == 1


def frame_of(bounds: Any, crs: Any) -> Grid:
    cells = 1000
    west, south, east, north = bounds
    sides = (east - west) / cells, 0, west, 0, (south - north) / cells, north
    return Grid((cells, cells), from_extra("rasterio").Affine(*sides), crs)


def _checked_bounds(within: Any) -> Any:
    try:
        bounds = np.array(within, np.float64)
    except ValueError, TypeError:
        bounds = np.empty(0)
    if bounds.shape != (4,) or not np.isfinite(bounds).all() or (bounds[2:] <= bounds[:2]).any():
        raise InputError(
            f"within = {within!r} is not allowed. Give west, south, east and north in the map's "
            "own coordinates, or a file of polygons."
        )
    return bounds


def _outline_in(path: Path, own: Grid) -> tuple[Any, Any]:
    try:
        with open_map(path, Choice()) as layer:
            if not isinstance(layer, Layer):
                raise InputError(f"'{path}' holds cells. Give a file of polygons, or bounds.")
            shapes, _ = layer.read()
    except InputError as error:
        told = str(error).replace("Choose one, with --layer (layer=...)", "Export that one alone")
        raise InputError(f"For `within`: {told}") from error
    if layer.crs and layer.crs.is_geographic and not own.crs:
        raise InputError(
            f"'{path}' is in degrees, and the map names no coordinate system. Give the map's, "
            "with --crs (crs=...)."
        )
    return shapes, layer.crs


def _covering(own: Grid, bounds: Any, spacing: float | None, path: Path) -> Grid:
    frame, (xs, ys) = frame_of(bounds, own.crs), own.outline
    west, south, east, north = bounds
    if not (west < xs.max() and east > xs.min() and south < ys.max() and north > ys.min()):
        raise no_overlap(own, path)
    crs, note = true_plane(own.crs, *frame.outline, path)
    side = own.transform.a
    if note or not has_square_cells(own, None):
        column, row = placed(~own.transform, (west + east) / 2, (south + north) / 2)
        middle = Grid((1, 1), moved(own.transform, column - 0.5, row - 0.5), own.crs)
        # Rounded, so that files whose cells differ in their last digits agree.
        side = float(f"{math.sqrt(cell_areas(middle, crs)[0]):.4g}")
    require_metres(spacing, side, own.crs)
    side, (xs, ys) = spacing or side, carried(own.crs, crs, *frame.outline)
    shape = tuple(max(round(np.ptp(along) / side), 1) for along in (ys, xs))
    require_memory_for(40 * math.prod(shape), path)
    grid = Grid(shape, square_cells(xs.min(), ys.max(), side), crs, note, np.ones(shape, bool))
    return replace(grid, inside=centres_within(xs, ys, grid)) if note else grid
