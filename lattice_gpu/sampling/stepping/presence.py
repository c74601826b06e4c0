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
from lattice_gpu.sampling.stepping.schedule import EqualSteps, make_schedule
from lattice_gpu.sampling.stepping.step_control import StepControl
from lattice_gpu.sampling.stepping.trial import FADED, FLOOR, Trial, worst_share
from theory.array_types import Floats
from theory.solutions.equations import Adjoint
from theory.solutions.problem import FIELD, STATIONARY

# Presence may be off by this many times the tolerance.
PRESENCE_TOLERANCES = 4

# In units of 1 / Omega, at the least.
_HORIZON = 64.0
_PROBED_OUTPUTS, _MOST_STEPS = 3, 1500
# The tolerance that the Riccati equation's coarsest grids serve. They are of fourth order.
_SOLVED_TOLERANCE = 0.004


class PresenceErrors:
    """The errors that time steps leave in presence. `ends` are output times with any burn-in."""

    def __init__(self, trial: Trial, ends: Sequence[float], tolerance: float) -> None:
        self._trial, self._ends, self._probes = trial, ends, trial.probes(single_cells=False)
        self._horizon = max(_HORIZON, 0.1 / tolerance) / trial.fastest
        self._refinement = math.ceil((_SOLVED_TOLERANCE / tolerance) ** (1 / 3))
        self._known: dict[float, Adjoint] = {}

    def of(self, control: StepControl, step_error: float) -> float:
        """Give the worst relative error of presence. `step_error` is that of the means."""
        intervals, worst = control.intervals(self._ends), 0.0
        for output in self._probed_outputs():
            duration, last = _last_steps(intervals[: output + 1], self._horizon)
            steps = DiscreteEquations(make_schedule(self._trial.domain, last))
            found = steps.exponents(self._probes)
            if duration not in self._known:
                (self._known[duration],) = self._trial.exact.exponents(
                    self._probes, [duration], self._refinement
                )
            is_whole_run = math.isclose(duration, self._ends[output])
            earlier = 0.0 if is_whole_run else self._ends[output] - duration
            error = self._compare(found, self._known[duration], duration, earlier)
            # Earlier steps carry u as they carry the mean.
            is_exact_earlier = is_whole_run or self._trial.origin == STATIONARY
            worst = max(worst, error if is_exact_earlier else error + step_error)
        return worst

    @cached_property
    def _stationary_exponents(self) -> Floats:
        return self._trial.exact.stationary_exponent(self._probes).sum(axis=1)

    def _probed_outputs(self) -> set[int]:
        """Choose some early outputs, the last, and the one after the longest gap."""
        ends = np.array(self._ends)
        early = np.flatnonzero((ends > 0) & (ends <= self._horizon))
        ranks = np.geomspace(1, max(early.size, 1), _PROBED_OUTPUTS).round().astype(int)
        chosen = early[ranks - 1].tolist() if early.size else []
        return {*chosen, len(ends) - 1, int(np.argmax(np.diff(ends, prepend=0)))}

    def _compare(self, found: Adjoint, exact: Adjoint, duration: float, earlier: float) -> float:
        """Give the worst relative error in psi. `earlier` is the time before the compared steps."""
        start, summed = self._trial.start, self._trial.domain.by_fragment
        gaps = Adjoint(found.to_start - exact.to_start, found.supplied - exact.supplied)
        if self._trial.origin == STATIONARY and self._trial.domain.is_unbroken:
            # The rest of psi is known here. It is concave in u, so it is off by no more than u is.
            psi, supplied = self._stationary_exponents, gaps.supplied.sum(axis=1)
            rest = psi - exact.supplied.sum(axis=1)
            carried = rest * gaps.to_start.sum(axis=1) / exact.to_start.sum(axis=1).clip(1e-300)
            return max(worst_share(supplied, psi), worst_share(supplied + carried, psi))
        of_immigrants = worst_share(summed(gaps.supplied), summed(exact.supplied))
        # Noise alone would leave this much of u. Death is followed until it leaves far less.
        least = FLOOR * FADED / (1 + self._trial.domain.model.sigma**2 * duration)
        if self._trial.origin != FIELD:
            # A start that is itself random adds a concave function of u, which is off by less.
            gap, psi = (summed(one.to_start * start + one.supplied) for one in (gaps, exact))
            floor = least * summed(self._probes * start)
            return max(of_immigrants, worst_share(gap, np.maximum(psi, floor)))
        # Any field is a sum of point sources, which spread and fade before these steps.
        gap, u = gaps.to_start, exact.to_start
        if earlier:
            gap, u = summed(gap), summed(u)
            least *= math.exp(min(self._trial.slowest * earlier, 700))
        floor = np.maximum(FLOOR * u.max(axis=1, keepdims=True), least)
        return max(of_immigrants, worst_share(gap, np.maximum(u, floor)))


def _last_steps(
    intervals: list[list[EqualSteps]], horizon: float
) -> tuple[float, list[list[EqualSteps]]]:
    """Give the duration of the steps within `horizon` of the end, and those steps themselves.

    No more than `_MOST_STEPS` are kept.
    """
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
