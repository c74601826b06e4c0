"""The paper's fit of equal species: the PCF's fit with its uncertainty, and what follows."""

import math

import numpy as np
import pandas as pd

from lattice_gpu.census.census import Census
from lattice_gpu.errors import InputError
from lattice_gpu.fitting.goodness import judge_fit
from lattice_gpu.fitting.observed import SpeciesPairs, resampled_species
from lattice_gpu.fitting.paper.comparison import Patterns, exact_forest, nearest_forest
from lattice_gpu.fitting.paper.corrected import corrected_fit
from lattice_gpu.fitting.paper.result import CensusFit
from lattice_gpu.fitting.pcf_curve import fit_curves, shortest_searched
from lattice_gpu.model_parameters import SCALES, model_from
from theory.array_types import Floats

FEWEST_CLASSES = 4
# In multiples of the plot's longer side: how far lambda is searched, and how far its interval
# may reach for it to count as identified.
_SEARCHED, _IDENTIFIABLE = 1e9, 1e3
_CLUSTERING_STDERRS = 5


def fit_paper(
    census: Census,
    estimator: str,
    pairs: SpeciesPairs,
    reach: float,
    extrapolation: pd.DataFrame,
    resamples: int,
    seed: int,
    backend: str | None,
) -> CensusFit:
    """Fit the paper's model to a census. With a `backend`, test the fit by simulating on it."""
    side = max(census.extent)
    distance, pcf, longest = pairs.distance, pairs.pcf(), _SEARCHED * side
    # The inverse variance of g, if the number of pairs of trees in a class is Poisson in scale.
    weights = pairs.pairs / np.maximum(pcf, 1) ** 2
    plain, weighted = (fit_curves(distance, pcf, longest, w) for w in (1.0, weights))
    patterns = Patterns(census, plain, weighted)

    pcfs, individuals = _resample(census, pairs, resamples, np.random.default_rng(seed))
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
    if backend:
        tested = forest if forest["explains_richness"] else nearest_forest(*fitting)
        species = model_from({name: tested[name] for name in SCALES}, 2)
        judged = judge_fit(census, tested, lambda _: species, reach, seed, backend)
    corrected = None
    if not too_short:
        corrected = corrected_fit(census, distance, pcf, (pcfs, individuals), _IDENTIFIABLE * side)
    return CensusFit(
        census=census,
        estimator=estimator,
        correlation_length=float(plain.correlation_length) if identified else None,
        rho=float(plain.rho) if identified else None,
        ratio=float(plain.ratio),
        intervals=intervals,
        resamples=resamples,
        seed=seed,
        pool_factor=patterns.pool.factor if patterns.pool.exists else None,
        forest=forest,
        pcf=pairs.table(pcfs).assign(fitted=plain(distance)),
        ranges=_by_range(distance, pcf, side),
        sar=patterns.sar(),
        abundance=patterns.abundance(),
        extrapolation=extrapolation,
        corrected=corrected,
        test=judged,
    )


def _at_lower_end(length: float | Floats, distance: Floats) -> bool:
    return bool(length < 1.05 * shortest_searched(distance))


def require_clustering(census: Census, pooled: SpeciesPairs) -> None:
    """Refuse a census whose PCF does not fall with distance.

    Unequal abundances alone lift g above 1, so a high g is no evidence of clustering.
    """
    pcf, scores = pooled.pcf(), []
    for near in {1, 3, max(len(pcf) // 4, 1)} & set(range(len(pcf))):
        close = np.average(pcf[:near], weights=pooled.pairs[:near])
        far = np.average(pcf[near:], weights=pooled.pairs[near:])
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
    """Give the PCF and the number of individuals of each resample of the species."""
    pcfs, individuals = [], []
    for weights in resampled_species(census.species, resamples, rng):
        pcfs.append(pairs.pcf(weights))
        individuals.append(weights @ census.abundances)
    return np.concatenate(pcfs), np.concatenate(individuals)


def _by_range(distance: Floats, pcf: Floats, side: float) -> pd.DataFrame:
    """Tabulate the parameters when the fit ends at each fifth of its range of distances."""
    rows = []
    for end in sorted({max(len(distance) * fifth // 5, FEWEST_CLASSES) for fifth in range(1, 6)}):
        curve = fit_curves(distance[:end], pcf[:end], _SEARCHED * side)
        length, rho = float(curve.correlation_length), float(curve.rho)
        if length >= _IDENTIFIABLE * side or _at_lower_end(length, distance):
            length = rho = math.nan
        rows.append((distance[end - 1], length, rho, float(curve.ratio)))
    return pd.DataFrame(rows, columns=["max_distance", "correlation_length", "rho", "ratio"])
