"""The moment equations and the Riccati equation on a domain, solved with no time steps.

With dn = (b - L n) dt + noise, everything follows from functions of the matrix L. Means go forwards
by L, and weights go backwards by its transpose L'. With the qualities on the diagonal of Q,
L' is Q^-1 L Q, so one method serves both. Values are (..., cells), in the domain's order.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import sparse, special
from scipy.sparse import linalg

from theory.array_types import Floats
from theory.solutions.domain import Domain

# Of the rates at which L's modes decay.
type Function = Callable[[Floats], Floats]

# Of a Chebyshev series: for means, and within a quadrature whose own error is larger.
_FULL_ACCURACY, _STEP_ACCURACY = 1e-13, 1e-8
_GAUSS_NODES = 4
# Each step of the Riccati equation is this much longer than the last, on the coarser of two grids.
_GROWTH = 1.7
# In the slowest mode's lifetimes: the length of the stationary Riccati equation's grid, and the
# time after which the equation is linear. Its square term then adds under 1e-5 of the exponent.
_GRID_LIFETIMES, _LINEAR_LIFETIMES = 16.0, 5.0
# Rows of L that are worked on while they are in cache.
_BLOCK_ROWS = 2**14
# The most that the logarithm of a growing field rises in one step of a grid.
_RISE = 0.5
# Beyond this, a variance of a variance would overflow.
MOST_INDIVIDUALS = 1e100
# Conjugate gradients that need more iterations get a coarse grid, of cells with this side.
_PLAIN_ITERATIONS, _COARSE_SIDE = 25, 8


class Adjoint(NamedTuple):
    """A quantity that is linear in the start: start . `to_start` + the sum of `supplied`."""

    to_start: Floats
    supplied: Floats


class Equations:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain

    @cached_property
    def slowest_rate(self) -> float:
        """Bound the slowest decay from below, by the longest that a line can expect to last."""
        domain, least = self.domain, self.domain.least_mu
        if least <= 0 or (domain.mu is None and (domain.habitat is None or not domain.absorbing)):
            return least
        bound = (self._matrix @ self._lifetimes).min() / self._lifetimes.max()
        # On a coarse scale, so that another machine's rounding gives the same plan.
        return least * 2 ** (math.floor(8 * math.log2(max(bound / least, 1))) / 8)

    def stationary_grid(self, theta: float) -> Floats:
        """Give the times at which the stationary Riccati equation is solved, until it is linear."""
        (grid,) = riccati_grids(self.domain, theta, [_GRID_LIFETIMES / self.slowest_rate])
        return grid[: np.searchsorted(grid, _LINEAR_LIFETIMES / self.slowest_rate) + 1]

    @cached_property
    def stationary_mean(self) -> Floats:
        if self.domain.is_homogeneous:
            return self.domain.cell_mean * self.domain.qualities
        return self.apply_to_means(self.domain.supply, np.reciprocal).clip(0)

    def rough_stationary_mean(self) -> Floats:
        """Solve for the mean to a few digits, at a cost that does not grow with lambda."""
        if self.domain.is_homogeneous:
            return self.stationary_mean
        if self.domain.b is None:
            return self.domain.supply * self._lifetimes
        qualities = self.domain.qualities
        return qualities * self._solved(self.domain.supply / qualities, 1e-4)

    def stationary_covariance(self, weights: Floats) -> Floats:
        """Give terms that add up to Var(weights . n) in the stationary state, over any fragments.

        The covariance solves the Lyapunov equation L C + C L' = 2 sigma^2 diag(mean). Unless the
        domain is homogeneous, that is done by the low-rank alternating-direction method.
        """
        noise = self.domain.model.sigma**2
        if self.domain.is_homogeneous:
            return noise * self.stationary_mean * weights * self.apply(weights, np.reciprocal)[0]
        low, high = self._spectrum
        shifts = np.geomspace(low, high, math.ceil(2.5 * math.log(high / low)) + 1)
        factors = [partial(_lyapunov_factor, shifts[: count + 1]) for count in range(len(shifts))]
        parts = self.apply(weights, *factors, accuracy=_STEP_ACCURACY)
        return 2 * noise * self.stationary_mean * sum(part * part for part in parts)

    def means(self, start: Floats, times: Sequence[float]) -> Iterator[Floats]:
        mean, supply = start, self.domain.supply
        for before, time in pairwise([0.0, *times]):
            # A series is accurate only beside the fastest growth that it allows for.
            pieces = max(math.ceil((time - before) / longest_step(self.domain) / 8), 1)
            piece = (time - before) / pieces
            for _ in range(pieces if piece else 0):
                left = self.apply_to_means(mean, partial(propagator, piece))
                come = self.apply_to_means(supply, partial(propagator_integral, piece))
                mean = (left + come).clip(0)
                if mean.max() > MOST_INDIVIDUALS and self.domain.least_mu < 0:
                    raise OverflowError(f"The mean passes {MOST_INDIVIDUALS:g}.")
            yield mean

    def moments(
        self, weights: Floats, times: Sequence[float], later: Floats | float = 0
    ) -> list[tuple[Adjoint, Adjoint]]:
        """Give the mean and the variance of weights . n at each time, from a fixed start.

        Their adjoints solve dw/dt = -L' w and dv/dt = -L' v + 2 sigma^2 w^2. The source of v is
        added at the nodes of a Gauss-Legendre quadrature. `later` is the v of any later epochs.
        """
        noise, found = 2 * self.domain.model.sigma**2, []
        nodes, shares = special.roots_legendre(_GAUSS_NODES)
        both = np.stack([weights, np.zeros_like(weights) + later])
        supplied = np.zeros_like(both)
        for edges in moment_grids(self.domain, times):
            for low, high in pairwise(edges):
                gaps = np.diff([-1, *nodes, 1]) * (high - low) / 2
                for gap, share in zip(gaps, [*shares, 0], strict=True):
                    both, supplied = self._diffuse(both, supplied, gap, _FULL_ACCURACY)
                    both[1] += noise * share * (high - low) / 2 * both[0] ** 2
            found.append((Adjoint(both[0], supplied[0]), Adjoint(both[1], supplied[1])))
        return found

    def exponents(
        self, theta: Floats, times: Sequence[float], refinement: int = 1
    ) -> list[Adjoint]:
        """Give -log E exp(-theta . n) at each time, from a fixed start.

        The Riccati equation du/dt = -L' u - sigma^2 u^2 is solved by Strang splitting on two grids,
        and Richardson extrapolation.
        """
        return self._extrapolated(theta, riccati_grids(self.domain, theta.max(), times), refinement)

    def _extrapolated(self, theta: Floats, grids: list[Floats], refinement: int) -> list[Adjoint]:
        coarse, fine = (self._split_steps(theta, grids, refinement * parts) for parts in (1, 2))
        return [
            Adjoint(*((4 * b - a) / 3 for a, b in zip(one, other, strict=True)))
            for one, other in zip(coarse, fine, strict=True)
        ]

    def stationary_exponent(self, theta: Floats) -> Floats:
        """Give terms that add up to -log E exp(-theta . n) at stationarity, over any fragments."""
        (last,) = self._extrapolated(theta, [self.stationary_grid(theta.max())], 1)
        return last.supplied + last.to_start * self.stationary_mean

    def apply(
        self, values: Floats, *functions: Function, accuracy: float = _FULL_ACCURACY
    ) -> list[Floats]:
        """Multiply weights by each function of the transpose of L."""
        if self.domain.is_unbroken:
            return self._by_modes(values, functions)
        return self._by_series(values, _chebyshev_series(functions, *self._spectrum, accuracy))

    def apply_to_means(self, values: Floats, function: Function) -> Floats:
        """Multiply means by a function of L."""
        return self.domain.qualities * self.apply(values / self.domain.qualities, function)[0]

    def _split_steps(self, u: Floats, grids: list[Floats], parts: int) -> Iterator[Adjoint]:
        noise = self.domain.model.sigma**2
        supplied: Floats = np.zeros_like(u)
        for edges in grids:
            for step in np.repeat(np.diff(edges) / parts, parts):
                u = u / (1 + noise * step / 2 * u)
                u, supplied = self._diffuse(u, supplied, step, _STEP_ACCURACY)
                u /= 1 + noise * step / 2 * u.clip(0)
            yield Adjoint(u, supplied)

    def _diffuse(
        self, values: Floats, supplied: Floats, time: float, accuracy: float
    ) -> tuple[Floats, Floats]:
        functions = partial(propagator, time), partial(propagator_integral, time)
        if self.domain.is_unbroken:
            # It is all one fragment, so it does not matter in which cells the supply is counted.
            (left,) = self.apply(values, functions[0])
            passed: Floats = values * functions[1](np.array(self.domain.model.mu))
        else:
            left, passed = self.apply(values, *functions, accuracy=accuracy)
        return left, supplied + passed * self.domain.supply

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
            back = partial(scipy.fft.idctn, axes=axes, overwrite_x=True)
        return [domain.gather(back(modes * function(self._mode_rates))) for function in functions]

    @property
    def _spectrum(self) -> tuple[float, float]:
        return self.slowest_rate, 2 * self.domain.fastest_rate

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        """Give the transpose of L."""
        return (sparse.diags_array(self.domain.loss) - self.domain.hops()).tocsr()

    @cached_property
    def _blocks(self) -> list[tuple[slice, sparse.csr_array]]:
        rows = (slice(at, at + _BLOCK_ROWS) for at in range(0, self.domain.size, _BLOCK_ROWS))
        return [(some, self._matrix[some]) for some in rows]

    def _by_series(self, values: Floats, series: Floats) -> list[Floats]:
        """Apply series of Chebyshev polynomials. exp(-L t) takes about sqrt(Omega t) terms.

        A map's fields start from these means, so the last bits of stored runs follow this rounding.
        """
        low, high = self._spectrum
        middle, half = (high + low) / 2, (high - low) / 2
        now = np.array(values.reshape(-1, self.domain.size).T, order="C")
        before, totals = np.zeros_like(now), [first / 2 * now for first in series[:, 0]]
        for order, coefficients in enumerate(series.T[1:]):
            for rows, block in self._blocks:
                following = block @ now
                following -= middle * now[rows]
                following *= (2 if order else 1) / half
                following = np.subtract(following, before[rows], out=before[rows])
                for total, coefficient in zip(totals, coefficients, strict=True):
                    total[rows] += coefficient * following
            before, now = now, before
        return [total.T.reshape(values.shape) for total in totals]

    @cached_property
    def _lifetimes(self) -> Floats:
        return self._solved(np.ones(self.domain.size), 1e-8)

    def _solved(self, values: Floats, accuracy: float) -> Floats:
        """Divide weights by the transpose of L, by conjugate gradients on its symmetric form."""
        matrix, qualities = self._matrix, self.domain.qualities
        matrix = matrix if self.domain.quality is None else sparse.diags_array(qualities) @ matrix
        solve = partial(linalg.cg, matrix, qualities * values, rtol=accuracy)
        found, unfinished = solve(maxiter=_PLAIN_ITERATIONS)
        if not unfinished:
            return found
        with self._preconditioner(matrix) as preconditioner:
            return solve(x0=found, M=preconditioner)[0]

    @contextmanager
    def _preconditioner(self, matrix: sparse.csr_array) -> Iterator[linalg.LinearOperator]:
        """Give Jacobi's preconditioner, plus a solution on a coarse grid that joins no fragments.

        SuperLU's factors are freed after use, since on a running thread they make an error at exit.
        """
        domain, diagonal = self.domain, matrix.diagonal()
        positions = np.array(np.unravel_index(domain.sites, domain.shape)) // _COARSE_SIDE
        coarse = np.ravel_multi_index(tuple(positions), domain.shape)
        _, parents = np.unique(coarse + domain.fragments * (coarse.max() + 1), return_inverse=True)
        spread = sparse.csr_array((np.ones(domain.size), parents, np.arange(domain.size + 1)))
        factors = [linalg.splu((spread.T @ matrix @ spread).tocsc(), "MMD_AT_PLUS_A")]

        def apply(residual: Floats) -> Floats:
            coarse = factors[0].solve(np.bincount(parents, residual))
            return residual / diagonal + coarse[parents]

        yield linalg.LinearOperator(self._matrix.shape, apply, dtype=float)
        factors.clear()


def _lyapunov_factor(shifts: Floats, rates: Floats) -> Floats:
    """Give the factor f of the last shift. Summed over the shifts, f(x) f(y) is 1 / (x + y)."""
    *earlier, last = shifts
    factor = math.sqrt(2 * last) / (rates + last)
    return math.prod(((rates - shift) / (rates + shift) for shift in earlier), start=factor)


def propagator(time: float, rates: Floats) -> Floats:
    return np.exp(-rates * time)


def propagator_integral(time: float, rates: Floats) -> Floats:
    """Integrate `propagator` over time, from 0."""
    return np.where(rates == 0, time, -np.expm1(-rates * time) / np.where(rates == 0, 1, rates))


def mode_rates(domain: Domain) -> Floats:
    """Give the decay rates of an unbroken domain's modes, in the order of `rfftn` or `dctn`."""
    *others, last = domain.shape
    turns = [np.arange(side) / (2 * side) for side in domain.shape]
    if domain.periodic:
        turns = [*map(scipy.fft.fftfreq, others), scipy.fft.rfftfreq(last)]
    mixing = sum(4 * np.sin(np.pi * along) ** 2 for along in np.ix_(*turns))
    return np.asarray(domain.model.mu + domain.hop * mixing)


