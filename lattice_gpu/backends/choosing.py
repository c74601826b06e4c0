"""Finding out which backends can run, and opening one."""

import ctypes
import os
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import find_spec
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.base import Backend
from lattice_gpu.backends.reference import ReferenceBackend
from lattice_gpu.errors import BackendError, InputError, LatticeWarning
from lattice_gpu.machine import available_cores

BACKENDS = ("numpy", "cupy", "jax", "reference")

_FOLDERS = {"numpy": "cpu", "cupy": "cuda", "jax": "jax"}
_CUDA_DEVICES = "lattice_gpu.backends.cuda.devices"
_INSTALL = {
    "numpy": "To mend it, run: pip install --force-reinstall numba",
    "cupy": 'It needs an NVIDIA GPU and, run in the checkout: pip install ".[cuda13]" (or cuda12)',
    "jax": 'To install it, run in the checkout: pip install ".[jax]"',
}


class Choice(NamedTuple):
    """A backend's name, and why `auto` passed over any that should have been faster."""

    name: str
    warning: str | None = None


def list_devices(name: str) -> list[str]:
    """List the backend's devices, or raise an error that says why it has none."""
    if name == "reference":
        return ["cpu"]
    try:
        return _module(name).devices()
    except BackendError as error:
        reason = str(error)
    except Exception as error:  # a library that does not match another fails in any way
        fault = "is not installed" if isinstance(error, ModuleNotFoundError) else "does not load"
        reason = f"it {fault} ({error}). {_INSTALL[name]}"
    raise BackendError(f"The {name} backend cannot run: {reason}")


def open_backend(name: str, device: int | None = None, threads: int | None = None) -> Backend:
    name, warning = choose(name, device)
    if warning:
        warnings.warn(warning, LatticeWarning, stacklevel=2)
    devices = list_devices(name)
    if (device or 0) >= len(devices):
        raise InputError(
            f"device = {device} does not exist for the {name} backend: choose from "
            f"{', '.join(f'{i} ({label})' for i, label in enumerate(devices))}."
        )
    if name == "reference":
        return ReferenceBackend()
    if name == "numpy":
        return _module(name).CpuBackend(threads or available_cores())
    kind = _module(name).CupyBackend if name == "cupy" else _module(name).JaxBackend
    return kind(device or 0)


def choose(name: str, device: int | None = None) -> Choice:
    if name != "auto":
        return Choice(name)
    faults = []
    for candidate in _likely_accelerators():
        try:
            if gpu_count(candidate):
                backend = open_backend(candidate, device)
                with backend.scope():
                    backend.free_memory()
                    backend.try_out()
                return Choice(candidate)
        except InputError:
            raise
        except BackendError as error:
            faults.append(str(error))
        except Exception as error:
            faults.append(f"The {candidate} backend fails ({type(error).__name__}: {error}).")
    warning = None
    # Hiding every GPU is a way of asking for the CPU.
    if faults and _has_nvidia_driver() and os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1"):
        warning = (
            f"There is an NVIDIA driver, but the CPU will be used. {' '.join(faults)} "
            "(backend='numpy' or --backend numpy stops this warning.)"
        )
    try:
        list_devices("numpy")
    except BackendError as error:
        message = f"Using the slow reference backend. {error} {warning or ''}"
        return Choice("reference", message.strip())
    return Choice("numpy", warning)


def backend_holding(array: object) -> Backend:
    """Open the backend on whose device an array lies, or the CPU's for any other kind of array."""
    loaded = {"cupy": _cupy_is_loaded(), "jax": "jax" in sys.modules}
    if not isinstance(array, np.ndarray):
        for name, is_loaded in loaded.items():
            if is_loaded and (index := _module(name).device_of(array)) is not None:
                return open_backend(name, index)
    return open_backend("numpy")


def key_words(seed: object) -> NDArray[np.uint32] | None:
    """Give the bits of a JAX random key, or None for any other seed."""
    return _module("jax").key_words(seed) if sys.modules.get("jax") else None


def gpu_count(name: str) -> int:
    """Count the accelerators that a backend finds. JAX takes hold of them as it looks."""
    return sum(not label.startswith("cpu") for label in list_devices(choose(name).name))


def may_use_gpu(name: str) -> bool:
    """Say whether a backend may use a GPU, as far as can be told without touching one."""
    return bool(_likely_accelerators()) if name == "auto" else name in ("cupy", "jax")


def driver_versions() -> dict[str, str]:
    """Give the CUDA versions of the driver and of CuPy, if CuPy has been loaded."""
    cuda = sys.modules.get(_CUDA_DEVICES)
    with suppress(RuntimeError):
        return cuda.versions() if cuda else {}
    return {}


def _likely_accelerators() -> list[str]:
    """List the backends that may reach an accelerator, without the second that an import takes."""
    # If CuPy is loaded already, asking it costs nothing.
    cuda = _cupy_is_loaded() or _has_driver_library()
    plugin = entry_points(group="jax_plugins") or find_spec("jax_plugins") or find_spec("libtpu")
    return [name for name, likely in (("cupy", cuda), ("jax", plugin)) if likely]


def _cupy_is_loaded() -> bool:
    return "cupy" in sys.modules or _CUDA_DEVICES in sys.modules


def _has_nvidia_driver() -> bool:
    cuda = sys.modules.get(_CUDA_DEVICES)
    return _has_driver_library() or bool(cuda and cuda.driver_version())


def _has_driver_library() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _module(name: str) -> ModuleType:
    return import_module(f"lattice_gpu.backends.{_FOLDERS[name]}.backend")
