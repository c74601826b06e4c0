"""Plots or quadrats that lie on one another, whatever their column is called."""

from contextlib import suppress

import numpy as np
import pandas as pd

from lattice_gpu.census import groups
from lattice_gpu.census.columns import axes, names
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.geometry import quadrats
from lattice_gpu.census.geometry.quadrat_names import possible_indices
from lattice_gpu.census.groups import Codes, agreement, combined, distinct, mixing, pairs
from lattice_gpu.census.rows.visits import is_dated, order_of, seasons
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables.headings import listed
from lattice_gpu.tables.table import Table
from theory.array_types import Floats

_MOST_VALUES, _FEWEST_ROWS_EACH = 20_000, 5
# Plots of different shapes share only some ground. Subplots side by side mix at their edges.
_OVERLAPPING, _ON_ONE_ANOTHER = 0.2, 0.45


def require_one_named_plot(survey: SurveyTable, may_be_scattered: bool) -> None:
    """Stop if a column headed as "plot" or "site" shows several plots, even if they lie apart."""
    in_quadrats = names.headed(survey.roles.get("plot", ()), names.SUBPLOT)
    kinds = [names.PLOT, names.SITE, names.TRANSECT] if in_quadrats else [names.PLOT, names.SITE]
    for column in names.headed(survey.unchecked, *kinds) if survey.choices.plot != "none" else []:
        codes, values = survey.table.labels(column)
        if not survey.is_mapped:
            if agreement(codes, survey.places, survey.codes(*survey.pooled)) < 1:
                raise _same_names(survey, column, "differ within a plot")
        # A value of its own for every row names cells.
        elif 1 < len(values) < len(codes) and agreement(codes, survey.visits) < 1:
            problem = f"'{column}' has the values {listed(values)}, so there may be several plots."
            covers, ways = _covers(survey, column)
            scattered = Remedy("If they are scattered", plot=column) if may_be_scattered else None
            are_many = len(values) >= 10 and not 1 < distinct(covers) < 10
            raise Doubt(problem, *([scattered, *ways] if are_many else [*ways, scattered]))


def read_quadrats(survey: SurveyTable) -> None:
    """Turn positions that are measured within quadrats into positions in the plot."""
    if "quadrat" not in survey.roles:
        survey.roles["quadrat"] = _find_quadrats(survey)
    if not (columns := survey.roles["quadrat"]):
        return
    pair, is_given = listed(survey.roles["x"] + survey.roles["y"]), bool(survey.choices.quadrat)
    laid = _arranged(survey, columns, is_given)
    if laid is None:
        usual = Remedy("If they are named by column and row, from the lower left", quadrat=columns)
        raise Doubt(
            f"{pair} seem to be positions within quadrats, those of {listed(columns)}, and the "
            "clumps do not show how the quadrats lie. Add positions in the whole plot.",
            *(Remedy("If these are such", x=x, y=y) for x, y in axes.all_pairs(survey.unused)),
            None if is_given or _arranged(survey, columns, True) is None else usual,
            None if is_given else Remedy("If they are not quadrats", where={columns[0]: "*"}),
        )
    survey.notes.append(
        f"{pair} are measured within the quadrats of {listed(columns)}, which were put side by "
        "side, by their names and by the species' clumps."
    )
    survey.locate(laid)


def _arranged(survey: SurveyTable, columns: list[str], trusted: bool) -> Floats | None:
    possible = possible_indices([survey.table.labels(name) for name in columns])
    return quadrats.arranged(survey.points, possible, survey.species, trusted)


def _find_quadrats(survey: SurveyTable) -> list[str]:
    def hold_local_positions(*columns: str) -> bool:
        codes = survey.codes(*columns)
        is_local = quadrats.lie_on_one_another(codes, survey.points)
        return is_local and not _clumps(survey, codes).are_shared

    among, species = survey.unchecked, survey.species
    for columns in [*zip(names.headed(among, names.SUBPLOT)), *axes.all_pairs(among)]:
        if hold_local_positions(*columns):
            return list(columns)
    # Under any heading, quadrats show by their small size, and by holding different species.
    is_small, differ = (quadrats.side_of(survey.points) or np.inf) <= 50, {}
    for name in among if is_small else []:
        codes, values = survey.table.labels(name)
        is_named = not is_dated(values) and possible_indices([(codes, values)])
        if is_named and agreement(codes, species) < 0.5 and hold_local_positions(name):
            differ[name] = groups.association(codes, species)
    likely = [name for name in sorted(differ, key=differ.__getitem__)[::-1] if differ[name] > 5]
    laid = [name for name in likely[:3] if _arranged(survey, [name], True) is not None]
    for name in [*laid, *likely][:1]:
        raise Doubt(
            f"The values of '{name}' cover the same few metres, each with its own species.",
            Remedy("If positions are within these quadrats", quadrat=name) if laid else None,
            *_covers(survey, name)[1],
        )
    return []


