"""The one way from a problem to a batch of its outputs, in array code on any backend."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import HELD_MAP_COPIES, Backend, Memory, PlanSampler
from lattice_gpu.backends.jumping import Jumper
from lattice_gpu.backends.splitting import Splitter
from lattice_gpu.estimators.by_species import keeps_maps
from lattice_gpu.estimators.maps import MAP_TERMS, outputs_at_once, row_length
from lattice_gpu.estimators.summary import FieldSummary
from lattice_gpu.sampling.scheme import EpochSteps, Scheme
from lattice_gpu.sampling.species import by_field
from lattice_gpu.sampling.streams import Key
from theory.solutions.domain import Domain

# For each cell along an axis of a jump's transfer. And for a reading with its products, in a table.
_BYTES_OF_TAPS, _BYTES_A_READING = 96, 16
# Arrays the size of a field: our four, and a guess at the term's own.
_COPIES_FOR_A_TERM = 12


class Sampler:
    """A scheme on a backend, which draws a start and takes it through the epochs to each output.

    Realisation `offset` has the first of several initial fields.
    """

    def __init__(
        self,
        backend: Backend,
        scheme: Scheme,
        key: Key,
        dtype: str,
        batch_size: int,
        offset: int = 0,
    ) -> None:
        self._xp = xp = backend.xp
        problem, plan = self._problem, self._plan = scheme.problem, scheme.plan
        self._dtype, self._offset = dtype, offset
        self.stationary: PlanSampler
        if plan.ending:
            self.stationary = Sampler(backend, scheme.ending(), key, dtype, batch_size)
        elif plan.levels:
            self.stationary = backend.sampler(plan, key, dtype, batch_size)
        elif len(problem.starts) == 1:
            self._shared = xp.asarray(problem.starts.astype(dtype))
            # A burn-in starts from each species' own mean, and an initial field serves them all.
            own = plan.species.immigration if problem.initial is None else (1.0,)
            self._levels = xp.asarray(np.array(own, dtype)[:, None])
        self._epochs = [_EpochSampler(backend, scheme, one, key, dtype) for one in scheme.stepped]

    def __call__(self, first: int, count: int) -> Array:
        """Give a batch's outputs, as (count, *output_shape). Any rows past `count` are padding."""
        if not self._epochs:
            return self.stationary(first, count)
        return self.joined(list(self.outputs(first, count)))

    def joined(self, outputs: list[Array]) -> Array:
        return self._xp.stack(outputs, axis=1) if self._problem.timed else outputs[0]

    def outputs(self, first: int, count: int, totals: list[Array] | None = None) -> Iterator[Array]:
        """Yield each output of a batch as it is made.

        A clearing appends to `totals` each realisation's total just before it, and just after.
        """
        xp, problem, fields = self._xp, self._problem, self._start(first, count)
        for one in self._epochs:
            flat = xp.reshape(fields, (count, -1))
            states = one.taken_over(flat)
            if totals is not None and problem.is_clearing and one.epoch is problem.epochs[1]:
                totals += [xp.sum(values, axis=1, dtype=xp.float64) for values in (flat, states)]
            stops = one.stops(states, first)
            del fields, flat, states
            for stop, fields in enumerate(stops):
                if stop < len(one.epoch.times):
                    yield fields

    def _start(self, first: int, count: int) -> Array:
        """Give the plan's fields or, with no plan, the values of the first epoch's living cells."""
        if self._plan.levels:
            return self.stationary(first, count)[:count]
        if len(starts := self._problem.starts) > 1:
            return self._xp.asarray(starts[first - self._offset :][:count].astype(self._dtype))
        return self._shared * by_field(self._xp, self._levels, first, count)


