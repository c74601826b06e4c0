"""Time steps on the CPU: each stretch of cells is summed, drawn and stored while it is in cache."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.compiling import call, helper, index
from lattice_gpu.backends.cpu.layout import OVERRUN, aligned_zeros
from lattice_gpu.backends.cpu.sweeping import BLOCK, borrowed_scratch, rule_of_field, sweep_span
from lattice_gpu.backends.cpu.threads import CHUNK_CELLS, SHARED_CELLS, Pool, Team, portion
from lattice_gpu.backends.cpu.vectors import ABREAST, WIDE, prepare_cells, sum_abreast
from lattice_gpu.sampling.stepping.schedule import TINY, Pass, Schedule, portions
from lattice_gpu.sampling.streams import POISSON_ATTEMPT, Key

_STRETCH = 8192
_ROW = _STRETCH + OVERRUN
# Site updates between returns to Python, so that Ctrl-C is answered within about a second.
_UPDATES_PER_CALL = 2**25
# Substeps between looks at whether a field has died out.
_TURNS_A_LOOK = 8


class _Tables(NamedTuple):
    """A schedule's tables, with the cells in runs.

    A run is a few cells whose neighbours lie side by side too, so that one vector sums them.
    """

    sites: NDArray[np.uint32]
    run_starts: NDArray[np.uint32]
    run_near: NDArray[np.uint32]  # (2 dim, runs): the neighbours of its first cell
    loss: NDArray[Any]
    supply: NDArray[Any]
    quality: NDArray[Any]
    spans: NDArray[np.int64]
    rules: NDArray[Any]
    factors: NDArray[Any]
    draws_poisson: NDArray[np.bool_]
    flows: NDArray[Any]
    skips_empty: bool


class CpuStepper:
    def __init__(self, schedule: Schedule, key: Key, dtype: str, threads: int) -> None:
        self._key, self._dtype, self._threads = tuple(key), dtype, threads
        domain, (loss, supply, quality) = schedule.domain, schedule.cell_tables(dtype)
        starts = _run_starts(domain.near, schedule.groups)
        self._tables = _Tables(
            np.pad(domain.sites, (0, OVERRUN)),
            starts,
            np.ascontiguousarray(domain.near[:, starts]),
            np.pad(loss, (0, OVERRUN)),
            np.pad(supply, (0, OVERRUN)),
            quality,
            schedule.spans(),
            schedule.rules().astype(dtype),
            schedule.species.step_factors().astype(dtype),
            schedule.draws_poisson(),
            schedule.flows().astype(dtype),
            schedule.skips_empty,
        )

    def __call__(self, states: NDArray[Any], passes: Sequence[Pass], first: int) -> NDArray[Any]:
        """Advance the states by some passes. Threads share each field if there are too few."""
        states, cells = np.ascontiguousarray(states), max(states.shape[1], BLOCK)
        size = max(min(CHUNK_CELLS // cells, -(-len(states) // self._threads)), 1)
        starts = range(0, len(states), size)
        parts = min(cells // SHARED_CELLS, self._threads)
        together = len(states) < parts

        def advance(start: int) -> None:
            # A vector may read past the last place, which is 0.
            chunk = np.zeros(
                (len(states[start : start + size]), states.shape[1] + OVERRUN), self._dtype
            )
            chunk[:, :-OVERRUN] = states[start : start + size]
            most_repeats = max(_UPDATES_PER_CALL // (size * cells), 1)
            for some in portions(passes, most_repeats):
                if team.is_abandoned:
                    return
                if not together:
                    self._run(chunk, first + start, some, 1, 0)
                    continue
                for substep in some.one_by_one():
                    team.each(partial(self._run, chunk, first + start, substep, team.size))
            states[start : start + size] = chunk[:, :-OVERRUN]

        with Team(parts if together else min(self._threads, len(starts))) as team:
            list((map if together else team.map)(advance, starts))
        return states

    def _run(self, chunk: NDArray[Any], first: int, one: Pass, parts: int, part: int) -> None:
        with _ROWS[self._dtype].borrowed() as rows, borrowed_scratch(self._dtype) as scratch:
            work = (self._tables, rows, scratch, self._key, first, tuple(one), (part, parts))
            call(_run_pass, self._dtype, *work, chunk)


def _new_rows(dtype: str) -> NDArray[Any]:
    rows = aligned_zeros(4 * _ROW, dtype)
    # Spare lanes are drawn too, and must have a shape.
    rows[:] = 0.5
    return rows


_ROWS = {dtype: Pool(partial(_new_rows, dtype)) for dtype in ("float32", "float64")}


def _run_starts(near: NDArray[np.uint32], groups: list[tuple[int, int]]) -> NDArray[np.uint32]:
    nowhere = near.shape[1]
    begins = np.zeros(nowhere, bool)
    for row in near:
        are_missing = row == nowhere
        begins[1:] |= (row[1:] != row[:-1] + 1) & ~(are_missing[1:] & are_missing[:-1])
    for low, high in groups:
        begins[low:high:_STRETCH] = True
    places = np.arange(nowhere, dtype=np.uint32)
    along = places - np.maximum.accumulate(places * begins)
    return places[along % ABREAST == 0]


def _run_pass(
    tables: _Tables,
    rows: Any,
    scratch: Any,
    key: Any,
    first: int,
    one: Any,
    share: Any,
    states: Any,
) -> None:
    """Take the states through one pass of substeps.

    `rows` holds a stretch's draws, their shapes, their scales, and what is added to them.
    """
    first_substep, substeps, repeats, first_number = one
    real = rows.dtype.type
    # The sweep's own code draws them, if it takes each one's shape for both of its neighbours.
    offsets, unit_rule = (_ROW, _ROW), (real(1), real(0), real(0.5))
    shapes, scales, added = rows[_ROW:], rows[2 * _ROW :], rows[3 * _ROW :]
    for number in range(len(states)):
        state = states[number]
        for turn in range(substeps * repeats):
            if tables.skips_empty and turn % _TURNS_A_LOOK == 0 and _is_empty(state):
                break
            substep = first_substep + turn % substeps
            address = (
                *key,
                np.uint32(first + number),
                np.uint32(first_number + turn),
                np.uint32(0),
            )
            low, high = tables.spans[substep, 0], tables.spans[substep, 1]
            begin, end = portion((high - low + _STRETCH - 1) // _STRETCH, share)
            for start in range(low + begin * _STRETCH, low + end * _STRETCH, _STRETCH):
                count = min(high - start, _STRETCH)
                drawn, own = rows[:count], state[start : start + count]
                _sum_neighbours(state, tables.run_starts, tables.run_near, start, drawn)
                _multiply(drawn, tables.quality[start : start + count])
                sites = tables.sites[start:]
                rule = rule_of_field(tables.rules[substep], tables.factors, first + number)
                _flow(own, tables.flows, substep)
                cell = (own, drawn, tables.loss[start:], tables.supply[start:])
                if tables.draws_poisson[substep]:
                    _prepare_poisson_gamma(rule, cell, sites, address, (shapes, added, scales))
                else:
                    _prepare_matched_gamma(rule, cell, (shapes, added, scales))
                sweep_span(rows, sites, (0, count), offsets, address, unit_rule, scratch)
                _store(drawn, added, scales, own)
                _flow(own, tables.flows, substep)


@helper
def _is_empty(state: Any) -> bool:
    for start in range(0, len(state), _STRETCH // 16):
        some, living = state[start : start + _STRETCH // 16], False
        for i in range(index(len(some))):
            living |= some[i] != 0
        if living:
            return False
    return True


@helper
def _flow(own: Any, flows: Any, substep: int) -> None:
    """Apply `logistic_flow` in place, if the schedule has one."""
    if len(flows):
        growth, crowding, one = flows[substep, 0], flows[substep, 1], own.dtype.type(1)
        for i in range(index(len(own))):
            own[i] = own[i] * growth / (own[i] * crowding + one)


@helper
def _sum_neighbours(state: Any, starts: Any, near: Any, start: int, sums: Any) -> None:
    first = _runs_before(starts, start)
    own = starts[first : _runs_before(starts, start + len(sums))]
    a, b = near[0, first:], near[1, first:]
    if len(near) == 2:
        _sum_over(state, own, (a, b), sums)
    elif len(near) == 4:
        _sum_over(state, own, (a, b, near[2, first:], near[3, first:]), sums)
    else:
        others = (near[2, first:], near[3, first:], near[4, first:], near[5, first:])
        _sum_over(state, own, (a, b, *others), sums)


@helper
def _multiply(sums: Any, factors: Any) -> None:
    for i in range(index(len(factors))):
        sums[i] *= factors[i]


@helper
def _runs_before(starts: Any, place: int) -> int:
    """Count the runs that start before a place. Numba's `searchsorted` needs reference counts."""
    low, high = 0, len(starts)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if starts[middle] < place else (low, middle)
    return low


