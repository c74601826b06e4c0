"""Whether a map's coordinates are true metres, and a plane on which they are."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files.raster import from_extra
from theory.array_types import Floats

# A projection's areas and shapes may be this far from true.
_TRUE_AREA, _TRUE_SHAPE = 0.02, 0.05
# Wider than this, in degrees, no plane stands for the ground.
_WIDEST = 120


def given_system(crs: Any) -> Any:
    import pyproj

    try:
        return from_extra("rasterio").CRS.from_wkt(pyproj.CRS.from_user_input(crs).to_wkt())
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"crs = {crs!r} is not a coordinate system. Give a code such as 'EPSG:32633'."
        ) from error


def carried(source: Any, target: Any, xs: Any, ys: Any) -> tuple[Any, Any]:
    """Transform points between coordinate systems. If either is unknown, leave them as they are."""
    if not (source and target) or source == target:
        return xs, ys
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(xs, ys)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            "A map's coordinate system cannot be placed on the Earth. Export the map with none, "
            "in metres."
        ) from error


def true_plane(crs: Any, xs: Floats, ys: Floats, path: Path) -> tuple[Any, str]:
    """Give a system in true metres for a map with this outline, and a note if it is a new one."""
    if not crs or not (reason := _why_project(crs, xs, ys)):
        return crs or None, ""
    degrees = np.array(carried(crs, "EPSG:4326", xs, ys))
    middle = np.array(carried(crs, "EPSG:4326", xs.mean(), ys.mean()))
    on_earth = np.isfinite(degrees).all() and np.abs(degrees[1]).max() <= 90 + 1e-6
    if not on_earth or _arcs_between(middle, degrees).max() > _WIDEST / 2:
        raise InputError(
            f"'{path}' spans more than {_WIDEST} degrees, or lies off the Earth. Cut out the "
            "region that you want with --within, and check its coordinate system."
        )
    east, north = (middle[0] + 180) % 360 - 180, middle[1]
    centred = from_extra("rasterio").CRS.from_string(
        f"+proj=laea +lon_0={east:.6f} +lat_0={north:.6f} +datum=WGS84 +units=m"
    )
    return centred, f"It {reason}, so it was projected to equal-area metres (Lambert azimuthal). "


def _why_project(crs: Any, xs: Floats, ys: Floats) -> str:
    import pyproj

    if crs.is_geographic:
        return "is in degrees"
    if not crs.is_projected:
        return ""
    unit, metres = crs.linear_units_factor
    if metres != 1:
        return f"is in units of one {unit}"
    east, north = carried(crs, "EPSG:4326", np.append(xs, xs.mean()), np.append(ys, ys.mean()))
    # PROJ counts these longitudes from the system's own prime meridian.
    if meridian := (system := pyproj.CRS(crs)).prime_meridian:
        radians = float(meridian.longitude) * float(meridian.unit_conversion_factor)
        east = east - math.degrees(radians)
    factors: Any = pyproj.Proj(system).get_factors(east, north)
    known = np.isfinite(factors.areal_scale)
    scales = factors.areal_scale[known]
    if np.abs(scales - 1).max(initial=0) > _TRUE_AREA:
        worst = scales[np.abs(scales - 1).argmax()]
        return f"has a projection that multiplies areas by {worst:.3g}"
    stretch = (factors.tissot_semimajor[known] / factors.tissot_semiminor[known]).max(initial=1)
    if stretch > 1 + _TRUE_SHAPE:
        return f"has a projection that stretches one direction {stretch:.3g} times another"
    return ""


def _arcs_between(one: Floats, others: Floats) -> Floats:
    """Give the great-circle distances, in degrees, from one longitude and latitude to others."""
    (east, north), (easts, norths) = np.radians(one), np.radians(others)
    cosine = np.sin(north) * np.sin(norths) + np.cos(north) * np.cos(norths) * np.cos(easts - east)
    return np.degrees(np.arccos(cosine.clip(-1, 1)))
