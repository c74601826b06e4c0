"""How many individuals each row of a list stands for."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from lattice_gpu.census.columns import names
from lattice_gpu.census.columns.life_words import NO, YES
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.groups import agreement, combined, distinct, pairs
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import cell_error
from theory.array_types import Floats

_OF_TREES = ("individual", "ind", "tree", "plant", "organism", "total", "n", "no", "of")
_LARGEST_COUNT = 10**9
_ABSENT = re.compile(r"(?i)f|false|n|no|absent|-.*|[0.,% ]*(e[+-]?\d+)?")


def read_counts(survey: SurveyTable, splitting: Iterable[str]) -> None:
    roles, table = survey.roles, survey.table
    if roles.get("count") and roles.get("cover"):
        raise InputError("Give --count or --cover, and not both.")
    if "count" not in roles and not roles.get("cover"):
        found = _find_amounts(survey, splitting)
        is_cover = "cover" not in roles and any(_is_cover(table, name) for name in found)
        roles["cover" if is_cover else "count"] = found
    if any(map(table.is_fractional, roles.setdefault("count", []))) and "cover" not in roles:
        roles["cover"], roles["count"] = roles["count"], []
    survey.counts = np.ones(len(survey.places))
    for column in roles["count"]:
        survey.counts = np.nan_to_num(individuals_in(table, column))
    for column in roles.setdefault("cover", []):
        survey.counts, survey.are_presences = np.nan_to_num(presences_in(table, column)), True
        survey.notes.append(f"'{column}' does not count individuals, so it was read as presences.")


def individuals_in(table: Table, column: str) -> Floats:
    """Read a column of counts as whole numbers, NaN where missing or a negative placeholder."""
    values = table.numbers(column)
    wrong = np.isfinite(values) & ((values != np.rint(values)) | (values > _LARGEST_COUNT))
    if wrong.any():
        remedy = "Correct it. Or read cover with --cover, or leave the column out with --ignore."
        raise cell_error(table.frame[column], wrong, "is not a number of individuals", remedy)
    return np.where(values < 0, np.nan, values)


def presences_in(table: Table, column: str) -> Floats:
    """Give 1 for an amount above 0, or for a mark such as "x" or Braun-Blanquet's "+" and "2a"."""
    codes, values = table.labels(column)
    absent = [bool(_ABSENT.fullmatch(value)) for value in values]
    return np.append(1.0 - np.array(absent), np.nan)[codes]


def _is_more_than_ones(table: Table, column: str) -> bool:
    return bool(set(table.sample(column)) - {"1"} or set(table.labels(column)[1]) - {"1"})


def _is_cover(table: Table, column: str) -> bool:
    kinds = headings.matching(table.columns, [f"{headings.key_of(column)}type"])  # Darwin Core's
    other = [one for name in kinds for one in table.labels(name)[1] if "individ" not in one.lower()]
    is_tick = {one.casefold() for one in table.labels(column)[1]} <= (YES | NO) - {"0", "1", "10"}
    return bool(other or is_tick or headings.with_word([column], names.COVER))


def _find_amounts(survey: SurveyTable, splitting: Iterable[str]) -> list[str]:
    table, rows = survey.table, len(survey.places)
    free = [name for name in survey.free if _is_more_than_ones(table, name)]
    found, doubtful = (headings.matching(free, keys) for keys in (names.COUNT, names.PERHAPS_COUNT))
    parts = [*splitting, *names.headed(survey.unused, names.SUBPLOT)]
    keys = (survey.places, survey.species, survey.visits, survey.codes(*parts))
    # Only a tally, with one row for each species in each place, needs a count.
    if not found and not survey.is_finely_mapped and distinct(*keys) > 0.99 * rows:
        found = doubtful or _varying_amounts(survey, [name for name in free if name not in parts])
    if len(found) > 1:
        problem = f"{headings.listed(found)} could each hold the counts."
        raise Doubt(problem, *(Remedy("Choose one", count=name) for name in found))
    for name in headings.with_word(free, names.COUNT):
        # Darwin Core leaves a count blank where it is unknown. A count of stems is not of trees.
        has_gaps = headings.key_of(name) == "individualcount" and min(table.labels(name)[0]) < 0
        if has_gaps or (not found and {*headings.words_of(name)} <= {*names.COUNT, *_OF_TREES}):
            raise Doubt(
                f"'{name}' may say how many individuals a row stands for.",
                Remedy("To use it, and leave out any row where it is blank", count=name),
                Remedy("To count each row as one", count="none"),
                reverse=has_gaps,
            )
    if doubtful and not found:
        survey.notes.append(f"Each row is one individual. If '{doubtful[0]}' counts them, say so.")
    return found


def _varying_amounts(survey: SurveyTable, columns: list[str]) -> list[str]:
    """Find a column that goes with neither the place nor the species, and so may hold amounts."""
    table, skews = survey.table, {}
    keys = [key for key in (combined(survey.places, survey.visits), survey.species) if pairs(key)]
    # A matrix that was made long lists every species in every place, present or not.
    is_full = len(keys) == 2 and distinct(*keys) == distinct(keys[0]) * distinct(keys[1])
    for name in columns:
        is_of_trees = headings.matching([name], names.OF_A_TREE) or names.size_columns([name])
        is_decided = any(agreement(survey.codes(name), key) == 1 for key in keys)
        if is_of_trees or is_decided or table.is_numbering(name):
            continue
        is_tick = is_full and {one.casefold() for one in table.labels(name)[1]} <= YES | NO
        if (is_tick or headings.with_word([name], names.COVER)) and not survey.choices.cover:
            return [name]
        with suppress(InputError):
            skews[name] = np.nan_to_num(pd.Series(table.numbers(name)).skew())
    ranked = sorted(skews, key=skews.__getitem__, reverse=True)
    whole = [name for name in ranked if not table.is_fractional(name)]
    if not whole or (len(ranked) == 1 and not survey.places.any()):
        return ranked[:1] if whole or not survey.choices.cover else []
    counts = [Remedy("If this counts individuals", count=name) for name in whole]
    cover = [Remedy("If this is cover", cover=ranked[0])]
    raise Doubt(
        f"Each species has one row a place, so {headings.listed(ranked)} may hold abundances.",
        *(counts + cover if ranked[0] in whole else cover + counts),
        Remedy("To count each row as one", count="none"),
        reverse=skews[ranked[0]] < 0.7,  # Amounts are mostly small, with a few large.
    )
