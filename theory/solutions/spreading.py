"""Exact values on a torus that starts from a given field.

A region's moments are linear in the start, by an adjoint that moves with the region. So one
solution, convolved with the start, serves the region at every place.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy import special

from theory.array_types import Floats
from theory.community import relative_rates
from theory.solutions.equations import (
    Adjoint,
    Equations,
    graded,
    longest_step,
    mode_rates,
    propagator,
    propagator_integral,
)
from theory.solutions.problem import Problem
from theory.solutions.species import BySpecies


def is_one_field_on_a_torus(problem: Problem) -> bool:
    """Say whether `Spreading` can solve the problem."""
    has_one_field = problem.initial is not None and len(problem.starts) == 1
    is_torus = problem.domain.periodic and problem.domain.is_unbroken
    return has_one_field and is_torus and len(problem.epochs) == 1


class Spreading:
    """The exact values that follow from one initial field on a torus.

    Maps are (times, *shape), and give the value with the region's corner at each cell.
    """

    def __init__(self, problem: Problem) -> None:
        # Variances are linear in sigma^2 and in b sigma^2, so this species has their average.
        immigration, noise = relative_rates(problem.species)
        average = problem.of_one_species(float(immigration @ noise / noise.sum()), noise.mean())
        self._problem, self._times = problem, problem.output_times
        self._domain = average.domain.unbroken()
        self._equations, start = Equations(self._domain), problem.domain.scatter(problem.starts[0])
        self._total, self._spectrum = start.sum(), scipy.fft.rfftn(start)

    def variance(self, region: NDArray[Any]) -> Floats:
        return self._variance(self._weights(region), self._times)

    def presence(self, region: NDArray[Any]) -> Floats:
        def solve(one: Problem) -> dict[str, Floats]:
            equations = Equations(one.domain.unbroken())
            exponents = equations.exponents(self._weights(region), self._times)
            return {"exponent": self._everywhere(exponents)}

        return BySpecies(self._problem, solve).presence("exponent")

    def autocovariance(self, region: NDArray[Any]) -> Floats:
        """Give the covariance of a region's abundance at the first time and at each time.

        Given the field n at the first time, the later abundance has the mean w' . n plus a
        constant, where w' = exp(-L lag) w. So this is the covariance of w . n and w' . n, which is
        a quarter of the variance of their sum less the variance of their difference.
        """
        weights, first, maps = self._weights(region), self._times[0], []
        for time in self._times:
            (later,) = self._equations.apply(weights, partial(propagator, time - first))
            (of_sum,) = self._variance(weights + later, [first])
            (of_difference,) = self._variance(weights - later, [first])
            maps.append((of_sum - of_difference) / 4)
        return np.array(maps)

    def covariance_by_offset(self, time: float) -> Floats:
        """Give the covariance of two cells at each offset, averaged over all places.

        Noise enters every Fourier mode at 2 sigma^2 times the mean total, and then decays at twice
        the mode's rate. That is integrated over the past by Gauss-Legendre quadrature.
        """
        domain, mu = self._domain, np.array(self._domain.model.mu)
        rates, (nodes, shares) = mode_rates(domain), special.roots_legendre(6)
        spectrum = np.zeros_like(rates)
        first = 0.5 / (rates.max() if mu > 0 else 2 * domain.fastest_rate)
        for low, high in pairwise(next(graded(first, 2, [time], longest_step(domain)))):
            for ago, share in zip(low + (nodes + 1) * (high - low) / 2, shares, strict=True):
                total = self._total * propagator(time - ago, mu)
                total += domain.supply.sum() * propagator_integral(time - ago, mu)
                noise = domain.model.sigma**2 * total * share * (high - low)
                spectrum += noise * propagator(2 * ago, rates)
        return scipy.fft.irfftn(spectrum, domain.shape) / domain.size

    def _weights(self, region: NDArray[Any]) -> Floats:
        room = [(0, side - own) for side, own in zip(self._domain.shape, region.shape, strict=True)]
        return np.pad(region * 1.0, room).ravel()

    def _variance(self, weights: Floats, times: Sequence[float]) -> Floats:
        return self._everywhere([one for _, one in self._equations.moments(weights, times)]).sum(0)

    def _everywhere(self, adjoints: Sequence[Adjoint]) -> Floats:
        """Give maps of the part that comes from the start, and of the part from immigrants."""
        maps, shape = [], self._domain.shape
        for to_start, supplied in adjoints:
            spectrum = self._spectrum * np.conj(scipy.fft.rfftn(to_start.reshape(shape)))
            maps.append([scipy.fft.irfftn(spectrum, shape).clip(0), np.full(shape, supplied.sum())])
        return np.stack(maps, axis=1)
