"""The model's parameters."""

import math
from dataclasses import dataclass
from typing import Self

from theory.validation import plain, positive_number, whole_number

# Far beyond any ecology, and narrow enough that no product in a formula overflows.
_SMALLEST, _LARGEST = 1e-40, 1e40


@dataclass(frozen=True)
class Model:
    """dn = (D lap n + b - mu n) dt + sigma sqrt(2 n) dW in `dim` dimensions, in Ito's sense.

    These are continuum parameters: `b` is per unit volume, whatever lattice is used later.
    """

    D: float
    b: float
    mu: float
    sigma: float
    dim: int = 2

    def __post_init__(self) -> None:
        _require_dispersal("D", self.D)
        for name in ("D", "b", "mu", "sigma"):
            value = positive_number(name, getattr(self, name))
            if not _SMALLEST <= value <= _LARGEST:
                raise ValueError(
                    f"{name} = {value} is outside {_SMALLEST} to {_LARGEST}: choose other units."
                )
            object.__setattr__(self, name, value)
        object.__setattr__(self, "dim", whole_number("dim", self.dim))

    @classmethod
    def from_scales(
        cls, *, correlation_length: float, rho: float, density: float, dim: int = 2, mu: float = 1
    ) -> Self:
        """The model with these three scales, which fix every stationary pattern.

        `mu` only sets the pace. Unless it is given, times are in units of 1 / mu.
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
        """Mean individuals of one species per unit volume, b / mu."""
        return self.b / self.mu

    @property
    def correlation_length(self) -> float:
        """lambda = sqrt(D / mu)."""
        return math.sqrt(self.D / self.mu)

    @property
    def rho(self) -> float:
        """sqrt(sigma^2 / b), a length in two dimensions."""
        return self.sigma / math.sqrt(self.b)


def _require_dispersal(name: str, value: object) -> None:
    if isinstance(number := plain(value), int | float) and number == 0:
        raise ValueError(
            f"{name} = 0 means no dispersal, so every place is a population of its own. For that, "
            "use the mean-field laws, such as theory.gamma_law(b=..., mu=..., sigma=...)."
        )
