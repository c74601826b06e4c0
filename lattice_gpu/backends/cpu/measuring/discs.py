"""Disc sums and their statistics for the CPU, in one pass. `FieldSummary` is the definition."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.compiling import call, helper, index, summing_helper
from lattice_gpu.backends.cpu.layout import three_axes
from lattice_gpu.estimators.classes import CLASSES_PER_OCTAVE, OCTAVE_STEPS
from lattice_gpu.estimators.discs import Discs
from lattice_gpu.estimators.summary import DISC_MEANS

# A float64's bits sort as its value does, so a class can be read off them with no logarithm.
_EXPONENT_SHIFT, _ONE = 52, int(np.float64(1).view(np.int64))
_STEPS = tuple(np.array(OCTAVE_STEPS[1:]).view(np.int64).tolist())
# exp(-N) is lost in rounding from here on.
_CERTAIN = 40.0
# The series of 1 - exp(-x), from its last term, which is exact for x up to `_CERTAIN` so halved.
_HALVINGS = 8
_SERIES = tuple((-1.0) ** (power + 1) / math.factorial(power) for power in range(11, 0, -1))


class _Tables(NamedTuple):
    """The radii's tables joined end to end, with three axes."""

    corners: NDArray[np.uint64]
    corner_bounds: NDArray[np.int64]  # three for each radius
    rows: NDArray[np.int64]  # (n, 4): the start along each axis, and the end along the last
    row_bounds: NDArray[np.int64]
    sites: NDArray[np.int64]


class FusedDiscs:
    def __init__(self, shape: tuple[int, ...], discs: Discs) -> None:
        self._shape, self._wrap = three_axes(shape, 1).tolist(), discs.wrap
        self._centres = discs.centres
        corners, rows, missing = [], [], 3 - len(shape)
        for grid in discs.grids:
            corners += [np.zeros(1, np.int64)] * missing + grid.corners
            starts_and_end = np.vstack([grid.starts, grid.starts[-1] + grid.lengths])
            rows.append(np.pad(starts_and_end, [(missing, 0), (0, 0)]).T)
        self._longest_line = max(map(len, corners))
        self._tables = _Tables(
            corners=np.concatenate(corners).astype(np.uint64),
            corner_bounds=np.cumsum([0, *map(len, corners)], dtype=np.int64),
            rows=np.ascontiguousarray(np.concatenate(rows), np.int64),
            row_bounds=np.cumsum([0, *map(len, rows)], dtype=np.int64),
            sites=np.array(discs.sites, np.int64),
        )

    def rows(
        self, fields: NDArray[Any], mean: float, class_count: int, immigration: NDArray[np.float64]
    ) -> dict[str, NDArray[Any]]:
        count, radii = len(fields), len(self._tables.sites)
        moments = np.zeros((len(DISC_MEANS), count, radii))
        classes = np.zeros((count, radii, class_count))
        line = np.empty(self._longest_line)
        scratch = (self._running(), line, line.view(np.int64))
        cubes = fields.reshape(count, *self._shape)
        means = (mean, immigration)
        call(_measure, fields.dtype.name, cubes, means, self._tables, scratch, moments, classes)
        return dict(zip(DISC_MEANS, moments, strict=True)) | {"classes": classes}

    def abundances(self, fields: NDArray[Any]) -> NDArray[np.float64]:
        """Give the abundances of `Discs.abundances` in one array, with the radii side by side."""
        cubes = np.ascontiguousarray(fields).reshape(len(fields), *self._shape)
        found = np.empty((len(fields), sum(self._centres)))
        call(_list_discs, fields.dtype.name, cubes, self._tables, self._running(), found)
        return found

    def _running(self) -> NDArray[np.float64]:
        return np.empty((*self._shape[:2], self._shape[2] + self._wrap + 1))


