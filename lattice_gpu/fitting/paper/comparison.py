"""A plot's SAR and abundance distribution, observed and predicted."""

import math
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import theory
from lattice_gpu.census.census import Census
from lattice_gpu.fitting.observed import abundance_table, quadrat_richness
from lattice_gpu.fitting.paper.corrected import LARGEST_POOL
from lattice_gpu.fitting.paper.predictions import Pool, conditional_richness
from lattice_gpu.fitting.paper.result import METHODS
from lattice_gpu.fitting.pcf_curve import Curves, fit_curves
from lattice_gpu.fitting.plot_shape import like_disc, mean_pcf, sides_with_the_area
from theory.array_types import Floats

_AMPLE_POOL = 5


class Patterns:
    """A plot's SAR and abundance distribution, as observed and as each method predicts them.

    The paper's method takes the `plain`, unweighted fit of the PCF. The others take the `weighted`.
    """

    def __init__(self, census: Census, plain: Curves, weighted: Curves) -> None:
        self._census, self._weighted = census, weighted
        density = census.individuals / census.species / census.area
        self._paper = theory.Model.from_scales(**plain.scales(density))
        self._radius = math.sqrt(census.area / math.pi)
        self._plot_pcf = mean_pcf(weighted, *sides_with_the_area(census))
        self.pool = Pool.explaining(census.species, census.individuals, self._plot_pcf)

    def sar(self) -> pd.DataFrame:
        census, quadrats = self._census, quadrat_richness(self._census)
        area, abundances = quadrats.side**2, census.abundances.astype(float)
        share = area / census.area
        pcf = np.array([mean_pcf(self._weighted, side, side) for side in quadrats.side])
        table = quadrats.table()
        radius, relative = np.sqrt(area / np.pi), pcf / self._plot_pcf
        table["paper"] = theory.sar(self._paper, radius, self._radius, census.species)
        table["counts"] = self.pool.richness(share, pcf) if self.pool.exists else np.nan
        table["conditional"] = conditional_richness(abundances, share, relative)
        for name in METHODS:
            table[f"{name}_error"] = table[name] / quadrats.species - 1
        return table

    def abundance(self) -> pd.DataFrame:
        census = self._census
        classes = math.ceil(math.log2(census.abundances.max())) + 2
        paper = theory.preston_classes(
            self._paper, self._radius, self._radius, census.species, classes=classes
        )
        counts = self.pool.preston(self._plot_pcf, classes) if self.pool.exists else np.nan
        return abundance_table(census, classes).assign(paper=paper, counts=counts)


def exact_forest(census: Census, distance: Floats, pcf: Floats, longest: float) -> dict[str, Any]:
    """Find the model to draw similar plots from: a pool as in `Pool`, but by the exact law.

    Many real plots hold more rare species than the exact law allows with any pool. Then the
    model is the plain fit, and `explains_richness` is false.
    """
    forest = partial(_scales, census, distance, pcf, longest)
    radius = like_disc(census, forest(1)["correlation_length"])

    @cache
    def surplus(log_factor: float) -> float:
        scales = forest(math.exp(log_factor))
        scales["density"] *= census.area / (math.pi * radius**2)
        seen = theory.presence(theory.Model.from_scales(**scales), radius, "exact", counts=True)
        return math.exp(log_factor) * float(seen) - 1

    top = math.log(LARGEST_POOL)
    explains = surplus(top) > 0
    factor = math.exp(optimize.brentq(surplus, 0, top, xtol=1e-3)) if explains else 1.0
    species = round(factor * census.species)
    return {**forest(species / census.species), "species": species, "explains_richness": explains}


def nearest_forest(census: Census, distance: Floats, pcf: Floats, longest: float) -> dict[str, Any]:
    """Give a model with a large pool, which comes nearest to a plot that no pool explains."""
    scales = _scales(census, distance, pcf, longest, _AMPLE_POOL)
    return {**scales, "species": _AMPLE_POOL * census.species, "explains_richness": False}


def _scales(
    census: Census, distance: Floats, pcf: Floats, longest: float, factor: float
) -> dict[str, Any]:
    """Fit lambda, rho and the density for a pool of `factor` times the species seen."""
    density = census.individuals / (factor * census.species * census.area)
    return fit_curves(distance, factor * pcf, longest).scales(density)
