"""A file that holds one array of numbers: .npy, NetCDF, or a grid as text."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.machine import require_memory
from lattice_gpu.tables.foreign import damaged, reporting_damage

NPY_MARK = b"\x93NUMPY"
NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02")

_AXES = (
    ("x", "lon", "longitude", "easting"),
    ("y", "lat", "latitude", "northing"),
    ("z", "depth", "height"),
)


def read_grid(path: Path, usual_name: str) -> Any:
    """Read an array whose axis 0 is x. NetCDF gives an xarray: among several, `usual_name`."""
    start = first_bytes(path)
    if start.startswith(NPY_MARK):
        return read_npy(path)
    if start.startswith(NETCDF_MARKS):
        return _variable_of(read_netcdf(path), path, usual_name)
    if start.startswith((b"PK\x03\x04", b"\x80", b"\x1f\x8b")):
        raise InputError(
            f"'{path}' is an archive or a pickle. Save the array alone with numpy.save, "
            "or as NetCDF or CSV."
        )
    from lattice_gpu.landscapes.files.text_grids import read_text_grid  # pandas is slow to import

    return read_text_grid(path)


def first_bytes(path: Path) -> bytes:
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"'{path}' {problem}. Check the path of the file.")
    with path.open("rb") as file:
        return file.read(64)


def read_npy(path: Path) -> NDArray[Any]:
    try:
        # Mapped, so that a header which claims a vast array costs nothing.
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, SyntaxError, TypeError) as error:
        if "object" in str(error).lower():
            raise InputError(
                f"'{path}' holds Python objects, which are never unpickled. Save plain numbers."
            ) from error
        raise damaged(path, "a .npy file", error, "save the array again") from error
    require_memory_for(8 * mapped.size, path)
    return np.array(mapped)


@contextmanager
def open_netcdf(path: Path, **options: Any) -> Iterator[Any]:
    """Open a NetCDF file as an xarray Dataset, whose arrays stay on disk."""
    import xarray as xr

    engine = "h5netcdf" if first_bytes(path).startswith(NETCDF_MARKS[0]) else "scipy"
    faults = (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError)
    with reporting_damage(path, "a NetCDF file", *faults, remedy="save the array again"):
        require_self_contained(path)
        with xr.open_dataset(path, engine=engine, decode_times=False, **options) as opened:
            yield opened


def read_netcdf(path: Path) -> Any:
    """Load a NetCDF file, without the fields that a run may have kept."""
    with open_netcdf(path) as opened:
        wanted = opened.drop_vars("fields", errors="ignore") if len(opened) > 1 else opened
        require_memory_for(wanted.nbytes, path)
        return wanted.load()


def require_self_contained(path: Path) -> None:
    """Refuse an HDF5 or NetCDF-4 file with external links, external storage or virtual arrays."""
    if not first_bytes(path).startswith(NETCDF_MARKS[0]):
        return
    import h5py

    def leads_out(name: str, link: Any) -> str | None:
        if isinstance(link, h5py.HardLink) and isinstance(item := file[name], h5py.Dataset):
            return name if item.is_virtual or item.external else None
        return name if isinstance(link, h5py.ExternalLink) else None

    with h5py.File(path) as file:
        if name := file.visititems_links(leads_out):
            raise leads_elsewhere(path, f"its array '{name}' lies in another file")


def leads_elsewhere(path: Path, how: str) -> InputError:
    return InputError(
        f"'{path}' points outside itself: {how}. That is never followed. If you trust it, export "
        "it as one plain file."
    )


def require_memory_for(needed: float, path: Path) -> None:
    require_memory(needed, f"'{path}' needs", "Cut it down, or give it larger cells.")


def space_axes(array: Any) -> list[Any]:
    """Give the axes of an xarray that are named as x, y and z, in that order."""
    return [dim for names in _AXES for dim in array.dims if str(dim).lower() in names]


def in_lattice_order(array: Any) -> Any:
    """Give the xarray with x, y and z last and rising, where its axes are so named."""
    space = space_axes(array)
    return array.sortby([dim for dim in space if dim in array.coords]).transpose(..., *space)


def outside_valid_range(values: NDArray[Any], array: Any) -> NDArray[np.bool_]:
    """Find the values that CF takes for missing, by the xarray's valid_range, _min and _max.

    Limits are in the units that are stored, unless they are floats and the file holds integers.
    """
    about = array.encoding | array.attrs
    is_unpacked = "scale_factor" not in array.attrs and "add_offset" not in array.attrs
    stored = np.dtype(array.encoding.get("dtype", array.dtype))
    outside = np.zeros(values.shape, bool)
    scale, offset = float(about.get("scale_factor", 1)), float(about.get("add_offset", 0))
    ends = np.ravel(about.get("valid_range", ()))
    limits = ends if len(ends) == 2 else (about.get("valid_min"), about.get("valid_max"))
    for limit, outwards in zip(map(np.asarray, limits), (-1, 1), strict=True):
        if limit.dtype.kind not in "iuf" or limit.size != 1:
            continue
        if str(about.get("_Unsigned")).lower() == "true" and limit.dtype.kind == "i":
            limit = limit.astype(f"u{stored.itemsize}")
        if stored.kind == "f":
            limit = limit.astype(stored)
        elif limit.dtype.kind == "f":
            limit, outwards = (limit - offset) / scale, outwards * np.sign(scale)
        packed = (values - offset) / scale if is_unpacked else values.astype(np.float64)
        # Unpacking rounds a little.
        outside |= outwards * (packed - limit.item()) > 0.01 * (stored.kind != "f")
    return outside


def _variable_of(dataset: Any, path: Path, usual_name: str) -> Any:
    names = [str(name) for name, one in dataset.data_vars.items() if one.ndim]
    if usual_name in names:
        if len(names) > 1:
            message = f"Read the variable '{usual_name}' of '{path}', which has others too."
            warnings.warn(message, LatticeWarning, stacklevel=2)
        names = [usual_name]
    if len(names) != 1:
        shown = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
        raise InputError(
            f"'{path}' holds {len(names)} arrays ({shown}). Save the one that you want in a file "
            f"of its own, or call it '{usual_name}'."
        )
    array = in_lattice_order(dataset[names[0]])
    is_invalid = outside_valid_range(array.to_numpy(), array)
    return array.where(~is_invalid) if is_invalid.any() else array
