"""A table of counts, with species along one side, and plots or cells along the other."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census.columns import names
from lattice_gpu.census.columns.counts import individuals_in, presences_in
from lattice_gpu.census.columns.covariates import require_only_counts, require_only_species_rows
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.groups import distinct
from lattice_gpu.census.rows.visits import is_dated
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from theory.array_types import Floats

_FEWEST_COLUMNS = 3
ROW_NAMES = "row names"
# Ticks, and Braun-Blanquet's classes.
_MARKS = {"x", "+", "true", "yes", "false", "no", "r", "2a", "2b", "2m"}
_SPECIES = re.compile(r"[A-Z][^\W\d_]+[ ._][a-z]\D|(?i:sp|spp|species|taxon|otu)[ ._]?\d")
_PLOT = re.compile(r"(?i)(plot|site|quadrat|sample|releve|transect)[ ._-]?\w{1,4}$")


def holds_marks(table: Table, column: str) -> bool:
    texts = {text.casefold() for text in table.sample(column) if not text.isdecimal()}
    return bool(texts) and texts <= _MARKS


def _count_columns(survey: SurveyTable) -> tuple[list[str], list[str]]:
    """Give the columns of numbers or marks, except row numbers, and those of them with zeros."""
    table = survey.table
    # A column that --where chose rows by is no species, but "*" vouches for it.
    free = [name for name in survey.free if survey.settled.get(name, True)]
    unknown = [name for name in free if not (names.is_known(name) or table.is_numbering(name))]
    marked = [name for name in unknown if holds_marks(table, name)]
    # A lone column of "yes" and "no" describes the site.
    marked = marked if 4 * len(marked) > len(unknown) else []
    columns = [name for name in unknown if name in marked or not table.is_text(name)]
    return columns, [name for name in columns if not (presences_in(table, name) == 1).all()]


def seems_a_matrix(survey: SurveyTable) -> bool:
    """Say whether the table seems a matrix of counts, which has many zeros where a list has few."""
    columns, gapped = _count_columns(survey)
    if len(columns) < _FEWEST_COLUMNS:
        return False
    others = len(survey.free) - sum(not survey.table.is_fractional(name) for name in columns)
    are_cells = survey.is_mapped and distinct(survey.places) == len(survey.places)
    is_sparse = len(gapped) >= 8 or 2 * len(gapped) > len(survey.free)
    is_wide = others <= 1 and (are_cells or len(survey.table.frame) < 15 * len(columns))
    return is_sparse or is_wide or like_species(columns) > 1


def _amounts(survey: SurveyTable) -> tuple[list[str], Floats, bool]:
    """Give the columns of counts, their values, and whether those values are cover or marks."""
    table, given, (columns, gapped) = survey.table, survey.choices.cover, _count_columns(survey)
    marked = [name for name in columns if holds_marks(table, name)]
    uncounted = len(marked) + sum(map(table.is_fractional, gapped))
    is_cover = given == "all" or (4 * uncounted > len(gapped) and not given)
    # Among counts, fractions in every row measure the site.
    columns = [one for one in columns if is_cover or one in gapped or not table.is_fractional(one)]
    if len(columns) < _FEWEST_COLUMNS or survey.roles.get("cover"):
        raise InputError(
            f"Found no matrix of counts among {headings.listed(table.columns, 40)}. Name the "
            "column of species with --species or, for a matrix of cover, say --cover all."
        )
    amounts = Table.numbers if is_cover else individuals_in
    values = [(presences_in if name in marked else amounts)(table, name) for name in columns]
    return columns, np.stack(values, axis=1), is_cover


def read_matrix(survey: SurveyTable) -> None:
    """Give the survey a row of counts for each place."""
    columns, survey.counts, is_cover = _amounts(survey)
    if survey.is_mapped:
        survey.leave_out(np.isfinite(survey.counts).sum(axis=1) == 0, "with no counts")
    if blanks := int(np.isnan(survey.counts).sum()):
        survey.notes.append(f"{blanks:,} empty counts were read as 0.")
    survey.counts = np.nan_to_num(survey.counts).clip(0)
    survey.leave_out(_summaries(survey.counts.T) & (not survey.is_mapped), "rows of totals")
    kept = ~_summaries(survey.counts)
    survey.roles["matrix"], survey.counts = np.array(columns)[kept].tolist(), survey.counts[:, kept]
    require_only_counts(survey, survey.counts, is_cover)
    survey.described["plot" if survey.is_transposed else "species"] = f"{kept.sum()} columns"
    if survey.is_transposed:
        survey.leave_out(survey.species < 0, "with no species")
        require_only_species_rows(survey)
        by_species = pd.DataFrame(survey.counts).groupby(survey.species).sum()
        survey.names = [survey.names[code] for code in by_species.index]
        survey.counts, survey.places = by_species.to_numpy().T, np.arange(kept.sum())
    else:
        survey.names = survey.roles["matrix"]
    survey.found["cover"], survey.are_presences = "all" if is_cover else "none", is_cover
    if is_cover:
        survey.counts = np.sign(survey.counts)
        survey.notes.append("The table does not count individuals, so it was read as presences.")
    commonest = [survey.names[index] for index in np.argsort(-survey.counts.sum(axis=0))[:3]]
    survey.notes.append(f"The commonest species are {headings.listed(commonest)}.")


def labels_of_rows(survey: SurveyTable) -> list[str]:
    """Give the columns of text that is no date, starting from the one with the most values."""
    table = survey.table
    texts = [one for one in survey.free if table.is_text(one) and not holds_marks(table, one)]
    texts = [one for one in texts if not is_dated(table.sample(one))]
    return sorted(texts, key=lambda one: -len(table.labels(one)[1]))


def names_of_rows(survey: SurveyTable) -> str:
    """Give the column that labels most rows. If there is none, add one from the row names."""
    table, rows = survey.table, survey.table.frame.index
    for name in labels_of_rows(survey)[:1]:
        if 2 * len(table.labels(name)[1]) > len(rows):
            return name
    labels = [table.row_names[row - 1] if table.row_names else str(row) for row in rows]
    table.add_columns({ROW_NAMES: labels})
    return ROW_NAMES


def _summaries(counts: Floats) -> NDArray[np.bool_]:
    """Find the columns that hold each row's total or its number of species, under any heading."""
    filled = (counts > 0).sum(axis=1)
    is_richness = np.zeros(counts.shape[1], bool)
    # A cell's richness leaves out its own column, and perhaps the total's.
    for summaries in (1, 2):
        if filled.max() > summaries:
            is_richness |= (counts == np.maximum(filled - summaries, 0)[:, None]).all(axis=0)
    # A row adds up to twice its total, since the total is among its columns.
    twice_total = counts[:, ~is_richness].sum(axis=1, keepdims=True)
    is_total = np.isclose(2 * counts, twice_total, 1e-9).all(axis=0)
    return (is_richness | is_total) & counts.any(axis=0) & (counts.shape[1] > 3)


