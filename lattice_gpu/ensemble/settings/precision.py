"""Whether float32 will do."""

import math
from typing import Any

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.sampling.scheme import EpochSteps, Scheme
from lattice_gpu.sampling.species import Species
from lattice_gpu.sampling.stationary.plan import Plan
from theory import Model
from theory.solutions.problem import FIELD, Problem
from theory.validation import one_of

# A bound on one float32 update's relative bias: two rounded coefficients, and the sampler's own.
_FLOAT32_BIAS = 2e-7
# Competition makes a field forget a bias, which then acts only as a slight change of mu.
_CROWDED_STEPS = 500
_RANGE, _OUT_OF_RANGE = (1e-25, 1e25), "the abundances are too near the ends of its range"


def checked_dtype(dtype: Any, scheme: Scheme, tolerance: float) -> str:
    names = {np.float32: "float32", np.float64: "float64", float: "float64", None: "auto"}
    name = dtype.name if isinstance(dtype, np.dtype) else dtype
    name = next((known for kind, known in names.items() if kind is name), name)
    if (name := one_of("dtype", name, ("auto", "float32", "float64"))) == "float64":
        return name
    problem, plan, model = scheme.problem, scheme.plan, scheme.problem.epochs[0].domain.model
    # A species' factors, and their products with a rule, are rounded too.
    allowed, obstacle = tolerance / 2 if problem.community else tolerance, ""
    for own in _extreme_species(plan.species):
        if problem.lack_of_stationary_law:
            obstacle = obstacle or _obstacle_by_rates(scheme, allowed, *own)
            continue
        if plan.levels:
            obstacle = obstacle or _obstacle_in_sweeps(model, plan, allowed, *own)
        for steps in (one for one in scheme.epochs if one.schedule.steps):
            obstacle = obstacle or _obstacle_in_steps(steps, problem, allowed, *own)
    if problem.initial is not None and problem.starts.max() >= _RANGE[1]:
        obstacle = _OUT_OF_RANGE
    if obstacle and name == "float32":
        raise InputError(f"dtype = 'float32' will not do: {obstacle}. Use float64, or auto.")
    return "float64" if obstacle else "float32"


def _extreme_species(species: Species) -> set[tuple[float, float]]:
    """Give the factors on b and on sigma^2 of the species that test float32 hardest."""
    immigration, noise = species.table
    measures = (immigration, noise, immigration / noise)
    chosen = (choose(values) for values in measures for choose in (np.argmin, np.argmax))
    return {(immigration[one], noise[one]) for one in chosen}


def _obstacle_in_sweeps(
    model: Model, plan: Plan, tolerance: float, immigration: float, noise: float
) -> str:
    drift = 0.0
    for level in plan.levels:
        rule, mean = level.rule, immigration * model.density * math.prod(level.spacing)
        numbers: tuple[float, ...] = (
            rule.source * immigration / noise,
            rule.scale * noise,
            mean,
            immigration,
            noise,
        )
        if not all(_RANGE[0] < number < _RANGE[1] for number in numbers):
            return _OUT_OF_RANGE
        # Each half-sweep's bias lasts until the chain forgets it.
        drift += _FLOAT32_BIAS * min(2 * level.sweeps, model.sigma**2 / (model.mu * rule.scale))
    if plan.ending:
        steps, supply = plan.ending.steps, immigration * model.b * math.prod(level.spacing)
        numbers = (
            steps[0],
            steps[-1],
            supply,
            supply * steps[-1],
            noise * model.sigma**2 * steps[-1],
        )
        if not all(_RANGE[0] < number < _RANGE[1] for number in numbers):
            return _OUT_OF_RANGE
        drift += 2 * _FLOAT32_BIAS * len(steps)
    return _obstacle_of(drift, mean / (rule.scale * noise) * _FLOAT32_BIAS**2, tolerance)


