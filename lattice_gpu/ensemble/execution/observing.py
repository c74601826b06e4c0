"""The user's own function of each batch."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend
from lattice_gpu.ensemble.settings.job import Observe
from lattice_gpu.errors import RAISED_BY, InputError
from lattice_gpu.storage.pieces import OBSERVED, observed_dims

# It becomes part of a NetCDF name.
_NAME = re.compile(r"[A-Za-z]\w{0,99}", re.ASCII)


def observed_rows(function: Observe, backend: Backend, fields: Array) -> dict[str, NDArray[Any]]:
    try:
        returned = function(fields)
    except Exception as error:
        error.add_note(f"{RAISED_BY} `observe`.")
        raise
    if not isinstance(returned, Mapping):
        return {OBSERVED: _checked(returned, backend, fields, "")}
    if not returned or not all(isinstance(key, str) and _NAME.fullmatch(key) for key in returned):
        raise InputError(
            f"`observe` gave the names {list(returned)}. Give at least one, each of letters, "
            "digits and underscores, starting with a letter."
        )
    rows = {
        f"{OBSERVED}_{key}": _checked(values, backend, fields, f" as '{key}'")
        for key, values in returned.items()
    }
    if clash := rows.keys() & {dim for name in rows for dim in observed_dims(name, rows[name])}:
        raise InputError(
            f"'{clash.pop()}' would name both an axis and an output of `observe`. Rename it."
        )
    return rows


def _checked(returned: Array, backend: Backend, fields: Array, called: str) -> NDArray[Any]:
    values = np.array(backend.to_host(returned))
    if values.shape[:1] != fields.shape[:1] or values.dtype.kind not in "biuf":
        raise InputError(
            f"`observe` gave {values.dtype} values of shape {values.shape}{called} for "
            f"{fields.shape[0]} fields. Return an array of real numbers with one row for each "
            "field, or a dictionary of such arrays."
        )
    return values
