"""Which column says that a stem is alive, and what it says."""

import re
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census.columns import names
from lattice_gpu.census.columns.life_words import NO, YES, means_alive, mentions_death, says_dead
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table

# ForestPlots.net's first flag: letters for the state of a living tree, and 0 for a dead one.
_FLAG = re.compile(r"(f1$|flag1(?!\d))")
_LETTERS = ({"a", "d"}, {"l", "d"}, {"v", "m"})
_ALIVE = {"alive", "vivo", "vivant", "lebend"}


def read_status(survey: SurveyTable) -> None:
    if "status" not in survey.roles:
        survey.roles["status"] = _find_status(survey)
    blank, dead = np.zeros((2, len(survey.places)), bool)
    for column in survey.roles["status"]:
        is_remarks = _is_remarks(survey.table, column)
        survey.has_full_status |= not is_remarks
        if column in survey.settled:  # The user chose its values.
            continue
        own = _remarked_dead(survey, column) if is_remarks else _not_alive(survey, column)
        unsaid = survey.table.labels(column)[0] < 0
        if (own | unsaid).all() and unsaid.any() and not is_remarks:
            survey.notes.append(f"'{column}' marks only the dead, so a blank was taken as alive.")
        elif not is_remarks and column not in survey.trimmed:
            blank |= unsaid
        dead |= own
    survey.unwanted |= {"with no status": blank, "not alive": dead | blank}


def _find_status(survey: SurveyTable) -> list[str]:
    table, sizes = survey.table, survey.roles.get("dbh", names.size_columns(survey.free))
    free = names.of_the_same_visit(survey.free, sizes)
    known = [name for name in headings.matching(free, names.STATUS) if table.labels(name)[1]]
    flags = [name for name in free if _is_flag(table, name)]
    others = [name for name in free if name not in known + flags and _tells_life(table, name)]
    remarks = [name for name in others if _is_remarks(table, name)]
    others = [name for name in others if name not in remarks]
    if chosen := [name for name in known + others + flags if name in survey.settled]:
        return chosen[:1]
    found = known[:1] or others
    if len(found) > 1 and len({_not_alive(survey, name).tobytes() for name in found}) > 1:
        problem = f"The columns {headings.listed(found)} disagree on which trees are alive."
        raise Doubt(problem, *(Remedy("Choose one", status=name) for name in found[::-1]))
    if flags and not found and not _FLAG.match(headings.key_of(flags[0])):
        problem = f"The rows with 0 in '{flags[0]}' have no measurement, so they may be dead."
        raise Doubt(problem, Remedy("If so", status=flags[0]), Remedy("If not", status="none"))
    return (found or flags)[:1] or [name for name in remarks if name not in survey.settled]


def _tells_life(table: Table, column: str) -> bool:
    """Say whether a column that has none of the usual headings holds a status all the same."""
    bare = names.bare_key(column)
    yes_or_no, is_status = bare in names.ALIVE + names.DEAD, bare == "status"
    if table.frame[column].dtype.kind in "iufb" and not (yes_or_no or is_status):
        return False
    sample = table.sample(column)
    is_sparse = len(sample) < min(len(table.frame), 500) / 2
    if len(set(sample)) > 20 and not (is_sparse or headings.with_word([column], names.REMARKS)):
        return False
    values = table.labels(column)[1]
    words, meanings = set(map(headings.key_of, values)), _meanings(table, column)
    if (yes_or_no and words and words <= YES | NO) or (is_status and len(values) > 1):
        return True
    # Letters could be anything, unless they are just two or the heading says what they are.
    is_headed = set(meanings) == {True, False} and "stat" in headings.key_of(column)
    return words in _LETTERS or is_headed or any(map(says_dead, values)) or bool(words & _ALIVE)


def _meanings(table: Table, column: str) -> list[bool | None]:
    values = table.labels(column)[1]
    if _is_flag(table, column):
        return [value != "0" for value in values]
    return [means_alive(value, column) for value in values]


def _is_remarks(table: Table, column: str) -> bool:
    meanings, key = _meanings(table, column), headings.key_of(column)
    understood, is_headed = None not in meanings, {key, names.bare_key(column)} & {*names.STATUS}
    if is_headed or (understood and (not any(meanings) or "stat" in key)):
        return False
    named = headings.with_word([column], names.REMARKS) and not understood
    return bool(named or (table.labels(column)[0] < 0).mean() > 0.5)


def _remarked_dead(survey: SurveyTable, column: str) -> NDArray[np.bool_]:
    codes, values = survey.table.labels(column)
    dead = list(filter(says_dead, values))
    unclear = [value for value in values if mentions_death(value) and value not in dead]
    if unclear and column not in survey.trimmed:
        surely = {"where_not": {column: dead[:20]}} if dead else {"where": {column: "*"}}
        raise Doubt(
            f"Some remarks in '{column}' may not mean a dead tree: {headings.listed(unclear)}.",
            Remedy("If those trees live", **surely),
            Remedy("If they are dead", where_not={column: unclear}),
            Remedy("If the remarks are about another census", status="none"),
        )
    if dead:
        survey.notes.append(
            f"'{column}' holds remarks. Those that say {headings.listed(dead)} mark the dead, and "
            "the others were passed over."
        )
    return np.isin(codes, [values.index(value) for value in dead])


def _not_alive(survey: SurveyTable, column: str) -> NDArray[np.bool_]:
    (codes, values), meanings = survey.table.labels(column), _meanings(survey.table, column)
    meant = dict(zip(values, meanings, strict=True))
    living, dead, unknown = ([v for v in values if meant[v] is one] for one in (True, False, None))
    # Whoever left some values out has looked at the rest.
    if unknown and column not in survey.trimmed:
        rest = {"where_not": {column: dead[:20]}} if dead else {"where": {column: "*"}}
        commonest = values[np.bincount(codes + 1)[1:].argmax()]
        kept = living or [one for one in unknown if one.casefold() in YES][:1] or [commonest]
        raise Doubt(
            f"Cannot tell whether {headings.listed(unknown)} in the column '{column}' means alive.",
            Remedy("If so", **rest) if dead or living else None,
            Remedy("If not" if living else "Name those to keep, such as", where={column: kept}),
            Remedy("If the column is no status", status="none"),
        )
    if "0" in dead and _is_flag(survey.table, column):
        survey.notes.append(f"In '{column}', 0 was taken for dead and letters for alive.")
    return np.isin(codes, [values.index(value) for value in dead])


def _is_flag(table: Table, column: str) -> bool:
    """Say whether a column has "a" for alive, by its heading or by a 0 on each unmeasured row."""
    if table.frame[column].dtype.kind in "iufb" or len(set(table.sample(column))) > 100:
        return False
    codes, values = table.labels(column)
    if _FLAG.match(headings.key_of(column)):
        return any(map(str.isalpha, values)) and bool({"a", "0"} & set(values))
    if not {"a", "0"} <= set(values) or headings.matching([column], names.STATUS):
        return False
    for other in table.columns:
        with suppress(InputError):
            if ((table.numbers(other) > 0) != (codes == values.index("0"))).mean() > 0.99:
                return True
    return False
