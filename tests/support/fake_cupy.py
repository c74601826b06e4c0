"""A stand-in for CuPy that holds its arrays in NumPy and runs CUDA source through g++.

It refuses what CuPy refuses: host arrays mixed with device arrays, and implicit conversion.
Where the real package is installed, every name and call is checked against it as well.
"""

import ctypes
import functools
import importlib
import importlib.util
import inspect
import operator
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import scipy.fft

REAL = importlib.import_module("cupy") if importlib.util.find_spec("cupy") else None
BACKEND_MODULE = "lattice_gpu.backends.cuda.backend"


class State:
    def __init__(self):
        self.events = []  # "launch", or "sync" for whatever makes the host wait
        self.largest_array = np.inf
        self.devices, self.status, self.current = 2, 0, 0
        self.plan_cache_size, self.sizes_at_fft = 16, []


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

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    ndim = property(lambda self: self._values.ndim)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __bool__(self):
        state.events.append("sync")
        return bool(self._values)

    def __getitem__(self, index):
        return ndarray(self._values[_unwrap(index)])

    def sum(self, axis):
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
    return lambda *operands: ndarray(operation(*_unwrap(operands)))


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "gt", "ge", "lt", "le", "neg"):
    _operation = getattr(operator, _name)
    setattr(ndarray, f"__{_name}__", _method(_operation))
    setattr(ndarray, f"__r{_name}__", _method(lambda a, b, op=_operation: op(b, a)))


def real_object(path):
    return functools.reduce(getattr, path.split("."), REAL)


def check_call(path, *args, **kwargs):
    """Bind the arguments to the real function's signature."""
    if REAL is None:
        return
    target = real_object(path)
    if isinstance(target, REAL.ufunc):
        assert len(args) == target.nin
        assert not kwargs
        return
    try:
        signature = inspect.signature(target)
    except ValueError:
        # Some compiled classes give their signature only in the docstring.
        heading = target.__doc__.splitlines()[0]
        assert all(f" {name}=" in heading or f"({name}=" in heading for name in kwargs)
        return
    signature.bind(*args, **kwargs)


def _checked(path, function):
    def call(*args, **kwargs):
        check_call(path, *args, **kwargs)
        return function(*args, **kwargs)

    return call


def _array_function(path, function):
    def call(*args, **kwargs):
        if path not in ("zeros", "arange"):
            first = args[0][0] if isinstance(args[0], list | tuple) else args[0]
            assert isinstance(first, ndarray), f"cupy.{path} needs a device array"
        return ndarray(function(*_unwrap(args), **kwargs))

    return _checked(path, call)


def _asarray(values, dtype=None):
    if isinstance(values, ndarray):
        return ndarray(np.asarray(_unwrap(values), dtype))
    state.events.append("sync")
    return ndarray(np.array(values, dtype))


def _asnumpy(array):
    state.events.append("sync")
    return np.array(_unwrap(array))


def _fft(name):
    def transform(*args, **kwargs):
        state.sizes_at_fft.append(state.plan_cache_size)
        return getattr(scipy.fft, name)(*args, **kwargs)

    return _array_function(f"fft.{name}", transform)


@functools.cache
def _compiled(source, options):
    sanitize = ["-fsanitize=address", "-g"] if "asan" in os.environ.get("LD_PRELOAD", "") else []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.cu").write_text(source)
        shim, library = Path(__file__).with_name("cuda_shim.cpp"), Path(folder, "sweep.so")
        flags = ["-O2", "-shared", "-fPIC", "-Wall", "-Werror", "-Wno-unknown-pragmas", *sanitize]
        subprocess.run(["g++", *options, *flags, "-I", folder, shim, "-o", library], check=True)
        return ctypes.CDLL(str(library))


class RawKernel:
    def __init__(self, code, name, options=()):
        if REAL is not None:
            REAL.RawKernel(code, name, options=options)  # it compiles only when called
        self._library, self._name = _compiled(code, options), name

    def __call__(self, grid, block, args):
        assert all(type(part) is tuple for part in (grid, block, args))
        assert all(type(size) is int and size >= 1 for size in (*grid, *block))
        assert grid[0] < 2**31
        assert grid[1] <= 65535
        assert block[0] * block[1] <= 1024
        holders, codes = [], []
        for argument in args:
            if is_array := isinstance(argument, ndarray):
                assert _unwrap(argument).flags.c_contiguous, "a kernel ignores strides"
                holders.append(np.array(argument._values.ctypes.data, np.uintp))
            else:
                assert isinstance(argument, np.generic), "CuPy widens Python numbers to 64 bits"
                holders.append(np.array(argument))
            kind = {"i": 0, "u": 16, "f": 32}[argument.dtype.kind]
            codes.append(argument.dtype.itemsize + kind + 64 * is_array)
        state.events.append("launch")
        failed = self._library.launch(
            self._name.encode(),
            (ctypes.c_uint * 4)(*grid, *block),
            len(args),
            (ctypes.c_void_p * len(args))(*(holder.ctypes.data for holder in holders)),
            (ctypes.c_int * len(args))(*codes),
        )
        assert not failed, "the arguments do not match the kernel's parameters"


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
    if state.status:
        raise CUDARuntimeError(state.status)
    return state.devices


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


def _module():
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
        getDeviceProperties=lambda index: {"name": b"emulated"},
        memGetInfo=lambda: (2**28, 2**29),
    )
    compiler = _namespace("cuda.compiler", CompileException=type("Compile", (Exception,), {}))
    config = _namespace("fft.config", get_plan_cache=lambda: plans)
    return _Module(
        RawKernel=RawKernel,
        asarray=_checked("asarray", _asarray),
        asnumpy=_checked("asnumpy", _asnumpy),
        get_default_memory_pool=_checked("get_default_memory_pool", lambda: pool),
        cuda=_namespace("cuda", Device=_device, runtime=runtime, compiler=compiler),
        fft=SimpleNamespace(rfftn=_fft("rfftn"), irfftn=_fft("irfftn"), config=config),
    )


@contextmanager
def emulated_backend():
    """The real backend module, imported afresh on top of the stand-in."""
    state.__init__()
    spec = importlib.util.find_spec(BACKEND_MODULE)
    module = importlib.util.module_from_spec(spec)
    import lattice_gpu.backends.reference  # noqa: F401  (so that the patch below cannot unload it)

    with mock.patch.dict(sys.modules, cupy=_module()):
        spec.loader.exec_module(module)
    before = sys.modules.get(BACKEND_MODULE)
    sys.modules[BACKEND_MODULE] = module
    try:
        yield module
    finally:
        del sys.modules[BACKEND_MODULE]
        if before is not None:
            sys.modules[BACKEND_MODULE] = before
