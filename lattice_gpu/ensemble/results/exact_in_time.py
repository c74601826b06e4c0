"""Exact values on the very lattice, for a run that has times, walls or a landscape."""

from functools import partial
from typing import Any

import numpy as np
import scipy.fft

import theory
from lattice_gpu.ensemble.results.exact_regions import REGION_NAMES, exact_regions
from lattice_gpu.ensemble.results.exact_release import RELEASE_NAMES, after_release
from lattice_gpu.ensemble.results.theories import Theory
from lattice_gpu.ensemble.settings.checking import Settings
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.estimators.discs import DiscGrid
from lattice_gpu.estimators.summary import FieldSummary, Measurement
from lattice_gpu.sampling.lattice import disc_mask, disc_reach
from lattice_gpu.sampling.stationary.accuracy import stationary_covariance, stationary_variance
from lattice_gpu.sampling.stepping.equations import Equations
from lattice_gpu.sampling.stepping.errors import STATIONARY
from lattice_gpu.sampling.stepping.planner import Evolution, image_torus
from theory.array_types import Floats


def is_plainly_stationary(settings: Settings) -> bool:
    """Whether the stationary theories hold at every time."""
    evolution = settings.evolution
    return bool(evolution and evolution.is_settled) and settings.boundary != "closed"


def add_evolving(found: Theory, job: Job, wanted: Measurement) -> None:
    settings, evolution, summary = job.settings, job.settings.evolution, wanted.summary
    assert evolution
    radii = [radius / settings.spacing for radius in job.radii]
    found.add_exact(["mean_map", "cell_mean"], partial(_means, evolution, summary, radii))
    if is_plainly_stationary(settings):
        found.add_exact(["variance_map", "autocorrelation"], partial(_lags, settings, radii))
        # The stationary theory has them already.
        for name in ("cell_mean", "disc_mean"):
            found.beside.get(name, {}).pop("lattice", None)
    elif evolution.is_settled:
        found.add_exact(["variance_map", "pcf"], partial(_within_walls, evolution, summary, radii))
    elif evolution.domain.is_unbroken and settings.periodic and evolution.has_one_start:
        found.add_exact(RELEASE_NAMES, partial(after_release, evolution, summary, radii))
    if settings.boundary != "open":
        found.add_exact(REGION_NAMES, partial(exact_regions, evolution))


def _means(evolution: Evolution, summary: FieldSummary, radii: list[float]) -> dict[str, Any]:
    domain, means = evolution.domain, evolution.starting_mean[None]
    if not evolution.has_even_mean and evolution.origin != STATIONARY:
        means = np.array(list(Equations(domain).means(means[0], evolution.times)))
    maps = domain.scatter(means)[:, *evolution.window]
    values = {"mean_map": maps, "cell_mean": means.mean(axis=1)}
    if radii:
        paired = zip(radii, summary.discs.grids, strict=True)
        covers = (_cover(maps.shape[1:], *pair) for pair in paired)
        values["disc_mean"] = np.transpose([np.tensordot(maps, one, one.ndim) for one in covers])
    return values


def _cover(shape: tuple[int, ...], radius: float, discs: DiscGrid) -> Floats:
    """The share of the discs that hold each cell."""
    corners = np.zeros(shape)
    corners[*discs.every_corner()] = 1
    modes = scipy.fft.rfftn(corners) * scipy.fft.rfftn(disc_mask(radius, len(shape)), shape)
    return np.rint(scipy.fft.irfftn(modes, shape)) / discs.count


def _lags(settings: Settings, radii: list[float]) -> dict[str, Any]:
    model, times = settings.model, settings.times or (0.0,)
    reach = [2 * disc_reach(max(radii, default=0))] * model.dim
    covariances = [
        stationary_covariance(
            model, settings.shape, settings.spacing, settings.periodic, reach, time - times[0]
        )
        for time in (times if radii else times[:1])
    ]
    discs = [disc_mask(radius, model.dim) for radius in radii]
    lagged = np.array([[stationary_variance(one, disc) for disc in discs] for one in covariances])
    return {"variance_map": covariances[0].flat[0], "autocorrelation": lagged / lagged[0]}


def _within_walls(
    evolution: Evolution, summary: FieldSummary, radii: list[float]
) -> dict[str, Any]:
    """A closed box's covariance is that of a torus twice as wide, summed over mirror images."""
    domain, pairs = evolution.domain, summary.pairs
    _, doubled = image_torus(domain.model, domain.shape)
    on_torus = partial(theory.lattice_covariance, domain.model, doubled, domain.spacing)
    covariance = by_offset = on_torus()
    for axis, side in enumerate(domain.shape):
        by_offset = np.moveaxis(_mean_over_pairs(np.moveaxis(by_offset, axis, 0), side), 0, axis)
    by_class = pairs.average(by_offset[pairs.offsets])
    values = {
        "variance_map": _with_images(covariance, domain.shape),
        "cell_variance": by_class[0],
        "pcf": 1 + by_class[1:] / domain.cell_mean**2,
    }
    if radii:
        powers = [np.abs(scipy.fft.rfftn(disc_mask(r, len(doubled)), doubled)) ** 2 for r in radii]
        lagged = np.empty((len(evolution.times), len(radii)))
        for row, time in zip(lagged, evolution.times, strict=True):
            modes = scipy.fft.rfftn(on_torus(lag=time - evolution.times[0]))
            for index, (power, grid) in enumerate(zip(powers, summary.discs.grids, strict=True)):
                by_centre = _with_images(scipy.fft.irfftn(modes * power, doubled), domain.shape)
                row[index] = by_centre[*(grid.every_corner() + disc_reach(radii[index]))].mean()
        values |= {"disc_variance": lagged[0], "autocorrelation": lagged / lagged[0]}
    return values


def _with_images(covariance: Floats, shape: tuple[int, ...]) -> Floats:
    """Between each cell and itself. Along an axis, its image lies 2 x + 1 away."""
    for axis, side in enumerate(shape):
        if side > 1:
            image = covariance.take(2 * np.arange(side) + 1, axis)
            covariance = covariance.take([0], axis) + image
    return covariance


def _mean_over_pairs(covariance: Floats, side: int) -> Floats:
    """For each offset r along the first axis, over the pairs (x, x + r) that are inside."""
    if side == 1:
        return covariance
    images = np.zeros_like(covariance, shape=(side + 2, *covariance.shape[1:]))
    for offset in reversed(range(side)):
        # The images lie r + 1, r + 3, ... away, and the covariance is even about `side`.
        ends = 1 + (offset + 1 < side)
        images[offset] = images[offset + 2] + ends * covariance[offset + 1]
    counts = np.arange(side, 0, -1).reshape(-1, *[1] * (covariance.ndim - 1))
    return covariance[:side] + images[:side] / counts
