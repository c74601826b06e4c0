"""What a backend provides. The defaults suit one that keeps its arrays in the host's memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import HOST, Array, ArrayLibrary
from lattice_gpu.estimators.summary import Measurement, sums_of
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.machine import available_memory
from lattice_gpu.sampling.plan import Plan

# (first realisation, count) -> fields on the device. Any rows past `count` are padding.
Sampler: TypeAlias = Callable[[int, int], Array]
Rows: TypeAlias = dict[str, NDArray[np.float64]]


class Reducer(Protocol):
    """Turns fields into arrays with one row each, holding about `footprint` values a field."""

    footprint: int

    def __call__(self, fields: Array, mean: Any, library: ArrayLibrary) -> dict[str, Array]: ...


class Backend(ABC):
    name: str
    device = "cpu"
    library = HOST
    # Cells in a batch past which a larger one is no faster, and the fewest fields to keep it busy.
    ample_cells = 2**20
    parallel_fields = 1
    # Arrays the size of a field that sampling holds at once.
    copies_of_field = 6

    @abstractmethod
    def sampler(self, plan: Plan, key: NDArray[np.uint32], dtype: str, batch_size: int) -> Sampler:
        """Get ready to run a plan, for at most `batch_size` fields a call."""

    def measure(self, sampler: Sampler, batch: range, wanted: Measurement) -> tuple[Sums, Array]:
        """Sample a batch and sum its summaries. The fields that come too include those to keep."""
        fields = sampler(batch.start, len(batch))
        rows = self.reduce(wanted.summary, fields, wanted.mean)
        unpadded = {name: values[: len(batch)] for name, values in rows.items()}
        return sums_of(unpadded, wanted.class_count), fields

    def reduce(self, reducer: Reducer, fields: Array, mean: float) -> Rows:
        rows = reducer(fields, mean, self.library)
        return {name: self.to_host(values) for name, values in rows.items()}

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def free_memory(self) -> int:
        return available_memory()

    def scope(self) -> AbstractContextManager[Any]:
        """All work on this backend's arrays happens inside this context."""
        return nullcontext()

    def keeps(self, dtype: str) -> bool:
        """Whether an array of this type keeps its precision outside `scope`."""
        return True
