"""What follows a stationary plan, or takes its place: a start, time steps, and outputs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.sampling.course import Course, Stretch, lay_course
from lattice_gpu.sampling.ground import Ground
from lattice_gpu.sampling.pacing import Pacing
from lattice_gpu.sampling.plan import Plan
from lattice_gpu.sampling.recursion import Recursion
from lattice_gpu.sampling.relaxing import Relaxation
from lattice_gpu.sampling.step_errors import FIELD, STATIONARY, StepErrors
from lattice_gpu.sampling.step_presence import PRESENCE_TOLERANCES, PresenceErrors
from lattice_gpu.sampling.streams import COUNTER_LIMIT
from theory import Model
from theory.checks import Floats

# Shares of the tolerance. The piece of ground that is measured may not be quite the worst.
_STEPS_SHARE, _BURN_IN_SHARE = 0.8, 0.3
# Fineness is 2^(-rung / this), so that another machine's rounding gives the same steps.
_RUNGS_AN_OCTAVE = 8
_MOST_SHORTENING = 4096


@dataclass(frozen=True, eq=False)
class Evolution:
    """A state starts from `values`, one row for all or for each, or else from the plan's field.

    Each output is the window of `shape` that lies `margins` cells into the ground.
    """

    course: Course
    origin: str
    times: tuple[float, ...]
    shape: tuple[int, ...]
    margins: tuple[int, ...]
    values: Floats | None
    step_error: float
    burn_in_error: float
    presence_error: float

    @property
    def ground(self) -> Ground:
        return self.course.ground

    @property
    def window(self) -> tuple[slice, ...]:
        return tuple(slice(m, m + side) for m, side in zip(self.margins, self.shape, strict=True))

    @property
    def has_one_start(self) -> bool:
        return self.values is None or len(self.values) == 1

    @property
    def has_even_mean(self) -> bool:
        return self.origin != FIELD and self.ground.is_even

    @property
    def is_settled(self) -> bool:
        """Whether it is the unbroken stationary state at every time."""
        return self.origin != FIELD and self.ground.is_unbroken

    @property
    def starting_mean(self) -> Floats:
        if self.values is None:
            return np.full(self.ground.size, self.ground.cell_mean)
        return self.values.mean(axis=0)

    def means(self) -> Iterator[Floats]:
        """The steps' own, which the fields scatter about. One serves if it never changes."""
        if self.has_even_mean or self.origin == STATIONARY:
            return iter([self.starting_mean])
        return (mean[0] for mean in Recursion(self.course).means(self.starting_mean[None]))

    def sources(self, plan: Plan) -> NDArray[np.intp]:
        """(images, cells): the sites of the plan's field that are added up to start each cell."""
        positions = np.unravel_index(self.ground.cells.sites, self.ground.shape)
        images = [
            [along] if whole == side else [along, whole - 1 - along]
            for along, side, whole in zip(positions, self.ground.shape, plan.shape, strict=True)
        ]
        return np.array(
            [np.ravel_multi_index(one, plan.shape) for one in itertools.product(*images)]
        )

    def describe(self) -> list[Any]:
        """Enough to tell two sets of steps apart."""
        return [[one.repeats for one in leg] for leg in self.course.legs]


def unfolded(model: Model, shape: tuple[int, ...]) -> tuple[Model, tuple[int, ...]]:
    """A torus whose mirror images add up to a closed box, since families are independent."""
    doubled = tuple(2 * side if side > 1 else 1 for side in shape)
    return replace(model, b=model.b * math.prod(shape) / math.prod(doubled)), doubled


def open_margin(model: Model, spacing: float, duration: float, tolerance: float) -> int:
    """Cells round an open window, so that it does not feel the wall beyond them."""
    by_death = model.correlation_length * math.log(20 * model.dim / tolerance) / 2
    by_time = math.sqrt(-4 * math.log(tolerance) * model.D * duration)
    return math.ceil(min(by_death, by_time) / spacing) + 1


