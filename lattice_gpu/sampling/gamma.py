"""Gamma variates for any shape, from four random words an attempt.

Gamma(s) = Gamma(s + 1) exp(-E / s) with E exponential, and the first factor is drawn by the
rejection method of Marsaglia and Tsang (ACM TOMS 26, 2000). At most 5% of attempts are rejected.
"""

import math
from collections.abc import Sequence
from typing import Any

from lattice_gpu.arrays import Array


def attempt_gamma(
    xp: Any, shape: Array, words: Sequence[Array], *, hasty: bool = False
) -> tuple[Array, Array]:
    """Propose a variate of unit scale for each shape, and say which proposals are rejected.

    A `hasty` attempt saves two logarithms by also rejecting a few good proposals. Whatever it
    rejects must be tried again in full, with the same words.
    """
    d = shape + 2 / 3
    angle = (xp.astype(words[1] >> 12, d.dtype) - (2.0**19 - 0.5)) * (math.pi * 2.0**-20)
    # A Box-Muller normal, divided by sqrt(9 d).
    w = xp.sqrt(xp.log(_uniform(xp, words[0], d.dtype)) * (-2 / 9) / d) * xp.sin(angle)
    test = _may_be_rejected if hasty else _rejected
    rejected = test(xp, d, w, _uniform(xp, words[2], d.dtype))
    root = w + 1.0
    return d * root * root * root * _shrinkage(xp, shape, words), rejected


def _uniform(xp: Any, word: Array, dtype: Any) -> Array:
    return xp.astype(word, dtype) * 2.0**-32 + 2.0**-33


def _rejected(xp: Any, d: Array, w: Array, uniform: Array) -> Array:
    # Written so that a NaN is accepted, and shows, rather than being tried for ever.
    impossible = w <= -1.0
    w = xp.where(impossible, 0.0, w)
    # The log of the acceptance probability over 3 d. Its terms cancel when the shape is large.
    square = w * w
    direct = xp.log1p(w) - (w + square * (w * (1 / 3) - 0.5))
    series = square * square * (w * (w * (-1 / 6) + 0.2) - 0.25)
    return impossible | (d * 3.0 * xp.where(square < 2.0**-10, series, direct) < xp.log(uniform))


def _may_be_rejected(xp: Any, d: Array, w: Array, uniform: Array) -> Array:
    """The chance of acceptance is at least 1 - 3 d w^4 / (4 + 4 w), and 4 + 3 w serves if w > 0."""
    square = w * w
    return (-uniform + 1.0) * (xp.where(w < 0.0, w, w * 0.75) + 1.0) <= d * 0.75 * square * square


def _shrinkage(xp: Any, shape: Array, words: Sequence[Array]) -> Array:
    """exp(-E / s). The mean of a tiny s comes wholly from E < s, so E takes 44 random bits."""
    limits = xp.finfo(shape.dtype)
    spare = xp.astype(words[1] & 0xFFF, shape.dtype) * 2.0**-44 + 2.0**-45
    uniform = xp.astype(words[3], shape.dtype) * 2.0**-32 + spare
    below_one = 1.0 - float(limits.eps) / 2
    exponent = xp.log1p(-xp.where(uniform < below_one, uniform, below_one)) / shape
    # Stop short of denormals, which slow a CPU down and which GPUs flush anyway.
    return xp.where(exponent < math.log(limits.smallest_normal) + 7, 0.0, xp.exp(exponent))
