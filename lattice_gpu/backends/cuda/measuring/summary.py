"""`FieldSummary` and its sums over a batch, on the device. One small array comes back.

A field is first reduced to parts, each the sum of a run of values in the field's own precision.
Doubles are used only from there on.
"""

import math
from typing import Any

import cupy
import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Memory, Rows
from lattice_gpu.backends.cuda.launching import RUN_LENGTH, Kernels, upload
from lattice_gpu.backends.cuda.measuring.discs import DeviceDiscs
from lattice_gpu.backends.cuda.measuring.pairs import FFT_ARRAYS, DevicePairs
from lattice_gpu.estimators.classes import CLASS_COUNT
from lattice_gpu.estimators.summary import DISC_MEANS, FieldSummary, Measurement, named_terms
from lattice_gpu.estimators.sums import Sums, cut_into
from lattice_gpu.sampling.species import by_field


class PartJoiner:
    """The kernel that adds up parts of (fields, parts, 2) into a row of doubles for each field."""

    def __init__(self, kernels: Kernels, parts_per_column: Any, divisors: Any) -> None:
        self.width, self.part_count = len(parts_per_column), int(parts_per_column.sum())
        bounds = upload(np.append(0, parts_per_column.cumsum()), np.int64)
        tables = self.part_count, bounds, upload(divisors, np.float64)
        self._join = kernels.bind("join_parts", self.width, *tables)

    def __call__(self, parts: Array, shape: tuple[int, ...] = ()) -> Array:
        rows = cupy.empty((parts.shape[0], *(shape or [self.width])), np.float64)
        self._join(parts.shape[0], parts, rows)
        return rows


class DeviceSummary:
    def __init__(self, wanted: Measurement, dtype: str) -> None:
        self.wanted, self.dtype = wanted, dtype
        kernels, summary = Kernels(dtype), wanted.summary
        self._pairs, self._discs = DevicePairs(kernels, summary.pairs), None
        self._means = upload(wanted.mean * wanted.species.table[0], dtype)
        cells, unit = math.prod(summary.pairs.shape), np.dtype(dtype).type(wanted.mean)
        self._pad = kernels.bind("pad_excess", cells, unit, *self._pairs.sides)
        parts, divisors = self._pairs.parts_per_column, self._pairs.divisors
        shapes: dict[str, tuple[int, ...]] = {"excess": (), "correlation": (summary.pairs.count,)}
        if radii := len(summary.discs.grids):
            self._discs = DeviceDiscs(kernels, wanted, int(parts.sum()))
            parts = np.append(parts, self._discs.parts_per_column)
            divisors = np.append(divisors, self._discs.divisors)
            shapes |= dict.fromkeys(DISC_MEANS, (radii,)) | {"classes": (radii, wanted.class_count)}

        self._shapes, self._column_count = shapes, sum(map(math.prod, shapes.values()))
        self._width, self._join_parts = parts.size, PartJoiner(kernels, parts, divisors)
        columns = cut_into(np.arange(self._column_count), shapes)
        widest = int(columns["presence"][-1]) if radii else 0
        self._sum_powers = kernels.bind("sum_powers", self._column_count, self._width, widest)
        self._join_teams = kernels.bind("join_teams", self._column_count)

    def reduce(self, fields: Array, first: int = 0) -> tuple[Array, Array]:
        count = fields.shape[0]
        parts = cupy.empty((count, self._join_parts.part_count, 2), self.dtype)
        classes = cupy.zeros((count, self._column_count - self._width), np.uint32)
        means = by_field(cupy, self._means, first, count)
        self._pairs.fill(parts, lambda excess: self._pad(count, fields, excess, means))
        if self._discs:
            self._discs.fill(fields, parts, classes, first)
        return self._join_parts(parts), classes

    def rows(self, fields: Array) -> Rows:
        table = np.hstack([cupy.asnumpy(part) for part in self.reduce(fields)])
        return cut_into(table, self._shapes)

    def device_rows(self, fields: Array, first: int) -> dict[str, Array]:
        rows, classes = self.reduce(fields, first)
        return cut_into(cupy.concatenate([rows, classes], axis=1, dtype=np.float64), self._shapes)

    def sums(self, fields: Array) -> Sums:
        count, (rows, classes) = fields.shape[0], self.reduce(fields)
        team_count = math.isqrt(count)
        teams = cupy.empty((team_count, 3, self._column_count, 2), np.float64)
        self._sum_powers(team_count, rows, classes, teams, np.int64(count))
        totals = cupy.empty((3, 2, self._column_count), np.float64)
        self._join_teams(3, teams, totals, np.int64(team_count))
        return named_terms(cut_into(cupy.asnumpy(totals), self._shapes))


def summary_memory(summary: FieldSummary, dtype: str) -> Memory:
    pairs, discs, itemsize = summary.pairs, summary.discs, np.dtype(dtype).itemsize
    disc_count, radii = sum(discs.centres), len(discs.grids)
    columns = 1 + pairs.count + radii * (len(DISC_MEANS) + CLASS_COUNT)
    pair_runs = pairs.most_lags // RUN_LENGTH + pairs.count
    disc_runs = disc_count // RUN_LENGTH + radii
    rows = sum(grid.lengths.size for grid in discs.grids)
    tables = (
        (8 + itemsize) * pairs.most_lags + 16 * (disc_count + rows) + 24 * (pair_runs + disc_runs)
    )
    values = FFT_ARRAYS * math.prod(pairs.padded) + 2 * disc_count
    values += 2 * (1 + pair_runs + len(DISC_MEANS) * disc_runs)
    values += math.prod(pairs.shape) // 3 if radii else 0
    # A team holds 48 bytes a column, as do the totals. There are at most 2 + fields / 8 teams.
    return Memory(tables + (16 + 3 * 48) * columns, itemsize * values + (8 + 6) * columns)


def sum_columns(kernels: Kernels, table: Array) -> Array:
    """Sum a table's columns as `sum_pairwise` does. The kernels of either type will serve."""
    count, columns = table.shape
    sums = cupy.empty((2, columns), np.float64)
    launch = kernels.bind("sum_columns", columns)
    launch(1, cupy.ascontiguousarray(table), sums, np.int64(count))
    return sums
