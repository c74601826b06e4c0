"""The step schedule, as plain data: which colour is advanced, by how long, in what order.

With its neighbours held fixed, a cell relaxes by the trapezoid rule and is drawn from the
Poisson-gamma law (Dornic, Chate and Munoz, PRL 94, 2005). A step advances the first colour by a
half, the others by the whole, and the first again. The halves of consecutive steps are joined,
except at an output.

A model with no known stationary state also takes the exact logistic flow, for half a substep before
each draw and half after. The flow has the competition and the least mu, and the draw has the rest.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from lattice_gpu.arrays import Array
from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.species import ALIKE, Species
from theory.array_types import Floats

# It keeps a cell with nothing in it or near it from dividing by zero, and always draws 0.
TINY = 1e-30
_FORGETTING = 1e9
# A step within this share of 2 / Omega is a full one: the cell keeps nothing of its own.
FULL_STEP_ROUNDING = 2.0**-22


class EqualSteps(NamedTuple):
    step: float
    steps: int


class Substep(NamedTuple):
    """One colour's update. Its duration is None for the independent draws that start a burn-in.

    An endless one ends a burn-in, and draws each cell that is alone from its own exact law.
    """

    group: int
    duration: float | None


class StepRule(NamedTuple):
    """A substep's numbers, in the order that the kernels take them."""

    implicit_time: Any  # how much of the loss is taken from the new value: half the duration
    hops: Any  # h times the duration
    duration: Any
    noise: Any  # sigma^2 times the duration
    inverse_noise: Any


class CellTables(NamedTuple):
    """What a cell brings to its own update. `quality` is empty unless the habitat is graded."""

    loss: Any
    supply: Any
    quality: Any


class Pass(NamedTuple):
    """A range of the substeps, made `repeats` times. Each takes a number to draw by."""

    first_substep: int
    substeps: int
    repeats: int
    first_number: int

    def one_by_one(self) -> Iterator[Pass]:
        return (Pass(substep, 1, 1, number) for substep, number in turns([self]))


def turns(passes: Iterable[Pass]) -> Iterator[tuple[int, int]]:
    """Yield the substeps of some passes in order: each one's index, and the number it draws by."""
    for first_substep, substeps, repeats, first_number in passes:
        for turn in range(substeps * repeats):
            yield first_substep + turn % substeps, first_number + turn


def portions(passes: Iterable[Pass], most_repeats: int) -> Iterator[Pass]:
    """Yield the passes again, cut into some of at most `most_repeats`."""
    for first_substep, substeps, repeats, first_number in passes:
        for done in range(0, repeats, most_repeats):
            count = min(most_repeats, repeats - done)
            yield Pass(first_substep, substeps, count, first_number + done * substeps)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The substeps of a domain. `intervals` has the passes that lead to each output."""

    domain: ColouredDomain
    substeps: tuple[Substep, ...]
    intervals: tuple[tuple[Pass, ...], ...]
    steps: int
    # One past the last number that is drawn by.
    numbers_used: int
    # The scale of the gamma draws that start a burn-in.
    start_scale: float = 0.0
    # False gives gamma draws with the same mean and variance.
    poisson: bool = True
    # The worst relative errors.
    step_error: float = 0.0
    burn_in_error: float = 0.0
    presence_error: float = 0.0
    species: Species = ALIKE
    # Whether each draw has the logistic flow on either side.
    logistic: bool = False
    # Whether that flow leaves its growth to whoever runs the steps, which are then not joined.
    grows_outside: bool = False
    longest_step: float = 0.0
    # Whether the last step before each stop is cut into ever shorter ones.
    ends_finely: bool = False

    @cached_property
    def loss(self) -> Floats:
        """Give the part of each cell's Omega that is in its draw."""
        return (self.domain.loss - self.logistic * self.domain.least_mu).clip(0)

    @property
    def growth(self) -> float:
        """Give the rate of growth within the logistic flow."""
        return -self.domain.least_mu if self.logistic and not self.grows_outside else 0.0

    @cached_property
    def skips_empty(self) -> bool:
        """Say whether an empty field stays empty, so that a kernel may pass over it."""
        return self.logistic and not self.domain.supply.any()

    @property
    def groups(self) -> list[tuple[int, int]]:
        """Give the range of places of each colour, and then of the cells that have no neighbour."""
        return [*self.domain.groups, (0, self.domain.alone)]

    @property
    def updates(self) -> int:
        sizes = np.diff(self.spans())[:, 0].tolist() if self.substeps else []
        passes = (one for interval in self.intervals for one in interval)
        return sum(
            one.repeats * sum(sizes[one.first_substep : one.first_substep + one.substeps])
            for one in passes
        )

    def describe(self) -> list[list[int]]:
        """List the repeats of each interval's passes, which tell two schedules apart."""
        return [[one.repeats for one in interval] for interval in self.intervals]

    def substeps_of(self, one: Pass) -> Sequence[Substep]:
        return self.substeps[one.first_substep : one.first_substep + one.substeps]

    def spans(self) -> NDArray[np.int64]:
        """Give the range of places that each substep updates, as (substeps, 2)."""
        return np.array(self.groups, np.int64)[[group for group, _ in self.substeps]]

    def draws_poisson(self) -> NDArray[np.bool_]:
        """Flag the substeps that need a Poisson number, because some cell keeps something."""
        least = [self.loss[low:high].min(initial=math.inf) for low, high in self.groups]
        keeps = [
            duration is not None and least[group] * duration / 2 < 1 - FULL_STEP_ROUNDING
            for group, duration in self.substeps
        ]
        return np.array(keeps, bool) & self.poisson

    def cell_tables(self, dtype: str) -> CellTables:
        domain = self.domain
        qualities = np.empty(0) if domain.quality is None else domain.qualities
        return CellTables(*(one.astype(dtype) for one in (self.loss, domain.supply, qualities)))

    def rules(self) -> Floats:
        """Give a row for each substep, with the fields of `StepRule`."""
        rules = [self._rule(duration) for _, duration in self.substeps]
        return np.array(rules).reshape(-1, len(StepRule._fields))

    def flows(self) -> Floats:
        """Give each substep's growth and crowding for `logistic_flow`, or no rows without one."""
        domain, model = self.domain, self.domain.model
        halves = np.array([one.duration for one in self.substeps if self.logistic], float) / 2
        rise, competition = self.growth * halves, model.competition / domain.spacing**model.dim
        return np.column_stack([np.exp(rise), competition * halves * special.exprel(rise)])

    def _rule(self, duration: float | None) -> StepRule:
        if duration is None:
            # With no time passing, `shape_and_scale` gives twice the noise as the scale.
            return StepRule(0, 0, 0, self.start_scale / 2, 1 / (self.start_scale / 2))
        implicit_time = duration / 2
        if duration == math.inf:
            # So long a backward Euler step forgets the start, to within rounding.
            duration = implicit_time = _FORGETTING / self.domain.loss[: self.domain.alone].min()
        noise = self.domain.model.sigma**2 * duration
        return StepRule(implicit_time, duration * self.domain.hop, duration, noise, 1 / noise)


