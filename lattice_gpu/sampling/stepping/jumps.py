"""Jumps: crossing most of a long gap on coarser lattices, by operator splitting.

Only long waves remember what happened long before an output. So the further back a moment lies, the
longer its step and the coarser its lattice. A `Transfer` disperses the individuals, and a local
step draws each cell's births, deaths and immigrants from their exact law. The two take turns.
Times here are in units of 1 / h, and are counted back from the output.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.species import Species
from lattice_gpu.sampling.stepping.coarse_domain import CoarseDomain
from lattice_gpu.sampling.stepping.schedule import Pass, Schedule, Substep
from lattice_gpu.sampling.stepping.step_control import NEVER, JumpRule
from lattice_gpu.sampling.stepping.transfers import RESTRICTION_TIME, SPLIT_TIME, Transfer, resample
from theory.array_types import Floats

# A jump's relative errors are at most these over the square of the time that is left to ordinary
# steps. They were measured by exact recursions, and scripts/step_accuracy.py checks them.
_ERROR, _PRESENCE_ERROR = 0.024, 0.026
_TOLERANCE_SHARE, _LEAST_STEPPED = 0.45, 2.0
# A lattice serves a gap that is this many times the stepped time, in its own cells' units.
_LEAST_GAP = 1.5
# Where the mean is uniform, any gap will do that is this many times the stepped time.
_LEAST_STATIONARY_GAP = 2.5
# In lifetimes. The share that survives a longer one would be lost in rounding.
_LONGEST_LOCAL_STEP = 4.0


class LocalStep(NamedTuple):
    """An interval of one of the coarse lattices' schedules."""

    level: int
    interval: int


type Move = Transfer | LocalStep


@dataclass(frozen=True, eq=False)
class Jumps:
    """The moves that come before each output's ordinary steps, and the time that they take."""

    moves: dict[int, tuple[Move, ...]]
    durations: dict[int, float]
    # One for each coarse lattice, from the finest.
    schedules: tuple[Schedule, ...]

    @cached_property
    def transfers(self) -> set[Transfer]:
        return {move for moves in self.moves.values() for move in moves if type(move) is Transfer}

    @property
    def steps(self) -> int:
        return sum(schedule.steps for schedule in self.schedules)

    @property
    def updates(self) -> int:
        return sum(schedule.updates for schedule in self.schedules)

    def of_species(self, species: Species) -> Self:
        return replace(self, schedules=tuple(replace(s, species=species) for s in self.schedules))

    def carrying_means(self, domain: ColouredDomain) -> Callable[[Floats, int], Floats]:
        """Give a function that carries means of (probes, cells) through any jump of an output."""
        resamplings = cache(lambda transfer: list(transfer.resamplings()))

        def carried(start: Floats, output: int) -> Floats:
            if output not in self.moves:
                return start
            states = np.pad(domain.scatter(start).reshape(len(start), -1), [(0, 0), (0, 1)])
            for move in self.moves[output]:
                for one in resamplings(move) if isinstance(move, Transfer) else ():
                    states = resample(np, states, *one)
            decay = domain.model.mu * self.durations[output]
            immigrants = -domain.cell_mean * math.expm1(-decay)
            return states[:, domain.sites] * math.exp(-decay) + immigrants

        return carried


NO_JUMPS = Jumps({}, {}, ())


