"""Which column holds the stems' sizes, in what unit, and which stems are too small."""

import math

import numpy as np

from lattice_gpu.census.columns import names
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.values import without_placeholders
from theory.array_types import Floats

CENTIMETRES = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54}


def read_sizes(survey: SurveyTable) -> None:
    """Mark the stems that are too small or, with no status to show that they live, unmeasured.

    A choice of column or unit is asked for only where it changes which stems count.
    """
    given, least = survey.choices, survey.choices.min_dbh
    if given.dbh_unit and not least:
        survey.notes.append("--dbh-unit changes nothing without --min-dbh.")
    sizes = {name: _sizes(survey, name) for name in survey.roles.get("dbh", _by_heading(survey))}
    sizes = {name: size for name, size in sizes.items() if given.dbh or np.isfinite(size).any()}
    if least and not sizes:
        raise InputError("--min-dbh needs a column of diameters. Name it with --dbh.")
    survey.roles["dbh"] = list(sizes)[:1]
    if not sizes:
        return
    (name, size), *others = sizes.items()
    choose = Doubt(
        f"The columns {headings.listed(list(sizes))} give different trees.",
        *(Remedy("Choose one", dbh=column) for column in sizes),
    )
    if any(not np.array_equal(np.isnan(size), np.isnan(other)) for _, other in others):
        raise choose
    survey.unwanted[f"with no {name}"] = np.isnan(size)
    if least:
        units = {key: _unit(survey, key, value) for key, value in sizes.items()}
        # Room for a change of unit, and for float32, in which 12.7 is 12.6999998.
        small, *rest = (sizes[key] * CENTIMETRES[units[key]] < least * (1 - 1e-6) for key in sizes)
        if any(not np.array_equal(small, other) for other in rest):
            raise choose
        survey.unwanted[f"under {least:g} cm"], survey.found["dbh_unit"] = small, units[name]
        survey.described["dbh"] = f"{name} ({'girth, ' * names.is_girth(name)}{units[name]})"


def _by_heading(survey: SurveyTable) -> list[str]:
    least, free = survey.choices.min_dbh, survey.free
    if survey.has_full_status and not least:
        return []
    found = names.size_columns(free) or (names.affixed_size_columns(free) if least else [])
    found = [name for name in found if not survey.table.is_text(name)]
    return names.of_the_same_visit(found, survey.roles["status"] * survey.has_full_status) or found


def _sizes(survey: SurveyTable, column: str) -> Floats:
    """Give the diameters of the living, in the column's unit. The dead often have a placeholder."""
    living, sizes = survey.table.copy(), np.full(len(survey.places), np.nan)
    dead = survey.unwanted["not alive"]
    living.leave_out(dead, "not alive")
    try:
        sizes[~dead] = without_placeholders(living.numbers(column), gap=0.5)
    except InputError as error:
        if survey.choices.dbh or survey.choices.min_dbh or "--decimal" in str(error):
            raise
        raise Doubt(str(error), Remedy("Or, to count stems of any size", dbh="none")) from None
    return np.where(sizes > 0, sizes, np.nan) / (math.pi if names.is_girth(column) else 1)


def _unit(survey: SurveyTable, column: str, sizes: Floats) -> str:
    given, columns = survey.choices.dbh_unit, survey.table.columns
    stated = (headings.unit_of(column) or "")[:2]
    if given or stated in CENTIMETRES:
        return (given or stated).replace("none", "cm")
    if headings.key_of(column) == "dia" and headings.matching(columns, ["spcd"]):
        return "in"  # FIA's
    if not np.isfinite(sizes).any():
        return "cm"
    low, middle, high = np.nanquantile(sizes, [0.02, 0.5, 0.999])
    forestgeo = all(headings.matching(columns, keys) for keys in (["treeid"], ["gx", "px"]))
    # Censuses start at a diameter of 1 cm or more, and no tree is 12 m thick.
    thickest = 250 if forestgeo and survey.has_full_status else 1200
    if low >= 9 and (high > thickest or middle > 150):
        return "mm"
    if 0.5 <= low < 5 and 15 < high < 400:
        return "cm"
    raise Doubt(
        f"The column '{column}' could be in mm or in cm: its diameters run from about {low:.3g} to "
        f"{high:.4g}.",
        *(Remedy("Say which", dbh_unit=unit) for unit in ("cm", "mm")),
        reverse=high > 300,
    )
