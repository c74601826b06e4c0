"""The exact moments and transform of the time steps themselves, to set beside the equation's."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from lattice_gpu.sampling.stepping.schedule import Schedule, Substep
from theory.array_types import Floats
from theory.solutions.equations import Adjoint


class DiscreteEquations:
    """The recursions for a schedule's moments and transform, on values of (probes, cells).

    The schedule must not start with independent draws. Only `means` follows a logistic flow, which
    must have no competition.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._domain = schedule, schedule.domain
        hops = schedule.domain.hops()
        # In each row, a cell's rates of arrival from its neighbours.
        hops.data = self._domain.hop * np.repeat(self._domain.qualities, np.diff(hops.indptr))
        self._incoming = [hops[low:high] for low, high in self._domain.groups]
        self._numbers = lru_cache(maxsize=8)(self._numbers_of)

    def means(
        self,
        start: Floats,
        immigration: bool = True,
        jump: Callable[[Floats, int], Floats] | None = None,
    ) -> Iterator[Floats]:
        """Yield the means at each output. `jump` carries them up to the start of its steps."""
        mean = start.T.copy()
        for interval in range(len(self._schedule.intervals)):
            if jump:
                mean = np.ascontiguousarray(jump(mean.T, interval).T)
            for substep in self._substeps(interval):
                places, kept, gain, _ = self._numbers(substep)
                inflow = self._incoming[substep.group] @ mean
                inflow += self._domain.supply[places, None] * immigration
                growth = math.exp(self._schedule.growth * (substep.duration or 0) / 2)
                mean[places] = growth * (growth * kept * mean[places] + gain * inflow)
            yield mean.T.copy()

    def moments(self, weights: Floats, output: int) -> tuple[Adjoint, Adjoint]:
        """Give the mean and the variance of weights . n, followed backwards from one output.

        What is still to be undone has the mean w . n and the variance Var(w . n) + E[v . n]. A
        substep gives its cells the mean M = k n + g Y and the variance s (M + k n). By the law of
        total variance, undoing it adds s w^2 (M + k n) to the variance. So v gains s w^2 once on
        what came in, g Y, and twice on what was kept.
        """
        w, v = weights.T.copy(), np.zeros_like(weights.T, order="C")
        supplied = np.zeros((2, len(weights), 1))
        for substep in self._backwards(output):
            places, kept, gain, scale = self._numbers(substep)
            noise = scale * w[places] ** 2
            on_inflow = gain * w[places], gain * (v[places] + noise)
            w[places] *= kept
            v[places] = (v[places] + noise + noise) * kept
            # The inflow Y is the immigrants and the neighbours' hops.
            for adjoint, handed, total in zip((w, v), on_inflow, supplied, strict=True):
                total[:, 0] += np.einsum("i,ij->j", self._domain.supply[places], handed)
                adjoint += self._outgoing[substep.group] @ handed
        return Adjoint(w.T, supplied[0]), Adjoint(v.T, supplied[1])

    def exponents(self, theta: Floats) -> Adjoint:
        """Give -log E exp(-theta . n) at the last output, for Poisson-gamma steps.

        For n' = s Gamma(Y / sigma^2 + Poisson(k n / s)), it is exactly
        (Y / sigma^2) log(1 + s u) + k n u / (1 + s u), where u is the weight on n'.
        """
        u, noise = theta.T.copy(), self._domain.model.sigma**2
        supplied = np.zeros_like(u)
        for substep in self._backwards(len(self._schedule.intervals) - 1):
            places, kept, _, scale = self._numbers(substep)
            scaled = scale * u[places]
            handed = np.log1p(scaled) / noise
            supplied[places] += self._domain.supply[places, None] * handed
            u[places] *= kept / (1 + scaled)
            u += self._outgoing[substep.group] @ handed
        return Adjoint(u.T, supplied.T)

    @cached_property
    def _outgoing(self) -> list[sparse.csr_array]:
        return [rows.T.tocsr() for rows in self._incoming]

    def _backwards(self, output: int) -> Iterator[Substep]:
        for interval in reversed(range(output + 1)):
            yield from reversed(list(self._substeps(interval)))

    def _substeps(self, interval: int) -> Iterator[Substep]:
        for one in self._schedule.intervals[interval]:
            for _ in range(one.repeats):
                yield from self._schedule.substeps_of(one)

    def _numbers_of(self, substep: Substep) -> tuple[slice, Floats, Floats, Floats]:
        assert substep.duration is not None
        places = slice(*self._domain.groups[substep.group])
        lost = self._schedule.loss[places, None] * substep.duration / 2
        gain = substep.duration / (1 + lost)
        scale = self._domain.model.sigma**2 * gain
        return places, (1 - lost) / (1 + lost), gain, scale
