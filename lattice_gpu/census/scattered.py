"""Many small plots scattered over a region. Where they lie is not needed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import axes, columns, filters, individuals, stems, surveys
from lattice_gpu.census.groups import Codes
from lattice_gpu.census.sizes import find_sizes
from lattice_gpu.census.species import species_columns, species_of
from lattice_gpu.census.status import find_status
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.header import Search
from lattice_gpu.tables.hints import hint, hints
from lattice_gpu.tables.table import Source, Table
from lattice_gpu.tables.values import cell_error
from theory.checks import Floats, one_of, positive_array, positive_number

_SQUARE_METRES = {"ha": 1e4, "hectares": 1e4, "hectare": 1e4, "acres": 4046.8564, "km": 1e6}


@dataclass(frozen=True, eq=False)
class ScatteredPlots:
    areas: Floats
    # For each species that was seen: its individuals, and the plots that hold any.
    abundances: NDArray[np.int64] = field(repr=False)
    incidences: NDArray[np.int64] = field(repr=False)
    account: str

    def summary(self) -> str:
        return (
            f"{self.abundances.sum():,} individuals of {len(self.abundances):,} species in "
            f"{len(self.areas):,} plots, which cover {self.areas.sum() / 1e4:.4g} "
            f"ha\n{self.account}"
        )


def read_scattered(
    source: Source,
    plot: str | None,
    plot_area: float | str,
    *,
    species: str | None = None,
    dbh: str | None = None,
    count: str | None = None,
    dbh_unit: str | None = None,
    min_dbh: float | None = None,
    where: Mapping[str, Any] | None = None,
    where_not: Mapping[str, Any] | None = None,
    ignore: str | Sequence[str] = (),
    table: str | None = None,
    decimal: str | None = None,
) -> ScatteredPlots:
    """A row is a tree, one species' count in a plot, or a plot with a column for each species."""

    def has_plot(row: Sequence[str]) -> bool:
        return plot is not None and headings.key_of(plot) in map(headings.key_of, filter(None, row))

    mark = decimal and one_of("decimal", decimal, (".", ","))
    rows = Table(source, table, mark, Search((has_plot,), "with the plots' column", 2))
    plot = plot and headings.named(rows.columns, plot, "--plot")
    area = (
        headings.named(rows.columns, plot_area, "--plot-area")
        if isinstance(plot_area, str)
        else None
    )
    settled, trimmed = filters.apply_conditions(rows, where, where_not)
    filters.drop_columns(rows, ignore, {"--species": species, "--plot": plot, "--plot-area": area})
    plots = _plots_of(rows, plot)
    areas = (
        _areas_of(rows, area, plots)
        if area
        else np.full(plots.max() + 1, positive_number("plot_area", plot_area))
    )
    _require_one_visit(rows, plots, [*settled, *filter(None, [plot])], settled)
    used = {"plot": plot or "each row", "area": area}
    placing = [
        name
        for pair in axes.all_pairs(rows.columns)
        for name in pair
        if name not in (species, count)
    ]
    rows.drop_columns([plot, area, *placing])

    if named_by := species_columns(rows, species):
        least = None if min_dbh is None else float(positive_array("min_dbh", min_dbh, or_zero=True))
        unit = dbh_unit and one_of("dbh_unit", dbh_unit, ("mm", "cm", "m", "in"))
        sizes = (dbh and headings.named(rows.columns, dbh, "--dbh"), unit, least)
        plots, codes, counts = _from_long(
            rows, plots, named_by, count, sizes, settled, trimmed, used
        )
    else:
        if dbh or min_dbh or dbh_unit or count not in (None, "none"):
            raise InputError(
                "Found no species column, and sizes and counts mean nothing in a table of plots by "
                "species. Name the column with --species, or leave out those flags."
            )
        plots, codes, counts = _from_wide(rows, plots, settled, used)
    seen = pd.DataFrame({"plot": plots, "code": codes, "count": counts}).groupby("code")
    account = [
        "Columns: " + "; ".join(f"{role} = {name}" for role, name in used.items() if name),
        f"Rows: {rows.rows:,}. Left out: "
        + ("; ".join(f"{number:,} {why}" for why, number in rows.left_out.items()) or "none"),
        *(f"Note: {note}" for note in rows.notes),
    ]
    abundances = seen["count"].sum().to_numpy(np.int64)
    return ScatteredPlots(areas, abundances, seen["plot"].nunique().to_numpy(), "\n".join(account))


