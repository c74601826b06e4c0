"""The error in presence at the front of a spreading field.

The steps are planned for the bulk of what spreads from a cell. But a large source is present far
out in the tail, where the steps' relative error is much greater. Few individuals meet there, so the
Laplace exponent is in proportion to the mean, and has the mean's relative error.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lattice_gpu.sampling.stepping.trial import FLOOR
from theory.array_types import Floats
from theory.community import relative_rates
from theory.solutions.problem import Problem

# A cell is judged if its presence is at least this.
LEAST_PRESENCE = 0.01
# The exact mean is lost in rounding below this share of the greatest initial cell.
RESOLUTION = 1e-11


def front_error(
    problem: Problem, stepped_means: Callable[[int, Floats], Iterator[Floats]]
) -> float:
    """Give the worst relative error in a cell's presence, at the outputs that have a front.

    `stepped_means` is the steps' own version of `Problem.exact_means`. Of several initial
    fields the one with the greatest cell is followed, and of a community the worst case.
    """
    start = problem.starts[np.argmax(problem.starts.max(axis=1))]
    immigration, noise = (rates[rates > 0].min() for rates in relative_rates(problem.species))
    noise *= problem.domain.model.sigma**2
    # The means are linear, so fewer immigrants are the same as a greater start.
    scaled, times, worst = start / immigration, problem.output_times, 0.0
    if not scaled.any():
        return 0.0
    stepped = problem.forwards(scaled, stepped_means)
    for time, exact in zip(times, problem.forwards(scaled, problem.exact_means), strict=True):
        if exact.min() >= FLOOR * exact.max():
            break
        # Noise ends some of the lines that reach a cell. This share is near to the exact one.
        surviving = 1 / math.sqrt(1 + noise * min(time, 1 / problem.domain.fastest_rate))
        # A front that lies beyond the resolution is judged by the farthest one that does not.
        factor = min(surviving * immigration, LEAST_PRESENCE / (RESOLUTION * scaled.max()))
        right, found = (-np.expm1(-factor * one) for one in (exact, next(stepped)))
        is_judged = right >= LEAST_PRESENCE
        worst = max(worst, np.abs(found[is_judged] / right[is_judged] - 1).max(initial=0))
    return float(worst)
