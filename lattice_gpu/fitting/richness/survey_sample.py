"""What a survey says of the species beyond it: the estimate, and its interval."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from lattice_gpu.census.census import Census
from lattice_gpu.census.geometry.outline import cells_of
from lattice_gpu.census.scattered import ScatteredPlots
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.fitting.richness.methods import by_likelihood, by_slope
from theory.array_types import Floats

# The greatest ratio of areas that the method was tested at.
TESTED_RATIO = 32

# The method's own error in the logarithm of the new species, for each factor of e in area.
# scripts/upscaling_accuracy.py calibrates it.
OWN_ERROR = 0.08

_NORMAL_QUANTILE = 1.96

_FEWEST_INDIVIDUALS = 20

# As a share of the plot. What lies on the edge between two parts is in the second, however rounded.
_NUDGE = 1e-9


@dataclass(frozen=True)
class Sample:
    """The numbers that upscaling needs from a survey. Only scattered plots have `incidences`."""

    area: float
    abundances: NDArray[np.int64]
    lost_with_a_quarter: float
    incidences: NDArray[np.int64] | None = None

    def richness(self, ratio: Floats) -> Floats:
        """Estimate the species in `ratio` times the area, as the mean of two estimates.

        The estimates by likelihood and by slope err in different ways, so their mean beats either.
        """
        # Scattered plots are independent and their trees are not, but plots are few.
        counts = [one for one in (self.abundances, self.incidences) if one is not None]
        likelihood = np.mean([by_likelihood(one, ratio) for one in counts], axis=0)
        return (likelihood + by_slope(len(self.abundances), self.lost_with_a_quarter, ratio)) / 2

    def interval(self, ratio: Floats, richness: Floats, own_error: float = OWN_ERROR) -> Floats:
        """Give the 95% interval of `richness`, which is lognormal in the number of new species.

        Its variance adds the new species' sampling variance, the singletons', and the method's own.
        """
        seen, rare = len(self.abundances), np.sum(self.abundances == 1)
        new, reach = richness - seen + 1, np.log(ratio)
        method = own_error * reach * np.maximum(reach / math.log(TESTED_RATIO), 1)
        spread = np.sqrt(1 / new + 1 / (rare + 1) + method**2) * (ratio > 1)
        ends = seen - 1 + new * np.exp(np.outer([-1, 1], _NORMAL_QUANTILE * spread))
        # There cannot be more new species than new individuals.
        return ends.clip(seen, np.maximum(seen + self.abundances.sum() * (ratio - 1), richness))


def sample_of(survey: Census | ScatteredPlots) -> Sample:
    abundances = survey.abundances
    if abundances.sum() < _FEWEST_INDIVIDUALS:
        raise InputError(
            f"{abundances.sum()} individuals are too few to tell how fast new species turn up: it "
            f"takes {_FEWEST_INDIVIDUALS}. Use a lower --min-dbh, or more plots."
        )
    if isinstance(survey, Census):
        if abundances.max() == 1:
            raise _no_repeats("seen twice")
        return Sample(survey.area, abundances, _lost_with_a_quarter(survey))
    if np.isnan(survey.areas).any():
        raise InputError(
            "Give each plot's area too, in square metres, as with --plot-area 400, or name the "
            "column that has it."
        )
    if survey.areas.max() < 1:
        message = (
            "Each plot is under one square metre. For hectares, write 0.1ha, or head the "
            "column area_ha."
        )
        warnings.warn(message, LatticeWarning, stacklevel=4)
    if len(survey.areas) == 1:
        if abundances.max() == 1:
            raise _no_repeats("seen twice")
        lost = _lost_at_random(abundances, int(abundances.sum()))
        return Sample(float(survey.areas[0]), abundances, lost)
    if len(survey.areas) == 2:
        raise InputError(
            "Two plots cannot show how species turn over across a region: it takes 3. To pool "
            "them as one sample, give --plot none and their total area."
        )
    if survey.incidences.max() == 1:
        raise _no_repeats("found in two plots")
    lost = _lost_at_random(survey.incidences, len(survey.areas))
    return Sample(float(survey.areas.sum()), abundances, lost, survey.incidences)


def _no_repeats(what: str) -> InputError:
    return InputError(
        f"No species was {what}, so nothing shows that richness ever levels off. Check which "
        "column names the species."
    )


def _lost_at_random(held: NDArray[np.int64], units: int) -> float:
    """Estimate by rarefaction how many species are lost with a quarter of the units.

    `held` is each species' number of the units, which are plots or individuals. A fixed number of
    units is dropped. If each were dropped by chance, a survey of five plots would at times lose
    nearly all, and its common species with them, which steepens the slope.
    """
    dropped = max(round(units / 4), 1)
    lost = stats.hypergeom.pmf(held, units, held, dropped).sum()
    return float(lost * math.log(4 / 3) / math.log(units / (units - dropped)))


def _lost_with_a_quarter(census: Census) -> float:
    """Count the species that are lost, on average, when a quarter of the plot is left out.

    The quarters are strips each way and quadrants, which all have equal surveyed areas.
    """
    x, y = census.points.T

    def share_before(values: Floats, by_line: Floats, axis: int) -> Floats:
        edges = np.minimum(np.arange(len(by_line) + 1) * census.cell, census.extent[axis])
        shares = np.interp(values, edges, np.append(0, by_line.cumsum()) / by_line.sum())
        return (shares + _NUDGE).clip(0, 1 - _NUDGE)

    by_column, by_row = census.coverage.sum(axis=1), census.coverage.sum(axis=0)
    across, up = share_before(x, by_column, 0), share_before(y, by_row, 1)
    in_the_west = (by_column.cumsum() - by_column / 2) / by_column.sum() + _NUDGE < 0.5
    halves = [census.coverage[half].sum(axis=0) for half in (in_the_west, ~in_the_west)]
    cells = cells_of(census.points, census.cell, census.coverage.shape)
    west = in_the_west[cells // census.coverage.shape[1]]
    quarterings = [(4 * across).astype(int), (4 * up).astype(int)]
    if all(half.any() for half in halves):
        north = np.where(west, *(share_before(y, half, 1) for half in halves)) >= 0.5
        quarterings.append(2 * west + north)
    held = [np.bincount(np.unique(4 * census.codes + quarter) // 4) for quarter in quarterings]
    return float(np.mean([np.sum(quarters == 1) for quarters in held]) / 4)
