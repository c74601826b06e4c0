"""A plan as arrays of fixed size, so that one compiled program can run many plans.

Every level lives in a corner of one box. Its sites are listed by colour, in strips.
"""

import math
from dataclasses import astuple
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.sampling.colouring import COLOURS, colour_of, sites_by_colour
from lattice_gpu.sampling.splits import SmoothSplit, Split
from lattice_gpu.sampling.stationary.plan import Plan

# Sites that are looked up together. A colour's last strip is filled with blanks.
STRIP = 16
BLANK = 0x80
# Rows that the table of levels is padded to a multiple of.
_LEVEL_ROWS = 64


class Levels(NamedTuple):
    """A plan's levels, as arrays with one row for each."""

    shape: Array
    splits: Array  # (axis, 4): parents, children, offset, and the period of a smooth one
    smooth: Array
    steps: Array  # the first, and one past the last
    bounds: Array  # of each colour among the strips
    rules: Array  # for the first half-sweep and for the rest: scale, source, weights


class Strips(NamedTuple):
    """The sites of all the levels, as arrays of (strips, STRIP)."""

    sites: Array  # each one's index in its level
    places: Array  # and in the box
    edges: Array  # BLANK, or two bits an axis: whether it is the first along it, and the last


class Tables(NamedTuple):
    levels: Levels
    depth: Array
    margins: Array
    strips: Strips


def box_for(plan: Plan) -> tuple[int, ...]:
    sides = np.max([level.shape for level in plan.levels], axis=0).tolist()
    # Margins move with the model; rounding up lets nearby models share a program.
    return tuple(-(-side // 32) * 32 for side in sides) if any(plan.margins) else plan.shape


def table_bytes(plan: Plan) -> int:
    return 9 * STRIP * _room_for(plan)


def tabulate(plan: Plan, dtype: str) -> Tables:
    box = box_for(plan)
    rows, listed, used = [], [], 0
    for step, level in plan.numbered():
        order, bounds = sites_by_colour(colour_of(level.shape))
        colours = [_strips(order[low:high], level.shape, box) for low, high in pairwise(bounds)]
        ends = used + np.cumsum([0, *(len(colour.sites) for colour in colours)])
        splits = level.splits or [Split(1, 1)] * len(box)
        rows.append(
            Levels(
                np.array(level.shape, np.int32),
                np.array([(*astuple(split), 1)[:4] for split in splits], np.int64),
                np.array(isinstance(splits[0], SmoothSplit)),
                np.array([step, step + level.sweeps], np.int64),
                ends.astype(np.int32),
                np.array([level.first_rule.numbers, level.rule.numbers], dtype),
            )
        )
        listed += colours
        used = ends[-1]
    rows += rows[:1] * (-len(rows) % _LEVEL_ROWS)
    spare = ((0, _room_for(plan) - used), (0, 0))
    return Tables(
        Levels(*map(np.stack, zip(*rows, strict=True))),
        np.int32(len(plan.levels)),
        np.array(plan.margins, np.int32),
        Strips(*(np.pad(np.concatenate(parts), spare) for parts in zip(*listed, strict=True))),
    )


def _room_for(plan: Plan) -> int:
    """Count the strips that the table has room for. A periodic plan always fits the least room."""
    room = 2 * math.prod(box_for(plan)) // STRIP + (COLOURS + 1) * _LEVEL_ROWS
    while room < sum(level.cells // STRIP + COLOURS for level in plan.levels):
        room *= 4
    return room


def _strips(sites: NDArray[np.intp], shape: tuple[int, ...], box: tuple[int, ...]) -> Strips:
    def cut(values: NDArray[Any], dtype: type, blank: int = 0) -> NDArray[Any]:
        whole = np.pad(values, (0, -len(values) % STRIP), constant_values=blank)
        return whole.astype(dtype).reshape(-1, STRIP)

    positions, edges = np.unravel_index(sites, shape), np.zeros_like(sites)
    for axis, (position, side) in enumerate(zip(positions, shape, strict=True)):
        edges |= ((position == 0) + 2 * (position == side - 1)) << 2 * axis
    places = np.ravel_multi_index(positions, box)
    return Strips(cut(sites, np.uint32), cut(places, np.uint32), cut(edges, np.uint8, BLANK))