@helper
def _sum_over(state: Any, starts: Any, near: Any, sums: Any) -> None:
    """Sum the neighbours of the cells in some runs, each overwriting the last one's spare sums.

    The function is compiled once for each number of neighbours.
    """
    origin = index(starts[0])
    for run in range(index(len(starts))):
        sum_abreast(state, near, run, sums, index(starts[run]) - origin)


@helper
def _prepare_poisson_gamma(rule: Any, cell: Any, sites: Any, address: Any, terms: Any) -> None:
    """Fill `terms` with the three results of `poisson_gamma_draw`."""
    counter = (*address[:6], np.uint32(POISSON_ATTEMPT))
    for slot in range(0, len(cell[0]), WIDE):
        prepare_cells(rule, cell, sites, slot, counter, terms)


@helper
def _prepare_matched_gamma(rule: Any, cell: Any, terms: Any) -> None:
    """Fill `terms` with the three results of `matched_gamma_draw`.

    Stored runs depend on this rounding, with no fused products.
    """
    implicit_time, hops, duration, noise, inverse_noise = rule
    (own, around, loss, supply), (shapes, added, scales) = cell, terms
    zero, one, tiny = own.dtype.type(0), own.dtype.type(1), own.dtype.type(TINY)
    for i in range(index(len(own))):
        lost = loss[i] * implicit_time
        kept = (one - lost if lost < one else zero) * own[i]
        total = kept + (hops * around[i] + (duration * supply[i] + tiny))
        share = total / (total + kept)
        shapes[i], added[i] = total * share * inverse_noise + tiny, zero
        scales[i] = noise / ((one + lost) * share)


@helper
def _store(drawn: Any, added: Any, scales: Any, own: Any) -> None:
    for i in range(index(len(own))):
        own[i] = (drawn[i] + added[i]) * scales[i]
