"""Which scattered plot each row belongs to."""

import numpy as np

from lattice_gpu.census import groups
from lattice_gpu.census.columns import axes, matrix, names, repeats
from lattice_gpu.census.columns.species import species_of
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.groups import Codes, agreement, distinct
from lattice_gpu.census.rows.visits import is_dated
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.values import cell_error

_TOTALS = ("total", "totals", "subtotal", "sum")


def read_plots(survey: SurveyTable) -> None:
    """Find each row's plot: by a column, as a matrix's "rows" or "columns", or as one sample."""
    table, roles, side = survey.table, survey.roles, survey.choices.plot
    # Where the plots lie is not needed, and would pass for counts.
    table.of_sites = table.of_sites + [one for pair in axes.all_pairs(survey.free) for one in pair]
    if "plot" not in roles:
        side = _find_in_a_list(survey) if roles["species"] else _find_in_a_matrix(survey)
        roles["plot"] = side if isinstance(side, list) else []
    if both := set(roles["plot"]) & set(roles["species"]):
        raise InputError(f"'{both.pop()}' cannot name both the species and the plots.")
    if side == "rows" and roles["species"]:
        raise InputError("--species means nothing where each row is a plot. Leave out one flag.")
    survey.is_transposed = side == "columns" and not roles["plot"]
    if survey.is_transposed and not roles["species"]:
        roles["species"] = [matrix.names_of_rows(survey)]
        survey.found |= {"species": "none"} if roles["species"] == [matrix.ROW_NAMES] else {}
    if not roles["plot"]:
        survey.found["plot"] = side
        survey.described["plot"] = "one sample" if side == "none" else f"each {str(side)[:-1]}"
    for column in roles["plot"] + roles["species"] if roles["species"] else []:
        codes, values = table.labels(column)
        totals = [values.index(one) for one in headings.with_word(values, _TOTALS)]
        survey.leave_out(np.isin(codes, totals), "rows of totals")
    for column in roles["plot"]:
        if (blank := table.labels(column)[0] < 0).any():
            raise cell_error(table.frame[column], blank, "names no plot", "Fill it in.")
    is_named = roles["plot"] or side == "none"
    survey.places = survey.codes(*roles["plot"]) if is_named else np.arange(len(table.frame))
    if survey.choices.plot_area is None:
        roles["plot-area"] = headings.matching(survey.unused, names.AREA)[:1]
    if survey.is_transposed and roles.get("plot-area"):
        raise InputError("Plots in columns need one area for all, as with --plot-area 400.")


def _by_heading(survey: SurveyTable) -> list[list[str]]:
    """Give the sets of columns that could name the plots, from the first kind of heading found."""
    table, unused = survey.table, survey.unused
    composite = headings.matching(unused, names.FIA_PLOT)
    if len(composite) > 1 and names.is_place(composite[-1]):
        return [composite]
    if table.site_keys:
        return [table.site_keys]
    for kind in (names.PLOT, names.SAMPLE, names.SUBPLOT, names.TRANSECT, names.SITE):
        groupings = {survey.codes(n).tobytes(): [n] for n in names.headed(unused, kind)[::-1]}
        if found := [own for own in groupings.values() if survey.codes(*own).any()]:
            return sorted(found, key=lambda own: -distinct(survey.codes(*own)))
    return []


def _find_in_a_list(survey: SurveyTable) -> list[str] | str:
    species, headed = species_of(survey.table, survey.roles["species"])[0], _by_heading(survey)
    if len(headed) == 1:
        return headed[0]
    if not headed and distinct(species) > 0.8 * len(species):
        if matrix.seems_a_matrix(survey):
            return "columns"
        if distinct(species[species >= 0]) >= np.sum(species >= 0) - 3:
            return "none"
    if len(headed) == 2:
        # Where the finer of two columns lists the coarser's species again, it names visits.
        finer, coarser = (survey.codes(*own) for own in headed)
        if groups.repeats(finer, species, coarser).completeness > 0.65:
            headed.reverse()
    scores = {name: _like_plots(survey, name, species) for name in survey.unused}
    ranked = [[name] for name in sorted(scores, key=scores.__getitem__) if scores[name]]
    raise Doubt(
        "It is not clear which column names the plots.",
        *(Remedy("If it is this", plot=own) for own in headed or ranked[:-3:-1]),
        Remedy("If all is one sample", plot="none"),
    )


def _like_plots(survey: SurveyTable, column: str, species: Codes) -> float:
    """Score a column as plots, which are many, of like size, unlike in species, and in runs."""
    (codes, values), table = survey.table.labels(column), survey.table
    blanks, *sizes = np.bincount(codes + 1)
    if blanks or not 3 <= len(values) <= len(codes) / 2 or np.std(sizes) > 0.7 * np.mean(sizes):
        return 0
    is_nested = max(agreement(codes, species), agreement(species, codes)) > 0.9
    if is_nested or is_dated(values) or table.is_fractional(column):
        return 0
    signs = 10 * (groups.switching(codes) < 0.35) + 5 * table.is_text(column)
    return abs(groups.association(codes, species)) + 4 * np.log(len(values)) + signs


def _find_in_a_matrix(survey: SurveyTable) -> list[str] | str:
    for headed in _by_heading(survey)[:1]:
        # A corner cell such as "Plot" may be about the headings, and not the names below it.
        values = survey.table.labels(headed[-1])[1]
        is_corner = matrix.like_species(values) > matrix.like_species(survey.free)
        if not is_corner or 2 * len(values) <= len(survey.table.frame):
            return headed
    for label in matrix.labels_of_rows(survey)[: not survey.table.row_names]:
        codes = survey.codes(label)
        if 2 < distinct(codes) < len(codes) and repeats.telling_apart(survey, codes):
            raise Doubt(
                f"Several rows have one value of '{label}'.",
                Remedy("If it names the plots", plot=label),
                Remedy("If each row is a plot of its own", plot="rows"),
            )
    return matrix.side_of_the_plots(survey)
