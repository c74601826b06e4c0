"""The error that a run's time steps leave in presence, known before anything is sampled.

Presence is 1 - exp(-psi), and for a rare species psi itself. It is linear in the start and in the
immigration: psi = u . n + supplied. The steps' exact transform is set against the Riccati equation,
on a piece of the domain and over the last steps before an output, when u changes fastest.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lattice_gpu.sampling.stepping.adjoint import DiscreteEquations
from lattice_gpu.sampling.stepping.domain import Domain
from lattice_gpu.sampling.stepping.equations import Adjoint, Equations
from lattice_gpu.sampling.stepping.errors import FADED, FIELD, FLOOR, STATIONARY, worst_share
from lattice_gpu.sampling.stepping.schedule import EqualSteps, make_schedule
from lattice_gpu.sampling.stepping.step_control import StepControl
from lattice_gpu.sampling.stepping.trial_piece import probe_discs, trial_piece
from theory.array_types import Floats

# Presence may be off by this many times the tolerance.
PRESENCE_TOLERANCES = 4

# In units of 1 / Omega, at the least.
_HORIZON = 64.0
_PROBED_OUTPUTS, _MOST_STEPS = 3, 1500
# The tolerance that the Riccati equation's coarsest grids serve. They are of fourth order.
_SOLVED_TOLERANCE = 0.004


class PresenceErrors:
    """`ends` are the outputs' times, counted from the start of any burn-in."""

    def __init__(
        self, domain: Domain, origin: str, ends: Sequence[float], slowest: float, tolerance: float
    ) -> None:
        self._origin, self._ends, self._slowest = origin, ends, slowest
        self._fastest = float(domain.cells.loss.max())
        self._horizon = max(_HORIZON, 0.1 / tolerance) / self._fastest
        self._refinement = math.ceil((_SOLVED_TOLERANCE / tolerance) ** (1 / 3))
        self._domain = trial_piece(domain)
        self._exact = Equations(self._domain)
        self._known: dict[float, Adjoint] = {}

    def of(self, control: StepControl, step_error: float) -> float:
        """The worst relative error of presence. `step_error` is that of the means."""
        intervals, worst = control.intervals(self._ends), 0.0
        for output in self._probed_outputs():
            duration, last = _last_steps(intervals[: output + 1], self._horizon)
            found = DiscreteEquations(make_schedule(self._domain, last)).exponents(self._probes)
            if duration not in self._known:
                (self._known[duration],) = self._exact.exponents(
                    self._probes, [duration], self._refinement
                )
            is_whole_run = math.isclose(duration, self._ends[output])
            error = self._compare(found, self._known[duration], duration, is_whole_run)
            # Earlier steps carry u as they carry the mean.
            is_exact_earlier = is_whole_run or self._origin == STATIONARY
            worst = max(worst, error if is_exact_earlier else error + step_error)
        return worst

    def _probed_outputs(self) -> set[int]:
        """Some early ones, the last, and the one after the longest gap."""
        ends = np.array(self._ends)
        early = np.flatnonzero((ends > 0) & (ends <= self._horizon))
        ranks = np.geomspace(1, max(early.size, 1), _PROBED_OUTPUTS).round().astype(int)
        chosen = early[ranks - 1].tolist() if early.size else []
        return {*chosen, len(ends) - 1, int(np.argmax(np.diff(ends, prepend=0)))}

    def _compare(
        self, found: Adjoint, exact: Adjoint, duration: float, is_whole_run: bool
    ) -> float:
        gaps = Adjoint(found.to_start - exact.to_start, found.supplied - exact.supplied)
        of_immigrants = worst_share(self._summed(gaps.supplied), self._summed(exact.supplied))
        if self._origin != FIELD:
            # A start that is itself random adds a concave function of u, which is off by less.
            gap, psi = (one.to_start * self._start + one.supplied for one in (gaps, exact))
            return max(of_immigrants, worst_share(self._summed(gap), self._summed(psi)))
        # Any field is a sum of releases in single cells. They spread out before the last steps.
        off, u = gaps.to_start, exact.to_start
        if not is_whole_run:
            off, u = self._summed(off), self._summed(u)
        faded = max(FADED * math.exp(min(self._slowest * duration, 600)), 1)
        floor = FLOOR * faded * u.max(axis=1, keepdims=True)
        return max(of_immigrants, worst_share(off, np.maximum(u, floor)))

    def _summed(self, values: Floats) -> Floats:
        """Over each fragment."""
        return np.array([np.bincount(self._domain.fragments, row) for row in values])

    @cached_property
    def _start(self) -> Floats:
        if self._origin == STATIONARY:
            return self._exact.stationary_mean
        return np.full(self._domain.size, self._domain.cell_mean)

    @cached_property
    def _probes(self) -> Floats:
        discs, _ = probe_discs(self._exact, self._fastest)
        return np.array([*discs, np.ones(self._domain.size)], np.float64)


def _last_steps(
    intervals: list[list[EqualSteps]], horizon: float
) -> tuple[float, list[list[EqualSteps]]]:
    """Those within `horizon` of the end, or the most that are measured, and how long they last."""
    kept: list[list[EqualSteps]] = []
    time_left, steps_left = horizon, _MOST_STEPS
    for interval in reversed(intervals):
        kept.insert(0, [])
        for step, count in reversed(interval):
            fitting = min(count, steps_left, math.floor(time_left / step))
            if fitting:
                kept[0].insert(0, EqualSteps(step, fitting))
            time_left, steps_left = time_left - step * fitting, steps_left - fitting
            if fitting < count:
                if not steps_left:
                    return horizon - time_left, kept
                # A part of a step, so that every late output has the same exact solution.
                kept[0].insert(0, EqualSteps(max(time_left, 0), 1))
                return horizon, kept
    return float(f"{horizon - time_left:.11g}"), kept
