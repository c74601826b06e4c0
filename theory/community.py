"""Species that share D and mu, and differ in b and sigma. Each obeys the paper's equation.

A species' field is sigma^2 times one that has sigma = 1 and the immigration b / sigma^2. So one
solution, or one numerical scheme, serves them all.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from theory.array_types import Floats
from theory.model import Model, require_stationary_law
from theory.validation import untraced


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Community:
    """Independent species that share D and mu, each with its own b and sigma.

    `len(community)` is the number of species, and `community[i]` is the Model of species i. A slice
    or a list of indices gives a smaller Community.

    Args:
        D: The diffusion coefficient, in length^2 / time.
        mu: The death rate less the birth rate, per individual, in 1 / time.
        b: Each species' immigration rate, in individuals / (length^dim time). A single number
            serves every species.
        sigma: Each species' strength of demographic noise, or a single number for every species.
            sigma^2 is in individuals / time.
        dim: The number of spatial dimensions.
        competition: The c of `Model`, by which each species limits only itself.

    Attributes:
        density: Each species' mean density b / mu, in individuals / length^dim.
        correlation_length: lambda = sqrt(D / mu), a length that the species share.
        rho: Each species' sigma / sqrt(b), in length^(dim / 2).

    Examples:
        >>> import theory
        >>> community = theory.Community(D=1, mu=0.04, b=[0.01, 0.04], sigma=0.4)
        >>> community.density.tolist()
        [0.25, 1.0]
        >>> community[1]
        Model(D=1.0, b=0.04, mu=0.04, sigma=0.4, dim=2)
    """

    D: float
    mu: float
    b: Floats
    sigma: Floats
    dim: int
    competition: float

    def __init__(
        self,
        D: float,
        mu: float,
        b: ArrayLike,
        sigma: ArrayLike,
        dim: int = 2,
        competition: float = 0,
    ) -> None:
        rates = _one_for_each(b, sigma)
        for extreme in (np.min, np.max):
            own = {name: float(extreme(values)) for name, values in rates.items()}
            checked = Model(D, own["b"], mu, own["sigma"], dim, competition)
        for name, value in (vars(checked) | rates).items():
            object.__setattr__(self, name, value)

    @property
    def density(self) -> Floats:
        """Give each species' mean individuals per unit volume, b / mu."""
        require_stationary_law(self)
        return self.b / self.mu

    @property
    def correlation_length(self) -> float:
        """Give lambda = sqrt(D / mu), which the species share."""
        require_stationary_law(self)
        return math.sqrt(self.D / self.mu)

    @property
    def rho(self) -> Floats:
        """Give each species' sqrt(sigma^2 / b)."""
        require_stationary_law(self)
        return self.sigma / np.sqrt(self.b)

    def __len__(self) -> int:
        return len(self.b)

    @overload
    def __getitem__(self, index: int) -> Model: ...
    @overload
    def __getitem__(self, index: Any) -> Community: ...
    def __getitem__(self, index: Any) -> Model | Community:
        """One species, or for a slice or a list of indices a smaller community."""
        b, sigma = self.b[index], self.sigma[index]
        if np.ndim(b):
            return Community(self.D, self.mu, b, sigma, self.dim, self.competition)
        return Model(self.D, b, self.mu, sigma, self.dim, self.competition)

    def __iter__(self) -> Iterator[Model]:
        return (self[index] for index in range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Community) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return Community, (self.D, self.mu, self.b, self.sigma, self.dim, self.competition)

    def __repr__(self) -> str:
        competition = f", competition={self.competition:g}" * bool(self.competition)
        return (
            f"<Community of {len(self):,} species: D={self.D:g}, mu={self.mu:g}, "
            f"b from {self.b.min():.3g} to {self.b.max():.3g}, "
            f"sigma from {self.sigma.min():.3g} to {self.sigma.max():.3g}, dim={self.dim}"
            f"{competition}>"
        )

    def _key(self) -> tuple[Any, ...]:
        return self.D, self.mu, self.dim, self.competition, self.b.tobytes(), self.sigma.tobytes()


