"""The continuum's laws at the many radii of an ensemble."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from theory.abundance import evaluate_law, presence
from theory.array_types import Floats
from theory.community import Community
from theory.model import Model

# Up to this many radii are each solved. Among more, a cubic through solved neighbours serves
# wherever one has just foretold a solved value to the solver's own accuracy.
_ALWAYS_SOLVED, _FIRST_SOLVED = 16, 7
_ACCURACY = 1e-4


def srsa_by_class(model: Model | Community, edges: Floats, radius: Floats, method: str) -> Floats:
    """Give the sRSA averaged over classes that start at 1, relative to the last radius."""
    reaching = evaluate_law("at_least", model, edges, radius[:, None], method, counts=False)
    return (-np.diff(reaching)).clip(0) / np.diff(edges) / (reaching[-1, 0] or np.nan)


@lru_cache(maxsize=64)
def remembered_presence(
    model: Model | Community, radius: tuple[float, ...], counts: bool
) -> tuple[float, ...]:
    """Give `exact_presence` from a cache, for runs that differ only in their seed or size."""
    return tuple(exact_presence(model, np.array(radius), counts).tolist())


def exact_presence(model: Model | Community, radius: Floats, counts: bool) -> Floats:
    """Give the exact presence at each radius, interpolating among many, since it is smooth."""
    distinct, where = np.unique(radius, return_inverse=True)
    if len(distinct) <= _ALWAYS_SOLVED:
        return presence(model, radius, "exact", counts)
    values, logs = np.full(len(distinct), np.nan), np.log(distinct)

    def solve(index: int) -> None:
        values[index] = presence(model, distinct[index], "exact", counts)

    first = np.searchsorted(logs, np.linspace(logs[0], logs[-1], _FIRST_SOLVED)).tolist()
    first = sorted({*first, *np.linspace(0, len(logs) - 1, 4).round().astype(int).tolist()})
    for index in first:
        solve(index)
    gaps = list(pairwise(first))
    while gaps:
        low, high = gaps.pop(0)
        if high - low > 1:
            middle = (low + high) // 2
            foretold = _interpolated(logs, values, middle)
            solve(middle)
            if not abs(foretold - values[middle]) <= _ACCURACY * values[middle]:
                gaps += [(low, middle), (middle, high)]
    # All from solved values alone.
    rest = np.flatnonzero(np.isnan(values))
    values[rest] = [_interpolated(logs, values, index) for index in rest.tolist()]
    for index in np.flatnonzero(np.isnan(values)).tolist():
        solve(index)
    return values[where]


def _interpolated(logs: Floats, values: Floats, index: int) -> float:
    """Interpolate presence by a cubic in the logarithms. Give NaN beside an underflowed one."""
    solved = np.flatnonzero(~np.isnan(values))
    above = int(np.searchsorted(solved, index))
    start = min(max(above - 2, 0), len(solved) - 4)
    near = solved[start : start + 4]
    if not values[near].all():
        return 0.0 if values[solved[above]] == 0 else np.nan
    cubic = Polynomial.fit(logs[near], np.log(values[near]), 3)
    return min(float(np.exp(cubic(logs[index]))), 1.0)
