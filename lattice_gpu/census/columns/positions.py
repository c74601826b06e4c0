"""Where each row of a mapped survey is."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pandas as pd

from lattice_gpu.census.choices import METRES
from lattice_gpu.census.columns import axes, names
from lattice_gpu.census.columns.axes import Pair
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.geometry import degrees
from lattice_gpu.census.geometry.gridding import DEFAULT_CELL
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import cell_error, without_placeholders
from theory.array_types import Floats

_SPELLED = {"feet": "ft", "yard": "yd", "yards": "yd"}
# No plot is narrower than this in metres, or wider in degrees.
_NARROWEST = 0.2
_FARTHEST = 1e12


def read_positions(survey: SurveyTable, may_be_scattered: bool) -> None:
    table, given = survey.table, survey.choices
    if "x" not in survey.roles:
        x, y = _find_pair(survey, may_be_scattered)
        survey.roles |= {"x": [x], "y": [y]}
    if len({*survey.roles["x"], *survey.roles["y"]}) < 2:
        raise InputError("A mapped plot needs positions. Name two different columns as x and y.")
    pair = (survey.roles["x"][0], survey.roles["y"][0])
    unit = "m" if given.position_unit == "none" else given.position_unit
    points = _as_written(table, pair, unit)
    unmapped = np.isnan(points).any(axis=1)
    unit = unit or ("cells" if axes.names_cells(pair) else None)
    # A heap of trees at (0, 0), and nowhere else, is trees that were never mapped.
    if (at_zero := (points == 0).all(axis=1)).sum() >= 5 and unit != "cells":
        heaps = pd.DataFrame(points[~at_zero]).value_counts().to_numpy()
        unmapped |= at_zero & (at_zero.sum() > 5 * heaps.max(initial=0))
    unmapped |= at_zero & axes.names_degrees(pair)
    survey.leave_out(unmapped, "with no position")
    points = points[~unmapped]
    unit = unit or _guess_unit(survey, pair, points)
    if unit == "degrees":
        points = _projected(survey, pair, points)
    elif unit == "cells":
        points = (points + 0.5) * (given.cell or 1)
        survey.notes.append(f"Positions number cells {given.cell or 1:g} m wide. See --cell.")
    survey.found["position_unit"] = unit
    survey.locate(points)


def _guess_unit(survey: SurveyTable, pair: Pair, points: Floats) -> str | None:
    """Guess the unit of the positions, or give None if the two headings have different units."""
    if survey.table.window is not None or not _are_degrees(pair, points):
        return _unit_of(pair[0]) if _unit_of(pair[0]) == _unit_of(pair[1]) else None
    if not (survey.choices.x or axes.names_degrees(pair)):
        orders = [pair, pair[::-1]][: 1 + degrees.could_be_degrees(points[:, ::-1])]
        case = "If they are degrees, give the longitude as --x and the latitude as --y"
        problem = f"The columns {headings.listed(pair)} span too little to be metres."
        raise Doubt(problem, *_naming(case, orders))
    return "degrees"


def _projected(survey: SurveyTable, pair: Pair, points: Floats) -> Floats:
    points = _longitude_first(pair, points)
    if not degrees.could_be_degrees(points):
        raise InputError(f"{headings.listed(pair)} go beyond the range of longitude and latitude.")
    degrees.require_fine_enough(points, survey.choices.cell or DEFAULT_CELL)
    points, note = degrees.projected(points)
    survey.notes.append(note + f" '{pair[0]}' is the longitude." * (not axes.names_degrees(pair)))
    if np.isnan(points).any():
        raise InputError(f"{headings.listed(pair)} reach round the globe. Correct them.")
    return degrees.snapped(points)


def _longitude_first(pair: Pair, points: Floats) -> Floats:
    is_first = {*headings.words_of(pair[0]), headings.key_of(pair[0])} & {*names.LONGITUDE}
    return points[:, ::-1] if axes.names_degrees(pair) and not is_first else points


def _are_degrees(pair: Pair, points: Floats) -> bool:
    named, points = axes.names_degrees(pair), _longitude_first(pair, points)
    spans, middle = _spans(points), np.abs(np.median(points, axis=0))
    narrow = spans.all() and spans.max() < _NARROWEST and middle.max() > 1
    if degrees.could_be_degrees(points) and (named or narrow):
        return True
    # Maps in UTM often keep these headings.
    if named and middle.min() < 1000:
        raise InputError(
            f"The columns {headings.listed(pair)} go beyond the range of longitude and latitude. "
            "If they are swapped, exchange the headings. If they are metres, say --position-unit m."
        )
    if 0 < np.ptp(points, axis=0).max() < _NARROWEST:
        raise InputError(
            f"The columns {headings.listed(pair)} span less than {_NARROWEST}, so they are not "
            "metres. Give their unit with --position-unit."
        )
    return False


def _naming(case: str, pairs: Iterable[Pair]) -> list[Remedy]:
    return [Remedy(case, x=x, y=y) for x, y in pairs]


def _find_pair(survey: SurveyTable, may_be_scattered: bool) -> Pair:
    table = survey.table
    among = [name for name in table.of_sites or table.columns if name in survey.unused]
    # R names its row numbers X.
    among = among[1:] if among[:1] == ["X"] and "x" in among else among
    usual = axes.usual_pairs(among)
    usual = [pair for pair in usual if _unit_of(pair[0]) == _unit_of(pair[1])] or usual
    others = [pair for pair in axes.all_pairs(among) if pair not in usual]
    others = [p for p in others if _unit_of(p[0]) == _unit_of(p[1]) and _has_numbers(table, p)]
    # So that the error is about their values, as in 9d09'N, and not their absence.
    others = others if usual or others else list(filter(axes.names_degrees, axes.all_pairs(among)))
    in_metres = [pair for pair in others if not axes.names_degrees(pair)]
    if not usual and not others:
        raise _no_positions(table, among, may_be_scattered)
    if usual and axes.names_cells(usual[0]) and survey.choices.cell is None and in_metres:
        usual = []  # The cells' size is unknown, and there are metres to be had.
    # Rivals are equally likely by their names. The rest matter only if they show wider ground.
    chosen, *rivals = usual or in_metres or others
    harmless = ("same",) if usual else ("same", "moved")
    for other in [*rivals, *(pair for pair in others if pair not in (chosen, *rivals))]:
        relation = _relation(table, chosen, other)
        if relation == "whole" or (relation == "part" and other in rivals):
            local, chosen = (chosen, other) if relation == "whole" else (other, chosen)
            survey.notes.append(f"{headings.listed(local)} are positions within subplots.")
        elif relation == "wider" or (other in rivals and relation not in harmless):
            raise Doubt(
                f"Both {headings.listed(chosen)} and {headings.listed(other)} could be positions.",
                *_naming("Choose those of the whole plot, with --x and --y", [chosen, other]),
                reverse=relation == "wider",
            )
    return chosen


def _relation(table: Table, first: Pair, second: Pair) -> str:
    """Name what the second pair of columns is to the first.

    The "same"; the "whole" plot's, where the first is within subplots; "part", the reverse; the
    same map "moved"; of "wider" ground; or none of those, "other".
    """
    ours, theirs = _comparable(table, first), _comparable(table, second)
    rounding = 0.0 if _unit_of(first[0]) == _unit_of(second[0]) else 0.1
    if np.allclose(ours, theirs, 0, rounding, equal_nan=True):
        return "same"
    both = np.isfinite(ours + theirs).all(axis=1)
    if both.sum() < 10 or axes.names_cells(first) or axes.names_cells(second):
        return "other"
    ours, theirs = ours[both], theirs[both]
    if _is_within_quadrats(ours, theirs):
        return "whole"
    if _is_within_quadrats(theirs, ours):
        return "part"
    ratio = _spans(theirs).prod() / max(_spans(ours).prod(), 1e-9)
    if _is_same_map(ours, theirs):
        return "moved" if 0.4 < ratio <= 2 else "other"
    return "wider" if ratio > 2 else "other"


def _no_positions(table: Table, among: list[str], may_be_scattered: bool) -> Doubt:
    """Give the doubt for a lack of positions, offering neighbouring columns of even spread."""
    steps = {}
    for name in (name for name in among if not names.is_known(name)):
        with suppress(InputError):
            values = pd.Series(table.numbers(name)).dropna()
            if values.nunique() > 3 and abs(values.skew()) < 0.6 and not table.is_numbering(name):
                steps[name] = np.diff(np.unique(values))

    def likeness(pair: Pair) -> tuple[bool, ...]:
        """Rank a pair: positions share their precision, and are seldom every whole number."""
        x, y = (steps[name] for name in pair)
        return np.isclose(x.min(), y.min(), 0.5), x.min() != 1 != y.min(), min(x.sum(), y.sum())

    likely = [pair for pair in pairwise(among) if set(pair) <= steps.keys()]
    unmapped = " For plots with no positions, give --plot or --plot-area." * may_be_scattered
    return Doubt(
        f"Found no coordinates among {headings.listed(among, 40)}. Name their columns with --x and "
        f"--y, or give a table of the cells' positions with --sites.{unmapped}",
        *_naming("If these are the positions", sorted(likely, key=likeness, reverse=True)[:2]),
    )


def _is_within_quadrats(local: Floats, whole: Floats) -> bool:
    """Say whether the two sets of positions differ by just one offset for each quadrat."""
    quadrats = _spans(whole).prod() / max(_spans(local).prod(), 1e-9)
    if quadrats < 1.5 or not _spans(local).all():
        return False
    offsets = pd.DataFrame(np.round(whole - local - (whole - local)[0])).value_counts().to_numpy()
    few = int(min(2 * quadrats + 2, len(local) / 2))
    return len(offsets) > 1 and offsets[:few].sum() > 0.95 * len(local) > offsets[0]


def _is_same_map(first: Floats, second: Floats) -> bool:
    """Say whether one set of positions is the other moved, turned or scaled, for most rows."""
    usual = (np.abs(second - np.median(second, axis=0)) <= 2 * _spans(second)).all(axis=1)
    usual &= (np.abs(first - np.median(first, axis=0)) <= 2 * _spans(first)).all(axis=1)
    if usual.sum() < 3:
        return False
    first, second = (points[usual] - points[usual].mean(axis=0) for points in (first, second))
    misfit = second - first @ np.linalg.lstsq(first, second)[0]
    return bool((misfit**2).sum() < 0.1 * (second**2).sum())


def _spans(points: Floats) -> Floats:
    """Give the range of the points along each axis, without the few that stray."""
    return np.ptp(np.quantile(points, [0.02, 0.98], axis=0), axis=0)


def _has_numbers(table: Table, pair: Pair) -> bool:
    with suppress(InputError):
        return bool(np.isfinite(_as_written(table, pair)).all(axis=1).any())
    return not any(map(table.is_text, pair))


def _comparable(table: Table, pair: Pair) -> Floats:
    """Give a pair of columns as positions in metres, or NaN if that cannot be done."""
    with suppress(InputError):
        points = _as_written(table, pair)
        known = np.isfinite(points).all(axis=1)
        if known.any() and _are_degrees(pair, points[known]):
            points[known] = degrees.projected(_longitude_first(pair, points[known]))[0]
        return points
    return np.full((len(table.frame), 2), np.nan)


def _unit_of(column: str) -> str:
    """Give the unit anywhere in a heading, as in "X (dm)", "x_ft_plot" or "Xcm", or else "m"."""
    words = (w if w in METRES | _SPELLED else w.lstrip("xy") for w in headings.words_of(column))
    unit = headings.unit_of(column) or next((w for w in words if w in METRES | _SPELLED), "m")
    return _SPELLED.get(unit, unit)


def _as_written(table: Table, pair: Pair, unit: str | None = None) -> Floats:
    found = []
    for column in pair:
        if not unit and _unit_of(column) not in METRES:
            raise InputError(f"'{column}' is in {_unit_of(column)}. Convert it to metres.")
        values = table.numbers(column)
        if (huge := np.abs(values) > _FARTHEST).any():
            raise cell_error(table.frame[column], huge, "is too large for a position")
        if table.window is None:
            values = without_placeholders(values, gap=0.1)
        found.append(values * METRES.get(unit or _unit_of(column), 1))
    return np.stack(found, axis=1)
