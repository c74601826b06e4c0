"""An xarray as a map, from memory or from NetCDF in the CF conventions."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files.grids import outside_valid_range, space_axes
from lattice_gpu.landscapes.files.raster import (
    Choice,
    OnDisk,
    Raster,
    band_among,
    from_extra,
    layer_among,
)
from lattice_gpu.landscapes.files.side_files import require_plain_system

_DEGREES = ("lon", "longitude", "lat", "latitude")
_STANDARD_NAMES = (
    ("projection_x_coordinate", "longitude"),
    ("projection_y_coordinate", "latitude"),
)
# Coordinates may be this share of a cell from even, as float32 leaves them.
_EVENNESS = 0.1


def square_cells_of(array: Any) -> tuple[float | None, tuple[float, float] | None]:
    """Give the spacing and the south-western corner that an xarray's coordinates imply, if any."""
    axes = [axis for axis in space_axes(array) if _has_positions(array, axis)]
    if not axes:
        return None, None
    remedy = "Read it with read_landscape, which resamples it, or give the spacing."
    if any(_is_in_degrees(array[axis]) for axis in axes):
        raise InputError(f"The habitat's coordinates are in degrees. {remedy}")
    first, *others = sides = [abs(_step(array[axis], "The habitat")) for axis in axes]
    if not all(math.isclose(first, side, rel_tol=1e-4) for side in others):
        raise InputError(
            f"The habitat's cells have the sides {sides}, and are not square. {remedy}"
        )
    west, *rest = (float(array[axis].min()) - first / 2 for axis in axes)
    if first == 1 and west == -0.5:
        return None, None  # they only count the cells
    return first, (west, rest[0]) if len(rest) == 1 else None


def from_labelled(source: Any, path: Path, choice: Choice) -> Raster:
    """Make a raster of a Dataset or DataArray. Open a file's without masking and scaling."""
    array = source
    if hasattr(source, "data_vars"):
        edges = {one.attrs.get("bounds") for one in source.coords.values()}
        names = [str(key) for key, one in source.items() if one.ndim > 1 and key not in edges]
        array = source[layer_among(names, choice.layer, path, "variables")]
    x, y = _map_axes(array, path)
    others = {dim: size for dim, size in array.sizes.items() if dim not in (x, y)}
    number = band_among(math.prod(others.values()), choice.band, path)
    index = np.unravel_index(number - 1, tuple(others.values()))
    array = array.isel(dict(zip(others, index, strict=True)))

    transform, crs, steps = None, None, (1.0, 1.0)
    if _has_positions(array, x) and _has_positions(array, y):
        steps = _step(array[x], f"'{path}'"), _step(array[y], f"'{path}'")
        crs = _system_of(source, array, x, y, path)
        across, up = (_factor_into(crs, array[axis]) for axis in (x, y))
        width, height = across * abs(steps[0]), up * abs(steps[1])
        west, north = across * float(array[x].min()), up * float(array[y].max())
        numbers = width, 0, west - width / 2, 0, -height, north + height / 2
        transform = from_extra("rasterio").Affine(*numbers)
    elif (x in array.coords and array[x].ndim == 1) or any(
        one.ndim > 1 for one in array.coords.values()
    ):
        raise InputError(f"'{path}' has no even grid of x and y. Warp it to one in a GIS.")
    about = array.attrs

    def read(rows: slice, columns: slice) -> Any:
        # The top row is the last one where y rises.
        window = {x: _stored(columns, array.sizes[x], steps[0] < 0)}
        window[y] = _stored(rows, array.sizes[y], steps[1] > 0)
        values = array.isel(window).transpose(y, x).to_numpy()
        values = values[:: -1 if steps[1] > 0 else 1, :: -1 if steps[0] < 0 else 1]
        fills = [about[name] for name in ("_FillValue", "missing_value") if name in about]
        missing = np.isin(values, np.hstack([[], *fills]).astype(values.dtype))
        if str(about.get("_Unsigned")).lower() == "true" and values.dtype.kind == "i":
            values = values.astype(f"u{values.dtype.itemsize}")
        return np.ma.array(values, mask=missing | outside_valid_range(values, array))

    packing = float(about.get("scale_factor", 1)), float(about.get("add_offset", 0))
    values = OnDisk((array.sizes[y], array.sizes[x]), read)
    return Raster(path, values, transform, crs, packing=packing)


