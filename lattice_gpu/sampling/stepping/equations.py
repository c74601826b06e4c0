"""The equation's own solution on a domain, with no time steps.

With dn = (b - L n) dt + noise, everything follows from functions of the symmetric matrix L. Values
are (..., cells), in the domain's order.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.fft
from scipy import sparse, special
from scipy.sparse import linalg

from lattice_gpu.sampling.stepping.domain import Domain
from theory.array_types import Floats

# Of the rates at which L's modes decay.
Function: TypeAlias = Callable[[Floats], Floats]

_SERIES_ACCURACY = 1e-13
_GAUSS_NODES = 4
# Each step of the Riccati equation is this much longer than the last, on the coarser of two grids.
_GROWTH = 1.7
# After this many of the slowest mode's lifetimes, the start is forgotten.
_FORGETTING = 16.0


class Adjoint(NamedTuple):
    """A quantity that is linear in the start: start . `to_start` + the sum of `supplied`."""

    to_start: Floats
    supplied: Floats


class Equations:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain

    @cached_property
    def slowest_rate(self) -> float:
        """A lower bound, from the longest time that an individual's line can expect to last."""
        least = self.domain.mu_range[0]
        if self.domain.mu is None and (self.domain.habitat is None or not self.domain.absorbing):
            return least
        lasting, _ = linalg.cg(self._matrix, np.ones(self.domain.size), rtol=1e-8)
        bound = (self._matrix @ lasting).min() / lasting.max()
        # On a coarse scale, so that another machine's rounding gives the same plan.
        return least * 2 ** (math.floor(8 * math.log2(max(bound / least, 1))) / 8)

    @property
    def forgetting_time(self) -> float:
        return _FORGETTING / self.slowest_rate

    @cached_property
    def stationary_mean(self) -> Floats:
        if self.domain.is_homogeneous:
            return np.full(self.domain.size, self.domain.cell_mean)
        return self.apply(self.domain.cells.supply, np.reciprocal)[0].clip(0)

    def means(self, start: Floats, times: Sequence[float]) -> Iterator[Floats]:
        mean = start
        for before, time in pairwise([0.0, *times]):
            if time > before:
                (left,) = self.apply(mean, partial(propagator, time - before))
                (come,) = self.apply(
                    self.domain.cells.supply, partial(propagator_integral, time - before)
                )
                mean = (left + come).clip(0)
            yield mean

    def moments(self, weights: Floats, times: Sequence[float]) -> list[tuple[Adjoint, Adjoint]]:
        """The mean and the variance of weights . n at each time, from a fixed start."""
        noise, found = 2 * self.domain.model.sigma**2, []
        nodes, shares = special.roots_legendre(_GAUSS_NODES)
        both = np.stack([weights, np.zeros_like(weights)])
        supplied = np.zeros_like(both)
        for edges in graded(0.5 / self.domain.cells.loss.max(), 2, times):
            for low, high in pairwise(edges):
                gaps = np.diff([-1, *nodes, 1]) * (high - low) / 2
                for gap, share in zip(gaps, [*shares, 0], strict=True):
                    both, supplied = self._diffuse(both, supplied, gap)
                    both[1] += noise * share * (high - low) / 2 * both[0] ** 2
            found.append((Adjoint(both[0], supplied[0]), Adjoint(both[1], supplied[1])))
        return found

    def exponents(
        self, theta: Floats, times: Sequence[float], refinement: int = 1
    ) -> list[Adjoint]:
        """-log E exp(-theta . n) at each time, by the Riccati equation u' = -L u - sigma^2 u^2."""
        fastest = self.domain.cells.loss.max() + self.domain.model.sigma**2 * theta.max()
        grids = list(graded(0.25 / fastest, _GROWTH, times))
        coarse, fine = (
            self._split_steps(theta, grids, parts) for parts in (refinement, 2 * refinement)
        )
        return [
            Adjoint(*((4 * b - a) / 3 for a, b in zip(one, other, strict=True)))
            for one, other in zip(coarse, fine, strict=True)
        ]

    def apply(self, values: Floats, *functions: Function) -> list[Floats]:
        """f(L) values, for each f."""
        if self.domain.is_unbroken:
            return self._by_modes(values, functions)
        return self._by_series(values, functions)

    def _split_steps(self, u: Floats, grids: list[Floats], parts: int) -> Iterator[Adjoint]:
        noise = self.domain.model.sigma**2
        supplied: Floats = np.zeros_like(u)
        for edges in grids:
            for step in np.repeat(np.diff(edges) / parts, parts):
                u, supplied = self._diffuse(u / (1 + noise * step / 2 * u), supplied, step)
                u = u / (1 + noise * step / 2 * u.clip(0))
            yield Adjoint(u, supplied)

    def _diffuse(self, values: Floats, supplied: Floats, time: float) -> tuple[Floats, Floats]:
        if self.domain.is_unbroken:
            # It is all one fragment, so it does not matter in which cells the supply is counted.
            (left,) = self.apply(values, partial(propagator, time))
            passed: Floats = values * propagator_integral(time, np.array(self.domain.model.mu))
        else:
            left, passed = self.apply(
                values, partial(propagator, time), partial(propagator_integral, time)
            )
        return left, supplied + passed * self.domain.cells.supply

    @cached_property
    def _mode_rates(self) -> Floats:
        return mode_rates(self.domain)

    def _by_modes(self, values: Floats, functions: Sequence[Function]) -> list[Floats]:
        domain = self.domain
        axes = tuple(range(-len(domain.shape), 0))
        if domain.periodic:
            modes = scipy.fft.rfftn(domain.scatter(values), axes=axes)
            back = partial(scipy.fft.irfftn, s=domain.shape, axes=axes)
        else:
            modes = scipy.fft.dctn(domain.scatter(values), axes=axes)
            back = partial(scipy.fft.idctn, axes=axes)
        return [domain.gather(back(modes * function(self._mode_rates))) for function in functions]

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return (sparse.diags_array(self.domain.cells.loss) - self.domain.hops()).tocsr()

    def _by_series(self, values: Floats, functions: Sequence[Function]) -> list[Floats]:
        """In Chebyshev polynomials, which take about sqrt(Omega t) terms for exp(-L t)."""
        low, high = self.slowest_rate, 2 * float(self.domain.cells.loss.max())
        middle, half = (high + low) / 2, (high - low) / 2
        series = _chebyshev_series(functions, low, high)
        now = np.ascontiguousarray(values.reshape(-1, self.domain.size).T)
        before, totals = np.zeros_like(now), [first / 2 * now for first in series[:, 0]]
        for order, coefficients in enumerate(series.T[1:]):
            following = self._matrix @ now
            following -= middle * now
            following *= (2 if order else 1) / half
            following -= before
            before, now = now, following
            for total, coefficient in zip(totals, coefficients, strict=True):
                total += coefficient * now
        return [total.T.reshape(values.shape) for total in totals]


