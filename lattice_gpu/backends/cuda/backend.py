"""The `cupy` backend: the fused CUDA kernel in sweep.cu, and cuFFT."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from itertools import pairwise
from typing import Any

import cupy
import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array, ArrayLibrary
from lattice_gpu.backends.base import Backend, Sampler
from lattice_gpu.backends.reference import compare_with_reference
from lattice_gpu.errors import BackendError
from lattice_gpu.sampling.chain import run_plan
from lattice_gpu.sampling.lattice import colour_of, inverse, sites_by_colour, sorted_neighbours
from lattice_gpu.sampling.plan import Level, Plan

SOURCE = resources.files(__package__).joinpath("sweep.cu").read_text(encoding="utf-8")
OPTIONS = ("--std=c++17",)

_BLOCK_THREADS = 256
_GRID_HEIGHT_LIMIT = 65535
# A forward and an inverse plan, for a full batch and a short one. CuPy's limit in bytes is no use:
# it makes a larger plan an error.
_FFT_PLANS = 4
_NO_DEVICE = 100  # cudaErrorNoDevice

# The devices and types whose kernel has been compared with the reference in this process.
_trusted: set[tuple[int, str]] = set()


def devices() -> list[str]:
    runtime = cupy.cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            raise BackendError(
                f"there is no NVIDIA driver, or it is too old for this CuPy ({error})."
            ) from error
        count = 0
    if count == 0:
        raise BackendError("the driver finds no device; check CUDA_VISIBLE_DEVICES.")
    return [f"cuda:{i} {runtime.getDeviceProperties(i)['name'].decode()}" for i in range(count)]


def launch_shape(sites: int, count: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """The grid and the block. Sites run along x; on a small lattice, fields fill the block."""
    width = min(1 << (sites - 1).bit_length(), _BLOCK_THREADS)
    height = _BLOCK_THREADS // width
    return (-(-sites // width), min(-(-count // height), _GRID_HEIGHT_LIMIT)), (width, height)


class _DeviceLevel:
    """One level's tables on the device."""

    def __init__(self, level: Level, first_step: int, dtype: str) -> None:
        order, bounds = sites_by_colour(colour_of(level.shape))
        self._level, self._first_step = level, first_step
        self._colours = [
            (colour, low, high) for colour, (low, high) in enumerate(pairwise(bounds)) if high > low
        ]
        self._sites, self._places, self._near = (
            cupy.asarray(np.ascontiguousarray(table, np.uint32))
            for table in (order, inverse(order), sorted_neighbours(order, level.shape))
        )
        self._rules = {
            rule: cupy.asarray(np.array(rule.numbers, dtype))
            for rule in {level.first_rule, level.rule}
        }

    def sweep(self, kernel: Any, fields: Array, key: Array, first: int) -> Array:
        count, cells = fields.shape[0], self._level.cells
        store = cupy.take(cupy.reshape(fields, (count, -1)), self._sites, axis=1)
        tables, dim = (store, self._sites, self._near), np.int32(fields.ndim - 1)
        launches = {
            colour: (*launch_shape(high - low, count), *map(np.int64, (cells, count, low, high)))
            for colour, low, high in self._colours
        }
        for sweep in range(self._level.sweeps):
            address = (np.uint32(first), np.uint32(self._first_step + sweep))
            for colour, (grid, block, *sizes) in launches.items():
                rule = self._rules[self._level.rule_at(sweep, colour)]
                kernel(grid, block, (*tables, rule, key, dim, *sizes, *address))
        return cupy.reshape(cupy.take(store, self._places, axis=1), fields.shape)


class CupyBackend(Backend):
    name = "cupy"
    ample_cells = 2**26

    def __init__(self, device: int) -> None:
        self._index = device
        self.device = devices()[device]
        self.library = ArrayLibrary(cupy, cupy.fft)

    def sampler(self, plan: Plan, key: NDArray[np.uint32], dtype: str, batch_size: int) -> Sampler:
        if (self._index, dtype) not in _trusted:
            compare_with_reference(self, dtype, self._unchecked_sampler)
            _trusted.add((self._index, dtype))
        return self._unchecked_sampler(plan, key, dtype, batch_size)

    def _unchecked_sampler(
        self, plan: Plan, key: NDArray[np.uint32], dtype: str, batch_size: int
    ) -> Sampler:
        kernel = cupy.RawKernel(SOURCE, f"update_{dtype}", options=OPTIONS)
        levels = [_DeviceLevel(level, step, dtype) for step, level in plan.numbered()]
        words = cupy.asarray(key)

        def sample(first: int, count: int) -> Array:
            def sweep(fields: Array, index: int) -> Array:
                return levels[index].sweep(kernel, fields, words, first)

            return run_plan(cupy, plan, count, dtype, sweep)

        return sample

    def to_host(self, array: Array) -> NDArray[Any]:
        return cupy.asnumpy(array)

    def free_memory(self) -> int:
        return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()

    @contextmanager
    def scope(self) -> Iterator[None]:
        with cupy.cuda.Device(self._index):
            plans = cupy.fft.config.get_plan_cache()
            users_size = plans.get_size()
            plans.set_size(_FFT_PLANS)
            try:
                yield
            except (MemoryError, RuntimeError) as error:
                # cuFFT reports a lack of memory in its own way.
                if isinstance(error, RuntimeError) and "CUFFT_ALLOC_FAILED" not in str(error):
                    raise
                plans.clear()
                cupy.get_default_memory_pool().free_all_blocks()
                raise MemoryError(str(error)) from error
            except (ImportError, cupy.cuda.compiler.CompileException) as error:
                raise BackendError(
                    f"CuPy's CUDA libraries are missing or broken ({error}). Install the cuda12 "
                    "or cuda13 extra, which brings them, or choose backend='numpy'."
                ) from error
            finally:
                plans.set_size(users_size)
