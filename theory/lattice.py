"""Exact covariance on a lattice, of individuals per cell. Offsets are counted in cells."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy import special

from theory.array_types import Floats
from theory.community import Community, average_species
from theory.model import Model
from theory.validation import lattice_shape, positive_array, positive_number, whole_array


def lattice_covariance(
    model: Model | Community, shape: int | Sequence[int], spacing: float = 1, *, lag: float = 0
) -> Floats:
    """Give the exact stationary covariance of the abundances in two cells of a periodic lattice.

    The discrete Fourier transform of the covariance is S exp(-q mu lag) / q at the wave vector k.
    Here S = density a^dim sigma^2 / mu, and q = 1 + (2 lambda / a)^2 times the sum over the axes of
    sin(k a / 2)^2.

    Args:
        model: A Model, or a Community for the average over its species.
        shape: The number of cells along each of the model's `dim` axes.
        spacing: The side a of a cell, in the model's unit of length.
        lag: The time between the two observations, in the model's unit of time.

    Returns:
        The covariance in (individuals per cell)^2, as an array of this shape that is indexed by the
            offset in cells. With no lag, the first element is the variance.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> covariance = theory.lattice_covariance(model, (64, 64))
        >>> covariance[0, :3].round(4).tolist()
        [0.0212, 0.0114, 0.0072]
    """
    sides = lattice_shape(shape, model.dim)
    squared_length, strength = _in_cells(model, spacing)
    modes = [*map(scipy.fft.fftfreq, sides[:-1]), scipy.fft.rfftfreq(sides[-1])]
    laplacian = sum(4 * np.sin(np.pi * mode) ** 2 for mode in np.ix_(*modes))
    rates = 1 + squared_length * laplacian
    return scipy.fft.irfftn(strength / rates * np.exp(-rates * _lifetimes(model, lag)), s=sides)


def infinite_lattice_covariance(
    model: Model | Community, *offsets: ArrayLike, spacing: float = 1, lag: float = 0
) -> Floats:
    """Give the exact stationary covariance of the abundances in two cells of the infinite lattice.

    This is the limit of `lattice_covariance` as every side grows.

    Args:
        model: A Model, or a Community for the average over its species.
        *offsets: Whole numbers of cells, as one number or array for each axis.
        spacing: The side a of a cell, in the model's unit of length.
        lag: The time between the two observations, in the model's unit of time.

    Returns:
        The covariance in (individuals per cell)^2, with the offsets broadcast together.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> theory.infinite_lattice_covariance(model, 0, [0, 1, 2]).round(4).tolist()
        [0.0212, 0.0114, 0.0072]
    """
    if len(offsets) != model.dim:
        raise ValueError(f"Got {len(offsets)} offsets for dim = {model.dim}: give one an axis.")
    steps = [np.abs(whole_array("offset", offset)) for offset in offsets]
    squared_length, strength = _in_cells(model, spacing)
    # The paper's Fourier integral is the time that a walker, dying at rate 1, spends at the
    # offset. That has no oscillation, and it factorises over the axes.
    farthest = sum(float(step.max(initial=0)) for step in steps)
    decay = min(farthest / chain_correlation_length(model, spacing) * spacing, 750)
    width = 0.25 / math.sqrt(1 + decay / 4)
    first = -36 - math.log1p(2 * model.dim * squared_length)
    times = np.exp(np.arange(first, math.log(45 + 2 * decay), width))
    ages = times + _lifetimes(model, lag)
    factors = [_walk_probability(step, 2 * squared_length * ages) for step in steps]
    factors[0] *= strength * width * times * np.exp(-ages)
    return np.einsum(",".join(["...t"] * model.dim) + "->...", *factors)


def chain_covariance(model: Model | Community, offset: ArrayLike, spacing: float = 1) -> Floats:
    """Give the stationary covariance on the infinite one-dimensional lattice, in closed form.

    The covariance is C exp(-|offset| a / xi), where xi is `chain_correlation_length` and the
    variance is C = density a (sigma^2 / mu) / sqrt(1 + 4 lambda^2 / a^2).

    Args:
        model: A Model, or a Community for the average over its species. Its `dim` must be 1.
        offset: Whole numbers of cells.
        spacing: The side a of a cell, in the model's unit of length.

    Returns:
        The covariance in (individuals per cell)^2, with the shape of `offset`.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4, dim=1)
        >>> theory.chain_covariance(model, [0, 5]).round(4).tolist()
        [0.0995, 0.0367]
    """
    if model.dim != 1:
        raise ValueError(
            f"The closed form needs dim = 1, not {model.dim}: use infinite_lattice_covariance."
        )
    squared_length, strength = _in_cells(model, spacing)
    distance = np.abs(whole_array("offset", offset)) * spacing
    variance = strength / math.sqrt(1 + 4 * squared_length)
    return variance * np.exp(-distance / chain_correlation_length(model, spacing))


def chain_correlation_length(model: Model | Community, spacing: float = 1) -> float:
    """Give the paper's xi, the distance over which `chain_covariance` falls by a factor of e.

    xi = a / (2 asinh(a / (2 lambda))), which tends to lambda as the spacing a shrinks.

    Args:
        model: A Model or a Community.
        spacing: The side a of a cell, in the model's unit of length.

    Returns:
        xi, in the model's unit of length.

    Examples:
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4, dim=1)
        >>> round(theory.chain_correlation_length(model), 3)
        5.008
    """
    spacing = positive_number("spacing", spacing)
    return spacing / (2 * math.asinh(spacing / (2 * model.correlation_length)))


def _lifetimes(model: Model | Community, lag: float) -> float:
    return model.mu * positive_array("lag", lag, or_zero=True).item()


def _in_cells(model: Model | Community, spacing: float) -> tuple[float, float]:
    """Give (lambda / a)^2, and the covariance summed over all offsets."""
    model, spacing = average_species(model), positive_number("spacing", spacing)
    per_cell = model.density * spacing**model.dim
    return (model.correlation_length / spacing) ** 2, per_cell * model.sigma**2 / model.mu


def _walk_probability(steps: Floats, hops: Floats) -> Floats:
    """Give exp(-z) I_n(z), the chance of being n cells along an axis after z hops on average."""
    distinct, where = np.unique(steps, return_inverse=True)
    n, few = distinct[:, None], hops < 1e6
    # SciPy gives NaN from about z = 1e9. Two terms of Debye's expansion are enough from 1e6.
    z = hops[~few]
    size = np.hypot(n, z)
    leading = np.exp(n * n / (size + z) - n * np.arcsinh(n / z)) / np.sqrt(2 * np.pi * size)
    many = leading * (1 + (3 - 5 * (n / size) ** 2) / (24 * size))
    return np.take(np.hstack([special.ive(n, hops[few]), many]), where, axis=0)