def _plots_of(table: Table, column: str | None) -> Codes:
    if column is None:
        if species_columns(table, None):
            likely = [
                name
                for name in table.columns
                if columns.is_survey(name) or headings.matching([name], columns.QUADRAT)
            ]
            raise InputError(
                f"Say which column names the plot:{hints('--plot', likely or table.columns)}"
            )
        return np.arange(len(table.frame))
    codes = table.labels(column)[0]
    if (codes < 0).any():
        raise cell_error(
            table.frame[column], codes < 0, "names no plot", "Fill it in, or remove the row."
        )
    return codes


def _areas_of(table: Table, column: str, plots: Codes) -> Floats:
    """It is enough for one of a plot's rows to give it."""
    by_plot = pd.Series(table.numbers(column)).groupby(plots)
    least, most = by_plot.min().to_numpy(), by_plot.max().to_numpy()
    if (wrong := ~((least > 0) & (least == most))).any():
        problem = "does not give its plot one area above 0"
        raise cell_error(
            table.frame[column], wrong[plots], problem, "Give each plot one, in square metres."
        )
    units = [word for word in headings.words_of(column) if word in _SQUARE_METRES]
    if units:
        table.notes.append(f"'{column}' was read in {units[0]}{'2' * (units[0] == 'km')}.")
    return least * (_SQUARE_METRES[units[0]] if units else 1)


def _require_one_visit(
    table: Table, plots: Codes, spared: list[str], settled: Mapping[str, bool]
) -> None:
    """Plots may be visited in different years, but each only once."""
    for name in table.columns:
        if columns.is_survey(name) and name not in spared and not any(settled.values()):
            visits = pd.Series(table.labels(name)[0]).groupby(plots).nunique()
            if (visits > 1).any():
                evidence = f"Some plots have several values of '{name}'"
                raise InputError(
                    f"{surveys.stacked(table, evidence, name)}\nIf the plots' names start again "
                    "with each, give every plot a name of its own."
                )


def _from_long(
    table: Table,
    plots: Codes,
    named_by: list[str],
    count: str | None,
    sizes: tuple[str | None, str | None, float | None],
    settled: Mapping[str, bool],
    trimmed: list[str],
    used: dict[str, str | None],
) -> tuple[Codes, Codes, Floats]:
    """A plot whose rows are all left out was still surveyed, and keeps its area."""
    (codes, _), every_row = species_of(table, named_by), table.frame.index
    # To the checks that expect positions, each plot is one far-off spot.
    spots = np.column_stack([plots * 1e3, 0 * plots])
    count = individuals.count_column(table, count, named_by, codes, spots, gridded=True)
    counts = np.nan_to_num(individuals.counts_in(table, count)) if count else np.ones(len(codes))
    tree = None if count else stems.tree_column(table)

    def kept() -> Codes:
        return every_row.get_indexer(table.frame.index)

    if status := find_status(table, settled, trimmed):
        table.leave_out(status.blank, "with no status")
        table.leave_out(~status.alive[~status.blank], "not alive")
    if found := find_sizes(
        table, *sizes, status.column if status and not status.only_remarks else None
    ):
        table.leave_out(found.unmeasured, f"with no {found.column}")
        table.leave_out(found.small[~found.unmeasured], f"under {sizes[2] or 0:g} cm")
    table.leave_out(codes[kept()] < 0, "with no species")
    table.leave_out(counts[kept()] == 0, "with no count")
    if tree:
        stems.keep_one_stem(table, tree, codes[kept()], spots[kept()])
    used |= {"species": " + ".join(named_by), "count": count, "tree": tree}
    used |= {
        "status": status.column if status else None,
        "dbh": found.description if found else None,
    }
    return plots[kept()], codes[kept()], counts[kept()]


def _from_wide(
    table: Table, plots: Codes, settled: Mapping[str, bool], used: dict[str, str | None]
) -> tuple[Codes, Codes, Floats]:
    if len(np.unique(plots)) < len(plots):
        raise InputError(
            "Found no species column, and a plot has several rows, so the columns cannot be "
            f"species either. Name the column of species:{hint('--species', table.columns[0])}"
        )
    names, counts = individuals.wide_counts(
        table, [], np.column_stack([plots, plots]) * 1.0, settled
    )
    if blanks := int(np.isnan(counts).sum()):
        table.notes.append(f"{blanks:,} empty counts were read as 0.")
    used["species"] = f"{len(names)} columns"
    row, code = np.nonzero(np.nan_to_num(counts))
    return plots[row], code, counts[row, code]
