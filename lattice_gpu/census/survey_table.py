"""A survey's table while it is being read: its columns' roles, and what each row holds."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.areas import area_in
from lattice_gpu.census.choices import ROLES, Choices, Options
from lattice_gpu.census.groups import Codes, combined, distinct, neighbourhoods
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from theory.array_types import Floats

# What a flag can say of a matrix, in place of a column.
_OF_A_MATRIX = {"plot": ("rows", "columns"), "cover": ("all",)}


class SurveyTable:
    """A survey's table as it is read. The user's roles come first; the reader finds the rest."""

    def __init__(self, table: Table, choices: Choices, is_mapped: bool) -> None:
        self.table, self.choices, self.is_mapped = table.copy(), choices, is_mapped
        self.notes = self.table.notes
        self.roles = {
            role: self._named(role, names)
            for role in ROLES
            if (names := getattr(choices, role)) is not None
        }
        if isinstance(choices.plot_area, str) and area_in(choices.plot_area) is None:
            self.roles["plot-area"] = self._named("plot-area", choices.plot_area)
        # What else was worked out, by its keyword, and how the account describes a role.
        self.found: Options = {}
        self.described: dict[str, str] = {}
        # The columns of --where with whether each was given "*", those of them with several values
        # kept, and those with "!=".
        self.settled, self.pooled, self.trimmed = dict[str, bool](), list[str](), set[str]()
        # For each row: its plot or distinct position, its position, its species and individuals.
        # A matrix has no `species`, and a column of `counts` for each name.
        self.places: Codes = np.zeros(0, np.intp)
        self.points: Floats = np.zeros((0, 2))
        self.species: Codes = np.zeros(0, np.intp)
        self.counts: Floats = np.zeros(0)
        self.names: list[str] = []
        # A full status vouches for the living, unlike remarks, which only mention some of the dead.
        self.are_presences = self.is_transposed = self.has_full_status = False
        # The rows that show where the survey went, but do not count, by the reason.
        self.unwanted: dict[str, NDArray[np.bool_]] = {}

    def _named(self, role: str, given: object) -> list[str]:
        columns = self.table.columns
        if isinstance(given, list | tuple):
            return [headings.named(columns, part, f"--{role}") for part in given]
        if (name := str(given)) in columns:
            return [name]
        if name == "none" or name in _OF_A_MATRIX.get(role, ()):
            return []
        is_one = role in ("x", "y", "count", "cover", "visit", "dbh", "plot-area")
        return self._named(role, [name] if is_one else name.replace(",", "+").split("+"))

    @property
    def unused(self) -> list[str]:
        taken = {name for names in self.roles.values() for name in names}
        return [name for name in self.table.columns if name not in taken]

    @property
    def free(self) -> list[str]:
        """Give the unused columns that describe the rows, and not their sites."""
        return [name for name in self.unused if name not in self.table.of_sites]

    @property
    def unchecked(self) -> list[str]:
        """Give the unused columns and the parts of a tree's number, less those vouched for."""
        placing = (name for role in ("x", "y", "quadrat") for name in self.roles.get(role, ()))
        vouched = {*self.settled, *self.table.site_keys, *placing}
        numbers = self.roles.get("tree", [])
        return [one for one in self.unused + numbers * (len(numbers) > 1) if one not in vouched]

    @property
    def is_finely_mapped(self) -> bool:
        """Say whether a position marks a tree, and not a cell."""
        is_list = self.is_mapped and len(self.species) > 0
        return is_list and distinct(self.places) > 0.8 * distinct(self.places, self.species)

    @property
    def plots(self) -> Codes:
        """Give each row's scattered plot. All the rows of a mapped survey are in plot 0."""
        return self.places * (not self.is_mapped)

    def codes(self, *columns: str) -> Codes:
        """Give each row a code for its combination of these columns' values. A blank is a value."""
        start = np.zeros(len(self.table.frame), np.intp)
        return combined(start, *(self.table.labels(name)[0] for name in columns))

    def ground(self, trees: int) -> Codes:
        """Give each row's plot or cell, or else its patch of about that many mapped trees."""
        fine = self.is_finely_mapped
        return neighbourhoods(self.points, self.places, trees) if fine else self.places

    @property
    def visits(self) -> Codes:
        """Code the rows by what the user said is stacked, so that no check finds it again."""
        return self.codes(*self.pooled, *self.roles.get("visit", ()))

    def locate(self, points: Floats) -> None:
        self.points, self.places = points, pd.factorize(points @ [1, 1j])[0]

    def leave_out(self, unwanted: NDArray[np.bool_], reason: str) -> None:
        self.table.leave_out(unwanted, reason)
        for name in ("places", "points", "species", "counts"):
            if len(values := getattr(self, name)):
                setattr(self, name, values[~unwanted])
        self.unwanted = {why: rows[~unwanted] for why, rows in self.unwanted.items()}

    def refuse(self, names: tuple[str, ...], setting: str) -> None:
        """Refuse any of these flags that was given, since they mean nothing in this `setting`."""
        for name in names:
            if str(getattr(self.choices, name)) not in ("None", "none", "auto", "0.0"):
                flag = f"--{name.replace('_', '-')}"
                raise InputError(f"{flag} means nothing {setting}, or leave out {flag}.")