def logistic_flow(n: Array, growth: Any, crowding: Any) -> Array:
    """Solve dn/dt = r n - c n^2 for a time t, given exp(r t) and c (exp(r t) - 1) / r."""
    return n * growth / (n * crowding + 1)


def poisson_gamma_terms(
    xp: Any, rule: StepRule, itself: Array, around: Array, loss: Array, supply: Array
) -> tuple[Array, Array, Array]:
    """Give the terms by which a cell becomes scale * Gamma(shape + Poisson(mean)).

    `around` is the sum of the cell's neighbours, times the cell's own quality.
    """
    lost = loss * rule.implicit_time
    kept = xp.where(lost < 1 - FULL_STEP_ROUNDING, itself - lost * itself, 0.0)
    gained = around * rule.hops + supply * rule.duration
    return gained * rule.inverse_noise + TINY, kept * rule.inverse_noise, rule.noise / (lost + 1.0)


def shape_and_scale(
    xp: Any, rule: StepRule, itself: Array, around: Array, loss: Array, supply: Array
) -> tuple[Array, Array]:
    """Give the shape and scale of the gamma law with the Poisson-gamma law's mean and variance.

    What a cell keeps has been exposed to noise for twice as long, on average, as what it gains.
    With one scale for both, variances would converge only at first order.
    """
    lost = loss * rule.implicit_time
    # At the longest step a cell keeps nothing, and rounding must not make that less.
    kept = xp.where(lost < 1, 1 - lost, 0 * lost) * itself
    total = kept + (rule.hops * around + (rule.duration * supply + TINY))
    share = total / (total + kept)
    return total * share * rule.inverse_noise + TINY, rule.noise / ((1 + lost) * share)


# Substeps, and how many times they are repeated.
type Sweeps = Iterator[tuple[list[Substep], int]]


def joined_sweeps(stretches: Sequence[EqualSteps], colours: int) -> Sweeps:
    """Yield the substeps of some steps, with the halves of consecutive steps joined."""
    before = 0.0
    for step, count in stretches:
        seams = [Substep(group, step / 2) for group in range(1, colours - 1)]
        others = [*seams, Substep(colours - 1, step), *seams[::-1]] if colours > 1 else []
        yield [Substep(0, (before + step) / 2), *others], 1
        if count > 1:
            yield [Substep(0, step), *others], count - 1
        before = step
    if before:
        yield [Substep(0, before / 2)], 1


def make_schedule(
    domain: ColouredDomain,
    intervals: Sequence[Sequence[EqualSteps]],
    first_number: int = 0,
    start_scale: float = 0.0,
    lay_out: Callable[[Sequence[EqualSteps], int], Sweeps] = joined_sweeps,
) -> Schedule:
    """Lay out the substeps of some intervals of steps.

    With `start_scale`, each cell is first drawn anew, with its value as the mean.
    """
    # A stationary run has no steps, and makes no tables for them.
    colours = len(domain.groups) if any(intervals) else 0
    substeps: list[Substep] = []
    laid, number = [], first_number
    for index, stretches in enumerate(intervals):
        sweeps = list(lay_out(stretches, colours))
        if start_scale and index == 0:
            sweeps.insert(0, ([Substep(group, None) for group in range(colours)], 1))
            sweeps += [([Substep(colours, math.inf)], 1)] * bool(domain.alone)
        passes = []
        for sweep, repeats in sweeps:
            passes.append(Pass(len(substeps), len(sweep), repeats, number))
            substeps += sweep
            number += len(sweep) * repeats
        laid.append(tuple(passes))
    steps = sum(stretch.steps for stretches in intervals for stretch in stretches)
    longest = max((stretch.step for stretches in intervals for stretch in stretches), default=0.0)
    return Schedule(
        domain, tuple(substeps), tuple(laid), steps, number, start_scale, longest_step=longest
    )


def substeps_in(stretches: Sequence[EqualSteps], colours: int) -> Iterator[Substep]:
    for substeps, repeats in joined_sweeps(stretches, colours):
        yield from substeps * repeats