def _stored(span: slice, side: int, is_reversed: bool) -> slice:
    return slice(side - span.stop, side - span.start) if is_reversed else span


def _map_axes(array: Any, path: Path) -> tuple[Any, Any]:
    if array.ndim < 2:
        raise InputError(f"'{path}' has fewer than two axes. Give a map with an x and a y.")
    marked = [
        dim
        for letter, names in zip("XY", _STANDARD_NAMES, strict=True)
        for dim in array.dims
        if array[dim].attrs.get("axis") == letter or array[dim].attrs.get("standard_name") in names
    ]
    for axes in (space_axes(array), marked):
        if len(axes) > 1:
            return axes[0], axes[1]
    return array.dims[-1], array.dims[-2]


def _has_positions(array: Any, axis: Any) -> bool:
    return axis in array.coords and array[axis].dtype.kind in "iuf" and array.sizes[axis] > 1


def _step(positions: Any, subject: str) -> float:
    values = positions.to_numpy().astype(np.float64)
    step = (values[-1] - values[0]) / (len(values) - 1)
    gaps = np.abs(values - np.linspace(values[0], values[-1], len(values)))
    if not gaps.max() < _EVENNESS * abs(step):
        raise InputError(
            f"{subject} has cells that are not evenly spaced along {positions.name}. Sort them, or "
            "resample them to an even grid."
        )
    return float(f"{step:.12g}")


def _is_in_degrees(positions: Any) -> bool:
    units = str(positions.attrs.get("units", "")).lower()
    return units.startswith("degree") or str(positions.name).lower() in _DEGREES


def _metres_in(positions: Any) -> float | None:
    """Give the length of the coordinates' unit, such as "km", "US_survey_foot" or "100 m"."""
    import pyproj

    text = str(positions.attrs.get("units", "")).lower().replace("_", " ")
    text = text.replace("meter", "metre").replace("feet", "foot").replace("international ", "")
    if not (found := re.fullmatch(r"\s*(\d+(?:\.\d*)?)?\s*(\D+?)s?\s*", text)):
        return None
    for name, unit in pyproj.database.get_units_map("EPSG", "linear").items():
        if found[2] in (name.lower(), unit.proj_short_name):
            return float(found[1] or 1) * unit.conv_factor
    return None


def _factor_into(crs: Any, positions: Any) -> float:
    """Give the factor from the coordinates' unit to the system's, or to metres if there is none."""
    own = crs.linear_units_factor[1] if crs and crs.is_projected else 1
    factor = (_metres_in(positions) or own) / own
    # Survey feet are often written as feet.
    return 1 if math.isclose(factor, 1, rel_tol=1e-5) else factor


def _system_of(source: Any, array: Any, x: Any, y: Any, path: Path) -> Any:
    import pyproj

    rasterio = from_extra("rasterio")
    named = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
    holders = {**array.coords, **getattr(source, "data_vars", {})}
    found = [holders[name].attrs for name in (named, "spatial_ref", "crs") if name in holders]
    about = dict(found[0]) if found else {}
    if not about.keys() & {"crs_wkt", "spatial_ref", "grid_mapping_name"}:
        return rasterio.CRS.from_epsg(4326) if _is_in_degrees(array[x]) else None
    require_plain_system(" ".join(map(str, about.values())), path)
    try:
        # CF gives these in the coordinates' unit, and PROJ takes them for metres.
        for name, axis in (("false_easting", x), ("false_northing", y)):
            if name in about:
                about[name] = float(about[name]) * (_metres_in(array[axis]) or 1)
        crs = rasterio.CRS.from_wkt(pyproj.CRS.from_cf(about).to_wkt())
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The coordinate system of '{path}' cannot be read ({str(error)[:200]}). Export the "
            "map as a GeoTIFF."
        ) from error
    unit, has_own_unit = array[x].attrs.get("units"), about.keys() & {"crs_wkt", "spatial_ref"}
    if crs.is_projected and unit and not (has_own_unit or _metres_in(array[x])):
        raise InputError(
            f"The coordinates of '{path}' are in '{str(unit)[:60]}', which is no known unit of "
            "length. Export the map in metres."
        )
    return crs
