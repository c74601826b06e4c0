"""What is asked of the equation: a start, and a sequence of epochs with their outputs."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from theory.array_types import Floats
from theory.community import Community, relative_rates
from theory.model import Model, lack_of_stationary_law
from theory.solutions.domain import Domain
from theory.solutions.equations import Equations

FIELD, INTACT, STATIONARY = "field", "intact", "stationary"
# A start as users give it: a field or a stack of fields, "intact", or None for "stationary".
type Initial = Floats | str | None


@dataclass(frozen=True, eq=False)
class Epoch[D: Domain]:
    """A domain, the time for which it holds, and the outputs within that time.

    `times` are counted from the epoch's own start. `origin` describes the fields at that start:
    STATIONARY for this domain's stationary state, INTACT for any random fields that have the
    intact forest's mean, and FIELD for fields of which nothing is known.
    """

    domain: D
    origin: str = STATIONARY
    times: tuple[float, ...] = (0.0,)
    duration: float = math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def equations(self) -> Equations:
        return Equations(self.domain)

    @property
    def stops(self) -> tuple[float, ...]:
        """List the times at which the fields are needed: the outputs, and then the epoch's end."""
        if self.duration in (math.inf, *self.times[-1:]):
            return self.times
        return (*self.times, self.duration)

    @property
    def needs_burn_in(self) -> bool:
        return self.origin == STATIONARY and not self.domain.is_unbroken

    @property
    def has_constant_mean(self) -> bool:
        return self.origin == STATIONARY or (self.origin == INTACT and self.domain.is_homogeneous)


