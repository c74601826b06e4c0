"""Gamma variates for any shape, from four random words an attempt.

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
    """The proposal, and the two numbers that decide on it: a scaled normal w, and a uniform."""
    d = shape + 2 / 3
    angle = xp.astype(words[1] >> 12, d.dtype) * (math.pi * 2.0**-20) + math.pi * (2.0**-21 - 0.5)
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
    """A test with no logarithms that flags every rejection, and a few more proposals.

    The chance of acceptance is at least 1 - 3 d w^4 / (4 + min(4 w, 3 w)).
    """
    square, steep, gentle = w * w, w * (4 / 3) + 4 / 3, w + 4 / 3
    room = xp.where(steep < gentle, steep, gentle)
    return room - uniform * room <= (shape + 2 / 3) * (square * square)


def _uniform(xp: Any, word: Array, dtype: Any) -> Array:
    return xp.astype(word, dtype) * 2.0**-32 + 2.0**-33


def _shrinkage(xp: Any, shape: Array, words: Sequence[Array]) -> Array:
    """exp(-E / s). The mean of a tiny s comes wholly from E < s, so E takes 44 random bits."""
    limits = xp.finfo(shape.dtype)
    spare = xp.astype(words[1] & 0xFFF, shape.dtype) * 2.0**-44 + 2.0**-45
    uniform = xp.astype(words[3], shape.dtype) * 2.0**-32 + spare
    below_one = 1.0 - float(limits.eps) / 2
    exponent = xp.log1p(-xp.where(uniform < below_one, uniform, below_one)) / shape
    # Stop short of denormals, which slow a CPU down and which GPUs flush anyway.
    return xp.where(exponent < math.log(limits.smallest_normal) + 7, 0.0, xp.exp(exponent))
