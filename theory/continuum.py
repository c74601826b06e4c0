"""The first two moments in continuous space. A disc is a segment in 1-D and a ball in 3-D.

A community's means, variances and covariances are the averages of its species' own.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from theory.array_types import Floats
from theory.community import (
    Community,
    average_species,
    density_variance,
    reference_species,
    relative_rates,
)
from theory.model import Model
from theory.validation import positive_array

# SciPy's Bessel functions give NaN from about 1e9; by here their leading terms are exact.
_ASYMPTOTIC = 1e8


def covariance(model: Model | Community, r: ArrayLike) -> Floats:
    """Give the stationary covariance of the density at two points, in continuous space.

    C(r) = (rho density)^2 x^v K_v(x) / (2 pi lambda^2)^(dim / 2), where x = r / lambda, v = 1 - dim
    / 2 and K is the modified Bessel function of the second kind.

    Args:
        model: A Model, or a Community for the average over its species.
        r: Distances, in the model's unit of length.

    Returns:
        C(r) in (individuals / length^dim)^2, with the shape of `r`. C(0) is infinite in two
            dimensions or more.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> theory.covariance(model, [1, 5]).round(4).tolist()
        [0.0112, 0.0027]
    """
    model = average_species(model)
    length, order = model.correlation_length, 1 - model.dim / 2
    x = positive_array("r", r, or_zero=True) / length
    apart = np.where(x > 0, np.minimum(x, _ASYMPTOTIC), 1.0)
    profile = apart**order * special.kve(order, apart) * np.exp(-apart)
    at_zero = math.sqrt(math.pi / 2) if model.dim == 1 else math.inf
    height = (model.rho * model.density) ** 2 / (2 * math.pi * length**2) ** (model.dim / 2)
    return height * np.where(x > 0, profile, at_zero)


def pcf(model: Model | Community, r: ArrayLike) -> Floats:
    """Give the pair correlation function g(r) = 1 + covariance / density^2.

    In the plane, g(r) = 1 + (rho / lambda)^2 K_0(r / lambda) / (2 pi). A community's PCF is pooled,
    as a census's is: E[n(0) n(r)] / E[n]^2, with both means also taken over the species. Unequal
    densities keep the pooled PCF above 1 at any distance.

    Args:
        model: A Model or a Community.
        r: Distances, in the model's unit of length.

    Returns:
        g(r), which has no unit, with the shape of `r`.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> theory.pcf(model, [1, 5]).round(3).tolist()
        [1.179, 1.043]
    """
    return 1 + density_variance(model) + covariance(model, r) / average_species(model).density ** 2


def disc_mean(model: Model | Community, radius: ArrayLike) -> Floats:
    """Give the mean of N(R), one species' abundance in a disc.

    The mean is the density times the disc's area. A disc is a segment of length 2 R in one
    dimension, and a ball in three.

    Args:
        model: A Model, or a Community for the average over its species.
        radius: The radius R of the disc, in the model's unit of length.

    Returns:
        The mean in individuals, with the shape of `radius`.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> print(theory.disc_mean(model, 2).round(3))
        3.142
    """
    radius = positive_array("radius", radius, or_zero=True)
    return average_species(model).density * unit_ball_volume(model.dim) * radius**model.dim


def disc_variance(model: Model | Community, radius: ArrayLike) -> Floats:
    """Give the variance of N(R), one species' abundance in a disc.

    For one species, the variance is `disc_mean` times `gamma_scale`.

    Args:
        model: A Model, or a Community for the average over its species.
        radius: The radius R of the disc, in the model's unit of length.

    Returns:
        The variance in individuals^2, with the shape of `radius`.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> print(theory.disc_variance(model, 2).round(3))
        1.366
    """
    return disc_mean(model, radius) * gamma_scale(average_species(model), radius)


def gamma_shape(model: Model, radius: ArrayLike) -> Floats:
    """Give the paper's alpha(R) = mean^2 / variance of the abundance in a disc.

    alpha is the shape of the gamma distribution that has this mean and this variance.

    Args:
        model: A Model. For a species of a community, give `community[i]`.
        radius: The radius R of the disc, in the model's unit of length. It must be above 0.

    Returns:
        alpha(R), which has no unit, with the shape of `radius`.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> print(theory.gamma_shape(model, 2).round(3))
        7.228
    """
    return disc_mean(model, radius) / gamma_scale(model, positive_array("radius", radius))


def gamma_scale(model: Model, radius: ArrayLike) -> Floats:
    """Give the paper's beta(R) = variance / mean of the abundance in a disc.

    beta(R) = (sigma^2 / mu) (1 - dim I(x) K(x)), where x = R / lambda, and I and K are the modified
    Bessel functions of order dim / 2.

    Args:
        model: A Model. For a species of a community, give `community[i]`.
        radius: The radius R of the disc, in the model's unit of length.

    Returns:
        beta(R) in individuals, with the shape of `radius`.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> theory.gamma_scale(model, [2, 1e6]).round(3).tolist()  # the limit is sigma^2 / mu
        [0.435, 4.0]
    """
    if isinstance(model, Community):
        raise ValueError("Each species has a gamma law of its own. Give one, as community[0].")
    x = positive_array("radius", radius, or_zero=True) / model.correlation_length
    small = (x > 0) & (x < 1)
    bracket = np.zeros_like(x)
    bracket[small] = _small_disc_bracket(x[small], model.dim / 2)
    bracket[x >= 1] = _large_disc_bracket(x[x >= 1], model.dim / 2)
    return model.sigma**2 / model.mu * bracket


def gamma_laws(community: Community, radius: ArrayLike) -> tuple[Floats, Floats]:
    """Give each species' `gamma_shape` and `gamma_scale`, along a new last axis."""
    immigration, noise = relative_rates(community)
    reference, radius = reference_species(community), np.expand_dims(radius, -1)
    shapes = gamma_shape(reference, radius) * (immigration / noise)
    return shapes, gamma_scale(reference, radius) * noise


def unit_ball_volume(dim: int) -> float:
    return math.pi ** (dim / 2) / math.gamma(dim / 2 + 1)


def _large_disc_bracket(x: Floats, order: float) -> Floats:
    """Give 1 - d I(x) K(x), with Bessel functions of order d / 2."""
    capped = np.minimum(x, _ASYMPTOTIC)
    return 1 - 2 * order * special.ive(order, capped) * special.kve(order, capped) * capped / x


def _small_disc_bracket(x: Floats, order: float) -> Floats:
    """Give 1 - d I(x) K(x) without cancellation, from d I K = (1 + rise)(1 - fall)."""
    quarter = x * x / 4
    terms = np.arange(1, 12)
    rise = np.cumprod(quarter[:, None] / (terms * (terms + order)), axis=1).sum(axis=1)
    # fall = E[1 - exp(-x^2 / 4S)] with S ~ Gamma(order). The trapezoid rule in log S is exact
    # to rounding at this step.
    step = 0.2
    logs = np.arange(max(2 * math.log(x.min(initial=1)) - 80, -700), 6 + math.log(order), step)
    weights = step * np.exp(order * logs - np.exp(logs) - math.lgamma(order))
    blocks = np.array_split(quarter, quarter.size // 4096 + 1)
    fall = np.concatenate([-np.expm1(-np.outer(part, np.exp(-logs))) @ weights for part in blocks])
    return fall - rise + rise * fall