@dataclass(frozen=True, eq=False)
class Problem[D: Domain]:
    """A start and the epochs that follow it, which sampling runs forwards and solving backwards.

    The start is the `initial` field or stack of fields, or else the first epoch's stationary state.
    So the forest before a clearing is a first epoch that lasts no time. An open window's domain is
    the window alone.

    In a `community` each domain has the reference species, whose mean is the species' average. Any
    map of b is the reference species', and each other species' is in proportion to its own b.
    """

    epochs: tuple[Epoch[D], ...]
    boundary: str
    initial: Floats | None = None
    # Whether the result has an axis of time, and whether it has fragments.
    timed: bool = False
    mapped: bool = False
    community: Community | None = None
    # The user's own part of the equation, which only sampling can follow.
    term: Callable[..., Any] | None = None
    # How many fields in a row make one sample, since the term may couple them.
    together: int = 1

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def domain(self) -> D:
        """Give the last epoch's domain, whose fragments are measured at all times."""
        return self.epochs[-1].domain

    @property
    def species(self) -> Model | Community:
        return self.community or self.domain.model

    @property
    def is_linear(self) -> bool:
        return self.term is None and not self.domain.model.competition

    @cached_property
    def lack_of_stationary_law(self) -> str:
        """Say why the equation has no known stationary state, or give "" if it has one."""
        if self.term is not None:
            return "the equation has a term of your own"
        grows = any(one.domain.least_mu <= 0 for one in self.epochs)
        return lack_of_stationary_law(self.species) or "the map of mu is not above 0" * grows

    @property
    def can_die_out(self) -> bool:
        """Say whether b is 0, so that an empty field stays empty."""
        return not self.domain.model.b and not any(one.domain.supply.any() for one in self.epochs)

    @property
    def is_snapshot(self) -> bool:
        """Say whether the one output is a stationary field that has no walls, and so no maps."""
        return not (self.timed or self.mapped or self.boundary == "closed")

    @property
    def is_unbroken(self) -> bool:
        """Say whether every output is of the stationary state of unbroken habitat."""
        return self.initial is None and all(one.domain.is_unbroken for one in self.epochs)

    @property
    def is_clearing(self) -> bool:
        """Say whether the first epoch is a forest that is cleared before any output."""
        return self.epochs[0].duration == 0 and not self.epochs[0].times

    @property
    def begins(self) -> list[float]:
        """List the times at which the epochs begin."""
        return np.cumsum([0.0, *(one.duration for one in self.epochs[:-1])]).tolist()

    @property
    def output_times(self) -> tuple[float, ...]:
        epochs = zip(self.begins, self.epochs, strict=True)
        return tuple(begin + time for begin, epoch in epochs for time in epoch.times)

    @property
    def output_shape(self) -> tuple[int, ...]:
        """Give the shape of one realisation's outputs."""
        return (len(self.output_times), *self.domain.shape) if self.timed else self.domain.shape

    @property
    def output_cells(self) -> list[int]:
        """Count the living cells at each output."""
        return [epoch.domain.size for epoch in self.epochs for _ in epoch.times]

    @cached_property
    def measured_cells(self) -> int:
        return self.domain.size if len(self.epochs) == 1 else int(np.count_nonzero(self.labels))

    @cached_property
    def labels(self) -> NDArray[np.intp]:
        """Map the last epoch's fragments, from 1. Other cells that live at any output come next."""
        labels = self.domain.scatter(self.domain.fragments + 1)
        former = labels.max() + 1
        for domain in (one.domain for one in self.epochs[:-1] if one.times):
            labels[(labels == 0) & domain.scatter(np.ones(domain.size, bool))] = former
        return labels

    @cached_property
    def starts(self) -> Floats:
        """Give the initial fields, or else the stationary mean, as (starts, cells)."""
        first = self.epochs[0]
        if self.initial is None:
            return first.equations.stationary_mean[None]
        return first.domain.gather(self.initial.reshape(-1, *first.domain.shape))

    @property
    def distinct_means(self) -> int:
        """Count the mean maps that the outputs need. One serves if the mean never changes."""
        first, *later = (one for one in self.epochs if one.times)
        return 1 if first.has_constant_mean and not later else len(self.output_times)

    @cached_property
    def means(self) -> Floats:
        """Give the exact mean maps, as (distinct means, *shape)."""
        means = self.forwards(self.starts.mean(axis=0), self.exact_means)
        return np.array([next(means) for _ in range(self.distinct_means)])

    def typical_abundance(self, time: float) -> float:
        """Give the rough size of the greatest cell at a time, from the rates alone.

        A term may check any growth, so with a term only competition shows how far growth goes.
        """
        domains, model = [one.domain for one in self.epochs], self.domain.model
        supply = max(one.supply.max() for one in domains) * relative_rates(self.species)[0].max()
        size = float(self.starts.max() + (supply + model.sigma**2) * time) or 1.0
        if self.term is not None and not model.competition:
            return size
        growth = max(0, *(-one.least_mu for one in domains))
        size *= math.exp(min(growth * time, 300))
        if not (crowding := model.competition / self.domain.spacing**model.dim) or not time:
            return size
        capacity = (growth + 1 / time) / crowding + math.sqrt((supply + model.sigma**2) / crowding)
        return min(size, capacity)

    def exact_means(self, number: int, start: Floats) -> Iterator[Floats]:
        """Follow a mean from the start of the epoch of this number to each of its stops."""
        epoch = self.epochs[number]
        return epoch.equations.means(start, epoch.stops)

    def forwards(
        self, start: Floats, evolve: Callable[[int, Floats], Iterable[Floats]]
    ) -> Iterator[Floats]:
        """Yield the mean map at each output. `evolve` is `exact_means`, or stands in for it."""
        for number, epoch in enumerate(self.epochs):
            means = [start] * len(epoch.stops) if epoch.has_constant_mean else evolve(number, start)
            for stop, mean in enumerate(map(epoch.domain.scatter, means)):
                if stop < len(epoch.times):
                    yield mean
            if epoch is not self.epochs[-1]:
                later = self.epochs[number + 1].domain
                start = later.gather(mean * epoch.domain.surviving(later))

    def with_domains(self, change: Callable[[Any], Any]) -> Self:
        epochs = (replace(one, domain=change(one.domain)) for one in self.epochs)
        return replace(self, epochs=tuple(epochs))

    def of_one_species(self, immigration: float = 1, noise: float = 1) -> Self:
        """Give the problem of the species that has these factors on b and on sigma^2."""
        if self.community is None and immigration == noise == 1:
            return self

        def scaled(domain: Domain) -> Domain:
            model = domain.model
            model = replace(model, b=model.b * immigration, sigma=model.sigma * math.sqrt(noise))
            b = None if domain.b is None else domain.b * immigration
            return replace(domain, model=model, b=b)

        return replace(self.with_domains(scaled), community=None)

    def immigrants(self) -> Self:
        """Give the problem with any initial field emptied. Its mean is in proportion to b."""
        return self if self.initial is None else replace(self, initial=np.zeros(self.domain.shape))
