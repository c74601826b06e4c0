"""The `numpy` backend: fused Numba kernels and SciPy's FFT, on threads."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import HOST, Array
from lattice_gpu.backends.base import (
    Backend,
    Memory,
    Normals,
    OutputInstruments,
    PlanSampler,
    Resampler,
    Rows,
    Stepper,
)
from lattice_gpu.backends.cpu.measuring.instruments import CpuInstruments
from lattice_gpu.backends.cpu.measuring.summary import fused, fused_sums, sum_columns
from lattice_gpu.backends.cpu.normals import cpu_normals
from lattice_gpu.backends.cpu.resampling import CpuResampler, take_columns
from lattice_gpu.backends.cpu.sampler import CpuSampler, Fill
from lattice_gpu.backends.cpu.stepping import CpuStepper
from lattice_gpu.backends.cpu.threads import CHUNK_CELLS, Team
from lattice_gpu.estimators.summary import FieldSummary, Measurement, first_classes
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stepping.schedule import Schedule
from lattice_gpu.sampling.stepping.transfers import Resampling
from lattice_gpu.sampling.streams import Key
from theory.solutions.problem import Problem


def devices() -> list[str]:
    return ["cpu"]


class CpuBackend(Backend):
    name = "numpy"

    def __init__(self, threads: int) -> None:
        self.parallel_fields = threads
        self.ample_cells = 2**22 * min(threads, 16)

    def sampler(self, plan: Plan, key: Key, dtype: str, batch_size: int) -> PlanSampler:
        return CpuSampler(plan, key, dtype, self.parallel_fields)

    def stepper(self, schedule: Schedule, key: Key, dtype: str) -> Stepper:
        return CpuStepper(schedule, key, dtype, self.parallel_fields)

    def normals(self, key: Key, dtype: str) -> Normals:
        return partial(cpu_normals, key, dtype)

    def resampler(self, resampling: Resampling, dtype: str) -> Resampler:
        return CpuResampler(resampling, dtype, self.parallel_fields)

    def instruments(self, wanted: Measurement, dtype: str) -> OutputInstruments:
        return CpuInstruments(wanted, dtype, self.parallel_fields)

    def column_summer(self, dtype: str) -> Callable[[Array], Array]:
        return sum_columns

    def take(self, states: Array, places: Array) -> Array:
        return take_columns(states, places, self.parallel_fields)

    def share[T](self, work: Callable[[slice], T], count: int) -> list[T]:
        parts = min(self.parallel_fields, count)
        slices = [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]
        with Team(parts) as team:
            return team.map(work, slices)

    def measure(
        self, sampler: PlanSampler, batch: range, wanted: Measurement, keep: int
    ) -> tuple[Sums, Array]:
        rows, fields = self.sampled_rows(sampler, batch, wanted, keep)
        return fused_sums(rows), fields

    def sampled_rows(
        self, sampler: PlanSampler, batch: range, wanted: Measurement, keep: int
    ) -> tuple[dict[str, Array], Array]:
        """Sample and summarise a batch, reducing each chunk while it is still in cache."""
        summary = fused(wanted.summary)
        if not isinstance(sampler, CpuSampler):
            fields = sampler(batch.start, len(batch))
            return self.rows(fields, wanted, batch.start), fields
        kept = np.empty((keep, *sampler.plan.shape), sampler.dtype)

        def sample_and_reduce(chunk: range, fill: Fill, threads: int) -> dict[str, NDArray[Any]]:
            fields = np.empty((len(chunk), *sampler.plan.shape), sampler.dtype)
            fill(chunk, fields)
            room = kept[chunk.start - batch.start : chunk.stop - batch.start]
            room[:] = fields[: len(room)]
            own = wanted.immigration(chunk)
            return summary.rows(fields, wanted.mean, wanted.class_count, own, threads)

        return _joined(sampler.in_chunks(batch, sample_and_reduce)), kept

    def rows(self, fields: Array, wanted: Measurement, first: int = 0) -> Rows:
        summary, mean = wanted.summary, wanted.mean
        # The fused discs lie on a grid, which those among missing cells do not.
        on_grid = all(grid.chosen is None for grid in summary.discs.grids)
        quick = fused(summary) if on_grid else None
        own = wanted.immigration(range(first, first + len(fields)))

        def reduce(chunk: slice) -> Rows:
            if quick:
                return quick.rows(fields[chunk], mean, wanted.class_count, own[chunk])
            return first_classes(summary(fields[chunk], mean, HOST, own[chunk]), wanted.class_count)

        size = max(CHUNK_CELLS // fields[0].size, 1)
        chunks = [slice(start, start + size) for start in range(0, len(fields), size)]
        with Team(self.parallel_fields) as team:
            return _joined(team.map(reduce, chunks))

    def memory_needed(self, plan: Plan, dtype: str, summary: FieldSummary | None) -> Memory:
        # The fused estimators do not make the array code's tables.
        return replace(super().memory_needed(plan, dtype, summary), fixed=0)

    def reading_memory(self, summary: FieldSummary, dtype: str, problem: Problem) -> Memory:
        """Give the memory for a few fields on each thread, and for the first output's discs."""
        cells, discs = math.prod(summary.pairs.shape), sum(summary.discs.centres)
        chunks = 48 * summary.fused_footprint * max(CHUNK_CELLS // cells, 1) * self.parallel_fields
        return Memory(chunks + 16 * problem.distinct_means * (cells + discs), 8 * discs)

    def footprint(self, summary: FieldSummary) -> int:
        return summary.fused_footprint


def _joined(parts: list[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
