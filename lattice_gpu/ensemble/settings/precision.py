"""Whether float32 will do."""

import math
from typing import Any

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.sampling.scheme import Scheme
from lattice_gpu.sampling.stationary.plan import Plan
from theory import Model
from theory.solutions.problem import Kind
from theory.validation import one_of

# A bound on one float32 update's relative bias: two rounded coefficients, and the sampler's own.
_FLOAT32_BIAS = 2e-7
_RANGE, _OUT_OF_RANGE = (1e-25, 1e25), "the abundances are too near the ends of its range"


def checked_dtype(dtype: Any, scheme: Scheme, tolerance: float) -> str:
    names = {np.float32: "float32", np.float64: "float64", float: "float64", None: "auto"}
    name = dtype.name if isinstance(dtype, np.dtype) else dtype
    name = next((known for kind, known in names.items() if kind is name), name)
    if (name := one_of("dtype", name, ("auto", "float32", "float64"))) == "float64":
        return name
    problem, plan = scheme.problem, scheme.plan
    obstacle = _obstacle_in_sweeps(problem.domain.model, plan, tolerance) if plan.levels else ""
    if scheme.schedule.steps:
        obstacle = obstacle or _obstacle_in_steps(scheme, tolerance)
    elif problem.kind in Kind.FROM_FIELD and problem.starts.max() >= _RANGE[1]:
        obstacle = _OUT_OF_RANGE
    if obstacle and name == "float32":
        raise InputError(f"dtype = 'float32' will not do: {obstacle}. Use float64, or auto.")
    return "float64" if obstacle else "float32"


def _obstacle_in_sweeps(model: Model, plan: Plan, tolerance: float) -> str:
    drift = 0.0
    for level in plan.levels:
        rule, mean = level.rule, model.density * math.prod(level.spacing)
        if not all(_RANGE[0] < number < _RANGE[1] for number in (rule.source, rule.scale, mean)):
            return _OUT_OF_RANGE
        # Each half-sweep's bias lasts until the chain forgets it.
        drift += _FLOAT32_BIAS * min(2 * level.sweeps, model.sigma**2 / (model.mu * rule.scale))
    if plan.ending:
        steps, supply = plan.ending.steps, model.b * math.prod(level.spacing)
        numbers = (steps[0], steps[-1], supply, supply * steps[-1], model.sigma**2 * steps[-1])
        if not all(_RANGE[0] < number < _RANGE[1] for number in numbers):
            return _OUT_OF_RANGE
        drift += 2 * _FLOAT32_BIAS * len(steps)
    return _obstacle_of(drift, mean / rule.scale * _FLOAT32_BIAS**2, tolerance)


def _obstacle_in_steps(scheme: Scheme, tolerance: float) -> str:
    problem, schedule, domain = scheme.problem, scheme.schedule, scheme.schedule.domain
    noise, supply = domain.model.sigma**2, domain.supply
    has_burn_in = problem.kind is Kind.LANDSCAPE
    most = problem.equations.greatest_stationary_mean() if has_burn_in else problem.starts.max()
    most = max(most, supply.max() * min(problem.output_times[-1], 1 / domain.least_mu))
    durations = [
        substep.duration
        for substep in schedule.substeps
        if substep.duration and substep.duration < math.inf
    ]
    shortest, longest = min(durations), max(durations)
    least = supply[supply > 0].min(initial=1) * shortest
    numbers = (
        least,
        most or 1,
        noise * shortest,
        schedule.rules().max(),
        most / (noise * shortest) or 1,
    )
    rates = (shortest, longest, domain.loss.max(), supply.max() or 1)
    if not all(_RANGE[0] < number < _RANGE[1] for number in (*numbers, *rates)):
        return _OUT_OF_RANGE
    drift = 0.0
    for one in (one for interval in schedule.intervals for one in interval):
        # Each step's bias lasts until the field forgets it.
        step = min(schedule.substeps[one.first_substep].duration or 0, longest)
        drift *= math.exp(-domain.least_mu * step * one.repeats)
        drift += 2 * _FLOAT32_BIAS * min(one.repeats, 1 / (domain.least_mu * (step or shortest)))
    return _obstacle_of(drift, most / (noise * longest) * drift**2 / 10, tolerance)


def _obstacle_of(drift: float, share_of_variance: float, tolerance: float) -> str:
    if drift > tolerance / 4:
        return f"rounding could move the mean by {drift:.2g}, against a tolerance of {tolerance:g}"
    if share_of_variance > tolerance / 100:
        return "the fluctuations are too small beside the mean"
    return ""