def _one_for_each(b: ArrayLike, sigma: ArrayLike) -> dict[str, Floats]:
    rates = {}
    for name, given in (("b", b), ("sigma", sigma)):
        untraced(name, given)
        try:
            values = np.asarray(given)
        except ValueError:
            values = np.empty(0)
        if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
            raise ValueError(f"{name} is not a list of numbers. Give one for each species.")
        allowed, least = (values >= 0, "of 0 or more") if name == "b" else (values > 0, "above 0")
        if (wrong := np.flatnonzero(~(allowed & np.isfinite(values)))).size:
            raise ValueError(
                f"{name}[{wrong[0]}] = {values.flat[wrong[0]]} is not allowed: give finite numbers "
                f"{least}."
            )
        rates[name] = values
    sizes = [values.size for values in rates.values() if values.ndim] or [1]
    if sizes[0] != sizes[-1]:
        raise ValueError(
            f"b has {sizes[0]} values and sigma has {sizes[1]}. Give one of each for every species."
        )
    for name, values in rates.items():
        rates[name] = np.full(sizes[0], values, np.float64)
        rates[name].flags.writeable = False
    return rates


def as_community(model: Model | Community) -> Community:
    if isinstance(model, Community):
        return model
    return Community(model.D, model.mu, model.b, model.sigma, model.dim, model.competition)


def reference_species(model: Model | Community) -> Model:
    """Give the species with the mean b and the greatest sigma, whose numerical errors are worst."""
    if isinstance(model, Model):
        return model
    return Model(model.D, _mean(model.b), model.mu, model.sigma.max(), model.dim, model.competition)


def average_species(model: Model | Community) -> Model:
    """Give the species whose stationary means and covariances are the averages of all species'."""
    if isinstance(model, Model):
        return model
    immigration, noise = relative_rates(model)
    reference = reference_species(model)
    return replace(reference, sigma=reference.sigma * math.sqrt(np.mean(immigration * noise)))


def relative_rates(model: Model | Community) -> tuple[Floats, Floats]:
    """Give each species' b and sigma^2, over those of `reference_species`."""
    community, reference = as_community(model), reference_species(model)
    immigration = community.b / reference.b if reference.b else np.ones(len(community))
    return immigration, (community.sigma / reference.sigma) ** 2


def density_variance(model: Model | Community) -> float:
    """Give the variance of the species' densities, over their mean squared.

    The pooled PCF ends this far above 1.
    """
    return float(np.var(relative_rates(model)[0]))


def _mean(values: Floats) -> float:
    """Give a mean that, for equal values, is that very number."""
    return float(values.min() + np.mean(values - values.min()))


class NoiseNodes:
    """A few values of sigma^2 to solve for, and interpolation from those to every species'.

    What is solved is analytic in log sigma^2, up to pi from the real axis. So interpolation at
    Chebyshev's points converges geometrically. A few distinct values are each solved.
    """

    def __init__(self, noise: Floats, accuracy: float) -> None:
        self.values, which = np.unique(noise, return_inverse=True)
        logs = np.log(noise)
        middle, half = (logs.max() + logs.min()) / 2, max(np.ptp(logs) / 2, 1e-9)
        count = math.ceil(-math.log(accuracy) / math.asinh(math.pi / half)) + 1
        if len(self.values) <= count:
            self._weights: Floats = np.eye(len(self.values))[which]
            return
        points = chebyshev.chebpts1(count)
        self.values = np.exp(middle + half * points)
        at_points = chebyshev.chebvander(points, count - 1)
        at_species = chebyshev.chebvander((logs - middle) / half, count - 1)
        self._weights = np.linalg.solve(at_points.T, at_species.T).T

    def interpolate(self, solved: Floats, species: Any = ...) -> Floats:
        """Interpolate from (nodes, ...) to (species, ...), in the logarithm where no node has 0."""
        if len(self.values) == 1:
            return solved.repeat(len(self._weights[species]), axis=0)
        is_positive = (solved > 0).all(axis=0)
        at_nodes = np.where(is_positive, np.log(np.where(is_positive, solved, 1)), solved)
        found = np.tensordot(self._weights[species], at_nodes, 1)
        return np.where(is_positive, np.exp(np.where(is_positive, found, 0)), found.clip(0))
