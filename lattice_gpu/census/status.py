"""Which column says that a stem is alive, and what it says."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census import columns
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table

_LIVING = {"a", "alive", "live", "living", "l", "vivo", "viva", "vivant"}
_NOT_LIVING = {
    "d", "dead", "g", "gone", "m", "missing", "p", "prior", "stemdead", "deadstem", "stemgone",
    "loststem", "brokenbelow", "muerto", "morto", "mort",
}  # fmt: skip
_YES, _NO = {"1", "10", "x", "true", "t", "yes", "y"}, {"0", "00", "false", "f", "no", "n"}
_PLAIN_WORDS = {"alive", "dead", "vivo", "muerto", "morto", "vivant", "mort"}


@dataclass(frozen=True)
class Status:
    column: str
    blank: NDArray[np.bool_]
    alive: NDArray[np.bool_]


def find_status(table: Table, settled: Collection[str]) -> Status | None:
    """`settled` are the columns whose values the user chose, and so are not judged here."""
    known = headings.matching(table.columns, columns.STATUS)
    others = [name for name in table.columns if name not in known and _tells_life(table, name)]
    if chosen := [column for column in known + others if column in settled]:
        everyone = np.ones(len(table.frame), bool)
        return Status(chosen[0], ~everyone, everyone)
    found = [name for name in known if table.labels(name)[1]][:1] or others
    if not found:
        return None
    alive, *rest = (_alive(table, column) for column in found)
    if any(not np.array_equal(alive, other) for other in rest):
        raise InputError(
            f"The columns {headings.listed(found)} disagree on which trees are alive. Choose one, "
            f"and its values, with --where {found[-1]}=VALUE."
        )
    blank = table.labels(found[0])[0] < 0
    if not alive.any() and blank.any():
        table.notes.append(f"'{found[0]}' marks only the dead, so a blank was taken as alive.")
        alive, blank = blank, blank & False
    return Status(found[0], blank, alive)


def _tells_life(table: Table, column: str) -> bool:
    """Whether a column that has none of the usual names holds a status all the same."""
    values = table.frame[column]
    if values.dtype.kind in "iufb" or len(set(table.sample(column))) > 20:
        return False
    words = set(map(headings.key_of, table.labels(column)[1]))
    letters = {"a", "d"} <= words <= _LIVING | _NOT_LIVING
    return bool(words & _PLAIN_WORDS) or (letters and "stat" in headings.key_of(column))


def _alive(table: Table, column: str) -> NDArray[np.bool_]:
    codes, names = table.labels(column)
    key, words = headings.key_of(column), [headings.key_of(name) for name in names]
    living, others = _LIVING, _NOT_LIVING
    if key in columns.ALIVE + columns.DEAD:
        yes, no = (_NO, _YES) if key in columns.DEAD else (_YES, _NO)
        living, others = living | yes, others | no
    if unknown := [n for n, word in zip(names, words, strict=True) if word not in living | others]:
        raise InputError(
            f"Cannot tell whether {headings.listed(unknown)} in the column '{column}' means "
            f"alive. Name the values to keep with --where {column}=VALUE,VALUE."
        )
    return np.array([*(word in living for word in words), False])[codes]
