"""The exact moments and transform of the time steps themselves, to set beside the equation's."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from lattice_gpu.sampling.course import Course, Move
from lattice_gpu.sampling.relaxing import Response
from theory.checks import Floats


class Recursion:
    """Values are (probes, cells). The course must not start with independent draws."""

    def __init__(self, course: Course) -> None:
        self._course, self._cells = course, course.ground.cells
        hops = course.ground.hops()
        self._incoming = [hops[low:high] for low, high in self._cells.groups]
        self._numbers = lru_cache(maxsize=8)(self._numbers_of)

    def means(self, start: Floats, immigration: bool = True) -> Iterator[Floats]:
        """At each output."""
        mean = start.T.copy()
        for leg in range(len(self._course.legs)):
            for move in self._moves(leg):
                places, kept, gain, _ = self._numbers(move)
                inflow = self._incoming[move.group] @ mean
                inflow += self._cells.supply[places, None] * immigration
                mean[places] = kept * mean[places] + gain * inflow
            yield mean.T.copy()

    def moments(self, weights: Floats, output: int) -> tuple[Response, Response]:
        """The mean and the variance of weights . n, followed backwards from one output."""
        count = len(weights)
        both = np.concatenate([weights, np.zeros_like(weights)]).T.copy()
        supplied = np.zeros(2 * count)
        for leg in reversed(range(output + 1)):
            for move in reversed(list(self._moves(leg))):
                places, kept, gain, scale = self._numbers(move)
                held = both[places]
                noise = scale * held[:, :count] ** 2
                held[:, count:] += noise
                handed = gain * held
                supplied += np.einsum("i,ij->j", self._cells.supply[places], handed)
                # What a cell keeps of its own counts twice in its variance.
                held[:, count:] += noise
                held *= kept
                both += self._outgoing[move.group] @ handed
        mean, variance = zip(np.split(both.T, 2), np.split(supplied[:, None], 2), strict=True)
        return Response(*mean), Response(*variance)

    def exponents(self, theta: Floats) -> Response:
        """-log E exp(-theta . n) at the last output, for Poisson-gamma steps.

        For n' = s Gamma(Y / sigma^2 + Poisson(k n / s)), it is exactly
        (Y / sigma^2) log(1 + s u) + k n u / (1 + s u), where u is the weight on n'.
        """
        u, noise = theta.T.copy(), self._course.ground.model.sigma**2
        supplied = np.zeros_like(u)
        for leg in reversed(range(len(self._course.legs))):
            for move in reversed(list(self._moves(leg))):
                places, kept, _, scale = self._numbers(move)
                scaled = scale * u[places]
                handed = np.log1p(scaled) / noise
                supplied[places] += self._cells.supply[places, None] * handed
                u[places] *= kept / (1 + scaled)
                u += self._outgoing[move.group] @ handed
        return Response(u.T, supplied.T)

    @cached_property
    def _outgoing(self) -> list[sparse.csr_array]:
        return [rows.T.tocsr() for rows in self._incoming]

    def _moves(self, leg: int) -> Iterator[Move]:
        for one in self._course.legs[leg]:
            for _ in range(one.repeats):
                yield from self._course.moves_of(one)

    def _numbers_of(self, move: Move) -> tuple[slice, Floats, Floats, Floats]:
        assert move.duration is not None
        places = slice(*self._cells.groups[move.group])
        lost = self._cells.loss[places, None] * move.duration / 2
        gain = move.duration / (1 + lost)
        scale = self._course.ground.model.sigma**2 * gain
        return places, (1 - lost) / (1 + lost), gain, scale
