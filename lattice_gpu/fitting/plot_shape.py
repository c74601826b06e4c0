"""What a plot's shape does to the variance of a species' total in it."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

import theory
from lattice_gpu.census.census import Census
from theory.array_types import Floats


def mean_pcf(pcf: Callable[[Floats], Floats], width: float, height: float) -> Floats:
    """Average the PCF over all pairs of points in a rectangle."""
    nodes, weights = special.roots_sh_legendre(16)
    # Separations go as the cube of a node, which tames the logarithm at zero.
    apart, weights = nodes**3, 6 * weights * nodes**2 * (1 - nodes**3)
    distances = np.hypot.outer(apart * width, apart * height)
    return pcf(distances.ravel()) @ np.outer(weights, weights).ravel()


def sides_with_the_area(census: Census) -> tuple[float, float]:
    """Give the sides of a rectangle with the plot's area and the proportions of its extent."""
    width, height = census.extent
    stretch = math.sqrt(census.area / (width * height))
    return width * stretch, height * stretch


def like_disc(census: Census, length: float) -> float:
    """Find the radius of a disc in which a species' total varies as it does in the plot.

    The exact law is for discs. A long plot holds more species than a disc of its area, and the pool
    is sensitive to that.
    """
    own = mean_pcf(lambda r: special.k0(r / length), *sides_with_the_area(census))
    model = theory.Model.from_scales(correlation_length=length, rho=length, density=1)

    def surplus(radius: float) -> float:
        relative = theory.disc_variance(model, radius) / theory.disc_mean(model, radius) ** 2
        return 2 * math.pi * float(relative) - float(own)

    least = math.sqrt(census.area / math.pi)
    return optimize.brentq(surplus, least / 2, 2 * max(census.extent), rtol=1e-4)