def require_one_plot(survey: SurveyTable) -> None:
    """Stop if an unused column, or runs of its values, puts several plots on the same ground."""
    table, most = survey.table, min(_MOST_VALUES, len(survey.places) / _FEWEST_ROWS_EACH)
    ground = combined(survey.ground(2), survey.codes(*survey.pooled), seasons(survey))
    sizes = {name: table.frame[name].nunique() for name in survey.unchecked}
    for column in sorted(sizes, key=sizes.__getitem__):
        is_named = not survey.is_mapped and names.is_place(column)
        if is_named or not 1 < sizes[column] <= most or survey.choices.plot == "none":
            continue
        codes = table.labels(column)[0]
        if (codes < 0).mean() > 0.1:
            _require_no_titles(survey, column, ground)
        # A family or a growth form goes with the species.
        elif mixing(codes, ground) > _OVERLAPPING and agreement(codes, survey.species) < 0.995:
            _require_no_overlay(survey, column, ground)


def _require_no_overlay(survey: SurveyTable, column: str, ground: Codes) -> None:
    codes, values = survey.table.labels(column)
    keys = combined(ground, survey.species, survey.visits)
    # Two plots share some species, where the layers or visits of one tally share nearly all.
    is_tally = not (survey.is_mapped or pairs(keys, codes))
    is_copy = is_tally and distinct(keys) < 1.12 * _rows_of_largest(codes, ground)
    is_one_tally = is_copy or not (survey.is_finely_mapped or pairs(keys))
    is_visit = not survey.is_mapped and (is_dated(values) or names.headed([column], names.VISIT))
    is_number = not survey.is_mapped and distinct(ground, codes) > len(codes) / 3
    is_other = is_visit or is_number or names.divides_a_visit(column)
    if is_one_tally or is_other or _is_measured(survey.table, column):
        return
    covers, ways = _covers(survey, column)
    plots = covers[codes]
    found, mixed = _clumps(survey, plots), mixing(plots, ground)
    is_outer = not survey.is_mapped and groups.is_outer(codes, ground)
    in_runs = is_outer or groups.runs(codes) <= 2 * len(values)
    # A table that was sorted by species has the runs within each species.
    is_sorted = survey.is_mapped and groups.switching(survey.species) < 0.3
    in_runs |= is_sorted and groups.switching(codes) < 0.1
    in_runs &= bool(np.bincount(plots).max() < 0.9 * len(plots))
    # Plots show by runs, by subplots that make up several covers, or by a tally in pieces.
    apart = in_runs or 2 * distinct(covers) <= len(values)
    apart |= is_tally and groups.switching(ground) > 0.3
    # Many small groups mix at their edges, even side by side.
    are_own = found.are_own and "tree" in survey.roles
    if mixed < (_OVERLAPPING if are_own and distinct(covers) <= 5 else _ON_ONE_ANOTHER):
        return
    if not are_own and (found.are_shared or not apart):
        return
    evidence = f"cover the same ground, {'in separate runs' if in_runs else 'sharing no clumps'}"
    if not survey.is_mapped:
        raise _same_names(survey, column, evidence)
    # Subplots that are numbered in no order cannot be sorted into their plots.
    is_whole = np.bincount(plots).max() / len(plots) > agreement(plots, ground) / 3
    problem = f"The values of '{column}' ({listed(values)}) {evidence}, as several plots would."
    raise Doubt(problem, *ways[not is_whole :])


