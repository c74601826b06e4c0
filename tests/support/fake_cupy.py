"""A stand-in for CuPy that holds its arrays in NumPy and runs CUDA source through the PTX runner.

It refuses what CuPy refuses: host arrays mixed with device arrays, and implicit conversion. It
keeps a ledger of what a GPU would be asked to do. Where the real package is installed, every name
and call is checked against it as well.
"""

import functools
import importlib
import inspect
import operator
import os
import sys
import weakref
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import scipy.fft

from lattice_gpu.backends.cuda.source import OPTIONS
from tests.support.ptx.launching import launch
from tests.support.real_cupy import REAL, check_call, real_object

PACKAGE = "lattice_gpu.backends.cuda"


@dataclass
class Ledger:
    """Launches are by name: our kernels', and CuPy's own operations as "cupy.<name>"."""

    launches: Counter = field(default_factory=Counter)
    synchronisations: int = 0  # every copy between host and device makes the host wait
    uploaded: int = 0
    downloaded: int = 0
    peak: int = 0  # bytes of arrays on the device
    order: list = field(default_factory=list)

    def launch(self, name):
        self.launches[name] += 1
        if self.order[-1:] != ["launch"]:
            self.order.append("launch")

    def copy(self, direction, size):
        self.synchronisations += 1
        setattr(self, direction, getattr(self, direction) + size)
        if self.order[-1:] != [direction]:
            self.order.append(direction)


class State:
    def __init__(self):
        self.ledger, self._arrays = Ledger(), weakref.WeakValueDictionary()
        # An idle device checks and computes nothing, which leaves the host's own work.
        self.idle = False
        self.largest_array, self.free_bytes = np.inf, 2**28
        self.devices, self.status, self.current = 2, 0, 0
        self.touched = False
        self.driver, self.capability = 13020, (8, 9)
        self.plan_cache_size, self.sizes_at_fft = 16, []

    def new_ledger(self):
        self.ledger = Ledger(peak=self.held)
        return self.ledger

    @property
    def held(self):
        return sum(values.nbytes for values in self._arrays.values())

    def hold(self, values):
        self._arrays[id(values)] = values
        self.ledger.peak = max(self.ledger.peak, self.held)


state = State()


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        self.status = status


class ndarray:
    __array_ufunc__ = None

    def __init__(self, values):
        self._values, self._device = np.asarray(values), state.current
        if self._values.nbytes > state.largest_array:
            raise OutOfMemoryError
        if self._values.base is None and not state.idle:
            state.hold(self._values)

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    ndim = property(lambda self: self._values.ndim)

    T = property(lambda self: ndarray(self._values.T))

    device = property(lambda self: SimpleNamespace(id=self._device))
    __dlpack_device__ = lambda self: (2, self._device)  # noqa: E731

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __bool__(self):
        state.ledger.copy("downloaded", 1)
        return bool(self._values)

    def __getitem__(self, index):
        return ndarray(self._values[_unwrap(index)])

    def reshape(self, shape):
        return _array_function("reshape", np.reshape)(self, shape)

    def view(self, dtype):
        return ndarray(self._values.view(dtype))

    def sum(self, axis):
        state.ledger.launch("cupy.sum")
        return ndarray(self._values.sum(axis))


def _unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrap, value))
    if isinstance(value, ndarray):
        assert value._device == state.current, "the array is on another device"
        return value._values
    return value


def _method(operation):
    def apply(*operands):
        state.ledger.launch("cupy.arithmetic")
        return ndarray(operation(*_unwrap(operands)))

    return apply


for _name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "gt",
    "ge",
    "lt",
    "le",
    "neg",
    "and_",
    "lshift",
):
    _operation = getattr(operator, _name)
    _name = _name.rstrip("_")
    setattr(ndarray, f"__{_name}__", _method(_operation))
    setattr(ndarray, f"__r{_name}__", _method(lambda a, b, op=_operation: op(b, a)))


def _checked(path, function):
    def call(*args, **kwargs):
        if not state.idle:
            check_call(path, *args, **kwargs)
        return function(*args, **kwargs)

    return call


def _array_function(path, function):
    def call(*args, **kwargs):
        if path not in ("zeros", "arange"):
            first = args[0][0] if isinstance(args[0], list | tuple) else args[0]
            assert isinstance(first, ndarray), f"cupy.{path} needs a device array"
        state.ledger.launch(f"cupy.{path}")
        found = function(*_unwrap(args), **kwargs)
        return tuple(map(ndarray, found)) if isinstance(found, tuple) else ndarray(found)

    return _checked(path, call)


@functools.lru_cache(64)
def _pooled(shape, dtype):
    """For an idle device. Like CuPy's pool, it does not ask the system for memory each time."""
    return np.empty(shape, dtype)


def _zeros(shape, dtype=float):
    return _pooled(shape, dtype) if state.idle else np.zeros(shape, dtype)


def _empty(shape, dtype):
    """Filled with rubbish, so that reading what was never written shows."""
    rubbish = np.nan if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max // 3
    return ndarray(_pooled(shape, dtype) if state.idle else np.full(shape, rubbish, dtype))


def _contiguous(array):
    if _unwrap(array).flags.c_contiguous:
        return array
    state.ledger.launch("cupy.ascontiguousarray")
    return ndarray(np.ascontiguousarray(_unwrap(array)))


