"""The true law of N(R), by Euler inversion of its transform (Abate and Whitt, 1995)."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from theory.array_types import Floats
from theory.community import Community, NoiseNodes, as_community, reference_species, relative_rates
from theory.continuum import disc_mean, gamma_laws
from theory.model import Model
from theory.moment_law import MomentLaw
from theory.transform import Complexes, fitted_exponent, laplace_exponent

_DAMPING = 20.0  # the value at 3x leaks into the value at x with weight exp(-20)
_AVERAGED = 14  # partial sums that Euler's method averages, less one
_MOST_TERMS = 200_000
# Past this many terms, only abundances within so many standard deviations are inverted.
_QUICK_TERMS, _NEAR_DEVIATIONS = 3000, 12
_MOST_SOLVED = 120  # past this many values of theta, fitting the exponent is quicker
_NODE_ACCURACY = 1e-7
_BLOCK = 2**17  # values of the transform that are held at once
_ROUNDING = 2e-15
_MARGIN = 300  # a result is kept only if it is this many times its own noise


class ExactLaw:
    """The law of the abundance in one disc or, with `counts`, of a Poisson number with that mean.

    A community's law is the average of its species'. A value that cannot be told from the
    inversion's noise is returned as 0.
    """

    def __init__(
        self, model: Model | Community, radius: float, *, counts: bool, refinement: int = 1
    ) -> None:
        self._community, reference = as_community(model), reference_species(model)
        self._law_of = partial(ExactLaw, radius=radius, counts=counts, refinement=refinement)
        self._exponent = partial(laplace_exponent, reference, radius, refinement=refinement)
        self._counts = counts
        # A species' psi(theta) is the reference's psi(noise theta), times immigration / noise.
        immigration, self._noise = relative_rates(model)
        self._factors = immigration / self._noise
        self._means = disc_mean(reference, radius) * immigration
        self._shapes, _ = gamma_laws(self._community, radius)

    def at_least(self, abundance: Floats) -> Floats:
        """Give P(N >= abundance), for abundances above 0."""
        return self._evaluate("at_least", abundance)

    def density(self, abundance: Floats) -> Floats:
        return self._evaluate("density", abundance)

    def _evaluate(self, quantity: str, abundance: Floats) -> Floats:
        invert = self._inverted_at_least if quantity == "at_least" else self._inverted_density
        if abundance.size == 0 or not (narrow := self._terms(abundance) > _QUICK_TERMS).any():
            return invert(abundance)
        if len(self._community) == 1:
            return self._of_narrow_law(quantity, abundance, invert)
        parts = [[one] for one in np.flatnonzero(narrow)] + [np.flatnonzero(~narrow)]
        laws = [(len(part), self._law_of(self._community[part])) for part in parts if len(part)]
        total: Any = sum(size * law._evaluate(quantity, abundance) for size, law in laws)
        return total / len(self._community)

    def _of_narrow_law(
        self, quantity: str, abundance: Floats, invert: Callable[[Floats], Floats]
    ) -> Floats:
        """Evaluate a law too narrow to invert by its gamma twin, as both are all but normal."""
        (mean,), (shape,) = self._means, self._shapes
        twin = MomentLaw(np.array(shape), np.array(mean / shape), counts=self._counts)
        result = np.array(getattr(twin, quantity)(abundance))
        spread = math.sqrt(mean * (mean / shape + self._counts))
        near = np.abs(abundance - mean) < _NEAR_DEVIATIONS * spread
        if near.any() and self._terms(abundance[near]).max() <= _MOST_TERMS:
            result[near] = invert(abundance[near])
        return result

    def _terms(self, x: Floats) -> Floats:
        """Count each species' terms. A narrow law needs frequencies beyond 1 / (its deviation)."""
        breadth = np.minimum(x.max() / self._means, 4) * np.sqrt(self._shapes)
        return 16 + np.ceil(3 * breadth)

    def _inverted_at_least(self, abundance: Floats) -> Floats:
        if not self._counts:
            return self._invert(abundance, lambda theta: -1 / theta).clip(max=1)
        result = np.empty_like(abundance)
        single = abundance == 1
        if single.any():
            result[single] = -np.expm1(-self.absence_exponents()).mean()
        result[~single] = self._invert(abundance[~single] - 1, lambda theta: -1 / theta)
        return result.clip(max=1)

    def _inverted_density(self, abundance: Floats) -> Floats:
        result = np.empty_like(abundance)
        absent = abundance == 0
        if absent.any():
            result[absent] = np.exp(-self.absence_exponents()).mean()
        values = self._invert(abundance[~absent], np.ones_like)
        # Below a narrow peak, what leaks from the peak can exceed the true value.
        leaks = math.exp(-_DAMPING) * np.sqrt(self._shapes) / self._means
        below_peak = (abundance[~absent, None] < self._means) & (self._shapes > 1)
        result[~absent] = np.where(values < _MARGIN * (leaks * below_peak).mean(axis=1), 0, values)
        return result

    def absence_exponents(self) -> Floats:
        """Give each species' psi(1). Its chance of having no Poisson individual is exp(-psi(1))."""
        nodes = NoiseNodes(self._noise, _NODE_ACCURACY)
        return self._factors * nodes.interpolate(self._exponent(nodes.values.astype(complex)).real)

    def _invert(self, x: Floats, multiplier: Callable[[Complexes], Complexes]) -> Floats:
        """Invert (exp(-psi) - 1) times the multiplier. Taking off 1 keeps rare events exact."""
        if x.size == 0:
            return x
        needed = self._terms(x).astype(int)
        order = np.arange(needed.max() + _AVERAGED + 1)
        s = (_DAMPING / 2 + 1j * np.pi * order) / x[:, None]
        theta: Any = -special.expm1(-s) if self._counts else s
        common = multiplier(theta) * (-1.0) ** order * (math.exp(_DAMPING / 2) / x[:, None])
        exponent, accuracy = self._quickest_exponent(theta)

        value, doubt = np.zeros((2, x.size))
        for species in self._groups(needed, x.size):
            plain = int(needed[species].max())
            used = np.s_[:, : plain + _AVERAGED + 1]
            psi = exponent(theta[used].ravel(), self._noise[species]) * self._factors[species, None]
            change = special.expm1(-psi).sum(axis=0).reshape(x.size, -1)
            terms = (change * common[used]).real
            whole, shorter = (
                (terms * self._weights(order[used[1]], x, count)).sum(axis=1)
                for count in (plain, plain - 1)
            )
            sensitivity = (np.abs(psi) * np.exp(-psi.real)).sum(axis=0).reshape(x.size, -1)
            noise = np.abs(common[used]) * (_ROUNDING * np.abs(change) + accuracy * sensitivity)
            value += whole
            doubt += noise.max(axis=1) + np.abs(whole - shorter)
        return np.where(value > _MARGIN * doubt, value, 0) / len(self._community)

    def _groups(self, needed: np.ndarray, abundances: int) -> Iterator[np.ndarray]:
        """Yield groups of species that need about as many terms, small enough to stay in cache."""
        octaves = np.log2(needed).astype(int)
        for octave in np.unique(octaves):
            species = np.flatnonzero(octaves == octave)
            blocks = species.size * abundances * 2 ** (octave + 1) // _BLOCK + 1
            yield from np.array_split(species, min(blocks, species.size))

    def _quickest_exponent(
        self, theta: Complexes
    ) -> tuple[Callable[[Complexes, Floats], Complexes], float]:
        """Give the quicker of a fitted and a solved psi(theta, factors), and its relative error."""
        if theta.size * self._noise.size > _MOST_SOLVED:
            sizes = np.abs(theta)
            return fitted_exponent(self._exponent, sizes.min() * self._noise.min(), sizes.max())

        def solved(theta: Complexes, factors: Floats) -> Complexes:
            return self._exponent(np.outer(factors, theta).ravel()).reshape(factors.size, -1)

        return solved, _ROUNDING

    def _weights(self, order: np.ndarray, x: Floats, whole: int) -> Floats:
        """Count `whole` terms in full, and taper the rest by Euler's binomial average."""
        weights = special.bdtrc((order - whole - 1).clip(-1, _AVERAGED), _AVERAGED, 0.5)
        if self._counts:
            # For a whole number n the series is a finite sum, which ends half-way through term n.
            finite = (1 + np.sign(x[:, None] - order)) / 2
            weights = np.where(x[:, None] <= order[-1], finite, weights)
        return weights * np.where(order == 0, 0.5, 1)
