"""Time steps on the CPU: each stretch of cells is summed, drawn and stored while it is in cache."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.compiling import call, helper
from lattice_gpu.backends.cpu.layout import OVERRUN, aligned_zeros
from lattice_gpu.backends.cpu.sweeping import BLOCK, scratch_for, sweep_span
from lattice_gpu.backends.cpu.vectors import ABREAST, sum_abreast
from lattice_gpu.sampling.course import TINY, Course

_STRETCH = 2048
_ROW = _STRETCH + OVERRUN
# Site updates between returns to Python, so that Ctrl-C is answered within about a second.
_UPDATES_PER_CALL = 2**25
_CHUNK_CELLS = 2**15

# Numba wraps a negative index round, and an unsigned one spares it the check.
_index = np.uint64


class _Tables(NamedTuple):
    sites: NDArray[np.uint32]
    near: NDArray[np.uint32]
    abreast: NDArray[np.bool_]
    loss: NDArray[Any]
    supply: NDArray[Any]
    spans: NDArray[np.int64]
    rules: NDArray[Any]


class CpuStepper:
    def __init__(self, course: Course, key: NDArray[np.uint32], dtype: str, threads: int) -> None:
        self._course, self._key, self._dtype, self._threads = course, tuple(key), dtype, threads
        cells = course.ground.cells
        self._tables = _Tables(
            np.pad(cells.sites, (0, OVERRUN)),
            cells.near,
            _abreast(cells.near),
            cells.loss.astype(dtype),
            cells.supply.astype(dtype),
            course.spans(),
            course.rules().astype(dtype),
        )

    def __call__(self, states: NDArray[Any], leg: int, first: int) -> NDArray[Any]:
        states, abandoned = np.ascontiguousarray(states), threading.Event()
        cells = max(states.shape[1], BLOCK)
        size = max(min(_CHUNK_CELLS // cells, -(-len(states) // self._threads)), 1)

        def advance(start: int) -> None:
            rows = aligned_zeros(3 * _ROW, self._dtype)
            # Spare lanes are drawn too, and must have a shape.
            rows[:] = 0.5
            work = (self._tables, rows, scratch_for(states.dtype), self._key)
            for portion in self._course.portions(leg, max(_UPDATES_PER_CALL // (size * cells), 1)):
                if abandoned.is_set():
                    return
                chunk = states[start : start + size]
                call(_run_pass, self._dtype, *work, first + start, tuple(portion), chunk)

        pool = ThreadPoolExecutor(self._threads)
        try:
            list(pool.map(advance, range(0, len(states), size)))
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)
        return states


def _abreast(near: NDArray[np.uint32]) -> NDArray[np.bool_]:
    """Whether the neighbours of the next few cells follow each one's own."""
    follows = np.pad((near[:, 1:] == near[:, :-1] + 1).all(axis=0), (0, ABREAST))
    return np.logical_and.reduce([follows[i : i + near.shape[1]] for i in range(ABREAST - 1)])


def _run_pass(
    tables: _Tables, rows: Any, scratch: Any, key: Any, first: int, portion: Any, states: Any
) -> None:
    """`rows` holds a stretch's draws, then their shapes, then their scales."""
    first_move, moves, repeats, first_number = portion
    real = rows.dtype.type
    # The sweep's own code draws them, if it takes each one's shape for both of its neighbours.
    offsets, unit_rule = (_ROW, _ROW), (real(1), real(0), real(0.5))
    for number in range(len(states)):
        state = states[number]
        for turn in range(moves * repeats):
            move = first_move + turn % moves
            address = (
                *key,
                np.uint32(first + number),
                np.uint32(first_number + turn),
                np.uint32(0),
            )
            for start in range(tables.spans[move, 0], tables.spans[move, 1], _STRETCH):
                count = min(tables.spans[move, 1] - start, _STRETCH)
                drawn, own = rows[:count], state[start : start + count]
                _sum_neighbours(state, tables.near, tables.abreast[start:], start, drawn)
                rates = (tables.loss[start:], tables.supply[start:])
                _shape(own, drawn, rates, tables.rules[move], rows[_ROW:], rows[2 * _ROW :])
                sweep_span(
                    rows, tables.sites[start:], (0, count), offsets, address, unit_rule, scratch
                )
                _store(drawn, rows[2 * _ROW :], own)


@helper
def _sum_neighbours(state: Any, near: Any, abreast: Any, start: int, sums: Any) -> None:
    a, b = near[0, start:], near[1, start:]
    if len(near) == 2:
        _sum_over(state, (a, b), abreast, sums)
    elif len(near) == 4:
        _sum_over(state, (a, b, near[2, start:], near[3, start:]), abreast, sums)
    else:
        others = (near[2, start:], near[3, start:], near[4, start:], near[5, start:])
        _sum_over(state, (a, b, *others), abreast, sums)


@helper
def _sum_over(state: Any, near: Any, abreast: Any, sums: Any) -> None:
    """It is compiled for each number of neighbours. It may write a few sums too many."""
    for block in range(_index(0), _index(len(sums)), _index(ABREAST)):
        if abreast[block]:
            sum_abreast(state, near, block, sums)
            continue
        for i in range(block, min(block + _index(ABREAST), _index(len(sums)))):
            total = state[near[0][i]]
            for side in range(1, len(near)):
                total += state[near[side][i]]
            sums[i] = total


@helper
def _shape(own: Any, around: Any, rates: Any, rule: Any, shapes: Any, scales: Any) -> None:
    """As `shape_and_scale`."""
    half_step, hops, step, noise, inverse_noise = rule[0], rule[1], rule[2], rule[3], rule[4]
    loss, supply = rates
    zero, one, tiny = own.dtype.type(0), own.dtype.type(1), own.dtype.type(TINY)
    for i in range(_index(len(own))):
        lost = loss[i] * half_step
        kept = (one - lost if lost < one else zero) * own[i]
        total = kept + (hops * around[i] + (step * supply[i] + tiny))
        share = total / (total + kept)
        shapes[i] = total * share * inverse_noise + tiny
        scales[i] = noise / ((one + lost) * share)


@helper
def _store(drawn: Any, scales: Any, own: Any) -> None:
    for i in range(_index(len(own))):
        own[i] = drawn[i] * scales[i]
