"""How long each time step is.

A step of dt adds Omega dt^2 / 4 times the second derivative in time to the equation. A rough field
changes on the scale of its age t, so steps that grow as sqrt(t) keep the same relative error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from lattice_gpu.sampling.course import Stretch

# Before an output on uneven ground, steps are at most this many times the very first. They grow
# backwards from it, on this time scale in units of 1 / Omega.
_APPROACH, _APPROACH_TIME = 4.0, 2.0


@dataclass(frozen=True)
class Pacing:
    """`settled` runs start from the stationary state, so only lags between outputs can be wrong."""

    fastest: float  # the greatest Omega
    settled: bool
    even: bool
    fineness: float = math.inf  # the first step, times Omega
    longest: float = math.inf

    def legs(self, times: Sequence[float]) -> list[list[Stretch]]:
        spans = pairwise([0.0, *times])
        return [self._leg(start, stop, index == 0) for index, (start, stop) in enumerate(spans)]

    def _leg(self, start: float, stop: float, is_first: bool) -> list[Stretch]:
        def limit(piece: tuple[float, float]) -> float:
            time = sum(piece) / 2
            age = (math.inf if is_first else stop - start) if self.settled else time
            growth = math.sqrt(1 + self.fastest * age)
            if not self.even:
                left = self.fastest * (stop - time) / _APPROACH_TIME
                growth = min(growth, _APPROACH * math.sqrt(1 + left))
            return min(min(self.fineness * growth, 2) / self.fastest, self.longest)

        if stop == start:
            return []
        edges = [start]
        for edge in self._edges(start, stop):
            # No sliver of a step.
            if min(edge - edges[-1], stop - edge) >= limit((edge, edge)):
                edges.append(edge)
        stretches = []
        for step, group in groupby(pairwise([*edges, stop]), limit):
            pieces = list(group)
            length = pieces[-1][1] - pieces[0][0]
            count = max(math.ceil(length / step * (1 - 1e-12)), 1)
            stretches.append(Stretch(length / count, count))
        return stretches

    def _edges(self, start: float, stop: float) -> list[float]:
        """Where the age, or the time that is left, has doubled."""
        doublings = range(1, math.ceil(math.log2(2 + self.fastest * stop)))
        ages = [(2**power - 1) / self.fastest for power in doublings]
        edges = [] if self.settled else ages
        if not self.even:
            edges = [*edges, *(stop - _APPROACH_TIME * age for age in ages)]
        return sorted(edge for edge in edges if start < edge < stop)
