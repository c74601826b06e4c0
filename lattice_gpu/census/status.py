"""Which column says that a stem is alive, and what it says."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census import columns
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import where_hint
from lattice_gpu.tables.table import Table

_LIVING = {"a", "alive", "live", "living", "l", "vivo", "viva", "vivant"}
_NOT_LIVING = {
    "d", "dead", "g", "gone", "m", "missing", "p", "prior", "stemdead", "deadstem", "stemgone",
    "loststem", "brokenbelow", "muerto", "morto", "mort", "muerta", "morta", "morte",
}  # fmt: skip
_YES, _NO = {"1", "10", "x", "true", "t", "yes", "y"}, {"0", "00", "false", "f", "no", "n"}
_DEATH = {"dead", "muerto", "morto", "mort", "muerta", "morta", "morte"}
_PLAIN_WORDS = {"alive", "vivo", "vivant"} | _DEATH
# ForestPlots.net's first flag: letters for the state of a living tree, and 0 for a dead one.
_FLAG = ("f1", "flag1")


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
    if not alive.any() and blank.any():
        table.notes.append(f"'{found[0]}' marks only the dead, so a blank was taken as alive.")
        alive, blank = blank, blank & False
    return Status(found[0], blank, alive)


def _tells_life(table: Table, column: str) -> bool:
    """Whether a column that has none of the usual names holds a status all the same."""
    yes_or_no = columns.bare_key(column) in columns.ALIVE + columns.DEAD
    if table.frame[column].dtype.kind in "iufb" and not yes_or_no:
        return False
    if len(set(table.sample(column))) > 20 and not _holds_remarks(table, column):
        return False
    words = set(map(headings.key_of, table.labels(column)[1]))
    if yes_or_no and words and words <= _YES | _NO:
        return True
    letters = {"a", "d"} <= words <= _LIVING | _NOT_LIVING
    return bool(words & _PLAIN_WORDS) or (letters and "stat" in headings.key_of(column))


def _holds_remarks(table: Table, column: str) -> bool:
    """By its name, or by being mostly blank."""
    return (
        bool(headings.with_word([column], columns.REMARKS))
        or len(table.sample(column)) < min(len(table.frame), 500) / 2
    )


def _is_remarks(table: Table, column: str) -> bool:
    codes, names = table.labels(column)
    words = set(map(headings.key_of, names))
    if words <= _NOT_LIVING or words <= _YES | _NO:
        return False
    if words <= _LIVING | _NOT_LIVING and "stat" in headings.key_of(column):
        return False
    named = headings.with_word([column], columns.REMARKS) and not words <= _LIVING | _NOT_LIVING
    return bool(named or (codes < 0).mean() > 0.5)


def _not_remarked_dead(table: Table, column: str, trimmed: bool) -> NDArray[np.bool_]:
    codes, names = table.labels(column)
    dead = [name for name in names if headings.key_of(name) in _DEATH]
    unclear = [name for name in headings.with_word(names, sorted(_DEATH)) if name not in dead]
    if unclear and not trimmed:
        plain = [name for name in dead + unclear if "," not in name]
        raise InputError(
            f"Some remarks in '{column}' may or may not mean a dead tree: "
            f"{headings.listed(unclear)}. Name those to leave out, such "
            f"as:{where_hint(column, *plain or unclear[:1], keep=False)}"
        )
    if dead:
        table.notes.append(
            f"'{column}' holds remarks. Those that say {headings.listed(dead)} mark the dead, and "
            "the others were passed over."
        )
    return ~np.isin(codes, [names.index(name) for name in dead])


def _is_flag(table: Table, column: str, trimmed: bool) -> bool:
    """Short letter codes, mostly with an "a" for alive, among which 0 stands out."""
    if table.frame[column].dtype.kind in "iufb" or len(set(table.sample(column))) > 100:
        return False
    codes, names = table.labels(column)
    letters = [name for name in names if name != "0"]
    if not letters or not all(re.fullmatch(r"[a-z][a-z ,/]{0,11}", one.lower()) for one in letters):
        return False
    if headings.matching([column], _FLAG):
        return "0" in names or trimmed or "a" in names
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
    if not headings.matching([column], _FLAG) and not trimmed:
        raise InputError(
            f"The rows with 0 in '{column}' have no measurement, so they may be dead. Leave them "
            f"out:{where_hint(column, '0', keep=False)}\nOr keep them:{where_hint(column, '*')}"
        )
    table.notes.append(f"In '{column}', 0 was taken for dead and letters for alive.")
    return Status(column, codes < 0, (codes >= 0) & (codes != names.index("0")))


def _meanings(column: str) -> tuple[set[str], set[str]]:
    """The words for the living, and for the rest."""
    keys = {headings.key_of(column), columns.bare_key(column)}
    if keys & {*columns.DEAD}:
        return _LIVING | _NO, _NOT_LIVING | _YES
    if keys & {*columns.ALIVE}:
        return _LIVING | _YES, _NOT_LIVING | _NO
    return _LIVING, _NOT_LIVING


def _alive(table: Table, column: str, trimmed: bool) -> NDArray[np.bool_]:
    codes, names = table.labels(column)
    words, (living, others) = list(map(headings.key_of, names)), _meanings(column)
    unknown = [name for name, word in zip(names, words, strict=True) if word not in living | others]
    # Whoever left some values out has looked at the rest.
    if unknown and not trimmed:
        raise InputError(
            f"Cannot tell whether {headings.listed(unknown)} in the column '{column}' means "
            f"alive. Name the values to keep, such as:{_keep_living(table, column)}"
        )
    return np.array([*(word not in others for word in words), False])[codes]


def _keep_living(table: Table, column: str) -> str:
    codes, names = table.labels(column)
    living, others = _meanings(column)
    kept = [name for name in names if headings.key_of(name) in living]
    open_to_doubt = [code for code, name in enumerate(names) if headings.key_of(name) not in others]
    if not kept and open_to_doubt:
        kept = [names[max(open_to_doubt, key=np.bincount(codes + 1)[1:].__getitem__)]]
    return where_hint(column, *kept) if kept else where_hint(column, *names, keep=False)
