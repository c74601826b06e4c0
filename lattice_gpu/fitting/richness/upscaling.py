"""`upscale`: the species in an area larger than the one that was surveyed."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import theory
from lattice_gpu.census.census import Census
from lattice_gpu.census.reading import read_survey
from lattice_gpu.census.scattered import ScatteredPlots
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.fitting.observed import species_pairs
from lattice_gpu.fitting.pcf_curve import fit_curves
from lattice_gpu.fitting.richness.methods import by_chao, by_fisher
from lattice_gpu.fitting.richness.survey_sample import TESTED_RATIO, sample_of
from lattice_gpu.options.declaring import takes_options
from lattice_gpu.options.readers import SurveyOptions
from theory.array_types import Floats
from theory.validation import positive_array

_USELESS_SPREAD, _LARGEST_AREA = 10, 1e15


@takes_options(SurveyOptions)
def upscale(
    source: Any,
    areas: ArrayLike,
    *,
    plot: str | Sequence[str] | None = None,
    plot_area: float | str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Estimate the species in larger areas, from one mapped plot or from many scattered ones.

    Args:
        source: A census, or a file or DataFrame. Scattered plots may be a list of trees, a row for
            each species in each plot, or a table of counts by plot and species. A plain list of
            abundances is one sample.
        areas: The areas to estimate for, in square metres, from the surveyed area up. For scattered
            plots, give the area of the region that they sample.
        **reading: The keywords of `read_census`, which say how to read the table.

    Returns:
        A DataFrame with a row for each "area", the estimate "species", and its 95% interval from
            "low" to "high". The columns "chao", "fisher" and "paper" are other methods' estimates,
            and "paper" is NaN where there is no PCF to fit. `attrs["summary"]` says how the survey
            was read, and `attrs["flags"]` repeat that reading.

    Examples:
        >>> import lattice_gpu as lg
        >>> abundances = [40, 20, 9, 5, 3, 2, 2, 1, 1, 1]  # in one hectare
        >>> table = lg.upscale(abundances, areas=[10_000, 20_000], plot_area=10_000)
        >>> table["species"].round(1).tolist()
        [10.0, 12.2]
    """
    return upscaled(survey_of(source, {"plot": plot, "plot_area": plot_area, **reading}), areas)


def survey_of(source: Any, reading: dict[str, Any]) -> Census | ScatteredPlots:
    if isinstance(source, Census):
        if any(value is not None for value in reading.values()):
            raise InputError(
                "A census is already read. Give only it and the areas, or give its file."
            )
        return source
    if isinstance(source, list | tuple | np.ndarray | pd.Series) and np.ndim(source) == 1:
        source = pd.Series(source, name="count").rename_axis("species").reset_index()
        source["species"] = source["species"].astype(str)
    return read_survey(source, reading)


def upscaled(
    survey: Census | ScatteredPlots, areas: ArrayLike, others: bool = True
) -> pd.DataFrame:
    sample = sample_of(survey)
    wanted = checked_areas("areas", areas, sample.area)
    ratio = np.maximum(wanted / sample.area, 1)
    if ratio.size and ratio.max() > TESTED_RATIO * (1 + 1e-9):
        message = (
            f"{wanted.max() / 1e4:,.6g} ha is {ratio.max():,.0f} times what was surveyed, and "
            f"the method was tested up to {TESTED_RATIO} times. The interval is widened, but it "
            "cannot allow for habitats that the survey missed."
        )
        warnings.warn(message, LatticeWarning, stacklevel=3)
    richness = sample.richness(ratio)
    low, high = sample.interval(ratio, richness)
    # A larger area cannot hold fewer species.
    tested = np.minimum(ratio, TESTED_RATIO)
    low = np.maximum(low, sample.interval(tested, sample.richness(tested))[0])
    if (useless := high > _USELESS_SPREAD * richness).any():
        message = (
            f"From {wanted[useless].min() / 1e4:,.6g} ha up, the survey sets no useful upper limit."
        )
        warnings.warn(message, LatticeWarning, stacklevel=3)
    table = pd.DataFrame({"area": wanted, "species": richness, "low": low, "high": high})
    if others:
        table["chao"] = by_chao(sample.abundances, ratio)
        # Fisher's alpha needs individuals.
        table["fisher"] = np.nan if survey._presences else by_fisher(sample.abundances, ratio)
        table["paper"] = np.nan
        if isinstance(survey, Census) and not survey._presences:
            table["paper"] = _by_the_paper(survey, wanted)
    table.attrs = {"surveyed_area": sample.area, "species_seen": len(sample.abundances)}
    table.attrs |= {"summary": survey.summary(), "flags": survey.flags}
    return table


def checked_areas(name: str, areas: ArrayLike, surveyed: float) -> Floats:
    wanted = positive_array(name, areas).ravel()
    if wanted.size and not surveyed * (1 - 1e-9) <= wanted.min() <= wanted.max() <= _LARGEST_AREA:
        raise InputError(
            f"{name} has {wanted.min() if wanted.min() < surveyed else wanted.max():g} square "
            f"metres. Give areas from the {surveyed:g} that were surveyed up to 1e15. The command "
            "also takes them as 20ha or 5km2."
        )
    return wanted


def _by_the_paper(census: Census, areas: Floats) -> Floats:
    """Upscale richness by the paper's gamma presence, from the paper's fit of the PCF."""
    try:
        pairs = species_pairs(census, "paper")
        if len(pairs.distance) < 4 or census.species < 2:
            return areas * np.nan
        curve = fit_curves(pairs.distance, pairs.pcf(), 1e9 * max(census.extent))
        density = census.individuals / census.species / census.area
        model = theory.Model.from_scales(**curve.scales(density))
    except ValueError:  # too large a grid to pair, or no clumping to speak of
        return areas * np.nan
    presence = theory.presence(model, np.sqrt(np.append(areas, census.area) / np.pi))
    return census.species * presence[:-1] / (presence[-1] or np.nan)
