"""Gamma and Poisson-gamma variates for any shape, from four random words an attempt.

Gamma(s) = Gamma(s + 1) exp(-E / s) with E exponential, and the first factor is drawn by the
rejection method of Marsaglia and Tsang (ACM TOMS 26, 2000). At most 5% of attempts are rejected.
"""

import math
from collections.abc import Sequence
from typing import Any

from lattice_gpu.arrays import Array


def attempt_gamma(xp: Any, shape: Array, words: Sequence[Array]) -> tuple[Array, Array]:
    """Propose a variate of unit scale for each shape, and say which proposals are rejected."""
    value, w, uniform = propose(xp, shape, words)
    return value, is_rejected(xp, shape, w, uniform)


def propose(xp: Any, shape: Array, words: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Give a proposal, and the two numbers that decide on it: a scaled normal w, and a uniform."""
    d = shape + 2 / 3
    angle = _angle(xp, words, d.dtype)
    # A Box-Muller normal, divided by sqrt(9 d).
    w = xp.sqrt(xp.log(_uniform(xp, words[0], d.dtype)) / (d * -4.5)) * xp.sin(angle)
    root = w + 1.0
    value = d * root * (root * root) * _shrinkage(xp, shape, words)
    return value, w, _uniform(xp, words[2], d.dtype)


def is_rejected(xp: Any, shape: Array, w: Array, uniform: Array) -> Array:
    # Written so that a NaN is accepted, and shows, rather than being tried for ever.
    impossible = w <= -1.0
    w = xp.where(impossible, 0.0, w)
    # The log of the acceptance probability over 3 d. Its terms cancel when the shape is large.
    square = w * w
    direct = xp.log1p(w) - (w + square * (w * (1 / 3) - 0.5))
    series = square * square * (w * (w * (-1 / 6) + 0.2) - 0.25)
    log_chance = (shape * 3.0 + 2.0) * xp.where(square < 2.0**-10, series, direct)
    return impossible | (log_chance < xp.log(uniform))


def may_be_rejected(xp: Any, shape: Array, w: Array, uniform: Array) -> Array:
    """Flag every proposal that is rejected, and a few more, with no logarithms.

    The chance of acceptance is at least 1 - 3 d w^4 / (4 + min(4 w, 3 w)).
    """
    square, steep, gentle = w * w, w * (4 / 3) + 4 / 3, w + 4 / 3
    room = xp.where(steep < gentle, steep, gentle)
    return room - uniform * room <= (shape + 2 / 3) * (square * square)


def reduce_to_gamma(
    xp: Any, shape: Array, poisson_mean: Array, words: Sequence[Array]
) -> tuple[Array, Array]:
    """Draw the a and x for which Gamma(shape + Poisson(m)) is Gamma(a) + x, exactly for any m.

    Count the Poisson number as the arrivals of a unit process until m. The first comes at an
    exponential time E. If E > m the number is 0. Otherwise it is 1 + Poisson(m - E), and
    Gamma(1/2 + Poisson(m - E)) is half a noncentral chi-squared variate with one degree of
    freedom: (sqrt(m - E) + Z / sqrt(2))^2, with Z normal.
    """
    overdue = -_log_fine_uniform(xp, words, shape.dtype) - poisson_mean
    arrives = overdue < 0.0
    radius = xp.sqrt(-xp.log(_uniform(xp, words[0], shape.dtype)))
    centre = xp.sqrt(xp.where(arrives, -overdue, 0.0))
    root = radius * xp.sin(_angle(xp, words, shape.dtype)) + centre
    return xp.where(arrives, shape + 0.5, shape), xp.where(arrives, root * root, 0.0)


def normal(xp: Any, words: Sequence[Array], dtype: Any) -> Array:
    """Draw a standard normal variate, by Box and Muller's method."""
    return xp.sqrt(xp.log(_uniform(xp, words[0], dtype)) * -2.0) * xp.sin(_angle(xp, words, dtype))


def may_arrive(xp: Any, poisson_mean: Array, words: Sequence[Array]) -> Array:
    """Flag every Poisson number above 0, and a few more, with no logarithm."""
    return xp.astype(words[3], poisson_mean.dtype) * 2.0**-32 <= poisson_mean


def _angle(xp: Any, words: Sequence[Array], dtype: Any) -> Array:
    """Draw an angle that is uniform from -pi/2 to pi/2."""
    return xp.astype(words[1] >> 12, dtype) * (math.pi * 2.0**-20) + math.pi * (2.0**-21 - 0.5)


def _uniform(xp: Any, word: Array, dtype: Any) -> Array:
    return xp.astype(word, dtype) * 2.0**-32 + 2.0**-33


def _log_fine_uniform(xp: Any, words: Sequence[Array], dtype: Any) -> Array:
    """Draw -E, where E is exponential.

    The mean of a tiny shape or Poisson mean comes wholly from a tiny E, so E has 44 bits.
    """
    spare = xp.astype(words[1] & 0xFFF, dtype) * 2.0**-44 + 2.0**-45
    uniform = xp.astype(words[3], dtype) * 2.0**-32 + spare
    below_one = 1.0 - float(xp.finfo(dtype).eps) / 2
    return xp.log1p(-xp.where(uniform < below_one, uniform, below_one))


def _shrinkage(xp: Any, shape: Array, words: Sequence[Array]) -> Array:
    """Draw the factor exp(-E / s) that turns Gamma(s + 1) into Gamma(s)."""
    exponent = _log_fine_uniform(xp, words, shape.dtype) / shape
    # Stop short of denormals, which slow a CPU down and which GPUs flush anyway.
    lowest = math.log(xp.finfo(shape.dtype).smallest_normal) + 7
    return xp.where(exponent < lowest, 0.0, xp.exp(exponent))
