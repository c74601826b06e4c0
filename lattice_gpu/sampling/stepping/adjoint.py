"""The exact moments and transform of the time steps themselves, to set beside the equation's."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from lattice_gpu.sampling.stepping.equations import Adjoint
from lattice_gpu.sampling.stepping.schedule import Schedule, Substep
from theory.array_types import Floats


class DiscreteEquations:
    """Values are (probes, cells). The schedule must not start with independent draws."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._cells = schedule, schedule.domain.cells
        hops = schedule.domain.hops()
        self._incoming = [hops[low:high] for low, high in self._cells.groups]
        self._numbers = lru_cache(maxsize=8)(self._numbers_of)

    def means(self, start: Floats, immigration: bool = True) -> Iterator[Floats]:
        """At each output."""
        mean = start.T.copy()
        for interval in range(len(self._schedule.intervals)):
            for substep in self._substeps(interval):
                places, kept, gain, _ = self._numbers(substep)
                inflow = self._incoming[substep.group] @ mean
                inflow += self._cells.supply[places, None] * immigration
                mean[places] = kept * mean[places] + gain * inflow
            yield mean.T.copy()

    def moments(self, weights: Floats, output: int) -> tuple[Adjoint, Adjoint]:
        """The mean and the variance of weights . n, followed backwards from one output."""
        count = len(weights)
        both = np.concatenate([weights, np.zeros_like(weights)]).T.copy()
        supplied = np.zeros(2 * count)
        for interval in reversed(range(output + 1)):
            for substep in reversed(list(self._substeps(interval))):
                places, kept, gain, scale = self._numbers(substep)
                held = both[places]
                noise = scale * held[:, :count] ** 2
                held[:, count:] += noise
                handed = gain * held
                supplied += np.einsum("i,ij->j", self._cells.supply[places], handed)
                # What a cell keeps of its own counts twice in its variance.
                held[:, count:] += noise
                held *= kept
                both += self._outgoing[substep.group] @ handed
        mean, variance = zip(np.split(both.T, 2), np.split(supplied[:, None], 2), strict=True)
        return Adjoint(*mean), Adjoint(*variance)

    def exponents(self, theta: Floats) -> Adjoint:
        """-log E exp(-theta . n) at the last output, for Poisson-gamma steps.

        For n' = s Gamma(Y / sigma^2 + Poisson(k n / s)), it is exactly
        (Y / sigma^2) log(1 + s u) + k n u / (1 + s u), where u is the weight on n'.
        """
        u, noise = theta.T.copy(), self._schedule.domain.model.sigma**2
        supplied = np.zeros_like(u)
        for interval in reversed(range(len(self._schedule.intervals))):
            for substep in reversed(list(self._substeps(interval))):
                places, kept, _, scale = self._numbers(substep)
                scaled = scale * u[places]
                handed = np.log1p(scaled) / noise
                supplied[places] += self._cells.supply[places, None] * handed
                u[places] *= kept / (1 + scaled)
                u += self._outgoing[substep.group] @ handed
        return Adjoint(u.T, supplied.T)

    @cached_property
    def _outgoing(self) -> list[sparse.csr_array]:
        return [rows.T.tocsr() for rows in self._incoming]

    def _substeps(self, interval: int) -> Iterator[Substep]:
        for one in self._schedule.intervals[interval]:
            for _ in range(one.repeats):
                yield from self._schedule.substeps_of(one)

    def _numbers_of(self, substep: Substep) -> tuple[slice, Floats, Floats, Floats]:
        assert substep.duration is not None
        places = slice(*self._cells.groups[substep.group])
        lost = self._cells.loss[places, None] * substep.duration / 2
        gain = substep.duration / (1 + lost)
        scale = self._schedule.domain.model.sigma**2 * gain
        return places, (1 - lost) / (1 + lost), gain, scale
