"""The first step of reading a census: deciding what each column is. No row is left out here."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import individuals, positions, stems, surveys
from lattice_gpu.census.outline import Scatter
from lattice_gpu.census.sizes import Sizes, find_sizes
from lattice_gpu.census.species import species_columns, species_of
from lattice_gpu.census.status import Status, find_status
from lattice_gpu.errors import InputError
from lattice_gpu.tables.table import Table
from theory.checks import Floats


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What the user said of the columns, or None."""

    species: str | None
    x: str | None
    y: str | None
    dbh: str | None
    count: str | None
    dbh_unit: str | None
    min_dbh: float | None
    cell: float | None
    # The columns of `where`, and whether several of each one's values were kept.
    settled: Mapping[str, bool]


@dataclass(frozen=True, kw_only=True)
class Roles:
    """`unmapped` covers the table's rows. Every other array covers just the mapped ones."""

    used: dict[str, str]
    unmapped: NDArray[np.bool_]
    names: list[str]


@dataclass(frozen=True, kw_only=True)
class LongRoles(Roles):
    """A row is a tree, a stem, or one species' count in a cell."""

    scatter: Scatter
    codes: NDArray[np.intp]
    counts: Floats
    tree: str | None
    status: Status | None
    # Of the living alone, since the dead often carry a placeholder.
    sizes: Sizes | None


@dataclass(frozen=True, kw_only=True)
class WideRoles(Roles):
    """A row is a cell, and each species has a column of `counts`."""

    points: Floats
    counts: Floats


def assign_roles(table: Table, choices: Choices) -> LongRoles | WideRoles:
    x, y = positions.position_columns(table, choices.x, choices.y)
    named_by = species_columns(table, choices.species)
    unmapped, points = positions.mapped_points(table, (x, y), choices.cell)
    mapped = table.without(unmapped, "with no position")
    if named_by:
        return _long_roles(mapped, choices, (x, y), named_by, unmapped, points)
    if choices.min_dbh:
        raise InputError(
            "Found no species column, and a table of cells by species has no diameters. Give "
            "--species, or leave out --min-dbh."
        )
    names, counts = individuals.wide_counts(mapped, [x, y], points)
    used = {"x": x, "y": y, "species": f"{len(names)} columns"}
    return WideRoles(used=used, unmapped=unmapped, names=names, points=points, counts=counts)


def _long_roles(
    mapped: Table,
    choices: Choices,
    pair: tuple[str, str],
    named_by: list[str],
    unmapped: NDArray[np.bool_],
    points: Floats,
) -> LongRoles:
    codes, names = species_of(mapped, named_by)
    scatter = Scatter.of(points)
    gridded = scatter.pitch is not None
    count = individuals.count_column(
        mapped, choices.count, [*pair, *named_by], codes, points, gridded
    )
    counts = np.nan_to_num(individuals.counts_in(mapped, count)) if count else np.ones(len(points))
    tree = None if count else stems.tree_column(mapped)

    pooled_on_purpose = any(choices.settled.values())
    if tree and not pooled_on_purpose:
        stems.require_one_census(mapped, tree, codes, points)
    elif count and gridded and not pooled_on_purpose:
        keys = pd.DataFrame(points).assign(code=codes)
        surveys.require_few_repeats(mapped, keys, "species in a cell", most=0.25)

    status = find_status(mapped, choices.settled)
    status_column = status.column if status else None
    living = mapped.without(~status.alive, "not alive") if status else mapped
    sizes = find_sizes(living, choices.dbh, choices.dbh_unit, choices.min_dbh, status_column)
    found = {
        "x": pair[0],
        "y": pair[1],
        "species": " + ".join(named_by),
        "count": count,
        "status": status_column,
        "dbh": sizes.description if sizes else None,
        "tree": tree,
    }
    return LongRoles(
        used={role: column for role, column in found.items() if column},
        unmapped=unmapped,
        names=names,
        scatter=scatter,
        codes=codes,
        counts=counts,
        tree=tree,
        status=status,
        sizes=sizes,
    )
