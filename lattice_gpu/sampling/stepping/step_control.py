"""Step-size control: how long each time step is.

A step of dt adds Omega dt^2 / 4 times the second derivative in time to the equation. A rough field
changes on the scale of its age t, so steps that grow as sqrt(t) keep the same relative error.
Presence is read backwards from an output, so under strong noise the steps shorten before each one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, pairwise
from typing import NamedTuple

from lattice_gpu.sampling.stepping.schedule import EqualSteps

# Before an output where the mean is not uniform, steps are at most this many times the very first.
# They grow backwards from it, on this time scale in units of 1 / Omega.
_APPROACH, _APPROACH_TIME = 4.0, 2.0


def shortening_steps(count: int, fastest: float) -> tuple[float, ...]:
    """Give steps that, counted back from an output, grow as the squares towards the full step."""
    return tuple(2 / fastest * (number / (count + 1)) ** 2 for number in range(1, count + 1))


class JumpRule(NamedTuple):
    """A gap of at least `least_gap` is jumped, but for the time `stepped` at its end."""

    least_gap: float
    stepped: float
    # What that may add to the relative errors.
    error: float
    presence_error: float


NEVER = JumpRule(math.inf, math.inf, 0.0, 0.0)


class Gap(NamedTuple):
    """The steps from one output to the next. A jump takes the place of any `early` ones."""

    early: list[EqualSteps]
    late: list[EqualSteps]


def duration_of(stretches: Sequence[EqualSteps]) -> float:
    return math.fsum(step * count for step, count in stretches)


@dataclass(frozen=True)
class StepControl:
    """The limits on time steps. In a `stationary` run, only lags between outputs can be wrong."""

    fastest: float  # the greatest Omega
    stationary: bool
    homogeneous: bool
    first_step: float = math.inf  # the first step, times Omega
    longest: float = math.inf
    shortening: int = 0  # the count of `shortening_steps` before each output
    # Whether steps at the limit are exactly 2 / Omega, which needs no Poisson number.
    full_steps: bool = False
    jumping: JumpRule = NEVER

    def intervals(self, times: Sequence[float]) -> list[list[EqualSteps]]:
        """List the steps whose errors are measured, with very short ones in place of any jump."""
        return [gap.early + gap.late for gap in self.gaps(times)]

    def gaps(self, times: Sequence[float]) -> list[Gap]:
        spans = pairwise([0.0, *times])
        return [self._gap(start, stop, index == 0) for index, (start, stop) in enumerate(spans)]

    def _gap(self, start: float, stop: float, is_first: bool) -> Gap:
        if stop - start >= self.jumping.least_gap:
            limit = partial(self._limit, start, stop, is_first)
            late, _ = self._last_steps(start, stop, limit)
            stepped = self.jumping.stepped
            step = limit((stop - stepped, stop))
            if (count := math.ceil((stepped - duration_of(late)) / step)) > 0:
                late.insert(0, EqualSteps(step, count))
            if duration_of(late) <= (stop - start) / 2:
                early = replace(self, shortening=0)._interval(
                    start, stop - duration_of(late), is_first
                )
                return Gap([EqualSteps(length / 2, 2 * n) for length, n in early], late)
        return Gap([], self._interval(start, stop, is_first))

    def _interval(self, start: float, stop: float, is_first: bool) -> list[EqualSteps]:
        """Give the steps from one output to the next.

        The shortening steps come off the end. The rest is cut into pieces over which the limit
        changes little, and each piece is filled with equal steps.
        """
        limit = partial(self._limit, start, stop, is_first)
        last, left = self._last_steps(start, stop, limit)
        if not left:
            return last
        edges, end = [start], start + left if last else stop
        for edge in self._edges(start, stop):
            # No sliver of a step.
            if min(edge - edges[-1], end - edge) >= limit((edge, edge)):
                edges.append(edge)
        steps = []
        # Pieces that have the same limit are filled as one.
        for step, group in groupby(pairwise([*edges, end]), limit):
            pieces = list(group)
            steps += self._filling(pieces[-1][1] - pieces[0][0], step)
        return steps + last

    def _limit(
        self, start: float, stop: float, is_first: bool, piece: tuple[float, float]
    ) -> float:
        """Give the longest step at the middle of a piece of an interval."""
        age = time = sum(piece) / 2
        if self.stationary:
            # Only the lag across the interval can be wrong, and the first has none.
            age = math.inf if is_first else stop - start
        growth = math.sqrt(1 + self.fastest * age)
        if not self.homogeneous:
            left = self.fastest * (stop - time) / _APPROACH_TIME
            growth = min(growth, _APPROACH * math.sqrt(1 + left))
        return min(min(self.first_step * growth, 2) / self.fastest, self.longest)

    def _last_steps(
        self, start: float, stop: float, limit: Callable[[tuple[float, float]], float]
    ) -> tuple[list[EqualSteps], float]:
        """Give the shortening steps that are below the limit, and the time left before them."""
        stretches: list[EqualSteps] = []
        left = stop - start
        for step in shortening_steps(self.shortening, self.fastest):
            if not left or step >= limit((start + max(left - step, 0), start + left)):
                break
            if left < 2 * step:
                return [*self._filling(left, step), *stretches[::-1]], 0.0
            stretches.append(EqualSteps(step, 1))
            left -= step
        return stretches[::-1], left

    def _filling(self, length: float, step: float) -> list[EqualSteps]:
        """Fill a length of time with the fewest steps of at most `step`."""
        count = max(math.ceil(length / step * (1 - 1e-12)), 1)
        if self.full_steps and step == 2 / self.fastest and count > 2:
            rest = min(length / 2 - (count - 2) * step / 2, step)
            return [EqualSteps(step, count - 2), EqualSteps(rest, 2)]
        return [EqualSteps(length / count, count)]

    def _edges(self, start: float, stop: float) -> list[float]:
        """List the times at which the age, or the time that is left, has doubled."""
        doublings = range(1, math.ceil(math.log2(2 + self.fastest * stop)))
        ages = [(2**power - 1) / self.fastest for power in doublings]
        edges = [] if self.stationary else ages
        if not self.homogeneous:
            edges = [*edges, *(stop - _APPROACH_TIME * age for age in ages)]
        return sorted(edge for edge in edges if start < edge < stop)
