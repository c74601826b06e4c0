"""A batch's way from its start through the time steps, in array code on any backend."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend, Memory, Sampler
from lattice_gpu.estimators.summary import FieldSummary
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stepping.domain import Domain
from lattice_gpu.sampling.stepping.planner import Evolution, before_ending, ending_of


class Evolver:
    """A sampler of (count, *frame_shape). Realisation `offset` has the first of several starts."""

    def __init__(
        self,
        backend: Backend,
        plan: Plan,
        evolution: Evolution,
        key: NDArray[np.uint32],
        dtype: str,
        batch_size: int,
        *,
        timed: bool,
        offset: int = 0,
    ) -> None:
        self._xp = xp = backend.xp
        self._evolution, self._dtype, self._timed, self._offset = evolution, dtype, timed, offset
        self._step = backend.stepper(evolution.schedule, key, dtype)
        self._places = xp.asarray(evolution.domain.places()[evolution.window].astype(np.intp))
        if evolution.values is None:
            self._stationary = stationary_sampler(backend, plan, key, dtype, batch_size)
            self._sources = [xp.asarray(sites) for sites in evolution.sources(plan)]
        elif evolution.has_one_start:
            self._shared = xp.asarray(evolution.values.astype(dtype))

    def __call__(self, first: int, count: int) -> Array:
        return self.joined(list(self.frames(self.start(first, count)[0], first)))

    def joined(self, frames: list[Array]) -> Array:
        return self._xp.stack(frames, axis=1) if self._timed else frames[0]

    def start(self, first: int, count: int) -> tuple[Array, Array | None]:
        """The states, and the stationary fields that they were cut from, if they were."""
        xp, evolution, fields = self._xp, self._evolution, None
        if evolution.values is None:
            fields = xp.reshape(self._stationary(first, count)[:count], (count, -1))
            one, *images = (xp.take(fields, sites, axis=1) for sites in self._sources)
            values = sum(images, one)
        elif evolution.has_one_start:
            values = xp.broadcast_to(self._shared, (count, evolution.domain.size))
        else:
            values = xp.asarray(
                evolution.values[first - self._offset :][:count].astype(self._dtype)
            )
        return xp.concat([values, xp.zeros((count, 1), dtype=self._dtype)], axis=1), fields

    def frames(self, states: Array, first: int) -> Iterator[Array]:
        for interval in range(len(self._evolution.times)):
            states = self._step(states, interval, first)
            yield self._xp.take(states, self._places, axis=1)


def stationary_sampler(
    backend: Backend, plan: Plan, key: NDArray[np.uint32], dtype: str, batch_size: int
) -> Sampler:
    """The plan's sweeps, and then its ending if it has one."""
    if not plan.ending:
        return backend.sampler(plan, key, dtype, batch_size)
    sweeps, _ = before_ending(plan)
    return Evolver(backend, sweeps, ending_of(plan), key, dtype, batch_size, timed=False)


def stationary_memory(
    backend: Backend, plan: Plan, dtype: str, summary: FieldSummary | None
) -> Memory:
    memory = backend.memory_needed(plan, dtype, summary)
    return (
        memory + _step_memory(before_ending(plan)[1], plan.shape, 1, dtype)
        if plan.ending
        else memory
    )


def evolving_memory(
    backend: Backend, plan: Plan, evolution: Evolution, dtype: str, summary: FieldSummary | None
) -> Memory:
    domain, frames, itemsize = evolution.domain, len(evolution.times), np.dtype(dtype).itemsize
    window = int(np.prod(evolution.shape))
    memory = _step_memory(domain, evolution.shape, frames, dtype)
    if plan.levels:
        sources = Memory(8 * 2 ** len(domain.shape) * domain.size, 0)
        memory += stationary_memory(backend, plan, dtype, None) + sources
    if summary:
        # For each living cell, a frame's terms in float64, and a pair of sums for each.
        fixed = summary.table_bytes + itemsize * frames * window + 24 * domain.size
        memory += Memory(fixed, 48 * summary.footprint + 80 * domain.size)
    return memory


def _step_memory(domain: Domain, shape: tuple[int, ...], frames: int, dtype: str) -> Memory:
    window, itemsize = int(np.prod(shape)), np.dtype(dtype).itemsize
    tables = (4 + 8 * len(domain.shape) + 3 * itemsize) * domain.size + 8 * window
    return Memory(tables, itemsize * (4 * domain.size + 2 * frames * window))
