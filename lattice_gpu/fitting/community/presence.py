"""The exact chance that a disc holds a tree of a species, from a table, for use within a fit."""

import math
from functools import cache

import numpy as np
from scipy import interpolate

import theory
from theory.array_types import Floats
from theory.transform import laplace_exponent

# The table's columns: the logarithm of a disc's variance over its mean.
_LOG_SCALES = np.arange(-8, 14.1, 1.0)
# The step between its rows, in the logarithm of lambda over the radius.
_REACH_STEP = 0.5


class DiscPresence:
    """The exact chance that a disc holds a tree of a species, interpolated from a table.

    The table has the exact exponent over the negative binomial's, which varies slowly.
    """

    def __init__(self, length: float, radius: float) -> None:
        place = math.log(length / radius) / _REACH_STEP
        rows = math.floor(place) + np.arange(-1, 3)
        shares = [np.prod([(place - b) / (a - b) for b in rows if b != a]) for a in rows]
        row = np.array(shares) @ [_row(int(number)) for number in rows]
        self._correction = interpolate.CubicSpline(_LOG_SCALES, row)
        self._scale = _scale_at_unit_noise(length / radius)

    def __call__(self, mean: Floats, noise: Floats) -> Floats:
        """Give the presence of species with these means in the disc and values of sigma^2 / mu."""
        scale = self._scale * noise
        correction = self._correction(np.log(scale).clip(_LOG_SCALES[0], _LOG_SCALES[-1]))
        return -np.expm1(-mean * np.log1p(scale) / scale * np.exp(correction))


def _scale_at_unit_noise(reach: float) -> float:
    return float(theory.gamma_scale(theory.Model(D=reach**2, b=1, mu=1, sigma=1), 1.0))


@cache
def _row(number: int) -> Floats:
    reach, scales = math.exp(number * _REACH_STEP), np.exp(_LOG_SCALES)
    noise = scales / _scale_at_unit_noise(reach)
    model = theory.Model(D=reach**2, b=1, mu=1, sigma=1)
    over_mean = laplace_exponent(model, 1, noise.astype(complex)).real / noise / math.pi
    return np.log(over_mean * scales / np.log1p(scales))
