"""The `numpy` backend: the fused Numba kernel and SciPy's FFT, with fields shared among threads."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend, Reducer, Rows, Sampler
from lattice_gpu.backends.cpu.kernel import compiled_kernel, kernel_arguments
from lattice_gpu.backends.cpu.layout import layout_for
from lattice_gpu.sampling.chain import run_plan
from lattice_gpu.sampling.plan import Plan

T = TypeVar("T")

# Cells that a thread takes at once: enough to dwarf Python's overhead, few enough for its cache.
_CHUNK_CELLS = 2**17
# Site updates between returns to Python, so that Ctrl-C is answered within about a second.
_UPDATES_PER_CALL = 2**28
_COMPILING = threading.Lock()


def devices() -> list[str]:
    return ["cpu"]


class CpuBackend(Backend):
    name = "numpy"

    def __init__(self, threads: int) -> None:
        self.parallel_fields = threads
        self.ample_cells = 2**22 * min(threads, 16)

    def sampler(self, plan: Plan, key: NDArray[np.uint32], dtype: str, batch_size: int) -> Sampler:
        with _COMPILING:
            kernel = compiled_kernel(dtype)
        numbered = list(plan.numbered())
        for level in plan.levels:
            layout_for(level.shape)

        def sample(first: int, count: int) -> Array:
            result = np.empty((count, *plan.shape), dtype)
            abandoned = threading.Event()

            def fill(part: slice) -> None:
                def sweep(fields: Array, index: int) -> Array:
                    step, level = numbered[index]
                    rule = level.rule.numbers
                    stop, stride = step + level.sweeps, _UPDATES_PER_CALL // fields.size + 1
                    for start in range(step, stop, stride):
                        if abandoned.is_set():
                            break
                        steps = (start, min(start + stride, stop))
                        kernel(*kernel_arguments(fields, key, first + part.start, steps, rule))
                    return fields

                result[part] = run_plan(np, plan, part.stop - part.start, dtype, sweep)

            self._share(fill, count, plan.largest, abandoned.set)
            return result

        return sample

    def reduce(self, reducer: Reducer, fields: Array, mean: float) -> Rows:
        parts = self._share(
            lambda part: reducer(fields[part], mean, self.library), len(fields), reducer.footprint
        )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _share(
        self,
        work: Callable[[slice], T],
        count: int,
        cells: int,
        abandon: Callable[[], None] = lambda: None,
    ) -> list[T]:
        """Run `work` on chunks of the batch.

        The pool is our own and short-lived: Numba's threading layers break under fork, or when
        they are called from several threads.
        """
        threads = self.parallel_fields
        rounds = math.ceil(count / threads / max(_CHUNK_CELLS // cells, 1))
        edges = np.linspace(0, count, min(rounds * threads, count) + 1).round().astype(int).tolist()
        chunks = list(map(slice, edges, edges[1:]))
        if threads == 1 or len(chunks) == 1:
            return list(map(work, chunks))
        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(work, chunks))
        finally:
            abandon()
            pool.shutdown(cancel_futures=True)
