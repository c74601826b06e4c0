"""The model's parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from theory.validation import plain, positive_number, real_number, whole_number

# Far beyond any ecology, and narrow enough that no product in a formula overflows.
_SMALLEST, _LARGEST = 1e-40, 1e40


@dataclass(frozen=True, repr=False)
class Model:
    """The parameters of one species, whose density n obeys an Ito equation.

    The equation is dn = (D lap n + b - mu n - c n^2) dt + sigma sqrt(2 n) dW, where lap is the
    Laplacian and c is the competition. Choose any units of length and time, and use the same units
    in every argument. These are continuum parameters, which do not depend on a lattice.

    The formulas and the three attributes describe a stationary state, and need b and mu above 0 and
    no competition. Any other model is simulated from a given field.

    Args:
        D: The diffusion coefficient, in length^2 / time.
        b: The immigration rate, in individuals / (length^dim time). It may be 0.
        mu: The death rate less the birth rate, per individual, in 1 / time. It may have any sign.
        sigma: The strength of demographic noise. sigma^2 is in individuals / time.
        dim: The number of spatial dimensions.
        competition: c, the extra death rate for each unit of density, in length^dim /
            (individuals time).

    Attributes:
        density: The mean density b / mu, in individuals / length^dim.
        correlation_length: lambda = sqrt(D / mu), a length.
        rho: sigma / sqrt(b), in length^(dim / 2). It sets the strength of clumping.

    Raises:
        ValueError: If a rate other than 0 is outside 1e-40 to 1e40 in size.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> model.density, model.correlation_length, model.rho
        (0.25, 5.0, 4.0)
    """

    D: float
    b: float
    mu: float
    sigma: float
    dim: int = 2
    competition: float = 0

    def __post_init__(self) -> None:
        _require_dispersal("D", self.D)
        checked = {name: positive_number(name, getattr(self, name)) for name in ("D", "sigma")}
        checked |= {
            name: real_number(name, getattr(self, name), 0) for name in ("b", "competition")
        }
        checked["mu"] = real_number("mu", self.mu)
        for name, value in checked.items():
            if value and not _SMALLEST <= abs(value) <= _LARGEST:
                raise ValueError(
                    f"{name} = {value} is outside {_SMALLEST} to {_LARGEST}: choose other units."
                )
            object.__setattr__(self, name, value)
        object.__setattr__(self, "dim", whole_number("dim", self.dim))

    def __repr__(self) -> str:
        shown = (
            f"{name}={one}" for name, one in vars(self).items() if one or name != "competition"
        )
        return f"Model({', '.join(shown)})"

    @classmethod
    def from_scales(
        cls, *, correlation_length: float, rho: float, density: float, dim: int = 2, mu: float = 1
    ) -> Self:
        """Make a model from the three scales that fix every stationary pattern.

        Args:
            correlation_length: lambda, a length.
            rho: The scale that sets the strength of clumping, in length^(dim / 2).
            density: The mean density of one species, in individuals / length^dim.
            dim: The number of spatial dimensions.
            mu: The death rate less the birth rate, in 1 / time. It only sets the time scale. With
                the default, times are in units of 1 / mu.

        Returns:
            The Model with D = lambda^2 mu, b = density mu and sigma = rho sqrt(b).

        Examples:
            >>> import theory
            >>> theory.Model.from_scales(correlation_length=5, rho=4, density=0.25)
            Model(D=25.0, b=0.25, mu=1.0, sigma=2.0, dim=2)
        """
        _require_dispersal("correlation_length", correlation_length)
        length = positive_number("correlation_length", correlation_length)
        rho = positive_number("rho", rho)
        density = positive_number("density", density)
        mu = positive_number("mu", mu)
        b = density * mu
        return cls(D=length * length * mu, b=b, mu=mu, sigma=rho * math.sqrt(b), dim=dim)

    @property
    def density(self) -> float:
        """Give the mean individuals of one species per unit volume, b / mu."""
        require_stationary_law(self)
        return self.b / self.mu

    @property
    def correlation_length(self) -> float:
        """Give lambda = sqrt(D / mu)."""
        require_stationary_law(self)
        return math.sqrt(self.D / self.mu)

    @property
    def rho(self) -> float:
        """Give sqrt(sigma^2 / b), a length in two dimensions."""
        require_stationary_law(self)
        return self.sigma / math.sqrt(self.b)


def lack_of_stationary_law(model: Any) -> str:
    """Say why a Model or a Community has no known stationary state, or give "" if it has one."""
    if model.competition:
        return f"competition = {model.competition:g} makes the equation nonlinear"
    if model.mu <= 0:
        return f"with mu = {model.mu:g} deaths do not outweigh births"
    return "" if np.all(model.b) else "with b = 0 a species dies out"


def require_stationary_law(model: Any) -> None:
    if lack := lack_of_stationary_law(model):
        remedy = "simulate it" if model.competition else "solve or simulate it"
        raise ValueError(
            f"This needs the model's stationary state, and none is known: {lack}. Follow the model "
            f"from a given field instead: {remedy} with `initial` and `times`."
        )


def _require_dispersal(name: str, value: object) -> None:
    if isinstance(number := plain(value, name), int | float) and number == 0:
        raise ValueError(
            f"{name} = 0 means no dispersal, so every place is a population of its own. For that, "
            "use the mean-field laws, such as theory.gamma_law(b=..., mu=..., sigma=...)."
        )
