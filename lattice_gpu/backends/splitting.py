"""The user's own term, applied round each time step by Strang splitting, on any backend."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend, Stepper
from lattice_gpu.errors import RAISED_BY, InputError
from lattice_gpu.sampling.scheme import EpochSteps
from lattice_gpu.sampling.stepping.schedule import Pass, portions
from lattice_gpu.sampling.streams import TERM_ATTEMPT, Key
from theory.solutions.equations import MOST_INDIVIDUALS
from theory.solutions.problem import Problem

# By type, the most that a cell may grow beyond its typical size. Its fourth power must still fit.
_HEADROOM = {"float32": 1e8, "float64": 1e60}


class Step:
    """What a term is told: it takes the fields from time `t` to `t + dt`, with the library `xp`."""

    def __init__(self, t: float, dt: float, xp: Any, draw: Callable[[int], Array]) -> None:
        self.t, self.dt, self.xp = t, dt, xp
        self._draw, self._attempts = draw, itertools.count(TERM_ATTEMPT)

    def normal(self) -> Array:
        """Draw a standard normal variate for each cell of each field. Each call gives new ones."""
        return self._draw(next(self._attempts))


class Splitter:
    """An epoch's steps with the term between them. The term's halves join, except at a stop.

    The growth at the least mu goes beside the term, where it commutes with the hops. Within steps
    that are not joined, its error would add up. `places` has each cell's place in a state, in the
    lattice's shape.
    """

    def __init__(
        self,
        backend: Backend,
        problem: Problem,
        steps: EpochSteps,
        step: Stepper,
        places: Array,
        key: Key,
        dtype: str,
    ) -> None:
        assert problem.term is not None
        self._backend, self._term, self._step, self._places = backend, problem.term, step, places
        self._schedule, self._dtype = steps.schedule, dtype
        self._normals = backend.normals(key, dtype)
        begin = problem.begins[problem.epochs.index(steps.epoch)]
        self._starts = [begin + time for time in (0, *steps.epoch.stops)]
        self._sites = backend.xp.asarray(steps.schedule.domain.sites.astype(np.intp))
        typical = max(map(problem.typical_abundance, (0, *problem.output_times)))
        self._most = min(_HEADROOM[dtype] * typical, MOST_INDIVIDUALS)

    def __call__(self, states: Array, stop: int, first: int) -> Array:
        """Take the states to a stop, from the one before."""
        time, before, number = self._starts[stop], 0.0, 0
        ranges = _Ranges(self._backend, self._most, self._dtype)
        nothing = self._backend.xp.zeros((states.shape[0], 1), dtype=states.dtype)

        def with_term(before: float, after: float, number: int) -> Array:
            """Apply the term between two steps of these lengths, either of which may be 0."""
            fields = self._grown(self._backend.take(states, self._places), before / 2)
            cells = self._applied(fields, time, (before + after) / 2, first, number)
            ranges.add(cells, time)
            return self._backend.xp.concat([self._grown(cells, after / 2), nothing], axis=1)

        for whole in self._schedule.intervals[stop]:
            length = self._length_of(whole)
            for one in portions([whole], 1):
                states = self._step(with_term(before, length, one.first_number), [one], first)
                time, before = time + (before + length) / 2, length
                number = one.first_number + one.substeps - 1
        if before:
            states = with_term(before, 0, number)
        ranges.check()
        return states

    def _length_of(self, step: Pass) -> float:
        substeps = self._schedule.substeps_of(step)
        return math.fsum(duration or 0 for group, duration in substeps if group == 0)

    def _grown(self, values: Array, time: float) -> Array:
        rise = -self._schedule.domain.least_mu * time
        return values * math.exp(rise) if rise else values

    def _applied(self, fields: Array, time: float, dt: float, first: int, number: int) -> Array:
        """Call the term, and give the living cells of what it returns."""
        xp, count, sites = self._backend.xp, fields.shape[0], math.prod(fields.shape[1:])

        def draw(attempt: int) -> Array:
            return xp.reshape(self._normals(count, sites, (first, number, attempt)), fields.shape)

        try:
            returned = self._term(fields, Step(time, dt, xp, draw))
        except Exception as error:
            error.add_note(f"{RAISED_BY} `term`, at time {time:g}.")
            raise
        shape, kind = getattr(returned, "shape", None), getattr(returned, "dtype", np.dtype(object))
        if shape != fields.shape or kind.kind not in "iuf":
            found = f"{kind} values of shape {shape}" if shape else f"{returned!r:.40}"
            raise InputError(
                f"At time {time:g}, `term` returned {found}. It must return real numbers in the "
                f"shape that it was given, {fields.shape}. After an FFT, take the real part."
            )
        flat = xp.reshape(xp.asarray(returned, dtype=fields.dtype), (count, sites))
        return self._backend.take(flat, self._sites)


class _Ranges:
    """The least and greatest values after each call of the term, looked at a few at a time."""

    def __init__(self, backend: Backend, most: float, dtype: str) -> None:
        self._backend, self._most, self._dtype = backend, most, dtype
        self._times: list[float] = []
        self._ends: list[Array] = []

    def add(self, cells: Array, time: float) -> None:
        self._times.append(time)
        xp = self._backend.xp
        self._ends += [xp.min(cells, keepdims=True), xp.max(cells, keepdims=True)]
        if len(self._times) >= self._backend.unchecked_steps:
            self.check()

    def check(self) -> None:
        if not self._times:
            return
        ends = self._backend.to_host(self._backend.xp.concat(self._ends))[:, 0].tolist()
        for time, least, greatest in zip(self._times, ends[::2], ends[1::2], strict=True):
            if not 0 <= least <= greatest <= self._most:
                raise InputError(f"At time {time:g}, {self._cause(least, greatest)}")
        self._times, self._ends = [], []

    def _cause(self, least: float, greatest: float) -> str:
        if math.isnan(least) or math.isnan(greatest):
            return "`term` returned NaN. Look for a division by 0, since cells can be exactly 0."
        if least < 0:
            return (
                f"`term` returned {least:.3g}, and an abundance cannot be negative. Solve the term "
                "exactly over step.dt, shorten time_step, or clip rounding errors at 0."
            )
        wider = " Or give dtype = 'float64', which reaches further." * (self._dtype == "float32")
        return (
            f"a cell has grown to {greatest:.3g} individuals with `term`, and would soon overflow. "
            f"Limit the growth, as with competition, or ask for earlier times.{wider}"
        )
