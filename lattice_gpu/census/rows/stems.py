"""Counting a tree once, however many stems it has. Rows that are merged agree on the species."""

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census.groups import Codes, combined
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.tables import headings

# Rows of one tag that are more metres apart than this are different trees.
_CROWN = 20.0


def further_stems(survey: SurveyTable, rows: Codes) -> NDArray[np.bool_]:
    """Mark each stem after a tree's first, among the survey's `rows` that its table still has."""
    columns, species, places = survey.roles["tree"], survey.species[rows], survey.places[rows]
    tags = combined(survey.codes(*columns), survey.plots[rows])
    tagged, each = survey.table.labels(columns[-1])[0] >= 0, np.arange(len(rows))
    # "No tag" is written in many ways, and shows as one tag on several species. Only the very
    # same spot then tells stems of one tree.
    reused = np.bincount(tags[np.unique(combined(tags, species), return_index=True)[1]])[tags] >= 3
    keys = combined(tags, species, reused * (places if survey.is_finely_mapped else each))
    points = survey.points[rows] if survey.is_mapped else np.zeros((len(rows), 2))

    first, open_rows = each.copy(), np.flatnonzero(tagged)
    while open_rows.size:
        leaders = open_rows[_first_with_same(keys[open_rows])]
        near = np.hypot(*(points[open_rows] - points[leaders]).T) <= _CROWN
        first[open_rows[near]] = leaders[near]
        open_rows = open_rows[~near]

    # A database's own key is to be trusted over a rare slip in a name or a position.
    by_tag = np.where(tagged & ~reused, _first_with_same(tags), first)
    is_key = headings.key_of(columns[-1]) in ("treeid", "idtree")
    return (by_tag if is_key and (by_tag != first).mean() < 0.01 else first) != each


def _first_with_same(keys: Codes) -> Codes:
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first[group]
