"""`Instruments` on the device, with outputs.cu."""

import math
from typing import Any, NamedTuple

import cupy
import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Memory
from lattice_gpu.backends.cuda.launching import RUN_LENGTH, Kernels, runs_within, upload
from lattice_gpu.backends.cuda.measuring.discs import disc_tables
from lattice_gpu.backends.cuda.measuring.pairs import FFT_ARRAYS, DevicePairs
from lattice_gpu.backends.cuda.measuring.summary import PartJoiner
from lattice_gpu.estimators.instruments import Readings
from lattice_gpu.estimators.maps import DISC_READINGS, map_terms
from lattice_gpu.estimators.summary import Baseline, FieldSummary, Measurement
from theory.solutions.problem import Problem


class _Means(NamedTuple):
    """One baseline, as the kernels take it."""

    cells: Array
    level: Any
    discs: Array
    disc_scales: Array


class CudaInstruments:
    def __init__(self, wanted: Measurement, dtype: str) -> None:
        assert wanted.maps
        kernels, maps, summary = Kernels(dtype), wanted.maps, wanted.summary
        self._wanted, self._dtype, self._kinds = wanted, dtype, len(map_terms(maps))
        self._converted: tuple[Array, Array] = None, None
        self._means = [self._uploaded(one) for one in maps.baselines]
        self._pairs = pairs = DevicePairs(kernels, summary.pairs)
        self._join_pairs = PartJoiner(kernels, pairs.parts_per_column, pairs.divisors)
        self._cells, self._living = math.prod(summary.pairs.shape), len(maps.regions.sites)
        self._pad = kernels.bind("pad_map_excess", self._cells, *pairs.sides)
        sites, bounds, centres = *maps.regions, summary.discs.centres
        # Running sums go through the fragments' cells, and for the discs through the lattice's.
        counted = sites
        if centres and not np.array_equal(sites, np.arange(self._cells)):
            counted = np.append(sites, np.arange(self._cells))
        self._width, table = len(counted) + 1, upload(counted, np.uint32)
        self._count_units = kernels.bind("count_units", self._width, self._cells, table)
        self._regions = len(bounds) if maps.has_fragments else 1
        self._total_regions = kernels.bind(
            "total_regions", self._regions, self._width, self._living, upload(bounds, np.int64)
        )
        self._sum_maps = kernels.bind(
            "sum_maps", self._living, self._cells, np.int32(self._kinds), table
        )
        if not centres:
            return
        runs, kinds = runs_within(np.cumsum([0, *centres])), len(DISC_READINGS)
        self._join_discs = PartJoiner(kernels, np.tile(runs.per_group, kinds), centres * kinds)
        sizes = self._width, sum(centres), len(centres), wanted.class_count
        tables = upload(runs.table, np.int64), *disc_tables(summary)
        self._read_discs = kernels.bind("read_discs", len(runs.table), *sizes, *tables)

    def read(self, fields: Array, output: int, surplus: Array, first: Any) -> tuple[Readings, Any]:
        fields, means = cupy.ascontiguousarray(fields), self._means[output % len(self._means)]
        count, discs = fields.shape[0], self._wanted.summary.discs
        surplus = self._in_own_type(surplus)
        parts = cupy.empty((count, self._join_pairs.part_count, 2), self._dtype)
        self._pairs.fill(
            parts, lambda excess: self._pad(count, fields, excess, surplus, *means[:2])
        )
        totals = cupy.sum(fields, axis=tuple(range(1, fields.ndim)))
        running = self._running_sums(fields, totals)
        regions = cupy.empty((count, self._regions), np.float64)
        self._total_regions(count, running, totals, regions)
        readings = {"correlation": self._join_pairs(parts)[:, 1:], "totals": regions}
        if not discs.centres:
            return readings, None
        parts = cupy.empty((count, self._join_discs.part_count, 2), self._dtype)
        classes = cupy.zeros((count, len(discs.grids), self._wanted.class_count), np.uint32)
        earliest = (
            cupy.empty((count, sum(discs.centres), 2), self._dtype) if first is None else first
        )
        found = earliest, np.int32(first is None), parts, classes
        self._read_discs(count, running, totals, surplus, *means[2:], *found)
        readings["discs"] = self._join_discs(parts, (len(DISC_READINGS), len(discs.grids)))
        return readings | {"classes": classes}, earliest

    def sum_maps(self, fields: Array, output: int, surplus: Array, strata: int) -> Array:
        sums = cupy.empty((2, strata, self._kinds, self._living), np.float64)
        fields, surplus = cupy.ascontiguousarray(fields), self._in_own_type(surplus)
        count, means = np.int64(fields.shape[0]), self._means[output % len(self._means)]
        self._sum_maps(strata, fields, count, surplus, means.cells, means.level, sums)
        return sums

    def _in_own_type(self, surplus: Array) -> Array:
        """Convert `surplus` to the fields' type once a batch, so no kernel needs a double."""
        given, converted = self._converted
        if given is not surplus:
            converted = cupy.asarray(surplus, self._dtype)
            self._converted = surplus, converted
        return converted

    def _running_sums(self, fields: Array, totals: Array) -> Array:
        units = cupy.empty((fields.shape[0], self._width), np.int64)
        self._count_units(fields.shape[0], fields, totals, units)
        return cupy.cumsum(units, axis=1)

    def _uploaded(self, baseline: Baseline) -> _Means:
        parts, dtype = (baseline, baseline.immigrants or baseline), self._dtype
        cells = np.stack([part.mean_map.ravel() for part in parts], axis=1)
        discs, immigrants = (np.concatenate([[], *part.disc_means]) for part in parts)
        rounded = discs.astype(dtype)
        return _Means(
            upload(cells, dtype),
            np.dtype(dtype).type(baseline.level),
            upload(np.column_stack([rounded, discs - rounded, immigrants]), dtype),
            upload(baseline.level * np.array(self._wanted.summary.discs.sites), dtype),
        )


def reading_memory(summary: FieldSummary, dtype: str, problem: Problem) -> Memory:
    pairs, itemsize = summary.pairs, np.dtype(dtype).itemsize
    cells, discs = math.prod(pairs.shape), sum(summary.discs.centres)
    tables = (8 + itemsize) * pairs.most_lags + 17 * discs + 8 * cells
    # The FFT's arrays are given back before the running sums are made.
    transforms = FFT_ARRAYS * itemsize * math.prod(pairs.padded)
    running = 16 * (cells + problem.measured_cells * problem.mapped)
    parts = 2 * itemsize * len(DISC_READINGS) * discs // RUN_LENGTH
    return Memory(
        tables + problem.distinct_means * itemsize * (2 * cells + 3 * discs),
        2 * itemsize * discs + max(transforms, running + parts),
    )
