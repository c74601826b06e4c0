"""What follows a stationary plan, or takes its place: a start, time steps, and outputs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stepping.adjoint import DiscreteEquations
from lattice_gpu.sampling.stepping.domain import Domain
from lattice_gpu.sampling.stepping.equations import Equations
from lattice_gpu.sampling.stepping.errors import FIELD, STATIONARY, StepErrors
from lattice_gpu.sampling.stepping.presence import PRESENCE_TOLERANCES, PresenceErrors
from lattice_gpu.sampling.stepping.schedule import EqualSteps, Schedule, make_schedule
from lattice_gpu.sampling.stepping.step_control import StepControl
from lattice_gpu.sampling.streams import COUNTER_LIMIT
from theory import Model
from theory.array_types import Floats

# Shares of the tolerance. The piece of domain that is measured may not be quite the worst.
_STEPS_SHARE, _BURN_IN_SHARE = 0.8, 0.3
# Fineness is 2^(-rung / this), so that another machine's rounding gives the same steps.
_RUNGS_AN_OCTAVE = 8
_MOST_SHORTENING = 4096


@dataclass(frozen=True, eq=False)
class Evolution:
    """A state starts from `values`, one row for all or for each, or else from the plan's field.

    Each output is the window of `shape` that lies `margins` cells into the domain.
    """

    schedule: Schedule
    origin: str
    times: tuple[float, ...]
    shape: tuple[int, ...]
    margins: tuple[int, ...]
    values: Floats | None
    step_error: float
    burn_in_error: float
    presence_error: float

    @property
    def domain(self) -> Domain:
        return self.schedule.domain

    @property
    def window(self) -> tuple[slice, ...]:
        return tuple(slice(m, m + side) for m, side in zip(self.margins, self.shape, strict=True))

    @property
    def has_one_start(self) -> bool:
        return self.values is None or len(self.values) == 1

    @property
    def has_even_mean(self) -> bool:
        return self.origin != FIELD and self.domain.is_homogeneous

    @property
    def is_settled(self) -> bool:
        """Whether it is the unbroken stationary state at every time."""
        return self.origin != FIELD and self.domain.is_unbroken

    @property
    def starting_mean(self) -> Floats:
        if self.values is None:
            return np.full(self.domain.size, self.domain.cell_mean)
        return self.values.mean(axis=0)

    def means(self) -> Iterator[Floats]:
        """The steps' own, which the fields scatter about. One serves if it never changes."""
        if self.has_even_mean or self.origin == STATIONARY:
            return iter([self.starting_mean])
        return (
            mean[0] for mean in DiscreteEquations(self.schedule).means(self.starting_mean[None])
        )

    def sources(self, plan: Plan) -> NDArray[np.intp]:
        """(images, cells): the sites of the plan's field that are added up to start each cell."""
        positions = np.unravel_index(self.domain.cells.sites, self.domain.shape)
        images = [
            [along] if whole == side else [along, whole - 1 - along]
            for along, side, whole in zip(positions, self.domain.shape, plan.shape, strict=True)
        ]
        return np.array(
            [np.ravel_multi_index(one, plan.shape) for one in itertools.product(*images)]
        )

    def describe(self) -> list[Any]:
        """Enough to tell two sets of steps apart."""
        return [[one.repeats for one in interval] for interval in self.schedule.intervals]


def image_torus(model: Model, shape: tuple[int, ...]) -> tuple[Model, tuple[int, ...]]:
    """A torus whose mirror images add up to a closed box, since families are independent."""
    doubled = tuple(2 * side if side > 1 else 1 for side in shape)
    return replace(model, b=model.b * math.prod(shape) / math.prod(doubled)), doubled


def open_margin(model: Model, spacing: float, duration: float, tolerance: float) -> int:
    """Cells round an open window, so that it does not feel the wall beyond them."""
    by_death = model.correlation_length * math.log(20 * model.dim / tolerance) / 2
    by_time = math.sqrt(-4 * math.log(tolerance) * model.D * duration)
    return math.ceil(min(by_death, by_time) / spacing) + 1


