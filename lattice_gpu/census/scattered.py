"""Many small plots scattered over a region, or one sample. Where they lie is not needed."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.areas import SQUARE_METRES, area_in
from lattice_gpu.census.account import Survey, account_of
from lattice_gpu.census.groups import combined
from lattice_gpu.census.rows.selection import Entries
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError, counted
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import cell_error
from theory.array_types import Floats

# If this many counts share a factor, that is not chance.
_SURELY_SCALED = 30
_UNITS = {name: name for name in ("ha", "hectare", "hectares", "acre", "acres")}
_UNITS |= {"ac": "acres", "km": "km2", "cm": "cm2", "ft": "ft2", "sqft": "ft2", "feet": "ft2"}
_UNITS |= {"foot": "ft2"}
_UNITS |= {f"kilomet{end}": "km2" for end in ("re", "res", "er", "ers")}
_UNITS |= {f"centimet{end}": "cm2" for end in ("re", "res", "er", "ers")}


@dataclass(frozen=True, eq=False, kw_only=True)
class ScatteredPlots(Survey):
    # The area of each plot, in square metres, or NaN if the areas were not given.
    areas: Floats
    # For each of `names`: its individuals, and the plots that hold any.
    abundances: NDArray[np.int64] = field(repr=False)
    incidences: NDArray[np.int64] = field(repr=False)

    def _contents(self) -> str:
        plots, hectares = len(self.areas), self.areas.sum() / 1e4
        area = f", which cover{'s' * (plots == 1)} {hectares:.4g} ha" if hectares > 0 else ""
        return (
            f"{self.abundances.sum():,} {'presences' if self._presences else 'individuals'} of "
            f"{len(self.names):,} species in {counted(plots, 'plot')}{area}"
        )


def plots_of(survey: SurveyTable, entries: Entries) -> ScatteredPlots:
    """Gather the entries by plot. A plot whose rows were all left out still keeps its area."""
    counts = entries.counts.astype(np.int64)
    if counts.size >= _SURELY_SCALED and (factor := int(np.gcd.reduce(counts))) > 1:
        survey.notes.append(
            f"Every count is a multiple of {factor}, as densities are, so each was divided by it."
        )
        counts //= factor
    if survey.table.left_out["blank rows or notes"]:
        survey.notes.append("A plot with no trees needs a row with a count of 0, or it is lost.")
    seen = pd.DataFrame({"plot": survey.places[entries.rows], "count": counts})
    by_species = seen.groupby(entries.species).agg({"count": "sum", "plot": "nunique"})
    abundances, incidences = by_species.to_numpy(np.int64).T
    if np.array_equal(abundances, incidences) and not survey.are_presences:
        survey.notes.append("These are presences, each counted as one individual.")
        survey.are_presences = True
    areas, names = _areas(survey, entries.table), [survey.names[code] for code in by_species.index]
    return ScatteredPlots(
        areas=areas, abundances=abundances, incidences=incidences, names=names, **account_of(survey)
    )


def _areas(survey: SurveyTable, table: Table) -> Floats:
    """Give each plot's area in square metres. It is enough for one of a plot's rows to state it."""
    plots, given = combined(survey.places), survey.choices.plot_area
    if not survey.roles.get("plot-area"):
        each = area_in(given) if isinstance(given, str) else given
        return np.full(plots.max() + 1, np.nan if each is None else each)
    column = survey.found["plot_area"] = survey.roles["plot-area"][0]
    by_plot = pd.Series(table.numbers(column)).groupby(plots)
    least, most = by_plot.min().to_numpy(), by_plot.max().to_numpy()
    if (wrong := ~((least > 0) & (least == most))).any():
        problem, remedy = "does not give its plot one area above 0", "Give each plot one."
        raise cell_error(table.frame[column], wrong[plots], problem, remedy)
    # Darwin Core gives the unit in a column of its own.
    stated = headings.matching(table.columns, ["samplesizeunit", f"{headings.key_of(column)}unit"])
    units = [unit for name in stated for unit in table.labels(name)[1]]
    words = [*headings.words_of(" ".join([column, *units, "."])), headings.unit_of(column) or ""]
    unit = next((_UNITS[word] for word in words if word in _UNITS), "")
    if len(units) > 1 or (units and not unit and not {"square", "2"} & set(words)):
        raise InputError(f"'{stated[0]}' has {headings.listed(units)}. Give --plot-area in m^2.")
    if unit:
        survey.notes.append(f"'{column}' was read in {unit}.")
    return least * SQUARE_METRES[unit]
