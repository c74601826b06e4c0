"""Discs on the device, with discs.cu."""

import math

import cupy
import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.cuda.launching import Kernels, runs_within, three_axes, upload
from lattice_gpu.estimators.discs import DiscGrid
from lattice_gpu.estimators.summary import DISC_MEANS, FieldSummary, Measurement
from lattice_gpu.sampling.species import by_field


class DeviceDiscs:
    """The kernels that fill a field's parts from `first_part` on, and count its classes."""

    def __init__(self, kernels: Kernels, wanted: Measurement, first_part: int) -> None:
        discs, shape = wanted.summary.discs, wanted.summary.pairs.shape
        runs = runs_within(np.cumsum([0, *discs.centres]))
        self.parts_per_column = np.tile(runs.per_group, len(DISC_MEANS))
        self.divisors = np.tile(discs.centres, len(DISC_MEANS))
        self._dtype, self._disc_count = kernels.dtype, sum(discs.centres)

        longest = max(int(grid.lengths.max()) for grid in discs.grids)
        sizes = _tier_sizes(shape, longest)
        self._tiers, self._width = [], sum(sizes)
        below, start = (math.prod(shape), 0), 0
        for size in sizes:
            self._tiers.append(kernels.bind("sum_blocks", size, *below, self._width, start))
            below, start = (self._width, start), start + size

        tables = _, placed, *_ = disc_tables(wanted.summary)
        tiers = self._width, np.int32(len(self._tiers))
        self._sum_discs = kernels.bind("sum_discs", self._disc_count, *tiers, *tables)
        units = wanted.mean * np.array(discs.sites)
        means = np.outer(wanted.species.table[0], units)
        rounded = means.astype(kernels.dtype)
        columns = [rounded, means - rounded, np.broadcast_to(units, means.shape)]
        self._means = upload(np.stack(columns, axis=-1), kernels.dtype)
        self._summarise = kernels.bind(
            "summarise_discs",
            len(runs.table),
            first_part,
            self._disc_count,
            len(discs.grids),
            wanted.class_count,
            upload(runs.table, np.int64),
            placed,
        )

    def fill(self, fields: Array, parts: Array, classes: Array, first: int) -> None:
        count, abundances = fields.shape[0], self._abundances(fields)
        means = by_field(cupy, self._means, first, count)
        self._summarise(count, abundances, parts, classes, means, np.int64(parts.shape[1]))

    def _abundances(self, fields: Array) -> Array:
        """Give each disc's sum and what it rounded off, as (fields, discs, 2)."""
        count = fields.shape[0]
        blocks, below = cupy.empty((count, self._width), self._dtype), fields
        for sum_blocks in self._tiers:
            sum_blocks(count, below, blocks)
            below = blocks
        abundances = cupy.empty((count, self._disc_count, 2), self._dtype)
        self._sum_discs(count, fields, blocks, abundances)
        return abundances


def disc_tables(summary: FieldSummary) -> tuple[Array, ...]:
    """Upload the lattice's sides, each disc's corner and radius, and the rows and their bounds."""
    grids = summary.discs.grids
    corners = [_corners(grid, number) for number, grid in enumerate(grids)]
    rows = [_rows(grid) for grid in grids]
    return (
        upload(three_axes(summary.pairs.shape, 1), np.uint32),
        upload(np.concatenate(corners), np.uint32),
        upload(np.concatenate(rows), np.uint32),
        upload(np.cumsum([0, *map(len, rows)]), np.int64),
    )


def _tier_sizes(shape: tuple[int, ...], longest_row: int) -> list[int]:
    """Count the blocks in each tier, up to the last whose blocks fit twice in a row of a disc."""
    sizes, block = [], 4
    while 2 * block <= longest_row:
        sizes.append(math.prod(shape) // block)
        block *= 4
    return sizes


def _corners(grid: DiscGrid, number: int) -> NDArray[np.int64]:
    along = three_axes(list(grid.every_corner()), np.zeros(grid.count, np.int64))
    return np.column_stack([*along, np.full(grid.count, number)])


def _rows(grid: DiscGrid) -> NDArray[np.int64]:
    starts = three_axes(list(grid.starts), np.zeros_like(grid.lengths))
    return np.column_stack([*starts, grid.lengths])
