"""Longitude and latitude, as metres."""

import numpy as np
from scipy import spatial

from lattice_gpu.errors import InputError
from theory.array_types import Floats

_METRES_A_DEGREE = 111_320


def could_be_degrees(points: Floats) -> bool:
    return not (np.abs(points) > (360, 90)).any()


def projected(points: Floats) -> tuple[Floats, str]:
    """Give metres east and north of the middle tree, and a note that says so. NaN stays NaN."""
    import pyproj

    longitude, latitude = points[np.isfinite(points).all(axis=1)].T
    # Measured from one of them, in case the plot lies across the 180th meridian.
    from_first = (longitude - longitude[0] + 180) % 360 - 180
    east = round(float((longitude[0] + np.median(from_first) + 180) % 360 - 180), 5)
    north = round(float(np.median(latitude)), 5)
    projection = pyproj.Proj(proj="laea", lon_0=east, lat_0=north, ellps="WGS84")
    metres = np.column_stack(projection(*points.T))
    note = (
        "Longitude and latitude were projected to metres, keeping areas, with (0, 0) at longitude "
        f"{east} and latitude {north} (WGS 84)."
    )
    return np.where(np.isfinite(metres), metres, np.nan), note


def require_fine_enough(points: Floats, cell: float) -> None:
    """Refuse degrees with so few decimals that the trees lie in stripes, which pass for clumps."""
    latitudes = points[np.isfinite(points[:, 1]), 1]
    for decimals in range(6):
        scaled, step = latitudes * 10**decimals, _METRES_A_DEGREE / 10**decimals
        if np.allclose(scaled, scaled.round(), rtol=0, atol=1e-4) and step > cell / 2:
            raise InputError(
                f"The degrees have only {decimals} decimals, or steps of {step:.0f} m, which is "
                f"too coarse for cells of {cell:g} m. Export more decimals, or use a --cell of at "
                f"least {np.ceil(2 * step):.0f}."
            )


def snapped(points: Floats) -> Floats:
    """Put the centres of cells back on the square grid that rounding has shaken them off."""
    distinct = np.unique(points, axis=0)
    if len(distinct) < 9:
        return points
    pitch = np.median(spatial.KDTree(distinct).query(distinct, 2)[0][:, 1])
    steps = np.rint((points - points[0]) / pitch)
    if pitch < 1 or not steps.any():
        return points
    pitch = round(float((steps * (points - points[0])).sum() / (steps**2).sum()), 1)
    on_grid = points[0].round(1) + steps * pitch
    return on_grid if np.abs(on_grid - points).max() < 0.1 * pitch else points
