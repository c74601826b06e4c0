"""The exact values that go beside an ensemble's estimates, found while it is being sampled."""

import threading
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

import theory
from lattice_gpu.ensemble.job import Job
from lattice_gpu.estimators.summary import FieldSummary
from lattice_gpu.sampling.accuracy import stationary_covariance, stationary_variance
from lattice_gpu.sampling.lattice import disc_mask, disc_reach, equal_area_radius
from theory.checks import Floats

# Up to this many radii are each solved. Among more, a cubic through solved neighbours serves
# wherever one has just foretold a solved value to the solver's own accuracy.
_ALWAYS_SOLVED, _FIRST_SOLVED = 16, 7
_ACCURACY = 1e-4


@dataclass(frozen=True)
class Exact:
    covariance: Floats  # by distance class
    # By radius.
    equal_area_radius: Floats
    disc_variance: Floats
    presence: Floats
    presence_counts: Floats


def begin_exact(job: Job) -> Future[Exact]:
    """On a thread of its own, which does not hold up the exit after Ctrl-C."""
    future: Future[Exact] = Future()
    # Made here, so that the two threads do not each make their own.
    summary = job.summary

    def solve() -> None:
        try:
            future.set_result(_exact_values(job, summary))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=solve, daemon=True).start()
    return future


def _exact_values(job: Job, summary: FieldSummary) -> Exact:
    settings, pairs = job.settings, summary.pairs
    model, spacing = settings.model, settings.spacing
    widest = 2 * disc_reach(max(job.radii, default=0) / spacing)
    reach = [max(far, widest) for far in pairs.reach]
    covariance = stationary_covariance(model, settings.shape, spacing, settings.periodic, reach)
    discs = (disc_mask(radius / spacing, model.dim) for radius in job.radii)
    radius = equal_area_radius(np.array(summary.discs.sites), model.dim) * spacing
    return Exact(
        covariance=pairs.average(covariance[pairs.offsets]),
        equal_area_radius=radius,
        disc_variance=np.array([stationary_variance(covariance, disc) for disc in discs]),
        presence=exact_presence(model, radius, counts=False),
        presence_counts=exact_presence(model, radius, counts=True),
    )


def exact_presence(model: theory.Model, radius: Floats, counts: bool) -> Floats:
    """Presence is smooth in the radius, so the cost need not grow with the number of radii."""
    distinct, where = np.unique(radius, return_inverse=True)
    if len(distinct) <= _ALWAYS_SOLVED:
        return theory.presence(model, radius, "exact", counts)
    values, logs = np.full(len(distinct), np.nan), np.log(distinct)

    def solve(index: int) -> None:
        values[index] = theory.presence(model, distinct[index], "exact", counts)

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
    """By a cubic in the logarithms. NaN beside a presence that was too small to compute."""
    solved = np.flatnonzero(~np.isnan(values))
    above = int(np.searchsorted(solved, index))
    start = min(max(above - 2, 0), len(solved) - 4)
    near = solved[start : start + 4]
    if not values[near].all():
        return 0.0 if values[solved[above]] == 0 else np.nan
    cubic = Polynomial.fit(logs[near], np.log(values[near]), 3)
    return min(float(np.exp(cubic(logs[index]))), 1.0)