def plan_evolution(
    ground: Ground,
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
    relaxation, fastest = Relaxation(ground), float(ground.cells.loss.max())
    values = None if initial is None else ground.gather(initial)
    burn_in, burn_in_error, scatter, ends = 0.0, 0.0, 0.0, list(times)
    if origin == STATIONARY and not ground.is_unbroken:
        values = relaxation.stationary_mean[None]
        scatter = ground.model.sigma**2 / relaxation.slowest_rate
        burn_in, burn_in_error = _burn_in(relaxation, _BURN_IN_SHARE * tolerance)
        ends = [burn_in + time for time in times]

    pacing = Pacing(
        fastest, origin == STATIONARY, ground.is_even, longest=time_step or math.inf,
        full_steps=poisson and not time_step,
    )  # fmt: skip
    if time_step and time_step > 2 / fastest * (1 + 1e-9):
        raise InputError(
            f"time_step = {time_step:g} would make abundances negative. Give at most "
            f"{2 / fastest * (1 - 1e-5):.6g}, or leave it to the tolerance."
        )
    _require_few_steps(ends[-1] / min(pacing.longest, 2 / fastest) + first_number, ground)
    error, presence_error = 0.0, 0.0
    if ends[-1]:
        errors = StepErrors(ground, origin, times, relaxation.slowest_rate)
        allowed = _STEPS_SHARE * tolerance - burn_in_error * (not ground.is_even)
        pacing, error = (
            (pacing, errors.of(pacing)) if time_step else _refined(pacing, errors, allowed)
        )
        # Gamma steps have no exact transform.
        presence_error = math.nan
    if ends[-1] and poisson:
        presence = PresenceErrors(ground, origin, ends, relaxation.slowest_rate, tolerance)
        limit = _STEPS_SHARE * PRESENCE_TOLERANCES * tolerance
        while (presence_error := presence.of(pacing, error) + burn_in_error) > limit:
            if time_step or pacing.shortening >= _MOST_SHORTENING:
                break
            # The error falls as 1 / shortening, or faster.
            growth = min(max(presence_error / limit, 1.25), 4)
            pacing = replace(pacing, shortening=math.ceil((pacing.shortening + 1) * growth))
            pacing, error = _refined(pacing, errors, allowed)
    legs: list[list[Stretch]] = pacing.legs(ends)
    course = lay_course(ground, legs, first_number, scatter, poisson)
    _require_few_steps(course.numbers_used, ground)
    shape = tuple(side - 2 * margin for side, margin in zip(ground.shape, margins, strict=True))
    return Evolution(
        course, origin, tuple(times), shape, margins, values, error, burn_in_error, presence_error
    )


def before_ending(plan: Plan) -> tuple[Plan, Ground]:
    """A plan's sweeps alone, and the ground on which its ending then runs."""
    assert plan.ending
    model, periodic, margin, _ = plan.ending
    shape = tuple(side + 2 * margin for side in plan.shape)
    margins = tuple(own - margin for own in plan.margins)
    sweeps = replace(plan, shape=shape, margins=margins, ending=None)
    return sweeps, Ground(model, shape, plan.levels[-1].spacing[0], periodic)


def ending_of(plan: Plan) -> Evolution:
    assert plan.ending
    steps, margins = plan.ending.steps, (plan.ending.margin,) * len(plan.shape)
    leg = [Stretch(step, 1) for step in steps]
    course = lay_course(before_ending(plan)[1], [leg], plan.all_sweeps)
    return Evolution(course, STATIONARY, (sum(steps),), plan.shape, margins, None, 0, 0, 0)


def _refined(pacing: Pacing, errors: StepErrors, allowed: float) -> tuple[Pacing, float]:
    """From a coarse guess. The error falls as the square of the fineness, or more slowly."""
    rung = math.floor(-_RUNGS_AN_OCTAVE * math.log2(3 * math.sqrt(allowed)))
    if pacing.fineness < math.inf:
        rung = round(-_RUNGS_AN_OCTAVE * math.log2(pacing.fineness))
    while True:
        pacing = replace(pacing, fineness=2 ** (-rung / _RUNGS_AN_OCTAVE))
        if (error := errors.of(pacing)) <= allowed:
            return pacing, error
        rung += math.ceil(_RUNGS_AN_OCTAVE / 2 * math.log2(error / allowed))


def _burn_in(relaxation: Relaxation, allowed: float) -> tuple[float, float]:
    """Its length, and the error that it leaves.

    The start gives every mode the variance of the slowest. So one that decays r times as fast is
    off by (r - 1) exp(-2 r s), after s of the slowest one's lifetimes.
    """
    ground, slowest = relaxation.ground, relaxation.slowest_rate
    least_ratio = 1.0
    if ground.is_even:
        # Each fragment's total is right at once, and no fragment mixes more slowly than a line.
        largest = np.count_nonzero(ground.fragments == 0)
        least_ratio += 4 * ground.hop * math.sin(math.pi / largest / 2) ** 2 / slowest
    for rung in itertools.count(-40 * _RUNGS_AN_OCTAVE):
        lifetimes = 2 ** (rung / _RUNGS_AN_OCTAVE)
        ratio = max(1 + 1 / (2 * lifetimes), least_ratio)
        if (error := (ratio - 1) * math.exp(-2 * ratio * lifetimes)) <= allowed:
            break
    return lifetimes / slowest, error


def _require_few_steps(numbers: float, ground: Ground) -> None:
    if numbers >= COUNTER_LIMIT:
        raise InputError(
            "This run needs more time steps than the random numbers' counter holds, which is about "
            f"2 billion. A step is at most {2 / ground.cells.loss.max():.3g} long. Ask for earlier "
            "times or a coarser spacing, and leave out any time_step."
        )
