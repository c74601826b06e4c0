"""What a backend provides. The defaults suit one that keeps its arrays in the host's memory."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.estimators.instruments import Readings
from lattice_gpu.estimators.summary import FieldSummary, Measurement
from lattice_gpu.estimators.sums import Sums, sum_pairwise
from lattice_gpu.machine import available_memory
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stepping.schedule import Pass, Schedule
from lattice_gpu.sampling.stepping.transfers import Resampling
from lattice_gpu.sampling.streams import Key
from theory.solutions.problem import Problem

# (first realisation, count) -> fields on the device. Any rows past `count` are padding.
type PlanSampler = Callable[[int, int], Array]
# (states, passes, first realisation) -> the states after those passes. It may work in place.
type Stepper = Callable[[Array, Sequence[Pass], int], Array]
# (fields, sites, (first realisation, step, attempt)) -> standard normal variates for them.
type Normals = Callable[[int, int, tuple[int, int, int]], Array]
# States in the lattice's own order -> new ones.
type Resampler = Callable[[Array], Array]
type Rows = dict[str, NDArray[Any]]

# The most that a GPU keeps of the maps' sums between batches. Adding to them needs some copies.
HELD_MAP_BYTES, HELD_MAP_COPIES = 2**28, 4
UNCHECKED_GPU_STEPS = 4096


class OutputInstruments(Protocol):
    """The interface of `Instruments` and of its fused versions."""

    def read(
        self, fields: Array, output: int, surplus: Array, first: Any
    ) -> tuple[Readings, Any]: ...

    def sum_maps(self, fields: Array, output: int, surplus: Array, strata: int) -> Array: ...


@dataclass(frozen=True)
class Memory:
    """Bytes on the device: what any batch needs, which is mostly tables, and each field's."""

    fixed: int
    field: int

    def __add__(self, other: Memory) -> Memory:
        return Memory(self.fixed + other.fixed, self.field + other.field)

    def for_batch(self, size: int) -> int:
        return self.fixed + size * self.field


class Backend(ABC):
    name: str
    device = "cpu"
    xp: Any = np
    # Cells in a batch past which a larger one is no faster, and the fewest fields to keep it busy.
    ample_cells = 2**20
    parallel_fields = 1
    # Cells in a batch below which the device would wait for the host.
    busy_cells = 0
    # Arrays the size of a field that sampling holds at once.
    copies_of_field = 6
    # Sums of maps up to this size stay on the device from one batch to the next.
    held_map_bytes = 0
    # Calls of a term whose values are checked together, since a check makes the host wait.
    unchecked_steps = 1

    @abstractmethod
    def sampler(self, plan: Plan, key: Key, dtype: str, batch_size: int) -> PlanSampler:
        """Get ready to run a plan, for at most `batch_size` fields a call."""

    @abstractmethod
    def stepper(self, schedule: Schedule, key: Key, dtype: str) -> Stepper:
        """Get ready to run a schedule of time steps."""

    @abstractmethod
    def normals(self, key: Key, dtype: str) -> Normals:
        """Get ready to draw as `draw_normals` does."""

    @abstractmethod
    def resampler(self, resampling: Resampling, dtype: str) -> Resampler:
        """Get ready to make a jump's transfer along one axis."""

    @abstractmethod
    def instruments(self, wanted: Measurement, dtype: str) -> OutputInstruments:
        """Get ready to measure the outputs of a schedule."""

    @abstractmethod
    def measure(
        self, sampler: PlanSampler, batch: range, wanted: Measurement, keep: int
    ) -> tuple[Sums, Array]:
        """Sample a batch and sum its summaries. At least the first `keep` fields come too."""

    @abstractmethod
    def sampled_rows(
        self, sampler: PlanSampler, batch: range, wanted: Measurement, keep: int
    ) -> tuple[dict[str, Array], Array]:
        """Sample a batch as `measure` does, but give each field's own summary, on the device."""

    @abstractmethod
    def rows(self, fields: Array, wanted: Measurement) -> Rows:
        """Give each field's own summary, on the host."""

    def column_summer(self, dtype: str) -> Callable[[Array], Array]:
        """Give the function that stands for `sum_pairwise` in a run with fields of this type."""
        return partial(sum_pairwise, self.xp)

    def take(self, states: Array, places: Array) -> Array:
        """Give each state's values at these places."""
        return self.xp.take(states, places, axis=1)

    def share[T](self, work: Callable[[slice], T], count: int) -> list[T]:
        """Call `work` on parts of a batch, side by side if the device does not do that itself."""
        return [work(slice(count))]

    def try_out(self) -> None:  # noqa: B027
        """Do a little work, so that a device which is listed but cannot run shows itself."""

    def release(self) -> None:  # noqa: B027
        """Give back what the device still holds for a job that is over."""

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def memory_needed(self, plan: Plan, dtype: str, summary: FieldSummary | None) -> Memory:
        sampling = Memory(0, self.copies_of_field * np.dtype(dtype).itemsize * plan.largest)
        measuring = Memory(summary.table_bytes, 48 * summary.footprint) if summary else Memory(0, 0)
        return sampling + measuring

    def reading_memory(self, summary: FieldSummary, dtype: str, problem: Problem) -> Memory:
        """Give the memory that the backend's `instruments` need."""
        cells, discs = math.prod(summary.pairs.shape), sum(summary.discs.centres)
        fixed = summary.table_bytes + 16 * problem.distinct_means * (cells + discs)
        # For each cell, an output's terms in float64, and a pair of sums for each.
        return Memory(fixed, 48 * summary.footprint + 80 * cells + 24 * discs)

    def footprint(self, summary: FieldSummary) -> int:
        """Count roughly the values that measuring holds at once for one field."""
        return summary.footprint

    def free_memory(self) -> int:
        return available_memory()

    def scope(self) -> AbstractContextManager[Any]:
        """Give the context in which all work on this backend's arrays must happen."""
        return nullcontext()

    def keeps(self, dtype: str) -> bool:
        """Say whether an array of this type keeps its precision outside `scope`."""
        return True
