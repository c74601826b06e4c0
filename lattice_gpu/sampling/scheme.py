"""How a problem is sampled: a plan for any stationary start, and then time steps for each epoch."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np

from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.species import Species
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stepping.adjoint import DiscreteEquations
from lattice_gpu.sampling.stepping.by_rates import plan_by_rates
from lattice_gpu.sampling.stepping.fronts import front_error
from lattice_gpu.sampling.stepping.jumps import NO_JUMPS, Jumps
from lattice_gpu.sampling.stepping.laws import StepLaw
from lattice_gpu.sampling.stepping.planner import open_margin, plan_steps
from lattice_gpu.sampling.stepping.schedule import EqualSteps, Schedule, make_schedule
from theory import Model
from theory.array_types import Floats
from theory.solutions.problem import Epoch, Problem
from theory.solutions.stationary import image_torus


@dataclass(frozen=True, eq=False)
class EpochSteps:
    """The time steps and jumps that take the fields to each of an epoch's stops.

    The schedule's domain is the epoch's, with a margin round an open window.
    """

    epoch: Epoch
    schedule: Schedule
    jumps: Jumps = NO_JUMPS

    @property
    def window(self) -> tuple[slice, ...]:
        sides = zip(self.schedule.domain.shape, self.epoch.domain.shape, strict=True)
        return tuple(slice((wide - side) // 2, (wide + side) // 2) for wide, side in sides)

    @property
    def updates(self) -> int:
        """Count one realisation's updates. Handing over a field counts as one for each cell."""
        handed = len(self.epoch.stops) * math.prod(self.epoch.domain.shape)
        return self.schedule.updates + self.jumps.updates + handed

    def describe(self) -> list[list[int]]:
        """List the repeats of each pass, by stop, which tell two schemes apart.

        Where a jump of n moves comes before a stop's steps, that stop's list starts with -n.
        """
        moves = self.jumps.moves
        return [
            [-len(moves[stop]), *passes] if stop in moves else passes
            for stop, passes in enumerate(self.schedule.describe())
        ]

    def of_species(self, species: Species) -> Self:
        schedule = replace(self.schedule, species=species)
        return replace(self, schedule=schedule, jumps=self.jumps.of_species(species))


@dataclass(frozen=True, eq=False)
class Scheme:
    """A plan, and the steps of each epoch. A run that needs no sweeps has an empty plan."""

    problem: Problem
    plan: Plan
    epochs: tuple[EpochSteps, ...]

    @property
    def stepped(self) -> tuple[EpochSteps, ...]:
        """List the epochs that the sampler steps through.

        The first is left out if it needs only the plan's fields, as a snapshot does, or the forest
        before a clearing.
        """
        is_served = self.plan.levels and (self.problem.is_snapshot or self.problem.is_clearing)
        return self.epochs[1:] if is_served else self.epochs

    @cached_property
    def updates(self) -> int:
        """Count one realisation's updates of cells."""
        return self.plan.updates + sum(one.updates for one in self.stepped)

    @property
    def steps(self) -> int:
        """Count the time steps, apart from those that make the forest before a clearing."""
        counted = self.epochs[self.problem.is_clearing :]
        return sum(one.schedule.steps + one.jumps.steps for one in counted)

    @property
    def step_error(self) -> float:
        return max(one.schedule.step_error for one in self.epochs)

    @property
    def presence_error(self) -> float:
        """Give the worst presence error of the plan, epochs and front, or NaN if any is NaN."""
        of_steps = (one.schedule.presence_error for one in self.epochs)
        return float(np.max([self.plan.presence_error, *of_steps, self.front_error]))

    @cached_property
    def front_error(self) -> float:
        """Give the error in presence where an initial field is spreading into empty ground."""
        if self.problem.initial is None or not self.steps or not self.problem.is_linear:
            return 0.0
        return front_error(self.problem, self._stepped_means)

    def of_species(self, species: Species) -> Self:
        """Give the scheme in which field i is of species i % len(species)."""
        epochs = tuple(one.of_species(species) for one in self.epochs)
        return replace(self, plan=replace(self.plan, species=species), epochs=epochs)

    def means(self) -> Iterator[Floats]:
        """Yield the mean maps that the steps give, which the fields scatter about."""
        means = self.problem.forwards(self.problem.starts.mean(axis=0), self._stepped_means)
        return islice(means, self.problem.distinct_means)

    def _stepped_means(self, number: int, start: Floats) -> Iterator[Floats]:
        schedule, jumps = self.epochs[number].schedule, self.epochs[number].jumps
        jump = jumps.carrying_means(schedule.domain)
        return (mean[0] for mean in DiscreteEquations(schedule).means(start[None], jump=jump))

    def ending(self) -> Scheme:
        """Give the plan as a scheme of its own: its sweeps, and then its short time steps."""
        plan = self.plan
        assert plan.ending
        model, periodic, margin, steps = plan.ending
        epoch = Epoch(ColouredDomain(model, plan.shape, self.problem.domain.spacing, periodic))
        wider = _with_margin(epoch.domain, margin)
        margins = tuple(own - margin for own in plan.margins)
        schedule = make_schedule(wider, [[EqualSteps(step, 1) for step in steps]], plan.all_sweeps)
        return Scheme(
            Problem((epoch,), "periodic" if periodic else "open", mapped=True),
            replace(plan, shape=wider.shape, margins=margins, ending=None),
            (EpochSteps(epoch, schedule).of_species(plan.species),),
        )


def plan_scheme(
    problem: Problem[ColouredDomain],
    plan_for: Callable[[Model, tuple[int, ...], bool], Plan],
    tolerance: float,
    time_step: float | None,
    law: StepLaw,
    halvings: int = 0,
) -> Scheme:
    """Plan how a problem is sampled.

    `plan_for(model, shape, periodic)` plans the stationary state of a torus or an open window.
    """
    first, domains = problem.epochs[0], [one.domain for one in problem.epochs]
    model, spacing = first.domain.model, first.domain.spacing
    if problem.boundary == "open" and problem.timed:
        margin = open_margin(model, spacing, law.stepped_times(first)[-1], tolerance)
        domains[0] = _with_margin(first.domain, margin)
    if problem.initial is not None or first.needs_burn_in:
        plan = Plan((), domains[0].shape, (), presence_error=0.0)
    elif problem.boundary == "closed":
        plan = plan_for(*image_torus(model, domains[0].shape), True)
    else:
        plan = plan_for(model, domains[0].shape, domains[0].periodic)
    epochs, used = [], plan.numbers_used
    for epoch, domain in zip(problem.epochs, domains, strict=True):
        # The user's steps are for the maps that they gave, and not for the forest before those.
        step = time_step if epoch.duration else None
        if problem.lack_of_stationary_law:
            steps = EpochSteps(
                epoch, plan_by_rates(problem, epoch, used, tolerance, step, halvings)
            )
        else:
            steps = EpochSteps(epoch, *plan_steps(epoch, domain, used, tolerance, step, law))
        epochs.append(steps)
        used = epochs[-1].schedule.numbers_used
    return Scheme(problem, plan, tuple(epochs)).of_species(Species.of(problem.species))


def _with_margin(domain: ColouredDomain, margin: int) -> ColouredDomain:
    return replace(domain, shape=tuple(side + 2 * margin for side in domain.shape))
