"""A community's fit with its intervals, and its patterns beside the plot's."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import theory
from lattice_gpu.census.census import Census
from lattice_gpu.errors import InputError
from lattice_gpu.fitting.community.estimating import Estimator
from lattice_gpu.fitting.community.pairs import EXPONENTS, PairCounts
from lattice_gpu.fitting.community.result import PARAMETERS, CommunityFit, parameters_of
from lattice_gpu.fitting.goodness import judge_fit
from lattice_gpu.fitting.observed import SpeciesPairs, abundance_table, resampled_species
from lattice_gpu.fitting.wording import about_smaller_cells
from lattice_gpu.progress import progress_bar
from theory.abundance import preston_shares
from theory.array_types import Floats
from theory.moment_law import MomentLaw

_CLUSTERING_STDERRS = 3.5
_KEPT_RESAMPLES = 200
# A fit whose SAR is further off than this is said to be poor.
_POOR_SAR = 0.1
_POOR_TOTALS, _LARGEST_POOL = 0.1, 50_000


def fit_community(
    census: Census,
    pooled: SpeciesPairs,
    reach: float,
    extrapolation: pd.DataFrame,
    resamples: int,
    seed: int,
    backend: str | None,
) -> CommunityFit:
    """Fit a community to a census. With a `backend`, test the fit by simulating on it."""
    pairs = PairCounts(census, reach)
    _require_clustering(pairs)
    estimator, rng = Estimator(census, pairs), np.random.default_rng(seed)
    _require_totals(census, estimator)
    best, rows, pcfs = estimator.best, [], []
    with progress_bar(None, "Resamples", resamples) as advance:
        for weights in resampled_species(census.species, resamples, rng):
            pcfs.append(pooled.pcf(weights))
            for one in weights:
                rows.append(parameters_of(estimator.resampled(one)))
                advance(1)
    resampled = pd.DataFrame(rows)
    # Which species happen to be seen adds a binomial error to their number.
    unseen = max(best.pool.species - census.species, 0)
    spread = math.sqrt(unseen / best.pool.species / census.species)
    resampled["pool_size"] *= np.exp(spread * rng.normal(size=resamples))
    intervals = _intervals(census, pairs, resampled, parameters_of(best))
    if not estimator.has_unequal_densities:
        intervals["taylor_exponent"] = (-math.inf, math.inf)

    community, judged = best.pool.community(best.clumping), None
    if backend:
        forest = {"species": len(community), "explains_richness": True}
        species_of = partial(best.pool.community, best.clumping)
        judged = judge_fit(census, forest, species_of, reach, seed, backend)
    # A census's PCF is over the species that it saw.
    predicted = theory.pcf(community, pooled.distance) * census.species / len(community)
    sar = _sar(estimator)
    return CommunityFit(
        census=census,
        community=community,
        **parameters_of(best),
        intervals=intervals,
        strength_from_pairs=best.from_pairs.strength,
        resamples=resamples,
        seed=seed,
        notes=list(_notes(census, intervals, sar)),
        pcf=pooled.table(np.concatenate(pcfs)).assign(community=predicted),
        sar=sar,
        abundance=_abundance(census, estimator),
        extrapolation=extrapolation,
        resampled=resampled[:_KEPT_RESAMPLES],
        test=judged,
    )


def _require_clustering(pairs: PairCounts) -> None:
    score = pairs.clustering_score() if pairs.abundances.max() > 1 else 0
    if score < _CLUSTERING_STDERRS:
        raise InputError(
            "The species are too little clustered to fit: near pairs of one species are no "
            f"commoner than among trees placed at random ({score:.1f} standard errors, where "
            f"{_CLUSTERING_STDERRS} are needed). If the clumps are smaller than a cell, use a "
            "smaller --cell."
        )


def _require_totals(census: Census, estimator: Estimator) -> None:
    pool, (presence, _) = estimator.best.pool, estimator.in_plot(estimator.best.clumping)
    trees, species = pool.numbers() @ pool.grid * census.area, pool.numbers() @ presence
    error = max(abs(trees / census.individuals - 1), abs(species / census.species - 1))
    if error > _POOR_TOTALS or pool.species > _LARGEST_POOL:
        raise InputError(
            f"No community gives both this plot's totals and its clumping: the nearest shows "
            f"{trees:,.0f} trees of {species:,.0f} species, from a pool of {pool.species:,.0f}. "
            "That happens when most species are one clump each. Use a larger plot, and check that "
            "the stems of one tree are not counted as several trees."
        )


def _intervals(
    census: Census, pairs: PairCounts, resampled: pd.DataFrame, best: dict[str, float]
) -> dict[str, tuple[float, ...]]:
    """Give each parameter's 95% interval. An end at a bound of the search is left open."""
    ends = {name: np.quantile(resampled[name], [0.025, 0.975]) for name in PARAMETERS}
    for name, (low, high) in ends.items():
        ends[name][:] = min(low, best[name]), max(high, best[name])
    lengths, exponents = ends["correlation_length"], ends["taylor_exponent"]
    lengths[lengths < 1.05 * pairs.lengths[0]] = 0
    lengths[lengths > pairs.lengths[1] / 1.05] = np.inf
    exponents[exponents < EXPONENTS[0] + 0.01] = -np.inf
    exponents[exponents > EXPONENTS[1] - 0.01] = np.inf
    ends["pool_size"] = ends["pool_size"].clip(census.species)
    return {name: tuple(one.tolist()) for name, one in ends.items()}


def _notes(
    census: Census, intervals: dict[str, tuple[float, ...]], sar: pd.DataFrame
) -> Iterator[str]:
    shortest, longest = intervals["correlation_length"]
    if shortest == 0:
        remedy = about_smaller_cells(census)
        yield f"Lambda is not identified: the clumps may be smaller than a cell. {remedy}."
    if longest == math.inf:
        yield (
            "Lambda is not identified: the clumps may be wider than the plot. The fit holds within "
            "the plot, and should not be carried to a larger area."
        )
    if not np.isfinite(intervals["taylor_exponent"]).all():
        yield (
            "The Taylor exponent is not identified: too few species of unlike abundance have "
            "enough pairs of trees. A larger plot, or smaller trees, would add some."
        )
    if (worst := sar["community_error"][sar["fitted"]].abs().max()) > _POOR_SAR:
        yield (
            f"The fitted SAR is off by up to {worst:.0%}. That is usual where a few species, each "
            "with its own habitat, make up most of the forest."
        )


def _sar(estimator: Estimator) -> pd.DataFrame:
    quadrats, best = estimator.quadrats, estimator.best
    table = quadrats.table().assign(fitted=estimator.is_fitted)
    observed = np.where(quadrats.species, quadrats.species, np.nan)
    for name, clumping in (("community", best.clumping), ("pairs", best.from_pairs)):
        table[name] = estimator.sar(clumping, best.pool)
        table[f"{name}_error"] = table[name] / observed - 1
    return table


def _abundance(census: Census, estimator: Estimator) -> pd.DataFrame:
    classes, best = int(census.abundances.max()).bit_length() + 2, estimator.best
    presence, scales = (one[:, None] for one in estimator.in_plot(best.clumping))
    law = MomentLaw(best.pool.grid[:, None] * census.area / scales, scales, counts=True)

    def at_least(abundance: Floats) -> Floats:
        return best.pool.numbers() @ (law.at_least(abundance) * presence / law.at_least(np.ones(1)))

    predicted = preston_shares(at_least, classes, counts=True)
    return abundance_table(census, classes).assign(community=predicted)