def plan_evolution(
    domain: Domain,
    origin: str,
    times: Sequence[float],
    *,
    margins: tuple[int, ...],
    initial: Floats | None,
    first_number: int,
    tolerance: float,
    time_step: float | None,
    poisson: bool,
) -> Evolution:
    """`initial` is a stack of fields. The stationary state of a map is reached by a burn-in."""
    equations, fastest = Equations(domain), float(domain.cells.loss.max())
    values = None if initial is None else domain.gather(initial)
    burn_in, burn_in_error, scatter, ends = 0.0, 0.0, 0.0, list(times)
    if origin == STATIONARY and not domain.is_unbroken:
        values = equations.stationary_mean[None]
        scatter = domain.model.sigma**2 / equations.slowest_rate
        burn_in, burn_in_error = _burn_in(equations, _BURN_IN_SHARE * tolerance)
        ends = [burn_in + time for time in times]

    control = StepControl(
        fastest, origin == STATIONARY, domain.is_homogeneous, longest=time_step or math.inf,
        full_steps=poisson and not time_step,
    )  # fmt: skip
    if time_step and time_step > 2 / fastest * (1 + 1e-9):
        raise InputError(
            f"time_step = {time_step:g} would make abundances negative. Give at most "
            f"{2 / fastest * (1 - 1e-5):.6g}, or leave it to the tolerance."
        )
    _require_few_steps(ends[-1] / min(control.longest, 2 / fastest) + first_number, domain)
    error, presence_error = 0.0, 0.0
    if ends[-1]:
        errors = StepErrors(domain, origin, times, equations.slowest_rate)
        allowed = _STEPS_SHARE * tolerance - burn_in_error * (not domain.is_homogeneous)
        control, error = (
            (control, errors.of(control)) if time_step else _refined(control, errors, allowed)
        )
        # Gamma steps have no exact transform.
        presence_error = math.nan
    if ends[-1] and poisson:
        presence = PresenceErrors(domain, origin, ends, equations.slowest_rate, tolerance)
        limit = _STEPS_SHARE * PRESENCE_TOLERANCES * tolerance
        while (presence_error := presence.of(control, error) + burn_in_error) > limit:
            if time_step or control.shortening >= _MOST_SHORTENING:
                break
            # The error falls as 1 / shortening, or faster.
            growth = min(max(presence_error / limit, 1.25), 4)
            control = replace(control, shortening=math.ceil((control.shortening + 1) * growth))
            control, error = _refined(control, errors, allowed)
    intervals: list[list[EqualSteps]] = control.intervals(ends)
    schedule = make_schedule(domain, intervals, first_number, scatter, poisson)
    _require_few_steps(schedule.numbers_used, domain)
    shape = tuple(side - 2 * margin for side, margin in zip(domain.shape, margins, strict=True))
    return Evolution(
        schedule, origin, tuple(times), shape, margins, values, error, burn_in_error, presence_error
    )


def before_ending(plan: Plan) -> tuple[Plan, Domain]:
    """A plan's sweeps alone, and the domain on which its ending then runs."""
    assert plan.ending
    model, periodic, margin, _ = plan.ending
    shape = tuple(side + 2 * margin for side in plan.shape)
    margins = tuple(own - margin for own in plan.margins)
    sweeps = replace(plan, shape=shape, margins=margins, ending=None)
    return sweeps, Domain(model, shape, plan.levels[-1].spacing[0], periodic)


def ending_of(plan: Plan) -> Evolution:
    assert plan.ending
    steps, margins = plan.ending.steps, (plan.ending.margin,) * len(plan.shape)
    interval = [EqualSteps(step, 1) for step in steps]
    schedule = make_schedule(before_ending(plan)[1], [interval], plan.all_sweeps)
    return Evolution(schedule, STATIONARY, (sum(steps),), plan.shape, margins, None, 0, 0, 0)


def _refined(control: StepControl, errors: StepErrors, allowed: float) -> tuple[StepControl, float]:
    """From a coarse guess. The error falls as the square of the first_step, or more slowly."""
    rung = math.floor(-_RUNGS_AN_OCTAVE * math.log2(3 * math.sqrt(allowed)))
    if control.first_step < math.inf:
        rung = round(-_RUNGS_AN_OCTAVE * math.log2(control.first_step))
    while True:
        control = replace(control, first_step=2 ** (-rung / _RUNGS_AN_OCTAVE))
        if (error := errors.of(control)) <= allowed:
            return control, error
        rung += math.ceil(_RUNGS_AN_OCTAVE / 2 * math.log2(error / allowed))


def _burn_in(equations: Equations, allowed: float) -> tuple[float, float]:
    """Its length, and the error that it leaves.

    The start gives every mode the variance of the slowest. So one that decays r times as fast is
    off by (r - 1) exp(-2 r s), after s of the slowest one's lifetimes.
    """
    domain, slowest = equations.domain, equations.slowest_rate
    least_ratio = 1.0
    if domain.is_homogeneous:
        # Each fragment's total is right at once, and no fragment mixes more slowly than a line.
        largest = np.count_nonzero(domain.fragments == 0)
        least_ratio += 4 * domain.hop * math.sin(math.pi / largest / 2) ** 2 / slowest
    for rung in itertools.count(-40 * _RUNGS_AN_OCTAVE):
        lifetimes = 2 ** (rung / _RUNGS_AN_OCTAVE)
        ratio = max(1 + 1 / (2 * lifetimes), least_ratio)
        if (error := (ratio - 1) * math.exp(-2 * ratio * lifetimes)) <= allowed:
            break
    return lifetimes / slowest, error


def _require_few_steps(numbers: float, domain: Domain) -> None:
    if numbers >= COUNTER_LIMIT:
        raise InputError(
            "This run needs more time steps than the random numbers' counter holds, which is about "
            f"2 billion. A step is at most {2 / domain.cells.loss.max():.3g} long. Ask for earlier "
            "times or a coarser spacing, and leave out any time_step."
        )
