"""What a backend is asked to run: lattices from coarse to fine, and the sweeps on each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from lattice_gpu.sampling.colouring import COLOURS
from lattice_gpu.sampling.species import ALIKE, Species
from lattice_gpu.sampling.splits import Split
from theory import Model


@dataclass(frozen=True)
class Rule:
    """A site becomes scale * Gamma(source + the sum over axes of weight * its two neighbours)."""

    source: float
    weights: tuple[float, ...]
    scale: float

    @classmethod
    def for_lattice(cls, model: Model, shape: tuple[int, ...], spacing: tuple[float, ...]) -> Self:
        # On an axis of length 1 a site is its own neighbour, so hopping changes nothing.
        hops = [model.D / a**2 * (side > 1) for side, a in zip(shape, spacing, strict=True)]
        noise = model.sigma**2
        return cls(
            source=model.b * math.prod(spacing) / noise,
            weights=tuple(hop / noise for hop in hops),
            scale=noise / (2 * sum(hops) + model.mu),
        )

    @property
    def numbers(self) -> tuple[float, ...]:
        """Give the scale, the source and the weights, in the order that the kernels take them."""
        return self.scale, self.source, *self.weights

    @property
    def memory(self) -> float:
        """Give the share of an update's mean that comes from the neighbours."""
        return 2 * sum(self.weights) * self.scale


@dataclass(frozen=True)
class Level:
    """One torus of a plan. With no `splits` it takes over the fields before it as they are.

    `opening` takes the place of `rule` in the first half of the first sweep.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    rule: Rule
    sweeps: int
    splits: tuple[Split, ...] = ()
    opening: Rule | None = None

    @property
    def first_rule(self) -> Rule:
        return self.opening or self.rule

    @property
    def opening_memory(self) -> float:
        """Give what the first half-sweep takes from the neighbours, over what the others take."""
        return self.opening.memory / self.rule.memory if self.opening else 1.0

    def rule_at(self, sweep: int, colour: int) -> Rule:
        return self.first_rule if sweep == 0 and colour < COLOURS // 2 else self.rule

    @property
    def cells(self) -> int:
        return math.prod(self.shape)


class Ending(NamedTuple):
    """Short time steps after the sweeps, which mend presence where the noise is strong.

    An open window takes them within walls that stand `margin` cells off.
    """

    model: Model
    periodic: bool
    margin: int
    steps: tuple[float, ...]


@dataclass(frozen=True)
class Plan:
    """The levels that make a stationary field, from coarse to fine.

    The first level is the paper's start: one sweep of a rule that ignores the neighbours.

    The result is the window of `shape` that lies `margins` cells into the last level. A run
    that needs no stationary field has a plan with no levels.
    """

    levels: tuple[Level, ...]
    shape: tuple[int, ...]
    margins: tuple[int, ...]
    # The worst relative errors of the variance: of a disc or a square, and of a mode.
    variance_error: float = math.nan
    wave_error: float = math.nan
    synchronous: bool = False
    ending: Ending | None = None
    presence_error: float = math.nan
    species: Species = ALIKE

    @property
    def updates(self) -> int:
        """Count the site updates of one realisation."""
        steps = self.levels[-1].cells * (len(self.ending.steps) + 1) if self.ending else 0
        return sum(level.cells * level.sweeps for level in self.levels) + steps

    @property
    def largest(self) -> int:
        return max((level.cells for level in self.levels), default=0)

    @property
    def final_sweeps(self) -> int:
        return self.levels[-1].sweeps if self.levels else 0

    @property
    def all_sweeps(self) -> int:
        return sum(level.sweeps for level in self.levels)

    @property
    def numbers_used(self) -> int:
        """Count the step numbers that address the plan's draws. A time step takes at most six."""
        return self.all_sweeps + (6 * len(self.ending.steps) + 1 if self.ending else 0)

    @property
    def window(self) -> tuple[slice, ...]:
        return tuple(slice(m, m + side) for m, side in zip(self.margins, self.shape, strict=True))

    def numbered(self) -> Iterator[tuple[int, Level]]:
        """Yield each level with its first sweep's number, which addresses the random stream."""
        step = 0
        for level in self.levels:
            yield step, level
            step += level.sweeps

    def describe(self) -> list[dict[str, Any]]:
        levels = [
            {"shape": level.shape, "spacing": level.spacing, "sweeps": level.sweeps}
            for level in self.levels[1:]
        ]
        if self.ending:
            levels[-1]["steps"] = len(self.ending.steps)
        return levels
