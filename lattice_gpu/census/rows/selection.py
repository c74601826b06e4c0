"""Which rows count. The table records why the rest do not."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census.groups import Codes, combined
from lattice_gpu.census.rows.stems import further_stems
from lattice_gpu.census.rows.visits import keep_last_visit
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from theory.array_types import Floats

_UNKNOWN = re.compile(
    r"unidentified|unknown|undetermined|indet\w*|desconocid[oa]|unid|unk|spp?|species|tree"
    r"|dead|snag|mort[oa]|muert[oa]"
)


class Entries(NamedTuple):
    """The counts above 0, each with its row in the survey's arrays and its species."""

    rows: Codes
    species: Codes
    counts: Floats
    # The table, with a row for each row of those arrays.
    table: Table


def counted(survey: SurveyTable) -> Entries:
    """Give the entries that count. Other rows stay in the arrays, to show where the survey went."""
    for column in survey.roles.setdefault("visit", []):
        keep_last_visit(survey, column)
    whole, unknown = survey.table.copy(), _unidentified(survey)
    if survey.counts.ndim == 2:
        rows, species = np.nonzero(survey.counts * ~unknown)
        if not rows.size:
            raise InputError("Every count is 0. Check the file and flags.")
        return Entries(rows, species, survey.counts[rows, species], whole)
    survey.unwanted["with no species"] = survey.species < 0
    survey.unwanted["unidentified"] = np.isin(survey.species, np.flatnonzero(unknown))
    survey.unwanted["with no count"] = survey.counts == 0
    rows = np.arange(len(survey.places))

    def leave_out(unwanted: NDArray[np.bool_], reason: str) -> Codes:
        survey.table.leave_out(unwanted, reason)
        return rows[~unwanted]

    for reason, unwanted in survey.unwanted.items():
        rows = leave_out(unwanted[rows], reason)
    if survey.roles["tree"]:
        rows = leave_out(further_stems(survey, rows), "further stems of a tree")
    if survey.are_presences:
        keys = pd.Series(combined(survey.places, survey.species)[rows])
        rows = leave_out(keys.duplicated().to_numpy(), "further rows of a presence")
    return Entries(rows, survey.species[rows], survey.counts[rows], whole)


def _unidentified(survey: SurveyTable) -> NDArray[np.bool_]:
    """Find the names that only say "unknown". "Inga sp." and "Unknown 3" are morphospecies."""
    columns, found = survey.roles["species"], []
    # FIA's codes for an unknown conifer, an unknown hardwood and any unknown tree.
    codes = ("299", "998", "999") if headings.matching(columns, ["spcd"]) else ()
    for name in survey.names:
        if name in codes or all(map(_UNKNOWN.fullmatch, headings.words_of(name))):
            found += [] if survey.settled.keys() & {name, *columns} else [name]
        elif re.fullmatch(r"(?i)(unid|unkn)[a-z]{1,2}|n[in]", name):
            survey.notes.append(
                f"The code '{name}' was counted as a species. Check that it is one."
            )
    if found:
        survey.notes.append(f"Left out as unidentified: {headings.listed(found)}.")
    return np.isin(survey.names, found)
