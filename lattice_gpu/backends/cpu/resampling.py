"""Moving values between the cells of states on the CPU. `resample` is the definition."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.compiling import call, index
from lattice_gpu.backends.cpu.threads import SHARED_CELLS, Team, portion
from lattice_gpu.sampling.stepping.transfers import Resampling

# Taps that are summed in one pass. Most transfers have no more.
_TAPS = 6


class CpuResampler:
    def __init__(self, resampling: Resampling, dtype: str, threads: int) -> None:
        self._sizes, sources, weights = resampling
        spare = [(0, 0), (0, -sources.shape[1] % _TAPS)]
        taps = (
            np.pad(sources, spare, "edge").astype(np.uint32),
            np.pad(weights, spare).astype(dtype),
        )
        self._taps = [table.reshape(len(table), -1, _TAPS) for table in taps]
        self._width, self._dtype, self._threads = resampling.new_cells + 1, dtype, threads

    def __call__(self, states: NDArray[Any]) -> NDArray[Any]:
        new = np.empty((len(states), self._width), self._dtype)
        new[:, -1] = 0
        parts = min(max(new.size // SHARED_CELLS, 1), self._threads)
        arguments = np.ascontiguousarray(states), new, self._sizes, *self._taps
        with Team(parts) as team:
            team.each(lambda part: call(_resample, self._dtype, *arguments, (part, parts)))
        return new


def take_columns(states: NDArray[Any], places: NDArray[np.intp], threads: int) -> NDArray[Any]:
    """Give each state's values at some places, as `take` does along the second axis."""
    taken = np.empty((len(states), places.size), states.dtype)
    arguments = np.ascontiguousarray(states), places.ravel().view(np.uintp), taken
    # A dtype's own `name` takes as long as a small field's columns.
    dtype, parts = states.dtype.type.__name__, min(max(taken.size // SHARED_CELLS, 1), threads)
    with Team(parts) as team:
        team.each(lambda part: call(_take, dtype, *arguments, (part, parts)))
    return taken.reshape(-1, *places.shape)


def _take(states: Any, places: Any, taken: Any, share: Any) -> None:
    low, high = portion(len(places), share)
    for number in range(len(states)):
        old, new = states[number], taken[number]
        for i in range(index(low), index(high)):
            new[i] = old[places[i]]


def _resample(states: Any, new: Any, sizes: Any, sources: Any, weights: Any, share: Any) -> None:
    (outer, before, inner), after = sizes, len(sources)
    low, high = portion(len(states) * outer * after, share)
    for row in range(low // after, (high + after - 1) // after):
        old = states[row // outer, row % outer * before * inner :]
        target = new[row // outer, row % outer * after * inner :]
        cells = range(index(max(low - row * after, 0)), index(min(high - row * after, after)))
        for group in range(sources.shape[1]):
            if inner == 1:
                for i in cells:
                    total = target[i] if group else weights.dtype.type(0)
                    for tap in range(_TAPS):
                        total += old[sources[i, group, tap]] * weights[i, group, tap]
                    target[i] = total
                continue
            for i in cells:
                line, at = target[np.int64(i) * inner :], sources[i, group]
                a, b, c = old[at[0] * inner :], old[at[1] * inner :], old[at[2] * inner :]
                d, e, f = old[at[3] * inner :], old[at[4] * inner :], old[at[5] * inner :]
                of_a, of_b, of_c, of_d, of_e, of_f = weights[i, group]
                for j in range(index(inner)):
                    total = line[j] if group else weights.dtype.type(0)
                    total += a[j] * of_a + b[j] * of_b + c[j] * of_c
                    line[j] = total + (d[j] * of_d + e[j] * of_e + f[j] * of_f)
