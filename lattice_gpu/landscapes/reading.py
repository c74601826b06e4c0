"""`read_landscape`: from a map file to a Landscape."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.landscapes.rasters import Raster, read_raster
from lattice_gpu.landscapes.regridding import Grid, averaged, grid_for, habitat_on, placed
from lattice_gpu.landscapes.stored import landscape_in
from lattice_gpu.paths import PathLike, user_path
from lattice_gpu.tables.grids import NETCDF_MARKS, first_bytes, read_netcdf
from theory.checks import Floats, positive_number

# What flags and study files call the keywords below.
MAP_KEYS = ("habitat", "threshold", "band", "edges", "b_map", "mu_map")


def read_landscape(
    source: Any,
    habitat: float | Sequence[float] | None = None,
    *,
    threshold: float | None = None,
    band: int | None = None,
    spacing: float | None = None,
    edges: str | None = None,
    b_map: PathLike | None = None,
    mu_map: PathLike | None = None,
) -> Landscape:
    """Read a map of habitat. Cells with no data are not habitat.

    A map in degrees is projected to equal-area metres, with a warning that says so. The
    Landscape's `summary()` tells what was read.

    Args:
        source: A GeoTIFF, an ESRI ASCII grid, a PNG, a .npy file, or a result that holds a map.
        habitat: The classes that are habitat. A mask of 0 and one other value needs none.
        threshold: In place of classes: habitat is where the value is at least this.
        band: Which of several bands to read, from 1.
        spacing: The side of a cell, to resample to. For a file that gives no size, such as a PNG,
            it is the side of the file's own cells.
        edges: "reflecting", which is the default, or "absorbing".
        b_map: A map file of the immigration rate per unit area, in place of the model's.
        mu_map: The same for mu. Each is averaged onto the landscape's cells.
    """
    spacing = None if spacing is None else positive_number("spacing", spacing)
    is_result = hasattr(source, "data_vars")
    if not is_result and not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A map is the path of a file, not {type(source).__name__}. For an array, use "
            "Landscape(habitat)."
        )
    if is_result or first_bytes(user_path(source)).startswith(NETCDF_MARKS):
        stored = landscape_in(source if is_result else read_netcdf(user_path(source)), edges)
        if any(one is not None for one in (habitat, threshold, band, b_map, mu_map)) or (
            spacing not in (None, stored.spacing)
        ):
            raise InputError("A result's map is read as it is. Leave out all but edges.")
        return stored

    path = user_path(source)
    raster = read_raster(path, band)
    living = _habitat_in(raster.values, habitat, threshold, path)
    grid, place = None, dict[str, Any](spacing=spacing)
    if raster.transform is not None:
        grid = grid_for(raster, spacing, path)
        living, corner = habitat_on(grid, raster, living), placed(grid.transform, 0, grid.shape[0])
        place = {
            "spacing": grid.transform.a,
            "origin": corner,
            "crs": grid.crs and grid.crs.to_wkt(),
        }
        if not living.any():
            raise InputError(f"No habitat is left at a spacing of {spacing}. Choose a finer one.")
        if grid.note:
            warnings.warn(f"'{path}' was resampled. {grid.note}", LatticeWarning, stacklevel=2)
    b, mu = (None if one is None else _rates(user_path(one), grid) for one in (b_map, mu_map))
    return Landscape(living[::-1].T, edges or "reflecting", b, mu, **place)


def landscape_from(values: Mapping[str, Any]) -> Any:
    """From flags or a study's keys, some of which say how to read the file "landscape"."""
    source = values.get("landscape")
    reading = {key: values[key] for key in MAP_KEYS if values.get(key) is not None}
    if isinstance(source, str | os.PathLike):
        return read_landscape(source, spacing=values.get("spacing"), **reading)
    if reading:
        raise InputError(
            f"{next(iter(reading))} says how to read the file of a map. Name one as the landscape, "
            "or leave it out."
        )
    return source


def _habitat_in(
    values: np.ma.MaskedArray, classes: Any, threshold: Any, path: Path
) -> NDArray[np.bool_]:
    present = np.unique(values.compressed())
    if not present.size:
        raise InputError(f"'{path}' has no data in any cell. Check the file, and the band.")
    holds = f"the values {', '.join(f'{value:g}' for value in present.tolist())}"
    if present.size > 50:
        holds = f"{present.size:,} values from {present[0]:g} to {present[-1]:g}"
    if classes is not None and threshold is not None:
        raise InputError("habitat and threshold both say what is habitat. Give only one.")
    if threshold is not None:
        chosen = present[present >= _as_stored("threshold", threshold, present, one=True)]
    elif classes is not None:
        wanted = _as_stored("habitat", classes, present, one=False)
        chosen = present[np.isin(present, wanted)]
        if chosen.size and (absent := np.setdiff1d(wanted, present)).size:
            message = f"'{path}' has no cell of class {absent[0]:g}. It holds {holds}."
            warnings.warn(message, LatticeWarning, stacklevel=3)
    elif (chosen := present[present != 0]).size > 1:
        raise InputError(
            f"'{path}' holds {holds}. Say which are habitat, as with --habitat {chosen[-1]:g} "
            "(habitat=[...]), or give a --threshold."
        )
    if not chosen.size:
        raise InputError(f"No cell of '{path}' is habitat. It holds {holds}: choose among those.")
    return np.isin(values.data, chosen) & ~np.ma.getmaskarray(values)


def _as_stored(name: str, given: Any, present: NDArray[Any], one: bool) -> NDArray[Any]:
    """In the map's own precision, where 0.7 is a little less than 0.7."""
    try:
        values = np.array(sorted(given) if isinstance(given, set) else given, np.float64).ravel()
    except (ValueError, TypeError):
        values = np.empty(0)
    if not values.size or not np.isfinite(values).all() or (one and values.size > 1):
        raise InputError(
            f"{name} = {given!r} is not allowed: give {'a number' if one else 'numbers'}."
        )
    with np.errstate(over="ignore"):
        return values.astype(present.dtype) if present.dtype.kind == "f" else values


def _rates(path: Path, grid: Grid | None) -> Floats:
    raster: Raster = read_raster(path, None)
    values: Floats = np.ma.filled(raster.values.astype(np.float64), np.nan)
    if grid is not None and raster.transform is not None:
        values = averaged(grid, values, raster.transform, raster.crs)
    return values[::-1].T
