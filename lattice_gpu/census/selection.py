"""The second step of reading a census: which rows count. The table records why the rest do not."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census import stems
from lattice_gpu.census.outline import Scatter
from lattice_gpu.census.roles import LongRoles, WideRoles
from lattice_gpu.tables.table import Table
from theory.array_types import Floats


@dataclass(frozen=True)
class Selection:
    """The rows that show where the survey went, and those among them that count."""

    scatter: Scatter
    row_numbers: NDArray[np.intp]
    # For each row: a number or, in a wide table, one for each species.
    counts: Floats
    kept: NDArray[np.intp]


def select_long(table: Table, roles: LongRoles, min_dbh: float | None) -> Selection:
    table.leave_out(roles.unmapped, "with no position")
    mapped = table.frame.index

    def kept() -> NDArray[np.intp]:
        return mapped.get_indexer(table.frame.index)

    if status := roles.status:
        table.leave_out(status.blank, "with no status")
        table.leave_out(~status.alive[~status.blank], "not alive")
    if sizes := roles.sizes:
        table.leave_out(sizes.unmeasured, f"with no {sizes.column}")
        table.leave_out(sizes.small[~sizes.unmeasured], f"under {min_dbh or 0:g} cm")
    table.leave_out(roles.codes[kept()] < 0, "with no species")
    table.leave_out(roles.counts[kept()] == 0, "with no count")
    if roles.tree:
        stems.keep_one_stem(table, roles.tree, roles.codes[kept()], roles.scatter.points[kept()])
    return Selection(roles.scatter, mapped.to_numpy(), roles.counts, kept())


def select_wide(table: Table, roles: WideRoles) -> Selection:
    table.leave_out(roles.unmapped, "with no position")
    surveyed = ~np.isnan(roles.counts).all(axis=1)
    table.leave_out(~surveyed, "with no counts")
    counts = roles.counts[surveyed]
    if blanks := int(np.isnan(counts).sum()):
        table.notes.append(f"{blanks:,} empty counts were read as 0.")
    scatter, every_row = Scatter.of(roles.points[surveyed]), np.arange(len(counts))
    return Selection(scatter, table.frame.index.to_numpy(), np.nan_to_num(counts), every_row)
