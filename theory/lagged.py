"""The stationary covariance between two times, in continuous space."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate

from theory.array_types import Floats
from theory.community import Community, average_species
from theory.continuum import covariance
from theory.model import Model
from theory.validation import positive_array


def lagged_covariance(model: Model | Community, r: ArrayLike, t: ArrayLike) -> Floats:
    """Give the stationary covariance of the density at two points and times, in continuous space.

    C(r, t) is (rho density)^2 / (4 pi lambda^2)^(dim / 2) times the integral over s > mu t of
    exp(-s - r^2 / (4 lambda^2 s)) / s^(dim / 2). C(r, 0) is `covariance`. On a lattice, give `lag`
    to `lattice_covariance` or to `infinite_lattice_covariance`.

    Args:
        model: A Model, or a Community for the average over its species.
        r: Distances, in the model's unit of length.
        t: Time lags, in the model's unit of time.

    Returns:
        C(r, t) in (individuals / length^dim)^2, with `r` and `t` broadcast together.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> theory.lagged_covariance(model, 5, [0, 25]).round(4).tolist()
        [0.0027, 0.0006]
    """
    model = average_species(model)
    r, t = np.broadcast_arrays(
        positive_array("r", r, or_zero=True), positive_array("t", t, or_zero=True)
    )
    values, later = np.array(covariance(model, r)), t > 0
    length = model.correlation_length
    height = (model.rho * model.density) ** 2 / (4 * math.pi * length**2) ** (model.dim / 2)
    pairs = zip((r[later] / length / 2) ** 2, model.mu * t[later], strict=True)
    values[later] = [height * _since(lag, reach, model.dim) for reach, lag in pairs]
    return values[()]


def _since(lag: float, reach: float, dim: int) -> float:
    """Integrate exp(-s - reach / s) / s^(dim / 2) over s > lag, in the variable log(s / lag)."""
    peak = max(lag, math.sqrt(reach))
    least = peak + reach / peak
    if least > 800:
        return 0.0

    def integrand(log: float) -> float:
        s = lag * math.exp(log)
        return math.exp(least - s - reach / s) * s ** (1 - dim / 2)

    # Outside these, the exponent is 60 or more above its least.
    low, high = (math.log(s / lag) for s in (max(lag, reach / (least + 60)), least + 60))
    middle = [math.log(peak / lag)]
    total, _ = integrate.quad(
        integrand, low, high, points=middle, epsabs=0, epsrel=1e-11, limit=200
    )
    return total * math.exp(-least)
