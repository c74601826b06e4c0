"""Map files of quantities, put on a landscape's cells: b, mu, or an initial field."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.landscapes.classes import undeclared_fill, without_nodata
from lattice_gpu.landscapes.cutting import cut_out
from lattice_gpu.landscapes.files.opening import open_map
from lattice_gpu.landscapes.files.raster import Choice, Raster, SeveralBandsError, moved
from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.landscapes.regridding import Grid, averaged, cell_areas, own_grid
from lattice_gpu.landscapes.windows import under
from theory.array_types import Floats

_DECLARE = "Declare it as the map's no-data value in a GIS, or replace it."


def read_field(path: Path, landscape: Any, spacing: float | None) -> tuple[Floats, float | None]:
    """Read the individuals in each cell, with axis 0 as x. Also give the cells' side."""
    with _one_band(path, "field") as opened:
        is_placed = isinstance(landscape, Landscape) and landscape.origin and opened.transform
        like = landscape if is_placed else None
        cut = cut_out(opened, None, like, None if landscape else spacing)
    raster, suspects = without_nodata(cut.raster, None)
    _refuse_vast_fill(raster, suspects, cut.wanted)
    values, grid = np.ma.filled(raster.values.astype(np.float64), 0), cut.grid
    if missing := np.count_nonzero(np.ma.getmaskarray(raster.values) & cut.wanted):
        message = f"'{path}' has no data in {missing:,} cells, which start empty."
        warnings.warn(message, LatticeWarning, stacklevel=4)
    if grid and grid.note:
        # A border of nothing, so that a cell which hangs over the edge gets only its part.
        areas = cell_areas(own_grid(raster), grid.crs)
        border = int(grid.transform.a / np.sqrt(areas.min())) + 2
        densities = np.pad(values / areas[:, None], border)
        values = averaged(grid, densities, moved(raster.transform, -border, -border), raster.crs)
        values = np.nan_to_num(values) * grid.transform.a**2
        message = (
            f"'{path}' was resampled to cells of side {grid.transform.a:g}, with its total kept."
        )
        warnings.warn(message, LatticeWarning, stacklevel=4)
    return values[::-1].T, grid.transform.a if grid and not landscape else spacing


def read_rates(
    path: Path, cover: Raster, habitat: NDArray[np.bool_], grid: Grid | None, is_signed: bool
) -> Floats:
    """Read a map of rates onto the grid, in rows from the top.

    `habitat` is on the cells of `cover`, which `grid` is made from.
    """
    with _one_band(path, "rate") as opened:
        is_window = grid and grid.inside is not None and opened.transform
        stored = under(replace(grid, note="any"), opened) if grid and is_window else opened.cut()
    raster, suspects = without_nodata(stored, None)
    values: Floats = np.ma.filled(raster.values.astype(np.float64), np.nan)
    if grid is None or raster.transform is None:
        if values.shape != habitat.shape:
            sizes = ["{1} x {0}".format(*one.shape) for one in (values, habitat)]
            raise InputError(
                f"'{path}' has {sizes[0]} cells, and the map of habitat has {sizes[1]}. Give them "
                "the same cells, or give both a place, as GeoTIFFs."
            )
        if grid is None:
            _refuse_vast_fill(raster, suspects, habitat)
            return values
    own = Grid(values.shape, raster.transform or cover.transform, raster.crs or cover.crs)
    under_habitat = averaged(own, habitat.astype(np.float32), cover.transform, cover.crs) > 1e-6
    if not np.isfinite(values[under_habitat]).any():
        raise InputError(
            f"'{path}' has no value where the habitat lies. Check that the two maps cover the "
            "same ground, and that each names its coordinate system."
        )
    lowest = np.nanmin(values[under_habitat])
    if lowest < 0 and not is_signed:
        raise InputError(
            f"'{path}' holds {lowest:g} in the habitat, and a rate cannot be negative. If that "
            "stands for no data, fill it in."
        )
    _refuse_vast_fill(raster, suspects, under_habitat)
    # What the map holds outside the habitat is often a filler, which must not be averaged in.
    return averaged(grid, np.where(under_habitat, values, np.nan), own.transform, own.crs)


@contextmanager
def _one_band(path: Path, quantity: str) -> Iterator[Raster]:
    try:
        with open_map(path, Choice()) as opened:
            if not isinstance(opened, Raster):
                raise InputError(f"'{path}' holds polygons. Give the {quantity} as a map of cells.")
            yield opened
    except SeveralBandsError as error:
        message = f"'{path}' has several bands. Export the {quantity}'s band alone."
        raise InputError(message) from error


def _refuse_vast_fill(raster: Raster, suspects: dict[float, Any], used: NDArray[np.bool_]) -> None:
    """Refuse an undeclared no-data value below -90 or above 30,000.

    A quantity may well be 255 or 999, and mu may be -1.
    """
    for value, fill in suspects.items():
        if not -90 < value <= 30_000 and (raster.values[used] == value).any():
            raise InputError(undeclared_fill(raster, fill, "it would be used", _DECLARE))
