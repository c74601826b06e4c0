"""Which columns number the trees, so that their stems can be counted once."""

import math

import numpy as np

from lattice_gpu.census.columns import names
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.groups import Codes, agreement, combined, distinct, pairs
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.tables import headings

_MOST_ROWS = 20_000


def find_tree_numbers(survey: SurveyTable) -> None:
    roles = survey.roles
    if "tree" not in roles and not (roles["count"] or roles["cover"]):
        headed = headings.matching(survey.free, names.TREE)
        if filled := [name for name in headed if survey.table.labels(name)[1]]:
            roles["tree"] = _numbering(survey, filled[0])[0]
        else:
            _require_no_stems(survey)
    roles.setdefault("tree", [])


def _numbering(survey: SurveyTable, column: str) -> tuple[list[str], Codes, Codes]:
    """Give the columns that tell trees apart, and the tree and species of some numbered rows.

    Numbers may start again in each subplot, which shows as one number on several species.
    """
    codes, values = survey.table.labels(column)
    # Fillers such as "notag", 0 and -999 are no numbers.
    is_number = [value[0] != "-" and bool(set(value) & set("123456789")) for value in values]
    rows = np.flatnonzero(np.append(is_number, False)[codes])[:_MOST_ROWS]
    subplots = [] if survey.is_mapped else names.headed(survey.unused, names.SUBPLOT)[:1]
    plots = combined(survey.plots, survey.codes(*subplots), survey.visits)[rows]
    trees, species, best = combined(plots, codes[rows]), survey.species[rows], {}
    clashes = pairs(trees) - pairs(trees, species)
    for name in [*survey.unused, *survey.roles.get("quadrat", ())] if clashes >= 10 else []:
        parts = survey.table.labels(name)[0][rows]
        left = pairs(trees, parts) - pairs(trees, parts, species)
        by_chance = clashes * agreement(parts, plots)
        if by_chance >= 10 and left < 0.05 * by_chance and agreement(parts, species) < 0.9:
            best[name] = (left, distinct(parts))
    within = sorted(best, key=best.__getitem__)[:1]
    return [*subplots, *within, column], combined(trees, survey.codes(*within)[rows]), species


def _require_no_stems(survey: SurveyTable) -> None:
    """Stop at any column whose repeated values agree on the species, since it may number trees."""
    chance, likely = max(agreement(survey.species, survey.ground(30)), 1e-9), {}
    for column in (name for name in survey.free if name in survey.unchecked):
        if survey.table.is_fractional(column):
            continue
        codes = survey.codes(column)
        # A trait goes with the species.
        if codes.max() < 7 or agreement(codes, survey.species) > 0.5:
            continue
        columns, trees, species = _numbering(survey, column)
        further, agreed = len(trees) - distinct(trees), agreement(species, trees)
        if agreed > 0.9 and 12 / -math.log(min(chance, 0.99)) < further < 0.7 * len(trees):
            likely[tuple(columns)] = (round(agreed, 2), -len(columns), further)
    spots = combined(survey.places, survey.visits)
    repeated = 1 - distinct(spots, survey.species) / len(spots) if survey.is_finely_mapped else 0
    if repeated > 0.05 and agreement(survey.species, spots) > 0.9 > chance:
        likely[(*survey.roles["x"], *survey.roles["y"], *survey.roles["quadrat"])] = (0.9, -9, 0)
    elif repeated > 0.1:
        survey.notes.append(f"{repeated:.0%} of the rows repeat a species and position. All count.")
    for best in sorted(likely, key=likely.__getitem__)[-1:]:
        raise Doubt(
            f"Rows that share {headings.listed(best)} are of one species, as a tree's stems are.",
            Remedy("If they are stems", tree=list(best)),
            Remedy("If each row is a tree", tree="none"),
        )
