"""Results as NetCDF files."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import h5py
import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.landscapes.files.grids import require_self_contained
from lattice_gpu.landscapes.stored import Place
from lattice_gpu.paths import user_path
from lattice_gpu.storage import formats
from lattice_gpu.storage.contents import Contents
from lattice_gpu.storage.files import atomic_path, remove_scratch_of, write_files
from lattice_gpu.storage.migrations import upgraded, with_new_arrays
from lattice_gpu.storage.pieces import TERM_CHECK, Piece, observed_among

if TYPE_CHECKING:
    import xarray as xr

FORECAST_FILE = "forecast.nc"
_SUMS = "sums"
_RESULTS = (
    formats.ENSEMBLE,
    formats.STUDY,
    formats.MEASUREMENT,
    formats.SOLUTION,
    formats.FORECAST,
)


def save_result(
    result: Contents,
    path: Path,
    sums: Sums | None = None,
    fields: Iterable[tuple[int, NDArray[Any]]] | None = None,
) -> None:
    """Write a result atomically. `fields` gives blocks of them, each after its first index."""
    # HDF5 copes badly with a full disk, so it writes to memory and Python writes to the disk.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(result.attrs)
        unused = set(result.coordinates)
        for name, (dims, values, attributes) in result.variables.items():
            labels = [c for c in result.coordinates if set(result.variables[c][0]) <= set(dims)]
            if labels and name not in (*result.coordinates, *dims):
                attributes = attributes | {"coordinates": " ".join(labels)}
                unused -= set(labels)
            _add_variable(file, name, dims, values).attrs.update(attributes)
        if unused:
            file.attrs["coordinates"] = " ".join(sorted(unused))  # as xarray marks them
        if sums:
            _add_sums(file.create_group(_SUMS), sums)
    remove_scratch_of(path)
    with atomic_path(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())
        if fields is not None:
            _append_fields(scratch, result, fields)


def save_study(study: xr.Dataset, path: Path) -> None:
    import xarray as xr

    checksummed = {
        name: {"fletcher32": True}
        for name, variable in study.variables.items()
        if variable.ndim and variable.size and variable.dtype.kind in "iuf"
    }
    buffer = io.BytesIO()
    # `to_netcdf` would take its lock from any Dask client that is open, and fail on a buffer.
    with h5netcdf.File(buffer, "w") as file:
        study.dump_to_store(xr.backends.H5NetCDFStore(file), encoding=checksummed)
    write_files({path: buffer.getvalue()}, force=True)


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a result that `simulate`, `solve`, `run_study` or `forecast` saved.

    Args:
        path: A NetCDF file, or the folder of a study or a forecast.

    Returns:
        The saved Dataset, in memory. Only the variable "fields" stays on disk, so close a Dataset
            that has kept fields.

    Raises:
        FileNotFoundError: If there is no finished result at `path`.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> exact = lg.solve(model, (32, 32), out="exact.nc")
        >>> lg.load("exact.nc")["pcf_lattice"].equals(exact["pcf_lattice"])
        True
    """
    import xarray as xr

    from lattice_gpu.storage.kept_fields import Closer, picklable

    path = user_path(path)
    if (path / FORECAST_FILE).exists() or parts_folder(path / FORECAST_FILE).exists():
        path /= FORECAST_FILE
    if (path / "fit.json").is_file() and not (path / "study.nc").exists():
        raise FileNotFoundError(
            f"'{path}' holds a fit, whose figures and tables are the files in it. Give an ensemble "
            "or a study. In Python, `plot` draws what `fit_census` returns."
        )
    path = path / "study.nc" if path.is_dir() else path
    if not path.is_file():
        unfinished = parts_folder(path).is_dir()
        remedy = "Its run is unfinished: run it again." if unfinished else "Check the path."
        raise FileNotFoundError(f"There is no file '{path}'. {remedy}")
    if _is_netcdf_3(path):
        with _reading(path):
            copy = xr.load_dataset(path, engine="scipy")
        copy.attrs = upgraded(copy.attrs, path, *_RESULTS)
        return with_new_arrays(copy)
    with ExitStack() as unless_lazy:
        with _reading(path):
            require_self_contained(path)
            # xarray shares open files by path, and would go on showing one that was replaced.
            file = h5netcdf.File(path, "r", decode_vlen_strings=True, phony_dims="sort")
            unless_lazy.callback(file.close)
            result = xr.open_dataset(xr.backends.H5NetCDFStore(file), cache=False)
        result.attrs = upgraded(result.attrs, path, *_RESULTS)
        with _reading(path):
            for name in result.variables.keys() - {"fields"}:
                result.variables[name].load()
        result.set_close(None)
        if "fields" in result:
            result["fields"] = picklable(result["fields"].variable)
            result.set_close(Closer(unless_lazy.pop_all().close))
    return with_new_arrays(result)


