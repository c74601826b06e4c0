"""A landscape within a result, in the CF conventions that a GIS reads."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.landscape import EDGES, Landscape

SYSTEM = "spatial_ref"
# By variable: the Landscape's argument, the label and the units.
_MAPS = {
    "habitat": ("habitat", "whether a cell is habitat", "1"),
    "quality": ("quality", "chance of taking root", "1"),
    "b_map": ("b", "immigration", "individuals/area/time"),
    "mu_map": ("mu", "death rate less birth rate", "1/time"),
}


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
        """Read a map's place from a result, which is a Dataset or an HDF5 file."""
        crs = result[SYSTEM].attrs["crs_wkt"] if SYSTEM in result else None
        is_placed = "x" in result and "standard_name" in result["x"].attrs
        return cls(crs, tuple(float(result[axis][0]) for axis in "xy" if is_placed))

    def differences(self, stored: Place) -> list[str]:
        if not _is_one_system(self.crs, stored.crs):
            return ["its map has another coordinate system"]
        is_same = len(self.centre) == len(stored.centre)
        if not (is_same and np.allclose(self.centre, stored.centre, rtol=1e-10, atol=1e-6)):
            return ["its map has another origin"]
        return []


def _is_one_system(one: str | None, other: str | None) -> bool:
    """Say whether two texts name one coordinate system, as versions of PROJ spell it."""
    if one == other or not (one and other):
        return one == other
    import pyproj

    try:
        return pyproj.CRS(one).equals(other, ignore_axis_order=True)
    except pyproj.exceptions.CRSError:
        return False


def map_variables(
    dated: Mapping[float, Landscape], spacing: float, axes: tuple[str, ...]
) -> dict[str, Any]:
    """Give the variables of the last map, of its cells' centres, and of any maps by date."""
    *earlier, landscape = dated.values()
    variables: dict[str, Any] = {}
    for name, (argument, label, units) in _MAPS.items():
        layers = [getattr(one, argument) for one in dated.values()]
        about = {"long_name": label, "units": units}
        if layers[-1] is not None:
            variables[name] = axes, layers[-1], about
        if earlier and any(one is not None for one in layers):
            blank = np.full(landscape.known.shape, np.nan)
            layers = [blank if one is None else one for one in layers]
            variables[f"dated_{name}"] = ("date", *axes), np.array(layers), about
    if earlier:
        absorbs = np.array([one.edges == "absorbing" for one in dated.values()])
        variables["dated_absorbing"] = ("date",), absorbs, {"long_name": "whether edges absorb"}
        about = {"long_name": "time from which a map holds"}
        variables["date"] = ("date",), np.array([*dated]), about
    if not landscape.known.all():
        about = {"long_name": "whether the map has data", "units": "1"}
        variables["known"] = axes, landscape.known, about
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
    """Turn the maps so that x is their last axis, as GDAL needs. Fields keep their order."""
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


def maps_in(result: Any, edges: str | None) -> Any:
    """Give the Landscape that a result was run on, or its Landscapes by time if it had several."""
    if "dated_habitat" not in result:
        return landscape_in(result, edges)
    maps = {}
    for date in result["date"].to_numpy().tolist():
        then = result.sel(date=date).drop_vars(list(_MAPS), errors="ignore")
        layers = {name: then[f"dated_{name}"] for name in _MAPS if f"dated_{name}" in then}
        then = then.assign({name: one for name, one in layers.items() if one.notnull().any()})
        maps[date] = landscape_in(then, edges or EDGES[int(then["dated_absorbing"])])
    return maps


def landscape_in(result: Any, edges: str | None) -> Landscape:
    """Give the last Landscape that a result was run on."""
    if "habitat" not in result or "edges" not in result.attrs:
        raise InputError("This result holds no landscape. Give one that was run on a map.")
    spacing, (crs, centre) = float(result.attrs["spacing"]), Place.in_result(result)
    origin = (centre[0] - spacing / 2, centre[1] - spacing / 2) if centre else None
    maps = {argument: result.get(name) for name, (argument, _, _) in _MAPS.items()}
    place = {"spacing": spacing, "origin": origin, "crs": crs, "known": result.get("known")}
    return Landscape(edges=edges or result.attrs["edges"], **maps, **place)
