"""The error of a run's time steps, known before anything is sampled.

The steps' own moments are set against the equation's, on a piece of the domain and for the early
times, when the field changes fastest. What slow decay adds later is known in closed form.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lattice_gpu.sampling.stepping.adjoint import DiscreteEquations
from lattice_gpu.sampling.stepping.schedule import make_schedule
from lattice_gpu.sampling.stepping.step_control import StepControl, duration_of
from lattice_gpu.sampling.stepping.trial import FADED, FLOOR, Trial, worst_share
from theory.array_types import Floats
from theory.solutions.equations import Adjoint, Equations, propagator
from theory.solutions.problem import FIELD, INTACT, STATIONARY

# In units of 1 / Omega.
_HORIZON = 256.0
_MOST_OUTPUTS, _PROBED_OUTPUTS, _MOST_STEPS = 32, 3, 600


class StepErrors:
    """The errors that time steps leave in moments. They hold for any initial field."""

    def __init__(self, trial: Trial, times: Sequence[float]) -> None:
        self._trial, self._origin, self._times = trial, trial.origin, times
        self._domain, self._exact = trial.domain, trial.exact
        self._horizon, self._probes = _HORIZON / trial.fastest, trial.probes(single_cells=True)
        self._measured: dict[Any, Floats] = {}
        self._known: dict[tuple[float, ...], list[tuple[Adjoint, Adjoint]]] = {}

    def of(self, control: StepControl) -> float:
        """Give the worst relative error of a mean, a variance, or a lagged covariance."""
        if self._origin == STATIONARY:
            errors = [self._scaled(control, lags, self._of_lags).max() for lags in self._lags()]
            if not self._trial.is_homogeneous:
                errors.append(self._scaled(control, [self._horizon], self._of_moments).max())
            # A jump is off in the variance, which the steps keep, and hardly at all in a lag.
            return float(max([control.jumping.error, *errors]))
        early = self._early(self._times)
        by_time = self._scaled(control, early, self._of_moments)
        gaps = zip(self._times, control.gaps(self._times), strict=True)
        first_jump = next((time for time, gap in gaps if gap.early), math.inf)
        by_time += control.jumping.error * (np.array(early) >= min(first_jump, early[-1]))
        return float(max(by_time.max(), by_time[-1] + self._of_decay(control, early[-1])))

    def _early(self, times: Sequence[float]) -> list[float]:
        return sorted({min(time, self._horizon) for time in times if time > 0})[:_MOST_OUTPUTS]

    def _lags(self) -> Iterator[list[float]]:
        """Yield lists of lags, each from 0: from the first time, and across the shortest gap."""
        if len(self._times) > 1:
            yield [0.0, *self._early([time - self._times[0] for time in self._times])]
            yield [0.0, *self._early([float(np.diff(self._times).min())])]

    def _scaled(
        self,
        control: StepControl,
        times: list[float],
        measure: Callable[[DiscreteEquations, list[float]], Floats],
    ) -> Floats:
        """Measure the errors, on fewer and longer steps if they are many: the order is known."""
        intervals = replace(control, shortening=0).intervals(times)
        steps = sum(stretch.steps for interval in intervals for stretch in interval)
        factor = max(steps / _MOST_STEPS, 1)
        coarse = replace(
            control, first_step=control.first_step * factor, longest=control.longest * factor
        )
        intervals = coarse.intervals(times)
        # Controls that differ may give the same steps, since none is longer than a full step.
        if (key := (measure, *map(tuple, intervals))) not in self._measured:
            schedule = make_schedule(self._domain, intervals)
            self._measured[key] = measure(DiscreteEquations(schedule), times)
        return self._measured[key] / factor**2

    def _of_lags(self, steps: DiscreteEquations, lags: list[float]) -> Floats:
        # The piece's own total would dwarf all else if lambda is large, so it is damped.
        weighted = self._probes * self._exact.stationary_mean
        covariance = self._exact.apply_to_means(
            weighted, lambda rates: 1 / (rates + 1 / self._horizon)
        )
        variance, errors = (self._probes * covariance).sum(axis=1), []
        for lag, found in zip(lags, steps.means(covariance, immigration=False), strict=True):
            exact = self._exact.apply_to_means(covariance, partial(propagator, lag))
            gaps = (self._probes * (found - exact)).sum(axis=1)
            errors.append(worst_share(gaps, variance))
        return np.array(errors)

    def _of_moments(self, steps: DiscreteEquations, times: list[float]) -> Floats:
        if tuple(times) not in self._known:
            self._known[tuple(times)] = self._exact.moments(self._probes, times)
        known, errors = self._known[tuple(times)], np.zeros(len(times))
        if self._origin == INTACT:
            found = steps.means(self._trial.start[None])
            exact = self._exact.means(self._trial.start, times)
            for output, (one, other) in enumerate(zip(found, exact, strict=True)):
                errors[output] = worst_share(one - other, np.maximum(other, FLOOR * other.max()))
        compare = self._from_any_field if self._origin == FIELD else self._from_its_start
        for number in np.unique(np.geomspace(1, len(times), _PROBED_OUTPUTS).round().astype(int)):
            error = compare(steps.moments(self._probes, number - 1), known[number - 1])
            errors[number - 1] = max(errors[number - 1], error)
        return errors

    def _from_any_field(self, found: Sequence[Adjoint], exact: Sequence[Adjoint]) -> float:
        """Give the worst error of the moments that follow any initial field.

        Both moments add up over point sources, and over immigrants.
        """
        surviving = exact[0].to_start[-1].max()
        faded, errors = max(FADED / max(surviving, 1e-300), 1), []
        for steps, equation in zip(found, exact, strict=True):
            largest = equation.to_start.max(axis=1, keepdims=True) * faded
            scale = np.maximum(equation.to_start, FLOOR * largest)
            errors.append(worst_share(steps.to_start - equation.to_start, scale))
            supplied = equation.supplied.sum(axis=1)
            errors.append(worst_share(steps.supplied.sum(axis=1) - supplied, supplied))
        return max(errors)

    def _from_its_start(self, found: Sequence[Adjoint], exact: Sequence[Adjoint]) -> float:
        def variance(mean: Adjoint, noise: Adjoint) -> Floats:
            own = (noise.to_start * self._trial.start).sum(axis=1) + noise.supplied.sum(axis=1)
            return own + self._starting_variance(mean.to_start)

        floor = FLOOR**2 * self._starting_variance(self._probes) * (self._origin == INTACT)
        return worst_share(variance(*found) - variance(*exact), np.maximum(variance(*exact), floor))

    def _starting_variance(self, weights: Floats) -> Floats:
        noise = self._domain.model.sigma**2
        if self._origin == STATIONARY:
            return (weights**2 * self._trial.start).sum(axis=1) * noise / self._trial.slowest
        forest = self._domain.unbroken()
        spread = forest.gather(self._domain.scatter(weights * self._domain.qualities))
        return Equations(forest).stationary_covariance(spread).sum(axis=1)

    def _of_decay(self, control: StepControl, horizon: float) -> float:
        """Give the error after the horizon, where the steps make a mode fade a little too fast."""
        rates, floor = np.array([self._trial.slowest]), FADED
        if self._origin == INTACT:
            if self._trial.is_homogeneous:
                return 0.0
            rates, floor = np.geomspace(rates[0], max(rates[0], 1 / horizon), 20), FLOOR
        time, cubes, worst = 0.0, 0.0, 0.0
        for gap in control.gaps(self._times):
            # A jump's decay is exact.
            time += duration_of(gap.early)
            for step, count in gap.late:
                time += step * count
                cubes += step**2 * min(step * count, max(time - horizon, 0))
            errors = cubes * rates**2 * self._trial.fastest / 4
            worst = max(worst, (errors * np.minimum(propagator(time, rates) / floor, 1)).max())
        return worst