class JumpPlanner:
    """The planner of an unbroken domain's jumps.

    `stepped`, the time before an output that needs the finest lattice, sets all else. The steps
    grow in proportion to the time before the output, from the shortest that has room for a split,
    and each lattice takes over at `stepped` in the finer one's units.
    """

    def __init__(self, domain: ColouredDomain, tolerance: float) -> None:
        self._stepped = max(math.sqrt(_ERROR / (_TOLERANCE_SHARE * tolerance)), _LEAST_STEPPED)
        self._growth = 1 + 2 * SPLIT_TIME / self._stepped
        depths = range(1, (max(domain.shape) - 1).bit_length() + 1)
        self._lattices = [domain, *(CoarseDomain.covering(domain, depth) for depth in depths)]
        self._hop, self._mu = domain.hop, domain.model.mu

    def rule(self, stationary: bool) -> JumpRule:
        if len(self._lattices) == 1:
            return NEVER
        stepped, squared = self._stepped / self._hop, self._stepped**2
        least = _LEAST_STATIONARY_GAP if stationary else 4 * _LEAST_GAP
        return JumpRule(least * stepped, stepped, _ERROR / squared, _PRESENCE_ERROR / squared)

    def jumps(self, spans: dict[int, tuple[float, float]], first_number: int) -> Jumps:
        """Plan a jump for each output in `spans`.

        `spans` has how long before an output its jump ends and starts, in the model's units.
        """
        lengths: list[list[tuple[float, int]]] = [[] for _ in self._lattices[1:]]
        moves, number = {}, first_number
        for output, (end, start) in spans.items():
            own: list[Move] = []
            for move in reversed(list(self._backwards(end * self._hop, start * self._hop))):
                if isinstance(move, Transfer):
                    own.append(move)
                    continue
                depth, length = move
                parts = math.floor(self._mu * length / self._hop / _LONGEST_LOCAL_STEP) + 1
                for _ in range(parts):
                    own.append(LocalStep(depth - 1, len(lengths[depth - 1])))
                    lengths[depth - 1].append((length / self._hop / parts, number))
                    number += 1
            moves[output] = tuple(own)
        used = max((depth for depth, steps in enumerate(lengths, 1) if steps), default=0)
        schedules = tuple(map(_local_schedule, self._lattices[1:], lengths[:used], strict=False))
        return Jumps(moves, {output: b - a for output, (a, b) in spans.items()}, schedules)

    def _backwards(self, end: float, start: float) -> Iterator[Transfer | tuple[int, float]]:
        """Yield a jump's moves from the last: transfers, and local steps' depths and lengths."""
        lattices, depth = self._lattices, 0
        deepest = math.floor(math.log(start / (_LEAST_GAP * self._stepped), 4) + 1e-9)
        deepest = min(max(deepest, 1), len(lattices) - 1)
        dispersed = later = end
        for earlier in self._edges(end, start):
            # The logarithmic mean makes a sum over geometric steps exact for any power of time.
            moment = (earlier - later) / math.log(earlier / later)
            moment = min(moment, start - _restricting(deepest))
            finer, unit = depth, 4**depth
            if not depth:
                depth, moment = 1, max(moment, end + SPLIT_TIME)
            elif dispersed >= self._stepped * unit and moment - dispersed >= SPLIT_TIME * unit:
                depth = min(depth + 1, deepest)
            yield Transfer(lattices[depth], lattices[finer], moment - dispersed)
            if lattices[depth].size == 1:
                # Nothing is left to disperse, so the rest needs no transfers.
                earlier = start
            yield depth, earlier - later
            dispersed, later = moment, earlier
            if later == start:
                break
        if lattices[depth].size > 1:
            left = start - dispersed - _restricting(depth)
            yield Transfer(lattices[depth], lattices[depth], left)
        for finer in reversed(range(depth)):
            yield Transfer(lattices[finer], lattices[finer + 1], RESTRICTION_TIME * 4**finer)

    def _edges(self, end: float, start: float) -> Iterator[float]:
        """Yield the times between a jump's steps, which all jumps share, to share transfers."""
        edge = self._stepped
        while (edge := edge * self._growth) * math.sqrt(self._growth) < start:
            if edge - end > SPLIT_TIME:
                yield edge
        yield start


def _restricting(depth: int) -> float:
    """Give the time that the restrictions down to this depth stand for."""
    return RESTRICTION_TIME * (4**depth - 1) / 3


def _local_schedule(domain: ColouredDomain, steps: Sequence[tuple[float, int]]) -> Schedule:
    """Give a schedule with an interval for each step, from its length and its step number."""
    mu, intervals = domain.model.mu, []
    substeps: dict[Substep, int] = {}
    for length, number in steps:
        # With this in place of the length, the trapezoid rule gives the exact decay.
        substep = Substep(0, 2 * math.tanh(mu * length / 2) / mu)
        intervals.append((Pass(substeps.setdefault(substep, len(substeps)), 1, 1, number),))
    used = max((number + 1 for _, number in steps), default=0)
    return Schedule(domain, tuple(substeps), tuple(intervals), len(steps), used)
