"""The theories' values for the stationary state of a torus or an open window."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

import theory
from lattice_gpu.ensemble.results.estimates import class_distances, theory_radii
from lattice_gpu.ensemble.results.theories import Theory
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.estimators.classes import class_edges
from lattice_gpu.estimators.summary import Measurement
from lattice_gpu.sampling.lattice import disc_mask, disc_reach
from lattice_gpu.sampling.stationary.accuracy import stationary_covariance, stationary_variance
from theory.abundance import evaluate_law
from theory.array_types import Floats

# Up to this many radii are each solved. Among more, a cubic through solved neighbours serves
# wherever one has just foretold a solved value to the solver's own accuracy.
_ALWAYS_SOLVED, _FIRST_SOLVED = 16, 7
_ACCURACY = 1e-4


def add_stationary(found: Theory, job: Job, wanted: Measurement) -> None:
    settings, pairs = job.settings, wanted.summary.pairs
    model, spacing, mean = settings.model, settings.spacing, wanted.mean
    distance = class_distances(wanted.summary, spacing)

    @cache
    def covariance() -> Floats:
        widest = 2 * disc_reach(max(job.radii, default=0) / spacing)
        reach = [max(far, widest) for far in pairs.reach]
        return stationary_covariance(model, settings.shape, spacing, settings.periodic, reach)

    @cache
    def by_class() -> Floats:
        return pairs.average(covariance()[pairs.offsets])

    found.add("cell_mean", "theory", (), lambda: mean)
    found.add("cell_variance", "lattice", (), lambda: by_class()[0])
    found.add("pcf", "theory", distance.shape, lambda: theory.pcf(model, distance))
    found.add("pcf", "lattice", distance.shape, lambda: 1 + by_class()[1:] / mean**2)
    if job.radii:
        _add_discs(found, job, wanted, covariance)


def _add_discs(
    found: Theory, job: Job, wanted: Measurement, covariance: Callable[[], Floats]
) -> None:
    model, spacing, count = job.settings.model, job.settings.spacing, len(job.radii)
    radius, edges = theory_radii(wanted.summary, spacing), class_edges(wanted.class_count)

    def on_lattice() -> Floats:
        discs = (disc_mask(one / spacing, model.dim) for one in job.radii)
        return np.array([stationary_variance(covariance(), disc) for disc in discs])

    found.add(
        "disc_mean", "theory", count, lambda: np.array(wanted.summary.discs.sites) * wanted.mean
    )
    found.add("disc_variance", "theory", count, lambda: theory.disc_variance(model, radius))
    found.add("disc_variance", "lattice", count, on_lattice)
    for name, counts in (("presence", False), ("presence_counts", True)):
        found.add(name, "theory", count, partial(theory.presence, model, radius, "gamma", counts))
        found.add(name, "exact", count, partial(remembered_presence, model, tuple(radius), counts))
    found.beside["sar"] = {
        suffix: values / (values[-1] or np.nan)
        for suffix, values in found.beside["presence"].items()
    }
    classes = (count, wanted.class_count)
    found.add("srsa", "theory", classes, lambda: srsa_by_class(model, edges, radius, "gamma"))


def srsa_by_class(model: theory.Model, edges: Floats, radius: Floats, method: str) -> Floats:
    """The sRSA averaged over classes that start at 1, relative to the last radius."""
    reaching = evaluate_law("at_least", model, edges, radius[:, None], method, counts=False)
    return (-np.diff(reaching)).clip(0) / np.diff(edges) / (reaching[-1, 0] or np.nan)


@lru_cache(maxsize=64)
def remembered_presence(
    model: theory.Model, radius: tuple[float, ...], counts: bool
) -> tuple[float, ...]:
    """Runs that differ only in their seed or their size have the same."""
    return tuple(exact_presence(model, np.array(radius), counts).tolist())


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
