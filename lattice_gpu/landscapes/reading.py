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
from lattice_gpu.landscapes.rate_maps import read_rates
from lattice_gpu.landscapes.regridding import grid_for, habitat_on, placed
from lattice_gpu.landscapes.stored import landscape_in
from lattice_gpu.paths import PathLike, user_path
from lattice_gpu.tables.grids import NETCDF_MARKS, first_bytes, read_netcdf
from theory.validation import positive_number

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
        habitat: The classes that are habitat. A mask of 0 and one positive value needs none.
        threshold: In place of classes: habitat is where the value is at least this.
        band: Which of several bands to read, from 1.
        spacing: The side of a cell, to resample to. For a file that gives no size, such as a PNG,
            it is the side of the file's own cells.
        edges: "reflecting", which is the default, or "absorbing".
        b_map: A map file of the immigration rate per unit area, in place of the model's.
        mu_map: The same for mu. Each is averaged over the habitat in each cell.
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
    chosen = _habitat_values(raster, habitat, threshold, path)
    living = own = np.isin(raster.values.data, chosen) & ~np.ma.getmaskarray(raster.values)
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
    b, mu = (
        None if one is None else read_rates(user_path(one), raster, own, grid)[::-1].T
        for one in (b_map, mu_map)
    )
    landscape = Landscape(living[::-1].T, edges or "reflecting", b, mu, **place)
    landscape._account = f" Habitat is where the file holds {_in_words(chosen, raster, 8)}."
    return landscape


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


def _habitat_values(raster: Raster, classes: Any, threshold: Any, path: Path) -> NDArray[Any]:
    present = np.unique(raster.values.compressed())
    if not present.size:
        raise InputError(f"'{path}' has no data in any cell. Check the file, and the band.")
    holds = _in_words(present, raster)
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
    else:
        chosen = present[present != 0]
        # A negative value is likely to stand for no data, and a palette's order means nothing.
        if chosen.size > 1 or (chosen < 0).any() or raster.colours.get(0, "black") != "black":
            how = f"--habitat {present[-1]:g} (habitat=[...]), or give a --threshold"
            if (present != present.round()).any():
                how = f"--threshold {np.median(present):.3g} (threshold=...)"
            raise InputError(f"'{path}' holds {holds}. Say which are habitat, as with {how}.")
    if not chosen.size:
        raise InputError(f"No cell of '{path}' is habitat. It holds {holds}: choose among those.")
    return chosen


def _in_words(values: NDArray[Any], raster: Raster, most: int = 50) -> str:
    if values.size > most:
        return f"{values.size:,} values from {values[0]:g} to {values[-1]:g}"
    named = [
        f"{value:g}" + (f" ({raster.colours[value]})" if value in raster.colours else "")
        for value in values.tolist()
    ]
    return f"the value{'s' * (values.size > 1)} {', '.join(named)}"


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
