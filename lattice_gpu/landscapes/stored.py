"""A landscape within a result, in the CF conventions that a GIS reads."""

from typing import Any, NamedTuple, Self

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.landscape import Landscape

SYSTEM = "spatial_ref"


class Place(NamedTuple):
    """Where a result's map lies: its coordinate system, and the centre of its first cell."""

    crs: str | None
    centre: tuple[float, ...]

    @classmethod
    def of(cls, landscape: Landscape | None, spacing: float) -> Self:
        if landscape is None:
            return cls(None, ())
        corner = landscape.origin if landscape.habitat.ndim == 2 else None
        return cls(landscape.crs or None, tuple(one + spacing / 2 for one in corner or ()))

    @classmethod
    def in_result(cls, result: Any) -> Self:
        """Read it from a Dataset or an HDF5 file."""
        crs = result[SYSTEM].attrs["crs_wkt"] if SYSTEM in result else None
        is_placed = "x" in result and "standard_name" in result["x"].attrs
        return cls(crs, tuple(float(result[axis][0]) for axis in "xy" if is_placed))

    def differences(self, stored: "Place") -> list[str]:
        if not _is_one_system(self.crs, stored.crs):
            return ["its map has another coordinate system"]
        is_same = len(self.centre) == len(stored.centre)
        if not (is_same and np.allclose(self.centre, stored.centre, rtol=1e-10, atol=1e-6)):
            return ["its map has another origin"]
        return []


def _is_one_system(one: str | None, other: str | None) -> bool:
    """Versions of PROJ spell one system in different ways."""
    if one == other or not (one and other):
        return one == other
    import pyproj

    try:
        return pyproj.CRS(one).equals(other, ignore_axis_order=True)
    except pyproj.exceptions.CRSError:
        return False


def map_variables(landscape: Landscape, spacing: float, axes: tuple[str, ...]) -> dict[str, Any]:
    """The maps, and where their cells' centres lie."""
    maps = {
        "habitat": (landscape.habitat, "whether a cell is habitat", "1"),
        "known": (
            None if landscape.known.all() else landscape.known,
            "whether the map has data",
            "1",
        ),
        "b_map": (landscape.b, "immigration", "individuals/area/time"),
        "mu_map": (landscape.mu, "death rate less birth rate", "1/time"),
    }
    variables: dict[str, Any] = {
        name: (axes, values, {"long_name": label, "units": units})
        for name, (values, label, units) in maps.items()
        if values is not None
    }
    if landscape.origin is not None and len(axes) == 2:
        for axis, side, corner in zip(axes, landscape.habitat.shape, landscape.origin, strict=True):
            about = {
                "long_name": "position of a cell's centre",
                "units": "m" if landscape.crs else "length",
                "standard_name": f"projection_{axis}_coordinate",
                "axis": axis.upper(),
            }
            variables[axis] = ((axis,), corner + (np.arange(side) + 0.5) * spacing, about)
    if landscape.crs:
        variables[SYSTEM] = ((), np.array(0), {"crs_wkt": landscape.crs, SYSTEM: landscape.crs})
    return variables


def for_a_gis(variables: dict[str, Any]) -> dict[str, Any]:
    """GDAL takes a map's last axis for x, whatever its name. Fields keep the lattice's order."""
    placed = {"grid_mapping": SYSTEM} if SYSTEM in variables else {}
    turned = {
        name: ((*dims[:-2], "y", "x"), np.swapaxes(values, -1, -2), about | placed)
        for name, (dims, values, about) in variables.items()
        if dims[-2:] == ("x", "y") and name not in ("snapshots", "initial")
    }
    return variables | turned


def is_result(dataset: Any) -> bool:
    attributes = getattr(dataset, "attrs", {})
    return hasattr(dataset, "data_vars") and str(attributes.get("format")).startswith("lattice-gpu")


def landscape_in(result: Any, edges: str | None) -> Landscape:
    if "habitat" not in result or "edges" not in result.attrs:
        raise InputError("This result holds no landscape. Give one that was run on a map.")
    spacing, (crs, centre) = float(result.attrs["spacing"]), Place.in_result(result)
    origin = (centre[0] - spacing / 2, centre[1] - spacing / 2) if centre else None
    return Landscape(
        result["habitat"],
        edges or result.attrs["edges"],
        result.get("b_map"),
        result.get("mu_map"),
        spacing=spacing,
        origin=origin,
        crs=crs,
        known=result.get("known"),
    )