def _measure(
    fields: Any, means: Any, tables: _Tables, scratch: Any, moments: Any, classes: Any
) -> None:
    (running, line, bits), (mean, immigration) = scratch, means
    for number in range(len(fields)):
        _run_along_rows(fields[number], running)
        for radius in range(len(tables.sites)):
            rows, xs, ys, zs = _tables_of(tables, radius)
            totals = moments[:, number, radius]
            expected = (mean * tables.sites[radius], immigration[number])
            for x in xs:
                for y in ys:
                    _sum_line(running, rows, np.int64(x), np.int64(y), zs, line)
                    _tally(line[: len(zs)], bits, expected, totals, classes[number, radius])
            for moment in range(len(totals)):
                totals[moment] /= len(xs) * len(ys) * len(zs)


def _list_discs(fields: Any, tables: _Tables, running: Any, found: Any) -> None:
    for number in range(len(fields)):
        _run_along_rows(fields[number], running)
        done = 0
        for radius in range(len(tables.sites)):
            rows, xs, ys, zs = _tables_of(tables, radius)
            for x in xs:
                for y in ys:
                    _sum_line(running, rows, np.int64(x), np.int64(y), zs, found[number, done:])
                    done += len(zs)


@helper
def _tables_of(tables: _Tables, radius: int) -> Any:
    corners, bounds = tables.corners, tables.corner_bounds[3 * radius :]
    return (
        tables.rows[tables.row_bounds[radius] : tables.row_bounds[radius + 1]],
        corners[bounds[0] : bounds[1]],
        corners[bounds[1] : bounds[2]],
        corners[bounds[2] : bounds[3]],
    )


@summing_helper
def total_of(values: Any) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@helper
def _run_along_rows(field: Any, running: Any) -> None:
    """Fill `running` with a field's sums along its rows, as `running_sums` does."""
    side = field.shape[2]
    for x in range(field.shape[0]):
        for y in range(field.shape[1]):
            cells, sums, total = field[x, y], running[x, y], 0.0
            whole_row = total_of(cells)
            offset = 2 * min(np.ceil(whole_row), 2 * whole_row)
            for z in range(side):
                sums[z] = total
                total += (cells[z] + offset) - offset
            beyond = sums[side:]
            for z in range(len(beyond)):
                beyond[z] = total + sums[z]


@helper
def _sum_line(running: Any, rows: Any, x: int, y: int, zs: Any, line: Any) -> None:
    """Fill `line` with the abundance of each disc along one line of centres."""
    for i in range(len(zs)):
        line[i] = 0
    for row in range(len(rows)):
        # Less than a side past the end, so this wraps as a negative index.
        sums = running[x + rows[row, 0] - running.shape[0], y + rows[row, 1] - running.shape[1]]
        start, end = index(rows[row, 2]), index(rows[row, 3])
        if zs[-1] + index(1) == index(len(zs)):
            # Every cell is a centre, so this loop needs no table and fills vectors.
            for i in range(index(len(zs))):
                line[i] += sums[i + end] - sums[i + start]
        else:
            for i in range(len(zs)):
                line[i] += sums[zs[i] + end] - sums[zs[i] + start]


@helper
def _tally(line: Any, bits: Any, expected: Any, totals: Any, classes: Any) -> None:
    unit, own = expected
    first = second = present = counted = 0.0
    for i in range(len(line)):
        abundance = line[i]
        excess = abundance / unit - own
        first += excess
        second += excess * excess
        counted += chance_of_presence(abundance)
        if abundance >= 1:
            present += 1
            count_class(bits[i], classes)
    totals[0] += first
    totals[1] += second
    totals[2] += present
    totals[3] += counted


@helper
def chance_of_presence(abundance: float) -> float:
    """Give 1 - exp(-abundance), with no call and no branch, so that a loop fills vectors."""
    small, chance = min(abundance, _CERTAIN) * 2.0**-_HALVINGS, 0.0
    for coefficient in _SERIES:
        chance = (chance + coefficient) * small
    for _ in range(_HALVINGS):
        chance *= 2 - chance
    return chance


@helper
def count_class(bits: int, classes: Any) -> None:
    """Count an abundance of 1 or more, which is given by its bits."""
    octave = (bits - _ONE) >> _EXPONENT_SHIFT
    within, label = bits - (octave << _EXPONENT_SHIFT), octave * CLASSES_PER_OCTAVE
    for step in _STEPS:
        label += within >= step
    if label < len(classes):
        classes[label] += 1
