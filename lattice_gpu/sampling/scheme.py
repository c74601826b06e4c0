"""How a problem is sampled: a plan for its stationary start, and a schedule of time steps.

A stationary run is one with no time steps, and a run from a given field has an empty plan.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.species import Species
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stepping.adjoint import DiscreteEquations
from lattice_gpu.sampling.stepping.fronts import front_error
from lattice_gpu.sampling.stepping.jumps import NO_JUMPS, Jumps
from lattice_gpu.sampling.stepping.planner import open_margin, plan_steps, sampled_times
from lattice_gpu.sampling.stepping.schedule import EqualSteps, Schedule, make_schedule
from theory import Model
from theory.array_types import Floats
from theory.solutions.problem import Kind, Problem
from theory.solutions.stationary import image_torus


@dataclass(frozen=True, eq=False)
class Scheme:
    """The schedule's domain is the problem's, with a margin round an open window."""

    problem: Problem
    plan: Plan
    schedule: Schedule
    # In place of a plan: the forest before a clearing, or the map before this one. Its last output
    # is this scheme's start.
    earlier: "Scheme | None" = None
    jumps: Jumps = NO_JUMPS

    @property
    def window(self) -> tuple[slice, ...]:
        sides = zip(self.schedule.domain.shape, self.problem.domain.shape, strict=True)
        return tuple(slice((wide - side) // 2, (wide + side) // 2) for wide, side in sides)

    @cached_property
    def updates(self) -> int:
        """For one realisation. Handing over an output counts as one for each cell."""
        handed = 0 if self.problem.kind is Kind.SNAPSHOT else math.prod(self.problem.output_shape)
        start = self.earlier.updates if self.earlier else self.plan.updates
        return start + self.schedule.updates + self.jumps.updates + handed

    @property
    def presence_error(self) -> float:
        """Give the worst of the start's, the steps' and the front's, or NaN if one is unknown."""
        of_start = (self.earlier or self.plan).presence_error
        return float(np.max([of_start, self.schedule.presence_error, self.front_error]))

    @cached_property
    def front_error(self) -> float:
        """Give the error in presence where a given field is spreading into empty ground."""
        if self.problem.kind not in Kind.FROM_FIELD or not self.schedule.steps:
            return 0.0
        return front_error(self.problem, self._means_from)

    def describe_steps(self) -> list[list[int]]:
        """Enough to tell two schemes' steps apart. A jump is led by minus its number of moves."""
        moves = self.jumps.moves
        return [
            [-len(moves[output]), *passes] if output in moves else passes
            for output, passes in enumerate(self.schedule.describe())
        ]

    def of_species(self, species: Species) -> "Scheme":
        """The same, with field i of species i % len(species)."""
        plan = replace(self.plan, species=species)
        schedule = replace(self.schedule, species=species)
        earlier = self.earlier and self.earlier.of_species(species)
        return Scheme(self.problem, plan, schedule, earlier, self.jumps.of_species(species))

    def means(self) -> Iterable[Floats]:
        """The steps' own, which the fields scatter about. One serves if it never changes."""
        start = self.problem.starts.mean(axis=0, keepdims=True)
        return start if self.problem.has_constant_mean else self._means_from(start[0])

    def _means_from(self, start: Floats) -> Iterator[Floats]:
        jump = self.jumps.carrying_means(self.schedule.domain)
        return (mean[0] for mean in DiscreteEquations(self.schedule).means(start[None], jump=jump))

    def ending(self) -> "Scheme":
        """The plan as a scheme of its own: its sweeps, and then its short time steps."""
        plan = self.plan
        assert plan.ending
        model, periodic, margin, steps = plan.ending
        domain = ColouredDomain(model, plan.shape, self.problem.domain.spacing, periodic)
        wider = _with_margin(domain, margin)
        margins = tuple(own - margin for own in plan.margins)
        schedule = make_schedule(wider, [[EqualSteps(step, 1) for step in steps]], plan.all_sweeps)
        return Scheme(
            Problem(domain, "periodic" if periodic else "open", mapped=True),
            replace(plan, shape=wider.shape, margins=margins, ending=None),
            replace(schedule, species=plan.species),
        )


def plan_scheme(
    problem: Problem[ColouredDomain],
    plan_for: Callable[[Model, tuple[int, ...], bool], Plan],
    tolerance: float,
    time_step: float | None,
    poisson: bool,
    earlier: Scheme | None = None,
) -> Scheme:
    """`plan_for` plans a model on a shape, for a torus or else for an open window."""
    domain, model = problem.domain, problem.domain.model
    if problem.boundary == "open" and problem.times:
        margin = open_margin(model, domain.spacing, sampled_times(problem, poisson)[-1], tolerance)
        domain = _with_margin(domain, margin)
    if earlier is None and problem.kind is Kind.CLEARING and domain.known is not None:
        earlier = plan_scheme(problem.intact_forest(), plan_for, tolerance, None, poisson)
    if earlier or problem.kind in Kind.FROM_FIELD | Kind.LANDSCAPE:
        plan = Plan((), domain.shape, (), presence_error=0.0)
    elif problem.boundary == "closed":
        plan = plan_for(*image_torus(model, domain.shape), True)
    else:
        plan = plan_for(model, domain.shape, domain.periodic)
    used = (earlier.schedule if earlier else plan).numbers_used
    schedule, jumps = plan_steps(problem, domain, used, tolerance, time_step, poisson)
    if earlier:
        schedule = replace(schedule, burn_in_error=earlier.schedule.burn_in_error)
    return Scheme(problem, plan, schedule, earlier, jumps).of_species(Species.of(problem.species))


def _with_margin(domain: ColouredDomain, margin: int) -> ColouredDomain:
    return replace(domain, shape=tuple(side + 2 * margin for side in domain.shape))
