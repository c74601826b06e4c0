"""Which scattered plot each row belongs to, and how large that plot is."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lattice_gpu.areas import SQUARE_METRES
from lattice_gpu.census import columns, individuals
from lattice_gpu.census.groups import Codes
from lattice_gpu.census.species import species_columns, species_of
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import hint, hints, where_hint
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import cell_error
from theory.array_types import Floats


def side_of_the_plots(table: Table, species: str | None) -> str | None:
    """Where no column was named for them. None if they seem to be the rows."""
    counting = individuals.count_like(table, [])
    labels = {name: table.labels(name) for name in table.columns if name not in counting}
    repeats = {name: len(names) < np.sum(codes >= 0) for name, (codes, names) in labels.items()}
    likely = [
        name
        for name in table.columns
        if columns.is_survey(name) or headings.matching([name], columns.QUADRAT)
    ]
    if named_by := species_columns(table, species):
        if len(counting) >= 3 and len(species_of(table, named_by)[1]) == len(table.frame):
            return "columns"
        raise InputError(
            f"Say which column names the plot:{hints('--plot', likely or table.columns)}"
        )
    repeated = [name for name in likely if repeats.get(name) and len(labels[name][1]) > 1]
    if repeated and all(repeats.values()):
        raise InputError(
            f"Several rows have one value of '{repeated[0]}'. Name the plots' column, or say that "
            f"each row is a plot of its own:{hints('--plot', [*repeated[:3], 'rows'])}"
        )
    return None


def plots_of(table: Table, named: list[str]) -> Codes:
    plots = np.zeros(len(table.frame), np.intp) if named else np.arange(len(table.frame))
    for column in named:
        codes, names = table.labels(column)
        if (codes < 0).any():
            remedy = "Fill it in, or remove the row."
            raise cell_error(table.frame[column], codes < 0, "names no plot", remedy)
        plots = pd.factorize(plots * len(names) + codes)[0]
    return plots


def areas_of(table: Table, column: str, plots: Codes) -> Floats:
    """It is enough for one of a plot's rows to give it."""
    by_plot = pd.Series(table.numbers(column)).groupby(plots)
    least, most = by_plot.min().to_numpy(), by_plot.max().to_numpy()
    if (wrong := ~((least > 0) & (least == most))).any():
        problem = "does not give its plot one area above 0"
        raise cell_error(
            table.frame[column], wrong[plots], problem, "Give each plot one, in square metres."
        )
    words = ["km2" if word == "km" else word for word in headings.words_of(column)]
    words.append(headings.unit_of(column) or "")
    unit = next((word for word in words if SQUARE_METRES.get(word, 1) != 1), "")
    if unit:
        table.notes.append(f"'{column}' was read in {unit}.")
    return least * SQUARE_METRES[unit]


def require_one_visit(
    table: Table, plots: Codes, named: list[str], settled: Mapping[str, bool]
) -> None:
    """Plots may be visited in different years, but each only once."""
    for name in table.columns:
        if columns.is_survey(name) and name not in (*named, *settled) and not any(settled.values()):
            codes, values = table.labels(name)
            if (pd.Series(codes).groupby(plots).nunique() > 1).any():
                raise InputError(
                    f"Some plots have several values of '{name}'. If those are repeated visits, "
                    f"choose one, such as:{where_hint(name, values[-1])}\nIf they are different "
                    f"plots with one name:{hint('--plot', '+'.join([name, *named]))}"
                )
