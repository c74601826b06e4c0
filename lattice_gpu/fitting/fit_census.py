"""`fit_census`: the PCF's fit with its uncertainty, and what follows from it."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lattice_gpu.census.census import Census
from lattice_gpu.ensemble.execution.batches import Resources
from lattice_gpu.errors import InputError
from lattice_gpu.fitting.comparison import Patterns, exact_forest, nearest_forest
from lattice_gpu.fitting.corrected import corrected_fit
from lattice_gpu.fitting.goodness import judge_fit
from lattice_gpu.fitting.observed import ESTIMATORS, SpeciesPairs, species_pairs
from lattice_gpu.fitting.pcf_curve import fit_curves, shortest_searched
from lattice_gpu.fitting.result import CensusFit
from lattice_gpu.fitting.upscaling import checked_areas, upscaled
from lattice_gpu.seeds import Seed, checked_seed
from theory.array_types import Floats
from theory.validation import one_of, positive_number, whole_number

_FEWEST_CLASSES, _FEWEST_SPECIES, _FEWEST_INDIVIDUALS = 4, 5, 100
# In multiples of the plot's longer side: how far lambda is searched, and how far its interval
# may reach for it to count as identified.
_SEARCHED, _IDENTIFIABLE = 1e9, 1e3
_CLUSTERING_STDERRS = 5
_RESAMPLES_AT_ONCE = 250


def fit_census(
    census: Census,
    *,
    estimator: str = "paper",
    max_distance: float | None = None,
    predict_area: ArrayLike = (),
    resamples: int = 1000,
    seed: Seed = 0,
    test: bool = False,
    backend: str = "auto",
) -> CensusFit:
    """Fit lambda and rho to a census's PCF, and predict its SAR and abundance distribution.

    Args:
        estimator: "paper" divides each cell by its own total, "pooled" by the plot's mean.
        max_distance: The end of the fit's range, in metres. At most half the longer side.
        predict_area: Larger areas, in square metres, to extrapolate richness to, as `upscale` does.
        resamples: Bootstrap resamples of the species, for the 95% intervals.
        seed: Of the bootstrap and the test.
        test: Whether to simulate the fitted forest, and test the plot against it.
        backend: Where to simulate it.
    """
    if not isinstance(census, Census):
        raise InputError("fit_census takes a census. Read yours first, with read_census.")
    estimator = one_of("estimator", estimator, ESTIMATORS)
    reach = math.inf if max_distance is None else positive_number("max_distance", max_distance)
    # A seed of any size was allowed from the first, since JSON can record it.
    seed = seed if isinstance(seed, int) and seed >= 2**64 else checked_seed(seed)
    rng = np.random.default_rng(seed)
    if (resamples := whole_number("resamples", resamples, least=40)) > 10**5:
        raise InputError(f"resamples = {resamples} is more than is of use: choose up to 100000.")
    areas = np.unique(checked_areas("predict_area", predict_area, census.area))
    if Resources(backend).backend != "auto" and not test:
        raise InputError("backend says where the test is simulated. Add --test, or leave it out.")
    _require_enough(census)

    pooled = species_pairs(census, "pooled")
    pairs = pooled if estimator == "pooled" else species_pairs(census, estimator)
    pairs = pairs.up_to(reach + census.cell / 2)
    if len(pairs.distance) < _FEWEST_CLASSES:
        raise InputError(
            f"The fit's range holds {len(pairs.distance)} distance classes, and "
            f"{_FEWEST_CLASSES} are needed. Use a longer --max-distance or a smaller --cell."
        )
    _require_clustering(census, pooled)

    side = max(census.extent)
    distance, pcf, longest = pairs.distance, pairs.pcf(), _SEARCHED * side
    # The inverse variance of g, if the number of pairs of trees in a class is Poisson in scale.
    weights = pairs.pairs / np.maximum(pcf, 1) ** 2
    plain, weighted = (fit_curves(distance, pcf, longest, w) for w in (1.0, weights))
    patterns = Patterns(census, plain, weighted)

    pcfs, individuals = _resample(census, pairs, resamples, rng)
    resampled = fit_curves(distance, pcfs, longest)
    intervals = {
        name: tuple(np.quantile(getattr(resampled, name), [0.025, 0.975]).tolist())
        for name in ("correlation_length", "rho", "ratio")
    }
    length, (shortest, widest) = plain.correlation_length, intervals["correlation_length"]
    too_long = max(widest, length) >= _IDENTIFIABLE * side
    too_short = _at_lower_end(min(length, shortest), distance) and length < distance[0]
    identified = not (too_long or too_short)
    for name in ("correlation_length", "rho"):
        least, most = intervals[name]
        intervals[name] = (0.0 if too_short else least, math.inf if too_long else most)
    if too_short:
        # The first class alone says how high the curve starts, but not how steeply it falls.
        intervals |= {"rho": (0.0, math.inf), "ratio": (0.0, math.inf)}
    fitting = (census, distance, pcf, _IDENTIFIABLE * side)
    forest, judged = exact_forest(*fitting), None
    if test:
        tested = forest if forest["explains_richness"] else nearest_forest(*fitting)
        judged = judge_fit(census, tested, reach + census.cell / 2, seed, backend)
    corrected = None
    if not too_short:
        corrected = corrected_fit(census, distance, pcf, (pcfs, individuals), _IDENTIFIABLE * side)
    low, high = np.quantile(pcfs, [0.025, 0.975], axis=0)
    factor = float(patterns.pool.factor) if patterns.pool.exists else None
    return CensusFit(
        census=census,
        estimator=estimator,
        correlation_length=float(plain.correlation_length) if identified else None,
        rho=float(plain.rho) if identified else None,
        ratio=float(plain.ratio),
        intervals=intervals,
        resamples=resamples,
        seed=seed,
        pool_factor=factor,
        forest=forest,
        pcf=pd.DataFrame(
            {
                "distance": distance,
                "observed": pcf,
                "low": low,
                "high": high,
                "fitted": plain(distance),
            }
        ),
        ranges=_by_range(distance, pcf, side),
        sar=patterns.sar(),
        abundance=patterns.abundance(),
        extrapolation=upscaled(census, areas, others=False),
        corrected=corrected,
        test=judged,
    )


def _at_lower_end(length: float | Floats, distance: Floats) -> bool:
    return bool(length < 1.05 * shortest_searched(distance))


def _require_enough(census: Census) -> None:
    classes = max(census.coverage.shape) // 2
    if classes < _FEWEST_CLASSES:
        remedy = "Use a larger plot" + ("." if census.pitch else ", or a smaller --cell.")
        raise InputError(
            "The plot is too small to fit: {} x {} cells give ".format(*census.coverage.shape)
            + f"{classes} distance classes, and {_FEWEST_CLASSES} are needed. {remedy}"
        )
    if census.species < _FEWEST_SPECIES or census.individuals < _FEWEST_INDIVIDUALS:
        raise InputError(
            f"The census is too small to fit: {census.individuals} individuals of {census.species} "
            f"species, where {_FEWEST_INDIVIDUALS} of {_FEWEST_SPECIES} are needed. Use a lower "
            "--min-dbh, or a larger plot."
        )


def _require_clustering(census: Census, pooled: SpeciesPairs) -> None:
    """Unequal abundances alone lift g above 1, so the evidence of clustering is that g falls."""
    pcf, scores = pooled.pcf(), []
    for near in {1, 3, max(len(pcf) // 4, 1)} & set(range(len(pcf))):
        close, far = (
            np.average(pcf[part], weights=pooled.pairs[part])
            for part in (np.s_[:near], np.s_[near:])
        )
        # Unordered pairs of one species that chance alone would put in the near classes.
        expected = far * pooled.means.sum() ** 2 / census.species * pooled.pairs[:near].sum() / 2
        excess = float(close / np.maximum(far, 1e-12)) - 1
        scores.append(excess / math.hypot(1 / math.sqrt(max(expected, 1)), 0.004))
    if max(scores) < _CLUSTERING_STDERRS:
        raise InputError(
            "The species are too little clustered to fit: pairs of one species are no commoner "
            f"close together than far apart ({max(scores):.1f} standard errors, where "
            f"{_CLUSTERING_STDERRS} are needed). If the clumps are smaller than a cell, use a "
            "smaller --cell."
        )


def _resample(
    census: Census, pairs: SpeciesPairs, resamples: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The PCF and the number of individuals of each resample of the species."""
    pcfs, individuals = [], []
    for start in range(0, resamples, _RESAMPLES_AT_ONCE):
        chances = np.full(census.species, 1 / census.species)
        weights = (
            rng.multinomial(census.species, chances, min(_RESAMPLES_AT_ONCE, resamples - start))
            * 1.0
        )
        pcfs.append(pairs.pcf(weights))
        individuals.append(weights @ census.abundances)
    return np.concatenate(pcfs), np.concatenate(individuals)


def _by_range(distance: Floats, pcf: Floats, side: float) -> pd.DataFrame:
    rows = []
    for end in sorted({max(len(distance) * fifth // 5, _FEWEST_CLASSES) for fifth in range(1, 6)}):
        curve = fit_curves(distance[:end], pcf[:end], _SEARCHED * side)
        length = curve.correlation_length
        known = (
            1.0
            if length < _IDENTIFIABLE * side and not _at_lower_end(length, distance)
            else math.nan
        )
        values = (curve.correlation_length * known, curve.rho * known, curve.ratio)
        rows.append((distance[end - 1], *map(float, values)))
    return pd.DataFrame(rows, columns=["max_distance", "correlation_length", "rho", "ratio"])
