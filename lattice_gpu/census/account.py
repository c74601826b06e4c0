"""The account of how a survey was read."""

import html
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from lattice_gpu.census.choices import ROLES, Options, flags_of
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.tables.headings import listed


class ShownAsText(ABC):
    """An object that a notebook or a terminal shows by its summary, in place of its repr."""

    @abstractmethod
    def _shown(self) -> str: ...

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._shown())}</pre>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._shown())


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey(ShownAsText):
    """The account of a reading: the source's rows, its columns' roles, and the rows left out."""

    rows: int
    columns: dict[str, str]
    unused: list[str]
    left_out: dict[str, int]
    notes: list[str]
    # The command-line flags that repeat the reading with no guess.
    flags: str
    names: list[str] = field(repr=False)
    # Whether cover was read, so that each count is a presence.
    _presences: bool = field(repr=False)

    @abstractmethod
    def _contents(self) -> str: ...

    def _shown(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """Tell what was read, from which columns, and which rows were left out."""
        left_out = "; ".join(f"{count:,} {why}" for why, count in self.left_out.items())
        lines = [
            self._contents(),
            "Columns: " + "; ".join(f"{role} = {name}" for role, name in self.columns.items()),
            *([f"Unused: {listed(self.unused, 40)}"] if self.unused else []),
            f"Rows: {self.rows:,}. Left out: {left_out or 'none'}",
        ]
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])


def account_of(survey: SurveyTable) -> Options:
    """Give every field of a `Survey` except `names`."""
    table, roles = survey.table, survey.roles
    used = {role: " + ".join(roles.get(role, ())) for role in (*ROLES, "plot-area")}
    used |= survey.described
    every_role = {role: roles[role] or "none" for role in ROLES if role in roles}
    return {
        "rows": table.rows,
        "columns": {role: name for role, name in used.items() if name},
        "unused": survey.unused,
        "left_out": dict(table.left_out),
        "notes": survey.notes,
        "flags": flags_of(vars(survey.choices) | table.choices | every_role | survey.found),
        "_presences": survey.are_presences,
    }
