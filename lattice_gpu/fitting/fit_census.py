"""`fit_census`: what both fits ask of a census and of their arguments."""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np

from lattice_gpu.census.census import Census
from lattice_gpu.ensemble.execution.batches import Resources
from lattice_gpu.errors import InputError
from lattice_gpu.fitting.community.fit_community import fit_community
from lattice_gpu.fitting.community.result import CommunityFit
from lattice_gpu.fitting.observed import ESTIMATORS, species_pairs
from lattice_gpu.fitting.paper.fit_paper import FEWEST_CLASSES, fit_paper, require_clustering
from lattice_gpu.fitting.paper.result import CensusFit
from lattice_gpu.fitting.richness.upscaling import checked_areas, upscaled
from lattice_gpu.options.declaring import defaults, require_known, takes_options
from lattice_gpu.options.ecology import FitOptions
from lattice_gpu.seeds import checked_seed
from theory.validation import one_of, positive_number, whole_number

_FEWEST_SPECIES, _FEWEST_INDIVIDUALS = 5, 100


@takes_options(FitOptions)
def fit_census(census: Census, **options: Unpack[FitOptions]) -> CensusFit | CommunityFit:
    """Fit the model to a census, and compare its SAR and abundance distribution with the plot's.

    Args:
        census: A Census from `read_census`, with at least 100 individuals and 5 species.

    Returns:
        A CensusFit or, with model="community", a CommunityFit. Lengths are in metres. With `test`,
            the fit's `test` is a FitTest.

    Raises:
        ValueError: If the census is too small, or too little clustered, to fit.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model.from_scales(correlation_length=20, rho=50, density=0.002)
        >>> trees = lg.synthesize(model, 30, (200, 100), seed=1, backend="reference")
        >>> fit = lg.fit_census(lg.read_census(trees), resamples=40)
        >>> low, high = fit.intervals["correlation_length"]
        >>> low < 20 < high
        True
    """
    require_known(fit_census, options)
    given: dict[str, Any] = {**defaults(FitOptions), **options}
    seed, test, backend = given["seed"], given["test"], given["backend"]
    farthest = given["max_distance"]
    if not isinstance(census, Census):
        raise InputError("fit_census takes a census. Read yours first, with read_census.")
    estimator = one_of("estimator", given["estimator"], ESTIMATORS)
    is_community = one_of("model", given["model"], ("paper", "community")) == "community"
    if is_community and estimator != "paper":
        raise InputError("A community is fitted to each species' own pairs. Leave out --estimator.")
    reach = math.inf if farthest is None else positive_number("max_distance", farthest)
    # JSON can record a seed of any size.
    seed = seed if isinstance(seed, int) and seed >= 2**64 else checked_seed(seed)
    if (resamples := whole_number("resamples", given["resamples"], least=40)) > 10**5:
        raise InputError(f"resamples = {resamples} is more than is of use: choose up to 100000.")
    areas = np.unique(checked_areas("predict_area", given["predict_area"], census.area))
    if Resources(backend).backend != "auto" and not test:
        raise InputError("backend says where the test is simulated. Add --test, or leave it out.")
    _require_enough(census)

    pooled = species_pairs(census, "pooled")
    pairs = pooled if is_community or estimator == "pooled" else species_pairs(census, estimator)
    pairs = pairs.up_to(reach + census.cell / 2)
    if len(pairs.distance) < FEWEST_CLASSES:
        raise InputError(
            f"The fit's range holds {len(pairs.distance)} distance classes, and "
            f"{FEWEST_CLASSES} are needed. Use a longer --max-distance or a smaller --cell."
        )
    beyond, tested_on = upscaled(census, areas, others=False), backend if test else None
    if is_community:
        return fit_community(census, pairs, reach, beyond, resamples, seed, tested_on)
    require_clustering(census, pooled)
    return fit_paper(census, estimator, pairs, reach, beyond, resamples, seed, tested_on)


def _require_enough(census: Census) -> None:
    if census._presences:
        raise InputError(
            "The census gives cover, which was read as presences, and a fit needs individuals. "
            "Give counts or, to fit each row of a list as one individual, say --count none."
        )
    classes = max(census.coverage.shape) // 2
    if classes < FEWEST_CLASSES:
        remedy = "Use a larger plot" + ("." if census.pitch else ", or a smaller --cell.")
        raise InputError(
            "The plot is too small to fit: {} x {} cells give ".format(*census.coverage.shape)
            + f"{classes} distance classes, and {FEWEST_CLASSES} are needed. {remedy}"
        )
    if census.species < _FEWEST_SPECIES or census.individuals < _FEWEST_INDIVIDUALS:
        raise InputError(
            f"The census is too small to fit: {census.individuals} individuals of {census.species} "
            f"species, where {_FEWEST_INDIVIDUALS} of {_FEWEST_SPECIES} are needed. Use a lower "
            "--min-dbh, or a larger plot."
        )
