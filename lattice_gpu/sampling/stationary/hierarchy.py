"""The lattices of a plan, from coarse to fine, with their margins."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import theory
from lattice_gpu.sampling.splits import Split
from lattice_gpu.sampling.stationary.accuracy import chain_error, walk_length
from lattice_gpu.sampling.stationary.plan import Level, Plan, Rule
from theory import Model

# The coarsest level's share of the tolerance.
_COARSEST_SHARE = 0.1


@dataclass(frozen=True)
class GridHierarchy:
    model: Model
    shape: tuple[int, ...]
    spacing: float
    periodic: bool
    tolerance: float

    def chain(self, sweeps: int | None = None, synchronous: bool = False) -> Plan:
        """Plan the paper's scheme, which sweeps the final lattice from independent gamma draws."""
        level, margins = self._level(self.shape, 0, 1, converged=True)
        # A synchronous sweep moves weight one step, where a checkerboard sweep moves it two.
        pace = 2 if synchronous else 1
        seam = 0.0 if self.periodic else self._seam_error
        sweeps = sweeps or pace * self._sweeps_to_converge(level, self.tolerance - seam)
        # The synchronous rule never gets the covariance right, however long it runs.
        error = math.nan if synchronous else chain_error(self.model, level, sweeps) + seam
        levels = self._with_start([replace(level, sweeps=sweeps)])
        return Plan(levels, self.shape, margins, error, error, synchronous)

    def descend(self, schedule: Sequence[int], patience: int) -> Plan:
        """Halve the lattice until the plain chain converges in `patience` times a level's sweeps.

        `schedule` has the sweeps of each level, from the finest. Its last entry repeats.
        """
        levels: list[Level] = []
        margins: tuple[int, ...] = ()
        window = self.shape
        for depth in count():
            sweeps = schedule[min(depth, len(schedule) - 1)]
            level, own_margins = self._level(window, depth, sweeps, converged=False)
            needed = self._sweeps_to_converge(level, _COARSEST_SHARE * self.tolerance)
            if coarsest := needed <= patience * sweeps:
                level, own_margins = self._level(window, depth, needed, converged=True)
            if levels:
                child = levels[-1]
                splits = [
                    Split(parents, children) if self.periodic else Split(1, 2, 2 * margin)
                    for parents, children, margin in zip(
                        level.shape, child.shape, own_margins, strict=True
                    )
                ]
                levels[-1] = replace(child, splits=tuple(splits))
            levels.append(level)
            margins = margins or own_margins
            if coarsest:
                break
            window = tuple((side + 1) // 2 for side in level.shape)
        return Plan(self._with_start(levels[::-1]), self.shape, margins)

    def _level(
        self, window: tuple[int, ...], depth: int, sweeps: int, converged: bool
    ) -> tuple[Level, tuple[int, ...]]:
        """Give the torus that holds `window` after `depth` halvings, and the margins around it."""
        if self.periodic:
            spacing = tuple(self.spacing * a / b for a, b in zip(self.shape, window, strict=True))
            rule = Rule.for_lattice(self.model, window, spacing)
            return Level(window, spacing, rule, sweeps), (0,) * len(window)
        spacing = (self.spacing * 2**depth,) * len(window)
        rule = Rule.for_lattice(self.model, (2,) * len(window), spacing)
        level = Level(window, spacing, rule, sweeps)
        # The seam must be farther off than correlation reaches, or than the sweeps can carry it.
        length = theory.chain_correlation_length(self.model, spacing[0]) / spacing[0]
        margin = length * math.log(2 * len(window) / self._seam_error) / 2
        if not converged:
            margin = min(margin, math.sqrt(-2 * math.log(self.tolerance)) * walk_length(level, 0))
        margin = math.ceil(margin)
        shape = tuple(side + side % 2 + 2 * margin for side in window)
        return replace(level, shape=shape), (margin,) * len(window)

    @property
    def _seam_error(self) -> float:
        return _COARSEST_SHARE * self.tolerance

    def _with_start(self, levels: list[Level]) -> tuple[Level, ...]:
        coarsest = levels[0]
        unmixed = Rule.for_lattice(self.model, (1,) * len(self.shape), coarsest.spacing)
        return (replace(coarsest, rule=unmixed, sweeps=1), *levels)

    def _sweeps_to_converge(self, level: Level, tolerance: float) -> int:
        def converged(sweeps: int) -> bool:
            return chain_error(self.model, level, sweeps) <= tolerance

        enough = next(2**power for power in count() if converged(2**power))
        return bisect_left(range(enough), True, lo=enough // 2 + 1, key=converged)
