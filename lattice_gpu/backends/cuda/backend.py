"""The `cupy` backend: fused CUDA kernels, and cuFFT."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import cupy
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import (
    HELD_MAP_BYTES,
    UNCHECKED_GPU_STEPS,
    Backend,
    Memory,
    Normals,
    OutputInstruments,
    PlanSampler,
    Resampler,
    Rows,
    Stepper,
)
from lattice_gpu.backends.comparing import compare_with_reference
from lattice_gpu.backends.cuda.devices import broken_libraries, devices, require_compiler
from lattice_gpu.backends.cuda.launching import Kernels
from lattice_gpu.backends.cuda.measuring.instruments import CudaInstruments, reading_memory
from lattice_gpu.backends.cuda.measuring.summary import DeviceSummary, sum_columns, summary_memory
from lattice_gpu.backends.cuda.resampling import CudaResampler
from lattice_gpu.backends.cuda.sampler import CudaSampler, sampling_memory
from lattice_gpu.backends.cuda.stepping import CudaNormals, CudaStepper
from lattice_gpu.errors import RAISED_BY
from lattice_gpu.estimators.summary import FieldSummary, Measurement
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stepping.schedule import Schedule
from lattice_gpu.sampling.stepping.transfers import Resampling
from lattice_gpu.sampling.streams import Key
from theory.solutions.problem import Problem

# A forward and an inverse plan, for a full batch and a short one. CuPy's limit in bytes is no use:
# it makes a larger plan an error.
_FFT_PLANS = 4

# The devices and types whose kernels have been compared with the reference in this process.
_trusted: set[tuple[int, str]] = set()


def device_of(array: Array) -> int | None:
    """Give the number of the GPU that holds an array, or None if the array is not CuPy's."""
    return array.device.id if isinstance(array, cupy.ndarray) else None


class CupyBackend(Backend):
    """The CUDA kernels on one GPU, which are first compared with the reference if `checked`."""

    name = "cupy"
    xp = cupy
    ample_cells = 2**27
    busy_cells = 2**24
    held_map_bytes = HELD_MAP_BYTES
    unchecked_steps = UNCHECKED_GPU_STEPS

    def __init__(self, device: int, checked: bool = True) -> None:
        self._index, self.device, self._checked = device, devices()[device], checked
        self._summary: DeviceSummary | None = None
        # Each thread has a cache of its own, and another thread may be the one to release them.
        self._plan_caches: dict[int, Any] = {}
        require_compiler(device)

    def try_out(self, dtype: str = "float32") -> None:
        """Compare the kernels with the reference once, since they are tested on no real GPU."""
        if self._checked and (self._index, dtype) not in _trusted:
            compare_with_reference(CupyBackend(self._index, checked=False), dtype)
            _trusted.add((self._index, dtype))

    def sampler(self, plan: Plan, key: Key, dtype: str, batch_size: int) -> PlanSampler:
        self.try_out(dtype)
        return CudaSampler(plan, key, dtype)

    def stepper(self, schedule: Schedule, key: Key, dtype: str) -> Stepper:
        self.try_out(dtype)
        return CudaStepper(schedule, key, dtype)

    def normals(self, key: Key, dtype: str) -> Normals:
        return CudaNormals(key, dtype)

    def resampler(self, resampling: Resampling, dtype: str) -> Resampler:
        return CudaResampler(resampling, dtype)

    def instruments(self, wanted: Measurement, dtype: str) -> OutputInstruments:
        return CudaInstruments(wanted, dtype)

    def column_summer(self, dtype: str) -> Callable[[Array], Array]:
        return partial(sum_columns, Kernels(dtype))

    def measure(
        self, sampler: PlanSampler, batch: range, wanted: Measurement, keep: int
    ) -> tuple[Sums, Array]:
        fields = sampler(batch.start, len(batch))
        return self._summary_for(wanted, fields).sums(fields), fields

    def sampled_rows(
        self, sampler: PlanSampler, batch: range, wanted: Measurement, keep: int
    ) -> tuple[dict[str, Array], Array]:
        fields = sampler(batch.start, len(batch))
        return self._summary_for(wanted, fields).device_rows(fields, batch.start), fields

    def rows(self, fields: Array, wanted: Measurement) -> Rows:
        self.try_out(fields.dtype.name)
        return self._summary_for(wanted, fields).rows(cupy.ascontiguousarray(fields))

    def _summary_for(self, wanted: Measurement, fields: Array) -> DeviceSummary:
        summary = self._summary
        if summary is None or (summary.wanted, summary.dtype) != (wanted, fields.dtype):
            summary = self._summary = DeviceSummary(wanted, fields.dtype.name)
        return summary

    def release(self) -> None:
        self._summary = None
        with cupy.cuda.Device(self._index):
            for plans in list(self._plan_caches.values()):
                plans.clear()
            cupy.get_default_memory_pool().free_all_blocks()

    def to_host(self, array: Array) -> NDArray[Any]:
        return cupy.asnumpy(array)

    def memory_needed(self, plan: Plan, dtype: str, summary: FieldSummary | None) -> Memory:
        sampling = sampling_memory(plan, dtype)
        return sampling + summary_memory(summary, dtype) if summary else sampling

    def reading_memory(self, summary: FieldSummary, dtype: str, problem: Problem) -> Memory:
        return reading_memory(summary, dtype, problem)

    def footprint(self, summary: FieldSummary) -> int:
        return summary.fused_footprint

    def free_memory(self) -> int:
        return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()

    @contextmanager
    def scope(self) -> Iterator[None]:
        with cupy.cuda.Device(self._index):
            plans = self._plan_caches[threading.get_ident()] = cupy.fft.config.get_plan_cache()
            users_size = plans.get_size()
            plans.set_size(_FFT_PLANS)
            try:
                yield
            except Exception as error:
                if _is_out_of_memory(error):
                    self.release()
                    raise MemoryError(str(error)) from error
                if _is_of_broken_libraries(error):
                    raise broken_libraries(error) from error
                raise
            finally:
                plans.set_size(users_size)


def _is_out_of_memory(error: Exception) -> bool:
    """Say whether an error is a lack of memory, which cuFFT reports in its own way."""
    is_cuffts = isinstance(error, RuntimeError) and "CUFFT_ALLOC_FAILED" in str(error)
    return is_cuffts or isinstance(error, MemoryError)


def _is_of_broken_libraries(error: Exception) -> bool:
    if any(note.startswith(RAISED_BY) for note in getattr(error, "__notes__", ())):
        return False
    lacks_headers = isinstance(error, RuntimeError) and "header" in str(error)
    return lacks_headers or isinstance(error, ImportError | cupy.cuda.compiler.CompileException)