def ensemble_attributes(path: Path) -> dict[str, Any]:
    """Give a stored run's attributes, without reading any array."""
    if _is_netcdf_3(path):
        load(path)
        raise _only_a_copy(path)
    with _reading(path):
        require_self_contained(path)
    with _reading(path), h5netcdf.File(path, "r") as file:
        attributes, has_sums = dict(file.attrs), _SUMS in file.groups
    attributes = upgraded(attributes, path, formats.ENSEMBLE, formats.FORECAST)
    if not has_sums:
        raise _only_a_copy(path)
    return attributes


def stored_place(path: Path) -> Place:
    with _reading(path), h5py.File(path) as file:
        return Place.in_result(file)


def _is_netcdf_3(path: Path) -> bool:
    """Say whether a file is NetCDF 3, as xarray writes with SciPy."""
    with _reading(path), path.open("rb") as file:
        return file.read(3) == b"CDF"


def _only_a_copy(path: Path) -> InputError:
    return InputError(
        f"'{path}' is a copy of a result, such as xarray saves. It can be loaded and plotted, but "
        "it lacks the running sums that a run goes on from. Only a file written by `out` has them."
    )


def stored_piece(path: Path, realisations: int) -> Piece:
    """Read the sums and small rows that an ensemble was built from, and notice other damage."""
    with _reading(path), h5py.File(path) as file:
        sums = {name: file[_SUMS][name][...] for name in file[_SUMS].attrs["names"].split()}
        arrays = {name: file[name][...] for name in file.keys() - {_SUMS, "fields", "realisation"}}
        rows = {name: arrays[name] for name in arrays.keys() & {"snapshots", TERM_CHECK}}
        for name, values in observed_among(arrays).items():
            # The others are their axes.
            if "long_name" in file[name].attrs:
                rows[name] = values.astype(bool) if "dtype" in file[name].attrs else values
    return Piece(range(realisations), sums, rows)


def stored_fields(path: Path, block_bytes: int) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield blocks of the fields that an ensemble kept, each after its first index."""
    with _reading(path), h5py.File(path) as file:
        fields = file["fields"]
        step = max(block_bytes // fields[0].nbytes, 1)
        for start in range(0, len(fields), step):
            yield start, fields[start : start + step]


def parts_folder(path: Path) -> Path:
    return path.with_name(f"{path.name}.parts")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"'{path}' is damaged, or is not a NetCDF file ({error}). Give the .nc file of a "
            "simulation or a study."
        ) from error


def _add_variable(group: Any, name: str, dims: tuple[str, ...], values: NDArray[Any]) -> Any:
    """Add a variable as xarray would: NaN marks a missing number, and a Boolean is a byte."""
    for dim, length in zip(dims, values.shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = length
    boolean = values.dtype == bool
    # As a map of scattered habitat is.
    mostly_empty = values.size > 10**5 and 2 * np.count_nonzero(values) < values.size
    variable = group.create_variable(
        name,
        dims,
        data=values.astype(np.int8) if boolean else values,
        fillvalue=np.nan if values.dtype.kind == "f" else None,
        fletcher32=bool(values.ndim and values.size),
        **({"compression": "gzip", "compression_opts": 1} if mostly_empty else {}),
    )
    if boolean:
        variable.attrs["dtype"] = "bool"
    return variable


def _add_sums(group: Any, sums: Sums) -> None:
    """Store the sums apart from the Dataset, since their last bits depend on the batches."""
    group.attrs["names"] = " ".join(sums)
    for name, values in sums.items():
        dims = tuple(f"axis_{axis}_of_{length}" for axis, length in enumerate(values.shape))
        _add_variable(group, name, dims, values)


def _append_fields(
    path: Path, result: Contents, fields: Iterable[tuple[int, NDArray[Any]]]
) -> None:
    (_, *axes), snapshots, _ = result.variables["snapshots"]
    first, count = snapshots[0], result.attrs["realisations"]
    # HDF5 reads a whole chunk at a time, and allows at most 4 GB in one.
    sides = [min(side, 512) for side in first.shape]
    if axes[0] == "time":
        sides[0] = min(max(2**14 // first[0].size, 1), sides[0])
    chunks = (min(max(2**14 // first.size, 1), count), *sides)
    with h5netcdf.File(path, "a") as file:
        if "realisation" not in file.dimensions:
            file.dimensions["realisation"] = count
        stored = file.create_variable(
            "fields", ("realisation", *axes), first.dtype, chunks=chunks, fletcher32=True
        )
        stored.attrs.update(long_name="every field", units="individuals")
        for start, block in fields:
            stored[start : start + len(block)] = block
