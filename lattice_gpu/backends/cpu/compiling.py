"""Compiling the CPU kernels once, and keeping them in Numba's cache."""

import hashlib
import sys
import threading
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from lattice_gpu.backends.cpu.vectors import CPU_FEATURES

# Kernels allocate nothing, so they need no reference counts, and they never hold the GIL.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy"}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[2]
_SOURCES = (
    "backends/cpu/**/*.py",
    "sampling/stepping/schedule.py",
    "sampling/gamma.py",
    "sampling/streams.py",
    "estimators/classes.py",
)

helper = numba.njit(**_INNER)
# A call copies every table that it is passed, which costs more than a small level's work. And each
# helper is compiled again within every caller above it.
inlined = numba.njit(**_INNER, inline="always")
# For sums that may be taken in any order, so that they fill a vector.
summing_helper = numba.njit(**_INNER, fastmath={"reassoc", "contract"})

# Numba wraps a negative index round, and an unsigned one spares it the check.
index = np.uint64

_kernels: dict[tuple[Callable[..., None], str], Any] = {}
_compiling = threading.Lock()


def call(function: Callable[..., None], dtype: str, *arguments: Any) -> None:
    """Run `function` compiled. `dtype` stands for the types of all the arguments."""
    if (function, dtype) not in _kernels:
        with _compiling, event.install_listener("numba:compile", _NOTICE):
            if (function, dtype) not in _kernels:
                kernel = _dispatcher(function, dtype)
                kernel.compile(tuple(map(numba.typeof, arguments)))
                _kernels[function, dtype] = kernel
    _kernels[function, dtype](*arguments)


def _dispatcher(function: Callable[..., None], dtype: str) -> Any:
    # Numba's cache misses edits to other files, and two processes that add to one cache index
    # can mix up its entries. A name of its own for each variant avoids both.
    variant = types.FunctionType(function.__code__, function.__globals__)
    variant.__qualname__ = f"{function.__name__}_{dtype}_{_digest()}"
    try:
        return numba.njit(variant, cache=True, **_OPTIONS)
    except RuntimeError:
        _say_once("No cache folder is writable: set NUMBA_CACHE_DIR to compile once.")
        return numba.njit(variant, **_OPTIONS)


@cache
def _digest() -> str:
    files = [path for pattern in _SOURCES for path in sorted(_PACKAGE.glob(pattern))]
    sources = b"".join(path.read_bytes() for path in files)
    return hashlib.sha256(sources + CPU_FEATURES.encode()).hexdigest()[:12]


@cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr)


class _CompileNotice(event.Listener):
    def on_start(self, _: Any) -> None:
        _say_once("Compiling the CPU kernels. This is done only once.")

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _CompileNotice()
