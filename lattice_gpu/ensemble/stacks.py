"""A user's own stack of fields, checked and served in batches on the device that holds it."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.choosing import backend_holding
from lattice_gpu.errors import InputError
from lattice_gpu.storage.netcdf import load
from theory.validation import untraced

_SPACE = ("x", "y", "z", "lat", "lon", "latitude", "longitude", "easting", "northing")


class Stack:
    def __init__(self, fields: Any, mask: Any) -> None:
        self._fields = fields = _as_array(untraced("fields", fields))
        if not 2 <= len(fields.shape) <= 4 or not math.prod(fields.shape):
            raise InputError(
                f"fields has the shape {tuple(fields.shape)}. Give a stack, with the fields along "
                "the first axis and one to three more. For one field, give field[None]."
            )
        kind = np.dtype(fields.dtype)
        if kind.kind not in "biuf" or kind.itemsize > 8:
            raise InputError(
                f"fields holds {kind}. Give numbers of individuals, in 64 bits or fewer."
            )
        self.dtype = "float32" if (kind.kind, kind.itemsize) == ("f", 4) else "float64"
        self.count, self.shape = int(fields.shape[0]), tuple(map(int, fields.shape[1:]))
        self.backend = backend_holding(self._block(0, 1))
        self.missing = self._checked_mask(mask)
        self.cells = math.prod(self.shape) - (
            0 if self.missing is None else int(self.missing.sum())
        )

    def batches(self, size: int, filler: float) -> Iterator[Array]:
        """Yield batches of fields, with `filler` in missing cells, inside the backend's scope."""
        xp = self.backend.xp
        missing = None if self.missing is None else xp.asarray(self.missing)
        for start in range(0, self.count, size):
            block = self._block(start, start + size)
            if isinstance(block, np.ndarray):
                # A fresh copy, since the kernels want one that is writable and in order.
                block = np.ma.filled(np.ma.array(block, self.dtype, copy=True, order="C"), np.nan)
            block = xp.astype(block, self.dtype, copy=False)
            if missing is not None:
                block = xp.where(missing, filler, block)
            least, most = (float(self.backend.to_host(find(block))) for find in (xp.min, xp.max))
            if not 0 <= least <= most < math.inf:
                raise self._bad_value(start, self.backend.to_host(block))
            yield block

    def _block(self, start: int, stop: int) -> Any:
        block = self._fields[start:stop]
        if hasattr(block, "dims"):  # xarray's, which may only now be read from its file
            block = block.data
        # Dask's and h5py's arrays, for instance, hold no memory of their own.
        on_device = hasattr(block, "__dlpack_device__")
        return block if on_device else np.asarray(block)

    def _checked_mask(self, mask: Any) -> NDArray[np.bool_] | None:
        if mask is None and isinstance(self._fields, np.ma.MaskedArray):
            mask = np.ma.getmaskarray(self._fields[0])
        if mask is None:
            return None
        if (
            hasattr(mask, "dims")
            and hasattr(self._fields, "dims")
            and set(mask.dims) == set(self._fields.dims[1:])
        ):
            mask = mask.transpose(*self._fields.dims[1:])
        mask = mask.data if hasattr(mask, "dims") else mask
        mask = backend_holding(mask).to_host(mask)
        if mask.shape != self.shape or mask.dtype != bool:
            raise InputError(
                f"mask holds {mask.dtype} in the shape {mask.shape}. Give Booleans in one field's "
                f"shape, {self.shape}, with True where a cell is missing."
            )
        if mask.all():
            raise InputError("mask leaves no cell. It should be True where a cell is missing.")
        return mask if mask.any() else None

    def _bad_value(self, start: int, block: NDArray[Any]) -> InputError:
        number, *cell = np.argwhere(~((block >= 0) & (block < np.inf)))[0].tolist()
        return InputError(
            f"Field {start + number} holds {block[number, *cell]} at {tuple(cell)}, which is no "
            "number of individuals. If cells are missing, give a `mask` that is True at them. It "
            "applies to every field."
        )


def _as_array(fields: Any) -> Any:
    if isinstance(fields, str | os.PathLike):
        fields = load(fields)
    if hasattr(fields, "data_vars"):
        if "fields" not in fields:
            raise InputError(
                "The Dataset has no variable 'fields'. Give the one to measure, or simulate with "
                "keep_fields."
            )
        fields = fields["fields"]
    if hasattr(fields, "dims"):
        return _stack_first(fields)
    if hasattr(fields, "shape") and hasattr(fields, "dtype"):
        return fields
    if not isinstance(fields, Sequence):
        raise InputError(f"fields is a {type(fields).__name__}. Give an array, or a list of them.")
    try:
        return np.ma.stack(fields) if any(map(np.ma.isMaskedArray, fields)) else np.asarray(fields)
    except (ValueError, TypeError) as error:
        raise InputError(f"fields is not an array ({error}). Stack fields of one shape.") from error


def _stack_first(fields: Any) -> Any:
    """Put an xarray's axis of fields first, if the axes' names say which are space."""
    others = [dim for dim in fields.dims if str(dim).lower() not in _SPACE]
    if "realisation" in others or len(others) == 1:
        return fields.transpose("realisation" if "realisation" in others else others[0], ...)
    return fields if others else fields.expand_dims("realisation")