def _obstacle_in_steps(
    steps: EpochSteps, problem: Problem, tolerance: float, immigration: float, noise: float
) -> str:
    first, epoch, schedule, domain = (
        problem.epochs[0],
        steps.epoch,
        steps.schedule,
        steps.schedule.domain,
    )
    largest_rule = schedule.rules().max() * max(immigration, 1 / noise)
    noise, supply = noise * domain.model.sigma**2, immigration * domain.supply
    most: float = (
        first.equations.rough_stationary_mean() if first.needs_burn_in else problem.starts
    ).max()
    most = most if epoch is first else max(most, domain.cell_mean)
    most *= 1 if epoch.origin == FIELD else immigration
    most = max(most, supply.max() * min(epoch.stops[-1], 1 / domain.least_mu))
    durations = [
        substep.duration
        for substep in schedule.substeps
        if substep.duration and substep.duration < math.inf
    ]
    shortest, longest = min(durations), max(durations)
    least = supply[supply > 0].min(initial=1) * shortest
    numbers: tuple[float, ...] = (
        least,
        most or 1,
        noise * shortest,
        largest_rule,
        most / (noise * shortest) or 1,
    )
    rates = (shortest, longest, domain.loss.max(), supply.max() or 1)
    for coarse in steps.jumps.schedules:
        crowding, rules = domain.size / coarse.domain.size, coarse.rules()
        numbers += (crowding * most or 1, crowding * supply.max(), rules[:, 2:].max())
    if not all(_RANGE[0] < number < _RANGE[1] for number in (*numbers, *rates)):
        return _OUT_OF_RANGE
    drift = 0.0
    for output, interval in enumerate(schedule.intervals):
        # Each bias lasts until the field forgets it.
        drift *= math.exp(-domain.least_mu * steps.jumps.durations.get(output, 0))
        drift += _FLOAT32_BIAS * len(steps.jumps.moves.get(output, ()))
        for one in interval:
            step = min(schedule.substeps[one.first_substep].duration or 0, longest)
            remembered = min(one.repeats, 1 / (domain.least_mu * (step or shortest)))
            drift *= math.exp(-domain.least_mu * step * one.repeats)
            drift += 2 * _FLOAT32_BIAS * remembered
    return _obstacle_of(drift, most / (noise * longest) * drift**2 / 10, tolerance)


def _obstacle_by_rates(scheme: Scheme, tolerance: float, immigration: float, noise: float) -> str:
    """Judge a run with no known stationary state, by its rates and its typical abundances."""
    problem, schedules = scheme.problem, [one.schedule for one in scheme.epochs]
    if not scheme.steps:
        return ""
    most = max(map(problem.typical_abundance, (0, *problem.output_times)))
    durations = [step.duration or 1 for one in schedules for step in one.substeps]
    noise *= problem.domain.model.sigma**2
    numbers = [most, min(durations), max(durations), noise * min(durations), noise * max(durations)]
    numbers.append(most / noise / min(durations))
    for one in schedules:
        numbers += [*one.flows().ravel(), one.loss.max()]
        numbers += list(immigration * np.unique(one.domain.supply))
    if not all(_RANGE[0] < number < _RANGE[1] for number in numbers if number):
        return _OUT_OF_RANGE
    memory = _CROWDED_STEPS if problem.domain.model.competition else math.inf
    drift = 4 * _FLOAT32_BIAS * min(scheme.steps, memory)
    relative_variance = noise * max(durations) / most
    # Pooled moments are taken about 0, so rounding is beside the whole of the mean's square.
    rounding = drift**2 / 10 if problem.is_linear else _FLOAT32_BIAS
    return _obstacle_of(drift, rounding / relative_variance, tolerance)


def _obstacle_of(drift: float, share_of_variance: float, tolerance: float) -> str:
    if drift > tolerance / 4:
        return f"rounding could move the mean by {drift:.2g}, against a tolerance of {tolerance:g}"
    if share_of_variance > tolerance / 100:
        return "the fluctuations are too small beside the mean"
    return ""
