"""Many small plots scattered over a region. Where they lie is not needed."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.areas import area_in
from lattice_gpu.census import axes, filters, individuals, plot_tables, stems
from lattice_gpu.census.groups import Codes
from lattice_gpu.census.plot_names import areas_of, plots_of, require_one_visit, side_of_the_plots
from lattice_gpu.census.plot_tables import Records
from lattice_gpu.census.sizes import find_sizes
from lattice_gpu.census.species import species_columns, species_of
from lattice_gpu.census.status import find_status
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.tables import headings
from lattice_gpu.tables.header import Search
from lattice_gpu.tables.table import Source, Table
from theory.array_types import Floats
from theory.validation import one_of, positive_array, positive_number

# So many counts share no factor by chance.
_SURELY_SCALED = 30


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
    plot: str | Sequence[str] | None,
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
    """A row is a tree, one species' count in a plot, or else a whole plot or a whole species."""
    given = plot.split("+") if isinstance(plot, str) else list(plot or ())

    def has_plot(row: Sequence[str]) -> bool:
        return any(headings.matching(filter(None, row), [headings.key_of(one)]) for one in given)

    mark = decimal and one_of("decimal", decimal, (".", ","))
    rows = Table(source, table, mark, Search((has_plot,), "with the plots' column", 2))
    side = plot if plot in ("rows", "columns") and not has_plot(rows.columns) else None
    named = [] if side else [headings.named(rows.columns, one, "--plot") for one in given]
    each = (area_in(plot_area) or plot_area) if isinstance(plot_area, str) else plot_area
    area = headings.named(rows.columns, each, "--plot-area") if isinstance(each, str) else None
    settled, trimmed = filters.apply_conditions(rows, where, where_not)
    needed = {"--species": species, "--plot": "+".join(named) or None, "--plot-area": area}
    filters.drop_columns(rows, ignore, needed)
    pairs = axes.all_pairs(rows.columns) if side != "columns" else []
    rows.drop_columns(
        name for pair in pairs for name in pair if name not in (species, count, *named)
    )
    used = {"plot": " + ".join(named) or f"each {(side or 'rows')[:-1]}", "area": area}

    if not named and not side:
        side = side_of_the_plots(rows, species)
    if side == "columns":
        if area:
            raise InputError("Plots in columns need one area for all, as with --plot-area 400.")
        used["plot"], named_by = "each column", []
    else:
        plots = plots_of(rows, named)
        require_one_visit(rows, plots, named, settled)
        named_by = [] if side else species_columns(rows, species)
        if set(named_by) & set(named):
            raise InputError(f"'{named_by[0]}' names species, and not plots. Leave out --plot.")
        totals = plot_tables.called_totals(rows, named_by and named + named_by)
        rows.leave_out(totals, "rows of totals")
        plots = pd.factorize(plots[~totals])[0]
    areas = areas_of(rows, area, plots) if area else None
    rows.drop_columns([*named, area])

    if named_by:
        least = None if min_dbh is None else float(positive_array("min_dbh", min_dbh, or_zero=True))
        unit = dbh_unit and one_of("dbh_unit", dbh_unit, ("mm", "cm", "m", "in"))
        sizes = (dbh and headings.named(rows.columns, dbh, "--dbh"), unit, least)
        records = _from_long(rows, plots, named_by, count, sizes, settled, trimmed, used)
    elif dbh or min_dbh or dbh_unit or count not in (None, "none") or (species and side == "rows"):
        raise InputError(
            "This was read as a table of counts, by plot and by species, where such flags mean "
            "nothing. Name the columns with --plot and --species, or leave out those flags."
        )
    elif side == "columns":
        records = plot_tables.with_plots_in_columns(rows)
    else:
        records = plot_tables.with_plots_in_rows(rows, plots, settled, bool(side or named or area))
    if areas is None:
        areas = np.full(records.surveyed.max() + 1, positive_number("plot_area", each))
    return _gathered(records, areas[records.surveyed], rows, used)


def _gathered(
    records: Records, areas: Floats, table: Table, used: dict[str, str | None]
) -> ScatteredPlots:
    counts, notes = records.counts.astype(np.int64), list(table.notes)
    if counts.size >= _SURELY_SCALED and (factor := int(np.gcd.reduce(counts))) > 1:
        notes.append(
            f"Every count is a multiple of {factor}, as densities are, so each was divided by it."
        )
        counts //= factor
    if table.left_out["blank rows or notes"]:
        notes.append("A plot with no trees needs a row with a count of 0, or its area is lost.")
    if areas.max() < 1:
        message = (
            "Each plot is under one square metre. For hectares, write 0.1ha, or head the "
            "column area_ha."
        )
        warnings.warn(message, LatticeWarning, stacklevel=5)
    seen = pd.DataFrame({"plot": records.plots, "count": counts}).groupby(records.species)
    abundances, incidences = (
        seen["count"].sum().to_numpy(np.int64),
        seen["plot"].nunique().to_numpy(),
    )
    if np.array_equal(abundances, incidences):
        notes.append("These are presences, each counted as one individual.")
    account = [
        "Columns: " + "; ".join(f"{role} = {name}" for role, name in used.items() if name),
        f"Rows: {table.rows:,}. Left out: "
        + ("; ".join(f"{number:,} {why}" for why, number in table.left_out.items()) or "none"),
        *(f"Note: {note}" for note in notes),
    ]
    return ScatteredPlots(areas, abundances, incidences, "\n".join(account))


def _from_long(
    table: Table,
    plots: Codes,
    named_by: list[str],
    count: str | None,
    sizes: tuple[str | None, str | None, float | None],
    settled: Mapping[str, bool],
    trimmed: list[str],
    used: dict[str, str | None],
) -> Records:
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
    return Records(plots[kept()], codes[kept()], counts[kept()], np.unique(plots))
