"""The global envelope test by extreme rank length (Myllymäki et al. 2017)."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from theory.array_types import Floats

LEVEL = 0.05


@dataclass(frozen=True)
class Envelope:
    """The global envelope of a set of curves, of which the first is the observed one.

    `extremeness` is each curve's share of the curves that are at least as extreme as it is.
    """

    extremeness: Floats
    low: Floats
    high: Floats

    @property
    def p_value(self) -> float:
        return float(self.extremeness[0])


def envelope_of(curves: Floats) -> Envelope:
    """Find the 95% global envelope of the rows, of which the first is the observed curve.

    The observed curve leaves the envelope only if the test rejects.
    """
    ranks = stats.rankdata(curves, axis=0)
    extremeness = _by_rank_length(np.minimum(ranks, len(curves) + 1 - ranks))
    usual = curves[extremeness > LEVEL]
    return Envelope(extremeness, usual.min(axis=0), usual.max(axis=0))


def joint_p_value(envelopes: list[Envelope]) -> float:
    """Give the p-value of all patterns together. Each counts alike, however many points it has."""
    return float(_by_rank_length(np.column_stack([one.extremeness for one in envelopes]))[0])


def _by_rank_length(ranks: Floats) -> Floats:
    """Give each curve's share of the curves that are at least as extreme as it is.

    Curves are ordered by their lowest rank, then by their next lowest, and so on.
    """
    _, place, counts = np.unique(np.sort(ranks), axis=0, return_inverse=True, return_counts=True)
    return counts.cumsum()[place.ravel()] / len(ranks)
