"""Finding out which backends can run, and opening one."""

import ctypes
import sys
import warnings
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import find_spec
from types import ModuleType

from lattice_gpu.backends.base import Backend
from lattice_gpu.backends.reference import ReferenceBackend
from lattice_gpu.errors import BackendError, InputError, LatticeWarning
from lattice_gpu.machine import available_cores

BACKENDS = ("numpy", "cupy", "jax", "reference")

_MODULES = {"numpy": "cpu.backend", "cupy": "cuda.backend", "jax": "jax.backend"}
_INSTALL = {
    "numpy": "To mend it, run: pip install --force-reinstall numba",
    "cupy": 'It needs an NVIDIA GPU and, run in the checkout: pip install ".[cuda13]" (or cuda12)',
    "jax": 'To install it, run in the checkout: pip install ".[jax]"',
}


def list_devices(name: str) -> list[str]:
    """The backend's devices, or an error that says why it has none."""
    if name == "reference":
        return ["cpu"]
    try:
        return _module(name).devices()
    except BackendError as error:
        reason = str(error)
    except (ImportError, OSError, RuntimeError) as error:
        absent = isinstance(error, ModuleNotFoundError)
        reason = f"it {'is not installed' if absent else 'does not load'} ({error})."
    raise BackendError(f"The {name} backend cannot run: {reason} {_INSTALL[name]}")


def open_backend(name: str, device: int | None = None, threads: int | None = None) -> Backend:
    if name == "auto":
        name = _best_available()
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


def gpu_count(name: str) -> int:
    """How many accelerators the backend would find."""
    name = _best_available() if name == "auto" else name
    return sum(not label.startswith("cpu") for label in list_devices(name))


def _best_available() -> str:
    # Each takes a second to import, so first look for what it needs to reach an accelerator.
    for name in [name for name, hint in (("cupy", _has_cuda), ("jax", _has_jax_plugin)) if hint()]:
        try:
            if gpu_count(name):
                return name
        except BackendError:
            continue
    try:
        list_devices("numpy")
    except BackendError as error:
        warnings.warn(f"Using the slow reference backend. {error}", LatticeWarning, stacklevel=2)
        return "reference"
    return "numpy"


def _has_cuda() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        # If CuPy is loaded already, asking it costs nothing.
        return bool({"cupy", f"lattice_gpu.backends.{_MODULES['cupy']}"} & sys.modules.keys())
    return True


def _has_jax_plugin() -> bool:
    return bool(
        entry_points(group="jax_plugins") or find_spec("jax_plugins") or find_spec("libtpu")
    )


def _module(name: str) -> ModuleType:
    return import_module(f"lattice_gpu.backends.{_MODULES[name]}")
