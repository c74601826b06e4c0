"""Which species each row of a list is."""

import re

import numpy as np
import pandas as pd

from lattice_gpu.census.columns import matrix, names
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.groups import Codes, combined, distinct
from lattice_gpu.census.rows.visits import order_of
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import NEGATIVE_PLACEHOLDERS, cell_error, labels

# Fewer names than this, in a column with no telling heading, may be crown classes or observers.
_FEWEST_NAMES = 30


def find_species(survey: SurveyTable) -> None:
    """Find the one or two columns that name the species, or none if each species has a column."""
    if survey.choices.plot == "rows":
        survey.roles.setdefault("species", [])
    if "species" in survey.roles:
        return
    found = _by_heading(survey.table, survey.free)
    if len(found) == 1 and (fuller := _completed(survey, found)) != found:
        problem = f"'{found[0]}' may not name the species in full."
        raise Doubt(problem, Remedy("If not", species=fuller), Remedy("If so", species=found))
    survey.roles["species"] = found or ([] if matrix.seems_a_matrix(survey) else _by_values(survey))


def species_of(table: Table, chosen: list[str]) -> tuple[Codes, list[str]]:
    """Give each row's species as a code, or -1 if it has no name, and the species' names."""
    for column in (table.frame[name] for name in chosen):
        if broken := [value for value in column.unique() if str(value).count("\n") > 1]:
            remedy = "Look for a quote that is not closed."
            raise cell_error(column, column.isin(broken).to_numpy(), "spans rows", remedy)
    codes, found = table.labels(chosen[0])
    for name in chosen[1:]:
        more, words = table.labels(name)
        _, first, both = np.unique(combined(codes, more), return_index=True, return_inverse=True)
        genera, epithets = np.array([*found, ""])[codes[first]], np.array([*words, ""])[more[first]]
        merged, found = labels(pd.Series(map(_joined, genera, epithets, strict=True)))
        codes = merged[both]
    # R writes "Acer_rubrum" for "Acer rubrum".
    spellings = {name.replace("_", " ").casefold(): code for code, name in enumerate(found)}
    codes = np.array([*(spellings[name.replace("_", " ").casefold()] for name in found), -1])[codes]
    blank = [code for code, name in enumerate(found) if name in NEGATIVE_PLACEHOLDERS]
    return np.where(np.isin(codes, blank), -1, codes), found


def _joined(genus: str, name: str) -> str:
    """Join a genus to an epithet, unless the epithet's column holds the genus already."""
    has_genus = re.match(f"(?i){re.escape(genus)}[ _.]", name)
    return name if has_genus or name == genus else f"{genus} {name}"


def _by_heading(table: Table, columns: list[str]) -> list[str]:
    genus = headings.matching(columns, names.GENUS)[:1]
    epithet = headings.matching(columns, names.EPITHET)[:1] if genus else []
    found = [name for name in headings.matching(columns, names.SPECIES) if name not in epithet]
    # ForestGEO's mnemonic also tells subspecies apart.
    found = headings.matching(found, ["mnemonic"]) or found
    if epithet and not found:
        return genus + epithet
    found = found or headings.matching(columns, names.SPECIES_NUMBER) or _affixed(table, columns)
    # A column such as "tree_genus" is needed if one name stands in two of its genera.
    for name in headings.with_word(columns, names.GENUS)[: len(found) == 1]:
        first, second = (table.labels(one)[0] for one in (name, *found))
        known, words = (first >= 0) & (second >= 0), set(headings.words_of(found[0]))
        is_epithet = words & set(names.EPITHET) and not words & {"code", "id"}
        if is_epithet and distinct(first[known], second[known]) > distinct(second[known]):
            return [name, *found]
    groupings = [combined(species_of(table, [name])[0]) for name in found]
    if any(not np.array_equal(groupings[0], other) for other in groupings[1:]):
        problem = f"The columns {headings.listed(found)} name different species."
        raise Doubt(problem, *(Remedy("Choose one", species=name) for name in found))
    return found[:1]


def _affixed(table: Table, columns: list[str]) -> list[str]:
    """Find headings such as "code_species" over names or codes. "Inga sp" would head counts."""
    found = headings.with_word(columns, (*names.SPECIES, "epithet", "scientific"))
    found = [name for name in found if not headings.with_word([name], names.ABOUT_SPECIES)]
    numbered = headings.with_word(found, ("code", "id")) if len(found) <= 2 else []
    texts = [name for name in found if table.is_text(name) and not matrix.holds_marks(table, name)]
    # A point pattern's marks come last.
    return texts or numbered or list(filter(table.is_text, headings.matching(columns, ["marks"])))


def _by_values(survey: SurveyTable) -> list[str]:
    """Find the species by their values: words, far more uneven in frequency than plots or dates."""
    table, scores = survey.table, {}
    if len(table.columns) == 2 and sum(map(table.is_text, table.columns)) == 1:
        return list(filter(table.is_text, table.columns))  # a list of abundances
    unknown = [name for name in survey.free if not names.is_known(name)]
    for name in unknown:
        codes, values = table.labels(name)
        is_code = len(values) < len(codes) / 4 and not table.is_fractional(name)
        if (codes < 0).mean() < 0.2 and len(values) > 2 and (is_code or table.is_text(name)):
            sizes = np.bincount(codes[codes >= 0])[np.argsort(order_of(values, name)[0])]
            # A measurement's frequencies change smoothly with its value, and a code's do not.
            spread = 2 * sizes.std() if table.is_text(name) else np.median(np.abs(np.diff(sizes)))
            uneven = spread / sizes.mean() * np.log(len(sizes))
            scores[name] = (matrix.like_species(values) > 1, uneven)
    best = sorted(scores, key=scores.__getitem__)[-1:]
    texts = list(filter(table.is_text, unknown + headings.matching(table.columns, names.GENUS)))
    is_only = best == texts and len(unknown) <= 10
    if is_only and _FEWEST_NAMES <= distinct(survey.codes(*best)) < len(table.frame):
        survey.notes.append(f"'{best[0]}' is the only column of names, so it is the species.")
        return best
    raise Doubt(
        f"Found no species among {headings.listed(table.columns, 40)}. Name the column with "
        "--species, or say --species none if each species has a column.",
        *(Remedy("If this names them", species=_completed(survey, [name])) for name in best),
    )


def _completed(survey: SurveyTable, chosen: list[str]) -> list[str]:
    """Add any column of words that goes with the chosen columns, and tells their names apart."""
    table, own, fuller = survey.table, survey.codes(*chosen), {}
    for other in (name for name in survey.free if table.is_text(name) and not names.is_known(name)):
        codes = table.labels(other)[0]
        shuffled = np.random.default_rng(0).permutation(codes)
        both, by_chance = distinct(own, codes), distinct(own, shuffled)
        most = min(2.5 * max(distinct(own), distinct(codes)), by_chance / 1.7)
        is_filled = 4 < distinct(codes) < len(codes) / 3 and (codes < 0).mean() < 0.2
        if is_filled and 1.1 * distinct(own) < both <= most:
            fuller[other] = (both == distinct(codes), both)
    for other in sorted(fuller, key=fuller.__getitem__)[-1:]:
        # The genus has the capital.
        joined = sorted([*chosen, other], key=lambda one: sum(map(str.islower, table.sample(one))))
        return _completed(survey, [other] if fuller[other][0] else joined)
    return chosen
