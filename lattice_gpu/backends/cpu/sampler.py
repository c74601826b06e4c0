"""Running a plan on threads: many fields each on their own, or one large field together."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.compiling import call
from lattice_gpu.backends.cpu.kernel import run_turns
from lattice_gpu.backends.cpu.program import TURNS_A_SWEEP, Workspace, program_for, workspace_for
from lattice_gpu.backends.cpu.sweeping import BLOCK, scratch_for
from lattice_gpu.sampling.stationary.plan import Plan

T = TypeVar("T")
# Writes the fields of a range of realisations into an array.
Fill = Callable[[range, NDArray[Any]], None]

# Cells that a thread takes at once: enough to dwarf Python's overhead, few enough for its cache.
CHUNK_CELLS = 2**17
# Site updates between returns to Python, so that Ctrl-C is answered within about a second.
_UPDATES_PER_CALL = 2**26
# The least part of a level that is worth waking a thread for.
_SHARED_CELLS = 2**16


class CpuSampler:
    def __init__(self, plan: Plan, key: NDArray[np.uint32], dtype: str, threads: int) -> None:
        self.plan, self.dtype = plan, dtype
        self._key, self._threads = tuple(key), threads
        self._program = program_for(plan, dtype)
        self._effort = sum(max(level.cells, BLOCK) * level.sweeps for level in plan.levels)
        # Kept between batches, since fresh memory is slow to touch.
        self._idle: list[Workspace] = []

    def __call__(self, first: int, count: int) -> NDArray[Any]:
        fields = np.empty((count, *self.plan.shape), self.dtype)

        def store(chunk: range, fill: Fill, _: int) -> None:
            fill(chunk, fields[chunk.start - first : chunk.stop - first])

        self.in_chunks(range(first, first + count), store)
        return fields

    def in_chunks(self, batch: range, work: Callable[[range, Fill, int], T]) -> list[T]:
        """Call `work` with each chunk, the function that samples it, and the threads that it has.

        The pool is our own and short-lived: Numba's threading layers break under fork, or when
        they are called from several threads.
        """
        abandoned, pool = threading.Event(), ThreadPoolExecutor(self._threads)
        together = len(batch) < self._threads and self.plan.largest >= 2 * _SHARED_CELLS
        fill = partial(self._fill, abandoned, pool if together else None)
        chunks = self._chunks(batch)
        try:
            if together or self._threads == 1 or len(chunks) == 1:
                return [work(chunk, fill, self._threads if together else 1) for chunk in chunks]
            return list(pool.map(lambda chunk: work(chunk, fill, 1), chunks))
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)

    def _chunks(self, batch: range) -> list[range]:
        most = max(min(CHUNK_CELLS // self.plan.largest, _UPDATES_PER_CALL // self._effort), 1)
        rounds = math.ceil(len(batch) / self._threads / most)
        count = min(rounds * self._threads, len(batch))
        return [
            batch[len(batch) * i // count : len(batch) * (i + 1) // count] for i in range(count)
        ]

    def _fill(
        self,
        abandoned: threading.Event,
        team: ThreadPoolExecutor | None,
        chunk: range,
        fields: NDArray[Any],
    ) -> None:
        out = fields.reshape(len(chunk), -1)
        with self._workspace() as work:

            def run(turns: tuple[int, int], parts: int, part: int) -> None:
                state = (self._program, work, scratch_for(out.dtype), self._key, chunk.start)
                call(run_turns, self.dtype, *state, turns, (part, parts), out)

            for turns, parts in self._calls(self._threads if team else 1):
                if abandoned.is_set():
                    return
                if team and parts > 1:
                    list(team.map(partial(run, turns, parts), range(parts)))
                else:
                    run(turns, 1, 0)

    def _calls(self, threads: int) -> Iterator[tuple[tuple[int, int], int]]:
        """Ranges of turns, each with the number of threads to share it.

        The workspace holds one field, so only a chunk of one may be cut into several calls.
        """
        bounds = self._program.turn_bounds.tolist()
        bounds[-1] += 1
        if threads == 1 and self._effort <= _UPDATES_PER_CALL:
            yield (0, bounds[-1]), 1
            return
        for level, (start, stop) in zip(self.plan.levels, pairwise(bounds), strict=True):
            parts = min(max(level.cells // _SHARED_CELLS, 1), threads)
            affordable = TURNS_A_SWEEP * _UPDATES_PER_CALL // max(level.cells, BLOCK)
            stride = 1 if parts > 1 else max(affordable, 1)
            for turn in range(start, stop, stride):
                yield (turn, min(turn + stride, stop)), parts

    @contextmanager
    def _workspace(self) -> Iterator[Workspace]:
        try:
            work = self._idle.pop()
        except IndexError:
            work = workspace_for(self._program)
        yield work
        self._idle.append(work)
