"""Where each row of a census is."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import axes, columns, degrees
from lattice_gpu.census.axes import Pair
from lattice_gpu.census.gridding import DEFAULT_CELL
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import hint
from lattice_gpu.tables.table import Table
from lattice_gpu.tables.values import cell_error, without_placeholders
from theory.array_types import Floats

_METRES = {
    "m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "feet": 0.3048,
    "yd": 0.9144, "yard": 0.9144, "yards": 0.9144,
}  # fmt: skip
# No plot is narrower than this in metres, or wider in degrees.
_NARROWEST = 0.2
_FARTHEST = 1e12


def position_columns(
    table: Table, x: str | None, y: str | None, among: Sequence[str], cell: float | None
) -> Pair:
    if x is not None and y is not None:
        pair = (headings.named(among, x, "--x"), headings.named(among, y, "--y"))
        if pair[0] == pair[1]:
            raise InputError(f"--x and --y are both '{x}'. Name two different columns.")
        return pair
    # R names its row numbers X.
    names = list(among[1:] if among[0] == "X" and "x" in among else among)
    usual = axes.usual_pairs(names)
    usual = [pair for pair in usual if _unit_of(pair[0]) == _unit_of(pair[1])] or usual
    others = [pair for pair in axes.all_pairs(names) if pair not in usual]
    others = [p for p in others if _unit_of(p[0]) == _unit_of(p[1]) and _has_numbers(table, p)]
    # So that the error is about their values, as in 9d09'N, and not their absence.
    others = others if usual or others else list(filter(axes.names_degrees, axes.all_pairs(names)))
    if not usual and not others:
        raise InputError(
            f"Found no coordinates among {headings.listed(among, 40)}. Name their columns with --x "
            "and --y. If the rows are cells whose positions are in another table, give that "
            "with --sites, or add columns x and y of the cells' centres in metres."
        )
    if (
        usual
        and axes.names_cells(usual[0])
        and cell is None
        and not all(map(axes.names_degrees, others))
    ):
        usual = []  # the cells' size is unknown, and there are metres to be had
    # These are equally likely by their names. The rest matter only if they show wider ground.
    rivals = usual or [pair for pair in others if not axes.names_degrees(pair)] or others
    chosen = rivals[0]
    for other in [*rivals[1:], *(pair for pair in others if pair not in rivals)]:
        chosen = _plots_own(table, chosen, other, equally_likely=other in rivals, usual=bool(usual))
    return chosen


def mapped_points(
    table: Table, pair: Pair, cell: float | None, given: bool
) -> tuple[NDArray[np.bool_], Floats]:
    """Which rows have no position, and the others' positions in metres.

    `given` says that the user named the pair.
    """
    points = _as_written(table, pair)
    unmapped = np.isnan(points[:, 0]) | np.isnan(points[:, 1])
    if axes.names_cells(pair):
        if cell is None:
            table.notes.append(
                "Positions number the cells, taken as 1 m wide; --cell gives their size."
            )
        return unmapped, (points[~unmapped] + 0.5) * (cell or 1)
    # A heap of trees at (0, 0), and nowhere else, is trees that were never mapped.
    if (at_zero := (points == 0).all(axis=1)).sum() >= 5:
        heaps = pd.DataFrame(points[~at_zero]).value_counts().to_numpy()
        unmapped |= at_zero & (at_zero.sum() > 5 * heaps.max(initial=0))
    unmapped |= at_zero & axes.names_degrees(pair)
    points = points[~unmapped]
    if points.size and table.window is None and (turned := _in_degrees(pair, points)) is not None:
        if not (given or axes.names_degrees(pair)):
            orders = [pair, pair[::-1]][: 1 + degrees.could_be_degrees(points[:, ::-1])]
            raise InputError(
                f"The columns {headings.listed(pair)} span too little to be metres. If they are "
                "degrees, give the longitude as --x and the latitude as --y:"
                + "".join(hint("--x", x, "--y", y) for x, y in orders)
            )
        degrees.require_fine_enough(turned, cell or DEFAULT_CELL)
        points, note = degrees.projected(turned)
        table.notes.append(
            note if axes.names_degrees(pair) else f"{note} '{pair[0]}' is the longitude."
        )
        if np.isnan(points).any():
            raise InputError(f"{headings.listed(pair)} reach round the globe. Correct them.")
        points = degrees.snapped(points)
    return unmapped, points


def _in_degrees(pair: Pair, points: Floats) -> Floats | None:
    """As longitude and latitude, if that is what they are."""
    named = axes.names_degrees(pair)
    if named and not headings.with_word(pair[:1], columns.LONGITUDE):
        points = points if headings.matching(pair[:1], columns.LONGITUDE) else points[:, ::-1]
    narrow = np.ptp(points, axis=0).max() > 0 and _spans(points).max() < _NARROWEST
    far_from_zero = np.abs(np.median(points, axis=0)).max() > 1
    if degrees.could_be_degrees(points) and (
        named or (narrow and far_from_zero and _spans(points).all())
    ):
        return points
    # Maps in UTM often keep these headings.
    if named and np.abs(np.median(points, axis=0)).min() < 1000:
        raise InputError(
            f"The columns {headings.listed(pair)} go beyond the range of longitude and latitude. "
            "If they are swapped, exchange the headings. If they are metres, call them x and y."
        )
    if 0 < np.ptp(points, axis=0).max() < _NARROWEST:
        raise InputError(
            f"The columns {headings.listed(pair)} span less than {_NARROWEST}, so they are not "
            "metres. Convert them or, if they are degrees, call them longitude and latitude."
        )
    return None


def _plots_own(table: Table, first: Pair, second: Pair, equally_likely: bool, usual: bool) -> Pair:
    """Of two pairs of columns, the one that gives positions in the whole plot."""
    rounding = 0.0 if _unit_of(first[0]) == _unit_of(second[0]) else 0.1
    if equally_likely and np.allclose(
        _as_written(table, first), _as_written(table, second), 0, rounding, equal_nan=True
    ):
        return first
    ours, theirs = _comparable(table, first), _comparable(table, second)
    both = np.isfinite(ours + theirs).all(axis=1)
    if both.sum() >= 10 and not (axes.names_cells(first) or axes.names_cells(second)):
        ours, theirs = ours[both], theirs[both]
        for local, whole, part, full in (
            (first, second, ours, theirs),
            (second, first, theirs, ours),
        ):
            if _is_within_quadrats(part, full):
                if equally_likely or whole != first:
                    table.notes.append(
                        f"{headings.listed(local)} are positions within subplots, so "
                        f"{headings.listed(whole)} were used."
                    )
                return whole
        same_ground = _is_same_map(ours, theirs)
        wider = _spans(theirs).prod() > 2 * _spans(ours).prod()
        same_size = _spans(theirs).prod() > _spans(ours).prod() / 2.5 and not wider
        if (not usual and same_ground and same_size) or (
            not equally_likely and (same_ground or not wider)
        ):
            return first
    elif not equally_likely:
        return first
    choices = "".join(hint("--x", x, "--y", y) for x, y in (first, second))
    raise InputError(
        f"Both {headings.listed(first)} and {headings.listed(second)} could be the coordinates. "
        f"Choose those that give positions in the whole plot, with --x and --y:{choices}"
    )


def _is_within_quadrats(local: Floats, whole: Floats) -> bool:
    """Whether the two differ by just one offset for each quadrat."""
    quadrats = _spans(whole).prod() / max(_spans(local).prod(), 1e-9)
    if quadrats < 1.5 or not _spans(local).all():
        return False
    offsets = pd.DataFrame(np.round(whole - local - (whole - local)[0])).value_counts().to_numpy()
    few = int(min(2 * quadrats + 2, len(local) / 2))
    return len(offsets) > 1 and offsets[:few].sum() > 0.95 * len(local) > offsets[0]


def _is_same_map(first: Floats, second: Floats) -> bool:
    """Whether one is the other moved, turned or scaled, for most of the rows."""
    usual = (np.abs(second - np.median(second, axis=0)) <= 2 * _spans(second)).all(axis=1)
    usual &= (np.abs(first - np.median(first, axis=0)) <= 2 * _spans(first)).all(axis=1)
    if usual.sum() < 3:
        return False
    first, second = (points[usual] - points[usual].mean(axis=0) for points in (first, second))
    misfit = second - first @ np.linalg.lstsq(first, second)[0]
    return bool((misfit**2).sum() < 0.1 * (second**2).sum())


def _spans(points: Floats) -> Floats:
    """Without the few that stray."""
    return np.ptp(np.quantile(points, [0.02, 0.98], axis=0), axis=0)


def _has_numbers(table: Table, pair: Pair) -> bool:
    with suppress(InputError):
        return bool(np.isfinite(_as_written(table, pair)).all(axis=1).any())
    return not any(map(table.is_text, pair))


def _comparable(table: Table, pair: Pair) -> Floats:
    """In metres, and NaN if that cannot be done."""
    with suppress(InputError):
        points = _as_written(table, pair)
        known = np.isfinite(points).all(axis=1)
        if known.any() and (turned := _in_degrees(pair, points[known])) is not None:
            points[known] = degrees.projected(turned)[0]
        return points
    return np.full((len(table.frame), 2), np.nan)


def _unit_of(column: str) -> str:
    """Wherever the heading has it, as in "X (dm)", "x_ft_plot" or "Xcm"."""
    words = (word if word in _METRES else word.lstrip("xy") for word in headings.words_of(column))
    return headings.unit_of(column) or next((word for word in words if word in _METRES), "m")


def _as_written(table: Table, pair: Pair) -> Floats:
    found = []
    for column in pair:
        if (unit := _unit_of(column)) not in _METRES:
            raise InputError(f"The column '{column}' is in {unit}. Convert it to metres.")
        values = table.numbers(column)
        if (huge := np.abs(values) > _FARTHEST).any():
            raise cell_error(table.frame[column], huge, "is too large for a position")
        if table.window is None:
            values = without_placeholders(values, gap=0.1)
        found.append(values * _METRES[unit])
    return np.stack(found, axis=1)