def _asarray(values, dtype=None):
    if isinstance(values, ndarray):
        if dtype is None or values.dtype == dtype:
            return values
        state.ledger.launch("cupy.asarray")
        return ndarray(_unwrap(values).astype(dtype))
    copied = np.array(values, dtype)
    state.ledger.copy("uploaded", copied.nbytes)
    return ndarray(copied)


def _asnumpy(array):
    values = _unwrap(array)
    state.ledger.copy("downloaded", values.nbytes)
    return np.zeros_like(values) if state.idle else np.array(values)


def _rfftn(values, axes):
    state.sizes_at_fft.append(state.plan_cache_size)
    if state.idle:
        waves = (*values.shape[:-1], values.shape[-1] // 2 + 1)
        return _pooled(waves, np.result_type(values, 1j))
    return scipy.fft.rfftn(values, axes=axes)


def _irfftn(values, s, axes):
    if state.idle:
        return _pooled((len(values), *s), values.real.dtype)
    return scipy.fft.irfftn(values, s, axes)


class RawKernel:
    def __init__(self, code, name, options=()):
        if REAL is not None:
            REAL.RawKernel(code, name, options=options)  # it compiles only when called
        assert options == OPTIONS, "the PTX runner compiles with these"
        self._code, self._name = code, name

    def __call__(self, grid, block, args):
        state.ledger.launch(self._name)
        if not state.idle:
            assert all(type(part) is tuple for part in (grid, block, args))
            launch(self._code, self._name, grid, block, _unwrap(args))


@contextmanager
def _device(index):
    assert type(index) is int
    assert index < state.devices
    before, state.current = state.current, index
    try:
        yield
    finally:
        state.current = before


def _device_count():
    state.touched = True
    if state.status:
        raise CUDARuntimeError(state.status)
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return len(visible.split(",")) if visible else state.devices


def _namespace(path, **members):
    for name, member in members.items():
        if REAL is not None:
            real_object(f"{path}.{name}")
        if inspect.isfunction(member):
            members[name] = _checked(f"{path}.{name}", member)
    return SimpleNamespace(**members)


def _instance(path, **methods):
    """An object whose methods are checked against the real class's."""
    return SimpleNamespace(
        **{
            name: functools.partial(_checked(f"{path}.{name}", method), None)
            for name, method in methods.items()
        }
    )


class _Module(SimpleNamespace):
    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        if isinstance(found := getattr(np, name), type):
            assert REAL is None or getattr(REAL, name) is found
            return found
        return _array_function(name, found)


def _properties(index):
    major, minor = state.capability
    return {"name": b"emulated", "major": major, "minor": minor}


def cupy_module():
    plans = _instance(
        "fft._cache.PlanCache",
        get_size=lambda _: state.plan_cache_size,
        set_size=lambda _, size: setattr(state, "plan_cache_size", operator.index(size)),
        clear=lambda _: None,
    )
    pool = _instance("cuda.MemoryPool", free_bytes=lambda _: 0, free_all_blocks=lambda _: None)
    runtime = _namespace(
        "cuda.runtime",
        CUDARuntimeError=CUDARuntimeError,
        getDeviceCount=_device_count,
        getDeviceProperties=_properties,
        driverGetVersion=lambda: state.driver,
        memGetInfo=lambda: (state.free_bytes, 2 * state.free_bytes),
    )
    driver = _namespace("cuda.driver", get_build_version=lambda: 13020)
    nvrtc = _namespace("cuda.nvrtc", getSupportedArchs=lambda: (75, 89), getVersion=lambda: (13, 2))
    compiler = _namespace("cuda.compiler", CompileException=type("Compile", (Exception,), {}))
    config = _namespace("fft.config", get_plan_cache=lambda: plans)
    return _Module(
        RawKernel=RawKernel,
        ndarray=ndarray,
        asarray=_checked("asarray", _asarray),
        asnumpy=_checked("asnumpy", _asnumpy),
        ascontiguousarray=_checked("ascontiguousarray", _contiguous),
        zeros=_array_function("zeros", _zeros),
        empty=_checked("empty", _empty),
        get_default_memory_pool=_checked("get_default_memory_pool", lambda: pool),
        cuda=_namespace(
            "cuda", Device=_device, runtime=runtime, compiler=compiler, driver=driver, nvrtc=nvrtc
        ),
        fft=SimpleNamespace(
            rfftn=_array_function("fft.rfftn", _rfftn),
            irfftn=_array_function("fft.irfftn", _irfftn),
            config=config,
        ),
    )


def _unload():
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith(PACKAGE)}


@contextmanager
def emulated_backend():
    """The real backend's package, imported afresh on top of the stand-in."""
    state.__init__()
    before, real = _unload(), sys.modules.pop("cupy", None)
    # Only for this import, so that Dask and xarray never take it for the real one.
    sys.modules["cupy"] = cupy_module()
    try:
        importlib.import_module(f"{PACKAGE}.backend")
    finally:
        del sys.modules["cupy"]
        sys.modules.update({"cupy": real} if real else {})
    try:
        yield sys.modules[PACKAGE]
    finally:
        _unload()
        _pooled.cache_clear()
        sys.modules.update(before)