def propagator(time: float, rates: Floats) -> Floats:
    return np.exp(-rates * time)


def propagator_integral(time: float, rates: Floats) -> Floats:
    """The integral of `propagator`."""
    return -np.expm1(-rates * time) / rates


def mode_rates(domain: Domain) -> Floats:
    """Of an unbroken domain, as `rfftn` orders its modes or, if it is closed, as `dctn` does."""
    *others, last = domain.shape
    turns = [np.arange(side) / (2 * side) for side in domain.shape]
    if domain.periodic:
        turns = [*map(scipy.fft.fftfreq, others), scipy.fft.rfftfreq(last)]
    mixing = sum(4 * np.sin(np.pi * along) ** 2 for along in np.ix_(*turns))
    return np.asarray(domain.model.mu + domain.hop * mixing)


def graded(first: float, growth: float, times: Sequence[float]) -> Iterator[Floats]:
    """For each time, a grid that leads to it from the one before. It is finest near 0."""
    for low, high in pairwise([0.0, *times]):
        ends = np.log1p(np.array([low, high]) * (growth - 1) / first) / math.log(growth)
        powers = np.linspace(ends[0], ends[1], math.ceil(ends[1] - ends[0]) + 1)
        yield first * np.expm1(powers * math.log(growth)) / (growth - 1)


def _chebyshev_series(functions: Sequence[Function], low: float, high: float) -> Floats:
    """(functions, terms), with the first term doubled."""
    count = 32
    while True:
        rates = low + (high - low) * np.cos(np.pi * (np.arange(count) + 0.5) / count / 2) ** 2
        series = scipy.fft.dct([function(rates) for function in functions]) / count
        # Each function is greatest at the lowest rate, where a coarse grid may miss all of it.
        peaks = np.array([function(np.array([low])) for function in functions])
        used = np.flatnonzero((np.abs(series) > _SERIES_ACCURACY * peaks).any(axis=0))
        terms = used.max(initial=0) + 1
        at_low = series @ (-1.0) ** np.arange(count) - series[:, 0] / 2
        if terms <= 0.75 * count and np.allclose(at_low, peaks[:, 0], 1e-3, 1e-200):
            return series[:, :terms]
        count *= 2
