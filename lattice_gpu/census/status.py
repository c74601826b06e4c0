"""Which column says that a stem is alive, and what it says."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census import columns
from lattice_gpu.census.life_words import NO, YES, means_alive, mentions_death, says_dead
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import hint, where_hint
from lattice_gpu.tables.table import Table

# ForestPlots.net's first flag: letters for the state of a living tree, and 0 for a dead one.
_FLAG = re.compile(r"(f1$|flag1(?!\d))")
_LETTERS = ({"a", "d"}, {"l", "d"}, {"v", "m"})


@dataclass(frozen=True)
class Status:
    column: str
    blank: NDArray[np.bool_]
    alive: NDArray[np.bool_]
    # Remarks mention some of the dead, and vouch for none of the rest.
    only_remarks: bool = False


def find_status(table: Table, settled: Collection[str], trimmed: Collection[str]) -> Status | None:
    """The user chose the values of `settled` columns, and left some out of `trimmed` ones."""
    known = headings.matching(table.columns, columns.STATUS)
    others = [name for name in table.columns if name not in known and _tells_life(table, name)]
    remarks = [name for name in others if _is_remarks(table, name)]
    others = [name for name in others if name not in remarks]
    flags = [name for name in table.columns if _is_flag(table, name, name in trimmed)]
    everyone = np.ones(len(table.frame), bool)
    if chosen := [column for column in known + others + flags if column in settled]:
        return Status(chosen[0], ~everyone, everyone)
    if found := [name for name in known if table.labels(name)[1]][:1] or others:
        return _from_words(table, found, trimmed)
    if flags:
        return _from_flag(table, flags[0], flags[0] in trimmed)
    if remarks := [name for name in remarks if name not in settled]:
        alive = [_not_remarked_dead(table, name, name in trimmed) for name in remarks]
        return Status(remarks[0], ~everyone, np.all(alive, axis=0), only_remarks=True)
    return None


def _from_words(table: Table, found: list[str], trimmed: Collection[str]) -> Status:
    alive, *rest = (_alive(table, column, column in trimmed) for column in found)
    if any(not np.array_equal(alive, other) for other in rest):
        choices = "".join(_keep_living(table, column) for column in found)
        raise InputError(
            f"The columns {headings.listed(found)} disagree on which trees are alive. Choose "
            f"one:{choices}"
        )
    blank = table.labels(found[0])[0] < 0
    if found[0] in trimmed:
        return Status(found[0], blank & False, alive | blank)
    if not alive.any() and blank.any():
        table.notes.append(f"'{found[0]}' marks only the dead, so a blank was taken as alive.")
        alive, blank = blank, blank & False
    return Status(found[0], blank, alive)


def _tells_life(table: Table, column: str) -> bool:
    """Whether a column that has none of the usual names holds a status all the same."""
    bare = columns.bare_key(column)
    yes_or_no, is_status = bare in columns.ALIVE + columns.DEAD, bare in ("status", "statuscd")
    if table.frame[column].dtype.kind in "iufb" and not (yes_or_no or is_status):
        return False
    if len(set(table.sample(column))) > 20 and not _holds_remarks(table, column):
        return False
    names = table.labels(column)[1]
    words, meanings = set(map(headings.key_of, names)), _meanings(table, column)
    if (yes_or_no and words and words <= YES | NO) or (is_status and len(names) > 1):
        return True
    # Letters could be anything, unless they are just two or the heading says what they are.
    both = set(meanings) == {True, False}
    letters = words in _LETTERS or (both and "stat" in headings.key_of(column))
    return (
        letters or any(map(says_dead, names)) or bool(words & {"alive", "vivo", "vivant", "lebend"})
    )


def _meanings(table: Table, column: str) -> list[bool | None]:
    return [means_alive(name, column) for name in table.labels(column)[1]]


def _holds_remarks(table: Table, column: str) -> bool:
    """By its name, or by being mostly blank."""
    mostly_blank = len(table.sample(column)) < min(len(table.frame), 500) / 2
    return mostly_blank or bool(headings.with_word([column], columns.REMARKS))


def _is_remarks(table: Table, column: str) -> bool:
    meanings = _meanings(table, column)
    understood = None not in meanings
    if (understood and not any(meanings)) or columns.bare_key(column) in columns.STATUS:
        return False
    if understood and "stat" in headings.key_of(column):
        return False
    named = headings.with_word([column], columns.REMARKS) and not understood
    return bool(named or (table.labels(column)[0] < 0).mean() > 0.5)


def _not_remarked_dead(table: Table, column: str, trimmed: bool) -> NDArray[np.bool_]:
    codes, names = table.labels(column)
    dead = list(filter(says_dead, names))
    unclear = [name for name in names if mentions_death(name) and name not in dead]
    if unclear and not trimmed:
        surely = _leave_out(column, dead) if dead else where_hint(column, "*")
        raise InputError(
            f"Some remarks in '{column}' may or may not mean a dead tree: "
            f"{headings.listed(unclear)}. Keep those trees:{surely}\nOr leave them out:"
            f"{_leave_out(column, unclear)}"
        )
    if dead:
        table.notes.append(
            f"'{column}' holds remarks. Those that say {headings.listed(dead)} mark the dead, and "
            "the others were passed over."
        )
    return ~np.isin(codes, [names.index(name) for name in dead])


def _leave_out(column: str, values: list[str]) -> str:
    return "\n    " + " ".join(
        where_hint(column, value, keep=False).strip() for value in values[:20]
    )


def _is_flag(table: Table, column: str, trimmed: bool) -> bool:
    """Short letter codes, mostly with an "a" for alive, among which 0 stands out."""
    if table.frame[column].dtype.kind in "iufb" or len(set(table.sample(column))) > 100:
        return False
    codes, names = table.labels(column)
    letters = [name for name in names if name != "0"]
    are_codes = [bool(re.fullmatch(r"[a-z][a-z ,/]{0,11}", one.lower())) for one in letters]
    if _FLAG.match(headings.key_of(column)):
        return any(are_codes) and ("0" in names or trimmed or "a" in names)
    if not any(are_codes):
        return False
    commonest = names[np.bincount(codes[codes >= 0]).argmax()]
    return (
        "0" in names and commonest == "a" and _goes_with_no_size(table, codes == names.index("0"))
    )


def _goes_with_no_size(table: Table, marked: NDArray[np.bool_]) -> bool:
    for column in table.columns:
        with suppress(InputError):
            if not table.is_text(column) and ((table.numbers(column) > 0) != marked).mean() > 0.99:
                return True
    return False


def _from_flag(table: Table, column: str, trimmed: bool) -> Status | None:
    codes, names = table.labels(column)
    if "0" not in names:
        return None
    if not _FLAG.match(headings.key_of(column)) and not trimmed:
        raise InputError(
            f"The rows with 0 in '{column}' have no measurement, so they may be dead. Leave them "
            f"out:{where_hint(column, '0', keep=False)}\nOr keep them:{where_hint(column, '*')}"
        )
    table.notes.append(f"In '{column}', 0 was taken for dead and letters for alive.")
    return Status(column, codes < 0, (codes >= 0) & (codes != names.index("0")))


def _alive(table: Table, column: str, trimmed: bool) -> NDArray[np.bool_]:
    (codes, names), meanings = table.labels(column), _meanings(table, column)
    unknown = [name for name, meaning in zip(names, meanings, strict=True) if meaning is None]
    # Whoever left some values out has looked at the rest.
    if unknown and not trimmed:
        raise InputError(
            f"Cannot tell whether {headings.listed(unknown)} in the column '{column}' means alive. "
            + _ways_to_settle(table, column)
        )
    return np.array([*(meaning is not False for meaning in meanings), False])[codes]


def _ways_to_settle(table: Table, column: str) -> str:
    codes, names = table.labels(column)
    paired = zip(names, _meanings(table, column), strict=True)
    dead, living = (
        [name for name, meaning in paired if meaning is False],
        _keep_living(table, column),
    )
    if dead:
        ways = [f"If so:{_leave_out(column, dead)}", *([f"If not:{living}"] if living else [])]
    else:
        commonest = where_hint(column, names[np.bincount(codes + 1)[1:].argmax()])
        ways = [f"Name the values to keep, such as:{living or commonest}"]
    if not headings.matching([column], columns.STATUS):
        ways.append(f"If the column is no status:{hint('--ignore', column)}")
    return "\n".join(ways)


def _keep_living(table: Table, column: str) -> str:
    paired = zip(table.labels(column)[1], _meanings(table, column), strict=True)
    living = [name for name, meaning in paired if meaning]
    return where_hint(column, *living) if living else ""