def side_of_the_plots(survey: SurveyTable) -> str:
    """Say if plots are "rows" or "columns", from the labels or from species being more unequal."""
    columns, amounts, _ = _amounts(survey)
    rows, counts = survey.table.labels(names_of_rows(survey))[1], np.nan_to_num(amounts).clip(0)
    survey.table.drop_columns([ROW_NAMES])
    counts = counts[~_summaries(counts.T)][:, ~_summaries(counts)]
    totals = (counts.sum(axis=1), counts.sum(axis=0))
    of_rows, of_columns = (np.log(one[one > 0]).std() if one.any() else 0 for one in totals)
    by_labels, by_totals = like_species(columns) - like_species(rows), of_columns - of_rows
    side = "rows" if (by_labels if abs(by_labels) > 1 else by_totals) >= 0 else "columns"
    # Species always have names, where plots may have only numbers.
    are_numbered, is_marked = all(map(str.isdecimal, rows)), of_columns > max(2 * of_rows, 0.9)
    is_clear = side == "rows" and (are_numbered or (by_labels == 0 and is_marked))
    if abs(by_labels) > 1 or by_labels * by_totals > 0 or is_clear:
        return side
    ways = (Remedy("Say where the plots are", plot=one) for one in ("rows", "columns"))
    raise Doubt("The labels do not show which side has the plots.", *ways, reverse=side != "rows")


def like_species(labels: list[str]) -> int:
    """Score labels: 2 for species' names, 1 for other words, 0 if numbered, -2 for plots' names."""
    for score, pattern in ((-2, _PLOT), (2, _SPECIES), (1, re.compile(r"\D+$"))):
        if 2 * sum(bool(pattern.match(label)) for label in labels) > len(labels):
            return score
    return 0
