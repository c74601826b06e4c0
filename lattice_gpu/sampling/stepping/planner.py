"""Choosing the time steps that bring a run's errors within a tolerance."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.stepping.errors import StepErrors
from lattice_gpu.sampling.stepping.jumps import NO_JUMPS, JumpPlanner, Jumps
from lattice_gpu.sampling.stepping.laws import StepLaw
from lattice_gpu.sampling.stepping.presence import PRESENCE_TOLERANCES, PresenceErrors
from lattice_gpu.sampling.stepping.schedule import Schedule, make_schedule
from lattice_gpu.sampling.stepping.step_control import NEVER, JumpRule, StepControl, duration_of
from lattice_gpu.sampling.stepping.trial import Trial
from lattice_gpu.sampling.streams import COUNTER_LIMIT
from theory import Model
from theory.solutions.equations import Equations
from theory.solutions.problem import STATIONARY, Epoch

# Shares of the tolerance. The piece of the domain that is measured may not be quite the worst.
_STEPS_SHARE, _BURN_IN_SHARE = 0.8, 0.3
# The first step is 2^(-rung / this), so that another machine's rounding gives the same steps.
_RUNGS_AN_OCTAVE = 8
_MOST_SHORTENING = 4096
_FIRST_STEP_FOR_LAGS = 1.0


def open_margin(model: Model, spacing: float, duration: float, tolerance: float) -> int:
    """Count the cells to put round an open window, so that it does not feel a wall beyond."""
    by_death = model.correlation_length * math.log(20 * model.dim / tolerance) / 2
    by_time = math.sqrt(-4 * math.log(tolerance) * model.D * duration)
    return math.ceil(min(by_death, by_time) / spacing) + 1


def plan_steps(
    epoch: Epoch,
    domain: ColouredDomain,
    first_number: int,
    tolerance: float,
    time_step: float | None,
    law: StepLaw,
) -> tuple[Schedule, Jumps]:
    """Plan the steps and jumps of an epoch, after any burn-in to its stationary state.

    `domain` is the epoch's, with any margin. The first substep draws by `first_number`.
    """
    burn_in, burn_in_error, start_scale = 0.0, 0.0, 0.0
    if epoch.needs_burn_in:
        burn_in, burn_in_error = _burn_in(epoch.equations, _BURN_IN_SHARE * tolerance)
        start_scale = domain.model.sigma**2 / epoch.equations.slowest_rate
    times = law.stepped_times(epoch)
    ends = [burn_in + time for time in times]
    # A stationary run makes no tables for steps.
    fastest = float(domain.loss.max()) if ends[-1] or time_step else 0.0
    require_short_step(time_step, fastest)
    if not ends[-1]:
        return make_schedule(domain, [[]], first_number), NO_JUMPS

    control = StepControl(fastest, epoch.origin == STATIONARY, domain.is_homogeneous)
    control = replace(control, longest=time_step) if time_step else law.adaptive(control)
    jumper, lengths = JumpPlanner(domain, tolerance), np.diff(ends, prepend=0).tolist()
    if control.full_steps and domain.is_unbroken:
        control = _with_jumps(control, jumper.rule(control.stationary), max(lengths), domain)
    if control.jumping is NEVER:
        require_few_steps(ends[-1] / min(control.longest, 2 / fastest) + first_number, 2 / fastest)
    trial = Trial(epoch, domain)
    errors = StepErrors(trial, times)
    allowed = _STEPS_SHARE * tolerance - burn_in_error * (not domain.is_homogeneous)
    # A jump's error is a worst case, which needs no margin.
    allowed += (1 - _STEPS_SHARE) * control.jumping.error
    control, error = (
        (control, errors.of(control)) if time_step else _refined(control, errors, allowed)
    )
    presence = partial(law.presence_error, PresenceErrors(trial, ends, tolerance))
    # In the stationary state of unbroken ground, any piece is as bad as the worst.
    share = 1.0 if control.stationary and domain.is_unbroken else _STEPS_SHARE
    limit = share * PRESENCE_TOLERANCES * tolerance
    other_errors = burn_in_error + control.jumping.presence_error
    while (presence_error := presence(control, error) + other_errors) > limit:
        if time_step or control.shortening >= _MOST_SHORTENING:
            break
        # The error falls as 1 / shortening, or faster.
        growth = min(max(presence_error / limit, 1.25), 4)
        control = replace(control, shortening=math.ceil((control.shortening + 1) * growth))
        control, error = _refined(control, errors, allowed)
    gaps = control.gaps(ends)
    spans = {i: (duration_of(gap.late), lengths[i]) for i, gap in enumerate(gaps) if gap.early}
    jumps = jumper.jumps(spans, first_number)
    intervals = [gap.late for gap in gaps]
    schedule = make_schedule(domain, intervals, first_number + jumps.steps, start_scale)
    require_few_steps(schedule.numbers_used, 2 / fastest)
    schedule = replace(schedule, step_error=error, presence_error=presence_error)
    return replace(schedule, burn_in_error=burn_in_error, poisson=law.draws_poisson), jumps


def _with_jumps(
    control: StepControl, rule: JumpRule, longest_gap: float, domain: ColouredDomain
) -> StepControl:
    if longest_gap < rule.least_gap:
        return control
    # The few steps after a jump hardly change a lag, so they may be long. But the probes miss part
    # of the error beside an odd side's seam.
    if control.stationary and len(domain.groups) == 2:
        control = replace(control, first_step=_FIRST_STEP_FOR_LAGS)
    return replace(control, jumping=rule)


def _refined(control: StepControl, errors: StepErrors, allowed: float) -> tuple[StepControl, float]:
    """Shorten the first step until the error is allowed, and give the control with its error.

    The error falls as the square of the first step, or more slowly.
    """
    rung = math.floor(-_RUNGS_AN_OCTAVE * math.log2(3 * math.sqrt(allowed)))
    if control.first_step < math.inf:
        rung = round(-_RUNGS_AN_OCTAVE * math.log2(control.first_step))
    while True:
        control = replace(control, first_step=2 ** (-rung / _RUNGS_AN_OCTAVE))
        if (error := errors.of(control)) <= allowed:
            return control, error
        rung += math.ceil(_RUNGS_AN_OCTAVE / 2 * math.log2(error / allowed))


def _burn_in(equations: Equations, allowed: float) -> tuple[float, float]:
    """Give the length of a burn-in, and the error that it leaves in variances.

    The start gives every mode the variance of the slowest. So one that decays r times as fast is
    off by (r - 1) exp(-2 r s), after s of the slowest one's lifetimes.
    """
    domain, slowest = equations.domain, equations.slowest_rate
    least_ratio = 1.0
    if domain.is_homogeneous:
        # Each fragment's total is right at once, and no fragment mixes more slowly than a line.
        largest = np.count_nonzero(domain.fragments == 0)
        hop = domain.hop * domain.qualities.min() ** 2
        least_ratio += 4 * hop * math.sin(math.pi / largest / 2) ** 2 / slowest
    for rung in itertools.count(-40 * _RUNGS_AN_OCTAVE):
        lifetimes = 2 ** (rung / _RUNGS_AN_OCTAVE)
        ratio = max(1 + 1 / (2 * lifetimes), least_ratio)
        if (error := (ratio - 1) * math.exp(-2 * ratio * lifetimes)) <= allowed:
            break
    return lifetimes / slowest, error


def require_short_step(time_step: float | None, fastest: float) -> None:
    if time_step and time_step > 2 / fastest * (1 + 1e-9):
        raise InputError(
            f"time_step = {time_step:g} would make abundances negative. Give at most "
            f"{2 / fastest * (1 - 1e-5):.6g}, or leave it to the tolerance."
        )


def require_few_steps(numbers: float, longest: float) -> None:
    if numbers >= COUNTER_LIMIT:
        raise InputError(
            "This run needs more time steps than the random numbers' counter holds, which is about "
            f"2 billion. A step is at most {longest:.3g} long. Ask for earlier "
            "times or a coarser spacing, and leave out any time_step."
        )