class _EpochSampler:
    """One epoch's steps and jumps on a backend, with the tables that take over earlier fields."""

    def __init__(
        self, backend: Backend, scheme: Scheme, steps: EpochSteps, key: Key, dtype: str
    ) -> None:
        self.epoch, self._backend, upload = steps.epoch, backend, backend.xp.asarray
        domain, number = steps.schedule.domain, scheme.epochs.index(steps)
        self._step = backend.stepper(steps.schedule, key, dtype)
        self._intervals = steps.schedule.intervals
        self._jump = Jumper(backend, steps, key, dtype)
        self._places = upload(domain.places()[steps.window].astype(np.intp))
        self._splitter = None
        if scheme.problem.term is not None:
            own = self._step, self._places, key, dtype
            self._splitter = Splitter(backend, scheme.problem, steps, *own)
        # A closed box's plan has its mirror images too.
        before = scheme.plan.shape if steps is scheme.stepped[0] else domain.shape
        self._sources = (
            [upload(one) for one in _sources(domain, before)]
            if number or scheme.plan.levels
            else []
        )
        shares = scheme.epochs[number - 1].epoch.domain.surviving(domain) if number else 1.0
        self._shares = (
            upload(domain.gather(shares).astype(dtype)) if isinstance(shares, np.ndarray) else None
        )

    def taken_over(self, flat: Array) -> Array:
        """Give the epoch's starting states, from the flat fields of the plan or the epoch before.

        A cell that was not alive before is empty, and one whose quality falls keeps only its share.
        With no plan, the first epoch is given its states as they are.
        """
        one, *images = [self._backend.take(flat, sites) for sites in self._sources] or [flat]
        return sum(images, one) if self._shares is None else sum(images, one) * self._shares

    def stops(self, states: Array, first: int) -> Iterator[Array]:
        xp = self._backend.xp
        # A missing neighbour is read from one place more, which is always 0.
        states = xp.concat([states, xp.zeros((states.shape[0], 1), dtype=states.dtype)], axis=1)
        for stop in range(len(self.epoch.stops)):
            if self._splitter:
                states = self._splitter(states, stop, first)
            else:
                states = self._step(self._jump(states, stop, first), self._intervals[stop], first)
            yield self._backend.take(states, self._places)


def memory_needed(
    backend: Backend,
    scheme: Scheme,
    dtype: str,
    summary: FieldSummary | None,
    streamed: bool = False,
) -> Memory:
    """Give the memory that it takes to sample a batch and, with a `summary`, to measure it.

    If the outputs are `streamed`, each is let go before the next is made.
    """
    plan, problem, dim = scheme.plan, scheme.problem, len(scheme.plan.shape)
    is_fused, itemsize = not scheme.stepped, np.dtype(dtype).itemsize
    # These follow one another, and each gives its fields' memory back.
    stages = [Memory(0, 0)]
    if plan.levels:
        stages.append(backend.memory_needed(plan, dtype, summary if is_fused else None))
    is_graded = any(one.domain.quality is not None for one in problem.epochs)
    sizes = [one.schedule.domain.size for one in scheme.stepped]
    for cells in [plan.largest] * bool(plan.ending) + sizes:
        # A cell's site, neighbours, rates, place and sources. A state is made from several.
        tables = (
            20
            + 8 * dim
            + (3 + 2 * is_graded) * itemsize
            + 8 * 2**dim * (problem.boundary == "closed")
        )
        stages.append(Memory(tables * cells, itemsize * (4 * cells + plan.largest)))
    if problem.term is not None:
        cells = math.prod(problem.domain.shape)
        stages.append(Memory(8 * cells, _COPIES_FOR_A_TERM * itemsize * cells))
    for one in scheme.stepped:
        for transfer in one.jumps.transfers:
            # The finest lattice's order, and the coarser one's tables for its steps.
            cells = transfer.source.size if transfer.source is one.schedule.domain else 0
            stages.append(Memory(_BYTES_OF_TAPS * sum(transfer.target.shape) + 24 * cells, 0))
    if summary and not is_fused:
        stages.append(_measuring_memory(backend, scheme, dtype, summary))
    # Otherwise the outputs are held throughout, and at the end they may be joined in a copy.
    held = problem.domain.shape if streamed else problem.output_shape
    outputs = itemsize * math.prod(held) * (not is_fused)
    greatest = max(outputs, *(one.field for one in stages))
    return Memory(sum(one.fixed for one in stages), outputs + greatest)


def _measuring_memory(
    backend: Backend, scheme: Scheme, dtype: str, summary: FieldSummary
) -> Memory:
    problem, species = scheme.problem, len(scheme.plan.species)
    outputs, cells = len(problem.output_times), problem.measured_cells
    reading = backend.reading_memory(summary, dtype, problem)
    regions = int(problem.labels.max()) + 1 if problem.mapped else 1
    rows = min(outputs_at_once(summary, regions), outputs) * row_length(summary, regions)
    maps = 16 * len(MAP_TERMS) // (1 if problem.mapped else 2) * cells
    maps *= species if keeps_maps(species, cells) else 1
    maps *= HELD_MAP_COPIES * outputs if outputs * maps <= backend.held_map_bytes else 1
    return reading + Memory(maps, _BYTES_A_READING * rows)


def _sources(domain: Domain, shape: tuple[int, ...]) -> list[NDArray[np.intp]]:
    """Give the site that each cell takes from a field of this shape, for each mirror image."""
    positions = np.unravel_index(domain.sites, domain.shape)
    images = [
        [along] if whole == side else [along, whole - 1 - along]
        for along, side, whole in zip(positions, domain.shape, shape, strict=True)
    ]
    return [np.ravel_multi_index(one, shape) for one in itertools.product(*images)]
