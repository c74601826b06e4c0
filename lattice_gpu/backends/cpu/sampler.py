"""Running a plan on threads: many fields each on their own, or one large field together."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.compiling import call
from lattice_gpu.backends.cpu.kernel import run_turns
from lattice_gpu.backends.cpu.program import TURNS_A_SWEEP, program_for, workspace_for
from lattice_gpu.backends.cpu.sweeping import BLOCK, borrowed_scratch
from lattice_gpu.backends.cpu.threads import CHUNK_CELLS, SHARED_CELLS, Pool, Team
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.streams import Key

# Writes the fields of a range of realisations into an array.
Fill = Callable[[range, NDArray[Any]], None]

# Site updates between returns to Python, so that Ctrl-C is answered within about a second.
_UPDATES_PER_CALL = 2**26


class CpuSampler:
    def __init__(self, plan: Plan, key: Key, dtype: str, threads: int) -> None:
        self.plan, self.dtype = plan, dtype
        self._key, self._threads = tuple(key), threads
        self._program = program_for(plan, dtype, threads)
        self._effort = sum(max(level.cells, BLOCK) * level.sweeps for level in plan.levels)
        self._workspaces = Pool(partial(workspace_for, self._program))

    def __call__(self, first: int, count: int) -> NDArray[Any]:
        fields = np.empty((count, *self.plan.shape), self.dtype)

        def store(chunk: range, fill: Fill, _: int) -> None:
            fill(chunk, fields[chunk.start - first : chunk.stop - first])

        self.in_chunks(range(first, first + count), store)
        return fields

    def in_chunks[T](self, batch: range, work: Callable[[range, Fill, int], T]) -> list[T]:
        """Call `work` with each chunk, the function that samples it, and its number of threads."""
        together = len(batch) < self._threads and self.plan.largest >= 2 * SHARED_CELLS
        chunks = self._chunks(batch)
        with Team(self._threads if together else min(self._threads, len(chunks))) as team:
            threads = self._threads if together else 1
            fill = partial(self._fill, team, threads)
            each = map if together else team.map
            return list(each(lambda chunk: work(chunk, fill, threads), chunks))

    def _chunks(self, batch: range) -> list[range]:
        most = max(min(CHUNK_CELLS // self.plan.largest, _UPDATES_PER_CALL // self._effort), 1)
        rounds = math.ceil(len(batch) / self._threads / most)
        count = min(rounds * self._threads, len(batch))
        return [
            batch[len(batch) * i // count : len(batch) * (i + 1) // count] for i in range(count)
        ]

    def _fill(self, team: Team, threads: int, chunk: range, fields: NDArray[Any]) -> None:
        out = fields.reshape(len(chunk), -1)
        with self._workspaces.borrowed() as work:

            def run(turns: tuple[int, int], parts: int, part: int) -> None:
                with borrowed_scratch(self.dtype) as scratch:
                    state = (self._program, work, scratch, self._key, chunk.start)
                    call(run_turns, self.dtype, *state, turns, (part, parts), out)

            for turns, parts in self._calls(threads):
                if team.is_abandoned:
                    return
                team.each(partial(run, turns, parts), parts)

    def _calls(self, threads: int) -> Iterator[tuple[tuple[int, int], int]]:
        """Yield ranges of turns, each with the number of threads to share it.

        The workspace holds one field, so only a chunk of one may be cut into several calls.
        """
        bounds = self._program.turn_bounds.tolist()
        bounds[-1] += 1
        if threads == 1 and self._effort <= _UPDATES_PER_CALL:
            yield (0, bounds[-1]), 1
            return
        for level, (start, stop) in zip(self.plan.levels, pairwise(bounds), strict=True):
            parts = min(max(level.cells // SHARED_CELLS, 1), threads)
            affordable = TURNS_A_SWEEP * _UPDATES_PER_CALL // max(level.cells, BLOCK)
            stride = 1 if parts > 1 else max(affordable, 1)
            for turn in range(start, stop, stride):
                yield (turn, min(turn + stride, stop)), parts
