"""A map file of b or mu, put on a landscape's cells."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.rasters import Raster, SeveralBandsError, read_raster
from lattice_gpu.landscapes.regridding import Grid, averaged
from theory.array_types import Floats


def read_rates(path: Path, cover: Raster, habitat: NDArray[np.bool_], grid: Grid | None) -> Floats:
    """In rows from the top. `habitat` is on the cells of `cover`, which `grid` is made from."""
    try:
        raster = read_raster(path, None)
    except SeveralBandsError as error:
        raise InputError(f"'{path}' has several bands. Export the rate's band alone.") from error
    values: Floats = np.ma.filled(raster.values.astype(np.float64), np.nan)
    if grid is None or raster.transform is None:
        if values.shape != habitat.shape:
            sizes = ["{1} x {0}".format(*one.shape) for one in (values, habitat)]
            raise InputError(
                f"'{path}' has {sizes[0]} cells, and the map of habitat has {sizes[1]}. Give them "
                "the same cells, or give both a place, as GeoTIFFs."
            )
        if grid is None:
            return values
    own = Grid(values.shape, raster.transform or cover.transform, raster.crs or cover.crs)
    under_habitat = averaged(own, habitat.astype(np.float32), cover.transform, cover.crs) > 1e-6
    if not np.isfinite(values[under_habitat]).any():
        raise InputError(
            f"'{path}' has no value where the habitat lies. Check that the two maps cover the "
            "same ground, and that each names its coordinate system."
        )
    if (lowest := np.nanmin(values[under_habitat])) < 0:
        raise InputError(
            f"'{path}' holds {lowest:g} in the habitat, and a rate cannot be negative. If that "
            "stands for no data, fill it in."
        )
    # What the map holds outside the habitat is often a filler, which must not be averaged in.
    return averaged(grid, np.where(under_habitat, values, np.nan), own.transform, own.crs)
