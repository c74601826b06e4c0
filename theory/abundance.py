"""Patterns that follow from the law of N(R): presence, the SAR and abundance distributions.

`method="gamma"` is the paper's assumption, and `method="exact"` the model's true law. A species
is present if N(R) >= 1 or, with `counts=True`, if a Poisson number with mean N(R) is 1 or more.
In a community, every probability is that of a species drawn from it at random.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from theory.array_types import Floats
from theory.community import Community, as_community
from theory.continuum import disc_mean, gamma_laws, gamma_scale
from theory.exact_law import ExactLaw
from theory.model import Model, require_stationary_law
from theory.moment_law import MomentLaw
from theory.validation import one_of, positive_array, untraced, whole_array, whole_number


def presence(
    model: Model | Community, radius: ArrayLike, method: str = "gamma", counts: bool = False
) -> Floats:
    """Give the probability that a species is present in a disc.

    A species is present if N(R), its abundance in the disc, is at least 1. With `counts`, the
    probability is 1 - E[exp(-N(R))], which the gamma method gives as 1 - (1 + beta)^(-alpha). See
    `gamma_shape` and `gamma_scale` for alpha and beta.

    Args:
        model: A Model, or a Community from which a species is drawn at random.
        radius: The radius R of the disc, in the model's unit of length.
        method: "gamma" for the paper's assumption that N(R) has a gamma distribution, or "exact"
            for the model's own distribution.
        counts: Whether the individuals are a Poisson number with mean N(R), in place of N(R).

    Returns:
        The probability, with the shape of `radius`.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> theory.presence(model, [1, 2]).round(3).tolist()
        [0.24, 0.993]
        >>> theory.presence(model, [1, 2], method="exact", counts=True).round(3).tolist()
        [0.517, 0.925]
    """
    radius = positive_array("radius", radius, or_zero=True)
    result = np.zeros_like(radius)
    result[radius > 0] = evaluate_law("at_least", model, 1, radius[radius > 0], method, counts)
    return result[()]


def sar(
    model: Model | Community,
    radius: ArrayLike,
    total_radius: ArrayLike,
    total_species: ArrayLike,
    method: str = "gamma",
    counts: bool = False,
) -> Floats:
    """Give the species-area relation (SAR): the expected number of species in a disc.

    S(R) = total_species presence(R) / presence(total_radius).

    Args:
        model: A Model, or a Community from which a species is drawn at random.
        radius: The radius R of the disc, in the model's unit of length.
        total_radius: The radius of the whole surveyed disc, in the model's unit of length.
        total_species: The number of species seen within `total_radius`.
        method: "gamma" for the paper's assumption that N(R) has a gamma distribution, or "exact"
            for the model's own distribution.
        counts: Whether the individuals are a Poisson number with mean N(R), in place of N(R).

    Returns:
        The number of species, with the radii and `total_species` broadcast together.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> theory.sar(model, [1, 2, 20], total_radius=20, total_species=100).round(1).tolist()
        [24.0, 99.3, 100.0]
    """
    species = positive_array("total_species", total_species)
    observed = _observed(model, total_radius, method, counts)
    return species * presence(model, radius, method, counts) / observed


def srsa(
    model: Model | Community,
    abundance: ArrayLike,
    radius: ArrayLike,
    total_radius: ArrayLike,
    method: str = "gamma",
    counts: bool = False,
) -> Floats:
    """Give the spatial relative species abundance (sRSA): the abundance distribution in a disc.

    The sRSA is p(N) / presence(total_radius), where p is the probability density of N(R), one
    species' abundance in the disc. With `counts`, p is the probability of exactly N individuals.

    Args:
        model: A Model, or a Community from which a species is drawn at random.
        abundance: N, in individuals. Give numbers above 0 or, with `counts`, whole numbers from 0.
        radius: The radius R of the disc, in the model's unit of length.
        total_radius: The radius of the whole surveyed disc, in the model's unit of length.
        method: "gamma" for the paper's assumption that N(R) has a gamma distribution, or "exact"
            for the model's own distribution.
        counts: Whether the individuals are a Poisson number with mean N(R), in place of N(R).

    Returns:
        The sRSA, per individual or with `counts` a pure number. The abundances and the radii are
            broadcast together.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> theory.srsa(model, [1, 3, 6], radius=2, total_radius=20).round(3).tolist()
        [0.037, 0.351, 0.026]
    """
    abundance = positive_array("abundance", abundance, or_zero=counts)
    if counts:
        whole_array("With counts=True, abundance", abundance)
    observed = _observed(model, total_radius, method, counts)
    return evaluate_law("density", model, abundance, radius, method, counts) / observed


def preston_classes(
    model: Model | Community,
    radius: ArrayLike,
    total_radius: ArrayLike,
    total_species: ArrayLike,
    method: str = "gamma",
    counts: bool = False,
    *,
    classes: int | None = None,
) -> Floats:
    """Give the expected number of species in each of Preston's abundance classes, in a disc.

    Class k runs from 2^(k-1) to 2^k individuals, and a species on a boundary counts half on each
    side. So class 0 holds half the singletons, and is empty without `counts`.

    Args:
        model: A Model, or a Community from which a species is drawn at random.
        radius: The radius R of the disc, in the model's unit of length.
        total_radius: The radius of the whole surveyed disc, in the model's unit of length.
        total_species: The number of species seen within `total_radius`.
        method: "gamma" for the paper's assumption that N(R) has a gamma distribution, or "exact"
            for the model's own distribution.
        counts: Whether the individuals are a Poisson number with mean N(R), in place of N(R).
        classes: The number of classes. By default, enough to hold every species.

    Returns:
        The number of species, with the classes along a new last axis. With enough classes, the sum
            along that axis is `sar`.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> species = theory.preston_classes(model, 2, total_radius=20, total_species=100)
        >>> species[:5].round(1).tolist()
        [0.0, 15.1, 62.9, 21.1, 0.1]
    """
    species = positive_array("total_species", total_species)
    radius = positive_array("radius", radius)[..., None]
    if classes is None:
        classes = octaves_needed(model, radius) + 1
    shares = preston_shares(
        lambda abundance: evaluate_law("at_least", model, abundance, radius, method, counts),
        whole_number("classes", classes),
        counts,
    )
    return shares * np.expand_dims(species / _observed(model, total_radius, method, counts), -1)


def octaves_needed(model: Model | Community, radius: ArrayLike) -> int:
    """Count the doublings from one individual to well past the far tail of the widest disc."""
    require_stationary_law(community := as_community(model))
    most = Model(model.D, community.b.max(), model.mu, community.sigma.max(), model.dim)
    top = 64 + 2 * disc_mean(most, radius) + 40 * gamma_scale(most, radius)
    return int(np.ceil(np.log2(np.max(top))))


def preston_shares(at_least: Callable[[Floats], Floats], classes: int, counts: bool) -> Floats:
    """Give the probability of each Preston class, from a function that gives P(N >= n)."""
    tops = 2.0 ** np.arange(classes)
    reaching, past = np.split(at_least(np.concatenate([tops, tops + 1 if counts else tops])), 2, -1)
    return (-np.diff((reaching + past) / 2, prepend=reaching[..., :1])).clip(0)


def evaluate_law(
    quantity: Literal["at_least", "density"],
    model: Model | Community,
    abundance: ArrayLike,
    radius: ArrayLike,
    method: str,
    counts: bool,
) -> Floats:
    """Give P(N >= abundance), or the density of N there, broadcast over abundance and radius."""
    require_stationary_law(model)
    radius = positive_array("radius", radius)
    abundance = np.asarray(untraced("abundance", abundance), np.float64)
    if one_of("method", method, ("gamma", "exact")) == "gamma":
        law = MomentLaw(*gamma_laws(as_community(model), radius), counts=counts)
        return getattr(law, quantity)(abundance[..., None]).mean(axis=-1)
    radius, abundance = np.broadcast_arrays(radius, abundance)
    result = np.empty(radius.shape)
    for value in np.unique(radius):
        same = radius == value
        result[same] = getattr(ExactLaw(model, value, counts=counts), quantity)(abundance[same])
    return result


def _observed(
    model: Model | Community, total_radius: ArrayLike, method: str, counts: bool
) -> Floats:
    probability = presence(model, positive_array("total_radius", total_radius), method, counts)
    if np.any(probability == 0):
        raise ValueError(
            f"No species is ever seen within total_radius = {np.asarray(total_radius).min():g}: "
            "its chance is too small to compute. Choose a larger total_radius, or counts=True."
        )
    return probability
