"""The `numpy` backend: fused Numba kernels and SciPy's FFT, on threads."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend, Sampler
from lattice_gpu.backends.cpu.sampler import CpuSampler, Fill
from lattice_gpu.backends.cpu.summary import fused, fused_sums
from lattice_gpu.estimators.summary import Measurement
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.sampling.plan import Plan


def devices() -> list[str]:
    return ["cpu"]


class CpuBackend(Backend):
    name = "numpy"

    def __init__(self, threads: int) -> None:
        self.parallel_fields = threads
        self.ample_cells = 2**22 * min(threads, 16)

    def sampler(self, plan: Plan, key: NDArray[np.uint32], dtype: str, batch_size: int) -> Sampler:
        return CpuSampler(plan, key, dtype, self.parallel_fields)

    def measure(self, sampler: Sampler, batch: range, wanted: Measurement) -> tuple[Sums, Array]:
        """Each chunk is reduced as soon as it is sampled, while it is still in cache."""
        own, summary = cast(CpuSampler, sampler), fused(wanted.summary)
        kept = np.empty((wanted.keep, *own.plan.shape), own.dtype)

        def sample_and_reduce(chunk: range, fill: Fill, threads: int) -> dict[str, NDArray[Any]]:
            fields = np.empty((len(chunk), *own.plan.shape), own.dtype)
            fill(chunk, fields)
            room = kept[chunk.start - batch.start : chunk.stop - batch.start]
            room[:] = fields[: len(room)]
            return summary.rows(fields, wanted.mean, wanted.class_count, threads)

        parts = own.in_chunks(batch, sample_and_reduce)
        rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return fused_sums(rows), kept
