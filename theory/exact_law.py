"""The true law of N(R), by Euler inversion of its transform (Abate and Whitt, 1995)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from theory.array_types import Floats
from theory.continuum import disc_mean, gamma_shape
from theory.model import Model
from theory.moment_law import MomentLaw
from theory.transform import Complexes, fitted_exponent, laplace_exponent

_DAMPING = 20.0  # the value at 3x leaks into the value at x with weight exp(-20)
_AVERAGED = 14  # partial sums that Euler's method averages, less one
_MOST_TERMS = 200_000
# Past this many terms, only abundances within so many standard deviations are inverted.
_QUICK_TERMS, _NEAR_DEVIATIONS = 3000, 12
_MOST_SOLVED = 120  # past this many values of theta, fitting the exponent is quicker
_ROUNDING = 2e-15
_MARGIN = 300  # a result is kept only if it is this many times its own noise


class ExactLaw:
    """Abundance in one disc or, with `counts`, a Poisson number of individuals with that mean.

    A value that cannot be told from the inversion's noise is returned as 0.
    """

    def __init__(self, model: Model, radius: float, *, counts: bool, refinement: int = 1) -> None:
        self._exponent = partial(laplace_exponent, model, radius, refinement=refinement)
        self._counts = counts
        self._mean = float(disc_mean(model, radius))
        self._shape = float(gamma_shape(model, radius))

    def at_least(self, abundance: Floats) -> Floats:
        """P(N >= abundance), for abundances above 0."""
        return self._evaluate("at_least", abundance)

    def density(self, abundance: Floats) -> Floats:
        return self._evaluate("density", abundance)

    def _evaluate(self, quantity: str, abundance: Floats) -> Floats:
        """A law that is too narrow to invert is all but normal, and so is its gamma twin."""
        invert = self._inverted_at_least if quantity == "at_least" else self._inverted_density
        if abundance.size == 0 or self._terms(abundance) <= _QUICK_TERMS:
            return invert(abundance)
        scale = self._mean / self._shape
        twin = MomentLaw(np.array(self._shape), np.array(scale), counts=self._counts)
        result = np.array(getattr(twin, quantity)(abundance))
        spread = math.sqrt(self._mean * (scale + self._counts))
        near = np.abs(abundance - self._mean) < _NEAR_DEVIATIONS * spread
        if near.any() and self._terms(abundance[near]) <= _MOST_TERMS:
            result[near] = invert(abundance[near])
        return result

    def _terms(self, x: Floats) -> int:
        """A narrow law needs frequencies up to several times 1 / (its standard deviation)."""
        breadth = min(x.max() / self._mean, 4) * math.sqrt(self._shape)
        return 16 + math.ceil(3 * breadth)

    def _inverted_at_least(self, abundance: Floats) -> Floats:
        if not self._counts:
            return self._invert(abundance, lambda theta: -1 / theta).clip(max=1)
        result = np.empty_like(abundance)
        single = abundance == 1
        if single.any():
            result[single] = -math.expm1(-self._exponent_at_one())
        result[~single] = self._invert(abundance[~single] - 1, lambda theta: -1 / theta)
        return result.clip(max=1)

    def _inverted_density(self, abundance: Floats) -> Floats:
        result = np.empty_like(abundance)
        absent = abundance == 0
        if absent.any():
            result[absent] = math.exp(-self._exponent_at_one())
        values = self._invert(abundance[~absent], np.ones_like)
        # Below a narrow peak, what leaks from the peak can exceed the true value.
        leak = math.exp(-_DAMPING) * math.sqrt(self._shape) / self._mean
        below_peak = (abundance[~absent] < self._mean) & (self._shape > 1)
        result[~absent] = np.where(below_peak & (values < _MARGIN * leak), 0, values)
        return result

    def _exponent_at_one(self) -> float:
        return float(self._exponent(np.ones(1, complex))[0].real)

    def _invert(self, x: Floats, multiplier: Callable[[Complexes], Complexes]) -> Floats:
        """Invert (exp(-psi) - 1) times the multiplier. Taking off 1 keeps rare events exact."""
        if x.size == 0:
            return x
        plain = self._terms(x)
        order = np.arange(plain + _AVERAGED + 1)
        s = (_DAMPING / 2 + 1j * np.pi * order) / x[:, None]
        theta: Any = -special.expm1(-s) if self._counts else s
        psi, accuracy = self._exponents(theta)
        terms = special.expm1(-psi) * multiplier(theta) * (-1.0) ** order
        terms *= math.exp(_DAMPING / 2) / x[:, None]

        value, shorter = (
            (terms.real * self._weights(order, x, whole)).sum(axis=1)
            for whole in (plain, plain - 1)
        )
        sensitivity = np.abs(psi * np.exp(-psi) / special.expm1(-psi))
        noise = (np.abs(terms) * (_ROUNDING + accuracy * sensitivity)).max(axis=1)
        return np.where(value > _MARGIN * (noise + np.abs(value - shorter)), value, 0)

    def _exponents(self, theta: Complexes) -> tuple[Complexes, float]:
        exponent: Callable[[Complexes], Complexes] = self._exponent
        accuracy = _ROUNDING
        if theta.size > _MOST_SOLVED:
            sizes = np.abs(theta)
            exponent, accuracy = fitted_exponent(exponent, sizes.min(), sizes.max())
        return exponent(theta.ravel()).reshape(theta.shape), accuracy

    def _weights(self, order: np.ndarray, x: Floats, whole: int) -> Floats:
        """Count `whole` terms in full, and taper the rest by Euler's binomial average."""
        weights = special.bdtrc((order - whole - 1).clip(-1, _AVERAGED), _AVERAGED, 0.5)
        if self._counts:
            # For a whole number n the series is a finite sum, which ends half-way through term n.
            finite = (1 + np.sign(x[:, None] - order)) / 2
            weights = np.where(x[:, None] <= order[-1], finite, weights)
        return weights * np.where(order == 0, 0.5, 1)
