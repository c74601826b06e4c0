"""The first step of reading a census: deciding what each column is. No row is left out here."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import individuals, positions, stems, surveys
from lattice_gpu.census.outline import Scatter
from lattice_gpu.census.overlays import require_one_plot
from lattice_gpu.census.quadrats import across_quadrats
from lattice_gpu.census.sizes import Sizes, find_sizes
from lattice_gpu.census.species import species_columns, species_of
from lattice_gpu.census.status import Status, find_status
from lattice_gpu.errors import InputError
from lattice_gpu.tables.table import Table
from theory.array_types import Floats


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
    # The columns of `where_not`.
    trimmed: Collection[str]
    # The columns that came from a table of sites, and the one that names the site.
    of_sites: Sequence[str]
    site: str | None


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
    x, y = positions.position_columns(
        table, choices.x, choices.y, choices.of_sites or table.columns, choices.cell
    )
    unmapped, points = positions.mapped_points(table, (x, y), choices.cell, given=bool(choices.x))
    # The rest describes the sites, and could be mistaken for species.
    table.drop_columns({*choices.of_sites, choices.site} - {x, y})
    named_by = species_columns(table, choices.species)
    mapped = table.without(unmapped, "with no position")
    if named_by:
        return _long_roles(mapped, choices, (x, y), named_by, unmapped, points)
    given = {"--min-dbh": choices.min_dbh, "--dbh": choices.dbh, "--dbh-unit": choices.dbh_unit}
    given["--count"] = None if choices.count == "none" else choices.count
    if flags := [flag for flag, value in given.items() if value]:
        raise InputError(
            f"Found no species column, and {flags[0]} means nothing in a table of cells by "
            f"species. Name the column with --species, or leave out {flags[0]}."
        )
    names, counts = individuals.wide_counts(mapped, [x, y], points, choices.settled)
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
    points, quadrat = across_quadrats(mapped, pair, points, codes, choices.settled)
    scatter = Scatter.of(points) if mapped.window is None else Scatter.as_given(points)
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

    status = find_status(mapped, choices.settled, choices.trimmed)
    status_column = status.column if status else None
    in_use = (*pair, *named_by, count, tree, status_column, choices.dbh)
    require_one_plot(mapped, in_use, choices.settled, codes, points, tagged=bool(tree))

    living = mapped.without(~status.alive, "not alive") if status else mapped
    vouching = status_column if status and not status.only_remarks else None
    sizes = find_sizes(living, choices.dbh, choices.dbh_unit, choices.min_dbh, vouching)
    found = {
        "x": pair[0],
        "y": pair[1],
        "quadrat": quadrat,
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