def longest_step(domain: Domain) -> float:
    return _RISE / -domain.least_mu if domain.least_mu < 0 else math.inf


def moment_grids(domain: Domain, times: Sequence[float]) -> list[Floats]:
    return list(graded(0.5 / domain.fastest_rate, 2, times, longest_step(domain)))


def riccati_grids(domain: Domain, theta: float, times: Sequence[float]) -> list[Floats]:
    first = 0.25 / (domain.fastest_rate + domain.model.sigma**2 * theta)
    return list(graded(first, _GROWTH, times, longest_step(domain)))


def graded(first: float, growth: float, times: Sequence[float], longest: float) -> Iterator[Floats]:
    """Yield for each time a grid that leads to it from the one before, finest near 0."""
    for low, high in pairwise([0.0, *times]):
        ends = np.log1p(np.array([low, high]) * (growth - 1) / first) / math.log(growth)
        powers = np.linspace(ends[0], ends[1], math.ceil(ends[1] - ends[0]) + 1)
        grid = first * np.expm1(powers * math.log(growth)) / (growth - 1)
        counts = np.append(0, np.ceil(np.diff(grid) / longest).clip(1).cumsum())
        yield np.interp(np.arange(counts[-1] + 1), counts, grid)


def _chebyshev_series(
    functions: Sequence[Function], low: float, high: float, accuracy: float
) -> Floats:
    """Give the functions' Chebyshev coefficients, as (functions, terms) with the first doubled."""
    count = 32
    while True:
        rates = low + (high - low) * np.cos(np.pi * (np.arange(count) + 0.5) / count / 2) ** 2
        values = np.array([function(np.append(rates, low)) for function in functions])
        series, peaks = scipy.fft.dct(values[:, :-1]) / count, np.abs(values).max(axis=1)
        used = np.flatnonzero((np.abs(series) > accuracy * peaks[:, None]).any(axis=0))
        terms = used.max(initial=0) + 1
        # A coarse grid may miss all of a function that lies at the lowest rates.
        at_low = series @ (-1.0) ** np.arange(count) - series[:, 0] / 2
        is_seen = np.abs(at_low - values[:, -1]) <= 1e-3 * peaks + 1e-200
        if terms <= 0.75 * count and is_seen.all():
            return series[:, :terms]
        count *= 2
