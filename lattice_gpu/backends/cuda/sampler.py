"""Running a plan with sweep.cu and split.cu. Fields stay sorted by colour until the end."""

import math
from itertools import pairwise

import cupy
import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Memory
from lattice_gpu.backends.cuda.launching import Kernels, Launch, three_axes, upload
from lattice_gpu.sampling.colouring import colour_of, sites_by_colour, sorted_neighbours
from lattice_gpu.sampling.species import by_field
from lattice_gpu.sampling.stationary.plan import Level, Plan
from lattice_gpu.sampling.streams import Key
from theory.geometry import inverse, strides_of


class _DeviceLevel:
    """One level's tables on the device."""

    def __init__(self, kernels: Kernels, level: Level, first_step: int, key: Array) -> None:
        order, bounds = sites_by_colour(colour_of(level.shape))
        self.level, self.order, self._first_step = level, order, first_step
        self.sites = upload(order, np.uint32)
        near = upload(sorted_neighbours(order, level.shape), np.uint32)
        tables = (self.sites, near, key, np.int32(len(level.shape)), level.cells)
        updates = {
            colour: kernels.bind_drawing("update", low, high, *tables)
            for colour, (low, high) in enumerate(pairwise(bounds))
            if high > low
        }
        rules = {
            rule: upload(rule.numbers, kernels.dtype) for rule in {level.first_rule, level.rule}
        }
        self._opening, self._later = (
            [(update, rules[level.rule_at(sweep, colour)]) for colour, update in updates.items()]
            for sweep in (0, 1)
        )

    def sweep(self, fields: Array, factors: Array, first: np.uint32) -> None:
        for sweep in range(self.level.sweeps):
            step = np.uint32(self._first_step + sweep)
            for update, rule in self._later if sweep else self._opening:
                update(factors.shape[0], fields, rule, factors, first, step)


class CudaSampler:
    def __init__(self, plan: Plan, key: Key, dtype: str) -> None:
        kernels, words = Kernels(dtype), upload(key, np.uint32)
        self._shape, self._dtype = plan.shape, dtype
        self._factors = upload(plan.species.sweep_factors(), dtype)
        self._levels = [
            _DeviceLevel(kernels, level, step, words) for step, level in plan.numbered()
        ]
        self._splits = [None, *(_split(kernels, *pair) for pair in pairwise(self._levels))]
        last = self._levels[-1]
        window = inverse(last.order).reshape(last.level.shape)[plan.window]
        self._unsort = kernels.bind(
            "unsort", window.size, last.level.cells, upload(window, np.uint32)
        )

    def __call__(self, first: int, count: int) -> Array:
        current = cupy.zeros((count, self._levels[0].level.cells), self._dtype)
        factors = by_field(cupy, self._factors, first, count)
        for split, stage in zip(self._splits, self._levels, strict=True):
            if split:
                finer = cupy.empty((count, stage.level.cells), self._dtype)
                split(count, current, finer)
                current = finer
            stage.sweep(current, factors, np.uint32(first))
        fields = cupy.empty((count, *self._shape), self._dtype)
        self._unsort(count, current, fields)
        return fields


def sampling_memory(plan: Plan, dtype: str) -> Memory:
    itemsize, cells = np.dtype(dtype).itemsize, [level.cells for level in plan.levels]
    # For each cell its site and its neighbours, and its place if a split or the window reads it.
    tables = 4 * ((1 + 2 * len(plan.shape)) * sum(cells) + math.prod(plan.shape))
    for parent, level in pairwise(plan.levels):
        if level.splits:
            tables += 4 * parent.cells + 3 * (4 + itemsize) * (sum(level.shape) + 2)
    # The memory pool keeps every level's array for the next batch.
    return Memory(tables, itemsize * (sum(cells) + math.prod(plan.shape)))


def _split(kernels: Kernels, parent: _DeviceLevel, child: _DeviceLevel) -> Launch | None:
    level = child.level
    if not level.splits:
        return None
    offsets, shares = [], []
    for split, side, stride in zip(
        level.splits, level.shape, strides_of(parent.level.shape), strict=True
    ):
        taps = split.shares(np, np.arange(side))
        offsets.append(np.column_stack([parents * stride for parents, _ in taps]))
        shares.append(np.column_stack([np.broadcast_to(share, side) for _, share in taps]))
    offsets, shares = three_axes(offsets, np.zeros((1, 1))), three_axes(shares, np.ones((1, 1)))
    return kernels.bind(
        "split",
        level.cells,
        parent.level.cells,
        upload(inverse(parent.order), np.uint32),
        child.sites,
        upload(three_axes(level.shape, 1), np.uint32),
        upload([table.shape[1] for table in shares], np.uint32),
        upload(np.concatenate(offsets, axis=None), np.uint32),
        upload(np.concatenate(shares, axis=None), kernels.dtype),
    )