def _rows_of_largest(codes: Codes, ground: Codes) -> int:
    """Count the rows in each plot's largest group, and add them up over the plots."""
    sizes = pd.DataFrame({"plot": ground, "group": codes}).value_counts()
    return int(sizes.groupby("plot").max().sum())


def _covers(survey: SurveyTable, column: str) -> tuple[Codes, list[Remedy]]:
    """Give the cover of the ground that each value is part of, and remedies to read one or all.

    Taken in order, a value starts a new cover if it lies on an earlier value's ground.
    """
    codes, values = survey.table.labels(column)
    order, known = np.argsort(order_of(values, column)[0], kind="stable"), codes >= 0
    points = survey.points if survey.is_mapped else np.zeros((len(codes), 2))
    rows = pd.DataFrame(points[known]).groupby(codes[known])
    low, high = (rows.quantile(share).to_numpy()[order] for share in (0.05, 0.95))
    areas, covers, start = (high - low + 1e-6).prod(axis=1), np.zeros(len(order), np.intp), 0
    for index in range(1, len(order)):
        own = slice(start, index)
        sides = np.minimum(high[own], high[index]) - np.maximum(low[own], low[index])
        shares = (sides + 1e-6).clip(0).prod(axis=1) / np.minimum(areas[own], areas[index])
        start = index if shares.max() > 0.25 else start
        covers[order[index]] = covers[order[index - 1]] + (start == index)
    # Values that lie apart are offered one by one.
    plots = covers if covers.any() else np.argsort(order)
    sizes = np.bincount(plots[codes[known]])
    last = np.flatnonzero(2 * sizes >= sizes.max())[-1]
    kept = [values[code] for code in order if plots[code] == last]
    chosen = ",".join(kept) if len(kept) < 5 else f"{kept[0]}..{kept[-1]}"
    return covers, [Remedy("Choose one, such as", where={column: chosen}), _pooling(column)]


def _clumps(survey: SurveyTable, codes: Codes) -> groups.Clumps:
    """Measure the groups' clumps from one row of each tree, since its stems would make a clump."""
    numbers, trees = survey.roles.get("tree", []), np.arange(len(codes))
    if numbers or survey.is_finely_mapped:
        trees = combined(survey.places, survey.species, codes, survey.codes(*numbers))
    first = np.unique(trees, return_index=True)[1]
    ground = combined(survey.ground(30), survey.codes(*survey.pooled), seasons(survey))
    return groups.clumps(codes[first], survey.species[first], ground[first])


def _pooling(column: str) -> Remedy:
    return Remedy("If they are parts of one plot", where={column: "*"})


def _same_names(survey: SurveyTable, column: str, evidence: str) -> Doubt:
    problem = f"The values of '{column}' {evidence}, so different plots may have one name."
    joined = Remedy("If they do", plot=[column, *survey.roles["plot"]])
    return Doubt(problem, joined, _pooling(column))


def _require_no_titles(survey: SurveyTable, column: str, ground: Codes) -> None:
    """Refuse plots that lie on one another, each with its name on its first row alone."""
    codes = survey.table.labels(column)[0]
    plots = np.cumsum(codes >= 0, dtype=np.intp)
    are_titles = plots[0] and plots[-1] == codes.max() + 1 and mixing(plots, ground) > _OVERLAPPING
    if are_titles and _clumps(survey, plots).are_own:
        raise InputError(
            f"'{column}' seems to name several plots that lie on one another, each on its first "
            "row alone. Fill the names down, and then choose one plot with --where."
        )


def _is_measured(table: Table, column: str) -> bool:
    """Say whether a column sorts the diameters, or is like a height: fractional or very uneven."""
    codes = table.labels(column)[0]
    sizes = np.bincount(codes[codes >= 0])
    is_uneven = table.is_fractional(column) or sizes.max() > 10 * np.quantile(sizes, 0.25)
    for name in names.size_columns(table.columns) + names.affixed_size_columns(table.columns):
        with suppress(InputError):
            by_group = pd.Series(table.numbers(name)).where(lambda size: size > 0).groupby(codes)
            low, high = (np.sort(by_group.quantile(share).dropna()) for share in (0.05, 0.95))
            if len(low) > 1 and (high[:-1] <= low[1:]).all() and low[0] < low[-1]:
                return True
    return len(sizes) > 5 and bool(is_uneven) and not table.is_text(column)
