"""Scattered plots as a table of counts, with plots along one side and species along the other."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census import individuals
from lattice_gpu.census.groups import Codes
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import hint
from lattice_gpu.tables.table import Table
from theory.array_types import Floats

_MARKS = {"x": 1, "+": 1, "true": 1, "yes": 1, "false": 0, "no": 0, "0": 0}
_TOTALS = ("total", "totals", "subtotal", "sum")


class Records(NamedTuple):
    """A count of one species in one plot, for each that is above 0. `surveyed` lists the plots."""

    plots: Codes
    species: Codes
    counts: Floats
    surveyed: Codes


def with_plots_in_rows(
    table: Table, plots: Codes, settled: Mapping[str, bool], is_certain: bool
) -> Records:
    _count_marks(table)
    if len(np.unique(plots)) < len(plots):
        raise InputError(
            "Found no species column, and a plot has several rows, so the columns cannot be "
            "species either. Name the column of species with --species."
        )
    places = np.column_stack([plots, plots]) * 1.0
    counts = _filled(table, individuals.wide_counts(table, [], places, settled)[1])
    kept = ~_summary_rows(counts)
    table.leave_out(~kept, "rows of totals")
    if not is_certain:
        _require_like_plots(counts[kept])
    row, species = np.nonzero(counts[kept])
    return Records(plots[kept][row], species, counts[kept][row, species], plots[kept])


def with_plots_in_columns(table: Table) -> Records:
    _count_marks(table)
    names = [name for name in table.columns if not table.is_text(name)]
    # R and pandas number the rows in a column with no heading.
    names = [name for name in names if not name.startswith("unnamed ")]
    if len(names) < 3:
        raise InputError("Found no three columns of counts, to be the plots. Check --plot.")
    counts = _filled(table, np.stack([individuals.counts_in(table, name) for name in names], 1))
    table.leave_out(totals := _summary_rows(counts), "rows of totals")
    is_plot = ~individuals.summary_columns(counts[~totals])
    table.notes.append(f"The plots are {headings.listed(np.array(names)[is_plot].tolist(), 40)}.")
    counts = counts[~totals][:, is_plot]
    species, plot = np.nonzero(counts)
    return Records(plot, species, counts[species, plot], np.arange(is_plot.sum()))


def called_totals(table: Table, names: list[str]) -> NDArray[np.bool_]:
    """The rows that one of these columns calls a total."""
    found = np.zeros(len(table.frame), bool)
    for name in names:
        codes, labels = table.labels(name)
        found |= np.isin(codes, [labels.index(one) for one in headings.with_word(labels, _TOTALS)])
    return found


def _count_marks(table: Table) -> None:
    """A table of ticks becomes one of 1 and 0."""
    texts = {name: {text.casefold() for text in table.sample(name)} for name in table.columns}
    marked = [name for name, own in texts.items() if own - {"0"} and own <= _MARKS.keys()]
    if 2 * len(marked) > len(texts):
        tidied = {name: table.frame[name].astype(str).str.strip().str.casefold() for name in marked}
        table.add_columns(
            {
                name: one.where(~one.isin(_MARKS), one.map(_MARKS).astype(str))
                for name, one in tidied.items()
            }
        )


def _filled(table: Table, counts: Floats) -> Floats:
    if blanks := int(np.isnan(counts).sum()):
        table.notes.append(f"{blanks:,} empty counts were read as 0.")
    return np.nan_to_num(counts)


def _summary_rows(counts: Floats) -> NDArray[np.bool_]:
    """Each column's total and its frequency, whatever they are called."""
    return individuals.summary_columns(counts.T) & counts.any(axis=1) & (len(counts) > 3)


def _require_like_plots(counts: Floats) -> None:
    """Plots hold like numbers of individuals, and species very unlike ones."""
    of_rows, of_columns = (
        np.log(totals[totals > 0]).std() if totals.any() else 0
        for totals in (counts.sum(axis=1), counts.sum(axis=0))
    )
    if of_rows > of_columns:
        raise InputError(
            "The rows' totals differ more than the columns' do, so the rows may be species and the "
            f"columns plots. Say where the plots are:{hint('--plot', 'columns')}"
            + hint("--plot", "rows")
        )
