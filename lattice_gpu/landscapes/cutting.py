"""From an open map to its cells in memory, and the grid that they are to be put on."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.landscapes import windows
from lattice_gpu.landscapes.files.polygons import Layer
from lattice_gpu.landscapes.files.raster import Raster, square_cells
from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.landscapes.projections import carried, given_system
from lattice_gpu.landscapes.regridding import Grid, averaged, grid_for, own_grid, require_metres


@dataclass(frozen=True)
class Cut:
    """A map's cells in memory, with masks on those cells. A map that has no place has no grid."""

    raster: Raster
    grid: Grid | None
    # The cells that were asked for, and those that the file covers.
    wanted: NDArray[np.bool_]
    on_map: NDArray[np.bool_]
    # Polygons may have no classes, or classes that are text.
    is_all_habitat: bool = False
    is_named: bool = False


def cut_out(opened: Raster | Layer, crs: Any, within: Any, spacing: float | None) -> Cut:
    if isinstance(opened, Layer):
        return _of_polygons(_with_system(opened, crs), within, spacing)
    raster = opened
    if raster.transform is None and crs is not None:
        raise InputError(
            f"'{raster.path}' does not say where its cells lie, so crs cannot place it. Put a "
            "world file beside it. Or leave out crs, and give the spacing."
        )
    if raster.transform is None and within is not None:
        side, rows = spacing or 1, raster.values.shape[0]
        raster = replace(raster, transform=square_cells(0, side * rows, side), crs=None)
    raster = _with_system(raster, crs)
    if raster.transform is None:
        everywhere = np.ones(raster.values.shape, bool)
        return Cut(raster.cut(), None, everywhere, everywhere)
    whole = own_grid(raster)
    grid = _grid(whole, within, spacing, raster)
    raster = windows.under(grid, raster)
    wanted = np.ones(raster.values.shape, bool) if grid.inside is None else grid.inside
    if grid.inside is not None and grid.note:
        inside = grid.inside.astype(np.float32)
        wanted = averaged(own_grid(raster), inside, grid.transform, grid.crs) > 0
    return Cut(raster, grid, wanted, ~windows.beyond(raster, whole))


def _grid(own: Grid, within: Any, spacing: float | None, opened: Raster | Layer) -> Grid:
    if within is None:
        return grid_for(own, spacing, opened.path)
    return windows.grid_within(own, within, spacing, opened.path)


def _with_system[Map: (Raster, Layer)](opened: Map, crs: Any) -> Map:
    if crs is None:
        return opened
    import pyproj

    given, own = given_system(crs), opened.crs
    # GeoJSON that names no system is taken for degrees, whatever its numbers.
    is_assumed = isinstance(opened, Layer) and np.abs(opened.bounds).max() > 360
    if own and (own.is_projected or (own.is_geographic and not is_assumed)):
        if not pyproj.CRS(own).equals(pyproj.CRS(given), ignore_axis_order=True) and (
            own.to_epsg() is None or own.to_epsg() != given.to_epsg()
        ):
            raise InputError(
                f"'{opened.path}' names its own coordinate system, {pyproj.CRS(own).name}. crs is "
                "for a map that has none: leave it out, or correct the file."
            )
        return opened
    return replace(opened, crs=given)


def _of_polygons(layer: Layer, within: Any, spacing: float | None) -> Cut:
    """Draw polygons straight on the grid. A cell belongs to the polygon that holds its centre."""
    if spacing is None and not isinstance(within, Landscape):
        raise InputError(
            f"'{layer.path}' holds polygons. Give the side of a cell in metres, as with "
            "--spacing 30 (spacing=30)."
        )
    west, south, east, north = layer.bounds
    if not (east > west and north > south):
        layer.read()
    if layer.crs and layer.crs.is_geographic:
        require_metres(spacing, np.inf, layer.crs)
        if max(abs(south), abs(north)) > 90:
            raise InputError(
                f"'{layer.path}' should be in degrees, and its coordinates are too large for that. "
                "Give its coordinate system, with --crs (crs=...)."
            )
    frame = windows.frame_of(layer.bounds, layer.crs)
    grid = replace(_grid(frame, within, spacing, layer), note="")
    if grid.crs and layer.crs and grid.crs != layer.crs:
        message = f"'{layer.path}' was resampled. Its polygons were projected to true metres."
        warnings.warn(message, LatticeWarning, stacklevel=4)
    xs, ys = carried(grid.crs, layer.crs, *grid.outline)
    bounds = None if within is None else (xs.min(), ys.min(), xs.max(), ys.max())
    shapes, classes = layer.read(bounds)
    labels: dict[int, str] = {}
    if is_named := classes.dtype.kind not in "biuf":
        texts = ["" if one is None else str(one).strip() for one in classes]
        names, codes = np.unique(np.array(texts, str), return_inverse=True)
        labels = dict(enumerate(names.tolist()))
        classes = np.where(names[codes] == "", np.nan, codes)
    is_classed = np.isfinite(classes * 1.0)
    numbers = classes[is_classed].astype(np.float64)
    values = windows.burnt(shapes[is_classed], numbers, layer.crs, grid)
    values = values.astype(np.float32) if classes.dtype == np.float32 else values
    if not layer.column:
        values = np.nan_to_num(values)
    raster = Raster(layer.path, np.ma.masked_invalid(values), grid.transform, grid.crs, labels)
    on_map, wanted = np.ones(grid.shape, bool), grid.inside
    if wanted is None:
        # Whole cells, and a projection, reach beyond the polygons' bounding box.
        wanted = windows.centres_within(*carried(layer.crs, grid.crs, *frame.outline), grid)
    return Cut(raster, grid, wanted, on_map, not layer.column, is_named)
