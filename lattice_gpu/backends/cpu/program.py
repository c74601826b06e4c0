"""A plan as the flat tables that the CPU kernel runs."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.layout import (
    Layout,
    aligned_zeros,
    layout_for,
    number_sites,
    three_axes,
)
from lattice_gpu.backends.cpu.threads import SHARED_CELLS, Team
from lattice_gpu.sampling.stationary.plan import Level, Plan

# A level's work is a row of turns, each of which threads can share. It starts by taking over the
# field: out of the store, split along three axes, into the store, and its border.
UNPACK, SPLIT, PACK, BORDER, SWEEPS = 0, 1, 4, 5, 6
# A sweep is the flat loop and then the seam, for each colour.
TURNS_A_SWEEP = 4
_TAPS = 3


class Program(NamedTuple):
    """A plan's tables. Each has a row for each level, or joins the levels' tables end to end."""

    layouts: Layout
    site_starts: NDArray[np.int64]
    turn_bounds: NDArray[np.int64]  # one more turn after the last copies the result out
    first_steps: NDArray[np.int64]
    rules: NDArray[Any]  # (2, 5): for the first half-sweep and the rest: scale, source, weights
    factors: NDArray[Any]  # (species, 5): on the rules
    split_axes: NDArray[np.int64]
    tap_starts: NDArray[np.int64]  # (3,): where each axis's cells start in the next two
    parents: NDArray[np.uint32]  # (cells along every axis, 3)
    shares: NDArray[Any]
    origin: NDArray[np.int64]  # three zeros, since a kernel cannot allocate
    margins: NDArray[np.int64]
    window: NDArray[np.int64]


class Workspace(NamedTuple):
    """One field in the kernel's layout, and room for it in its own order between levels."""

    store: NDArray[Any]
    between: NDArray[Any]


def program_for(plan: Plan, dtype: str, threads: int) -> Program:
    by_shape = {shape: layout_for(shape) for shape in {level.shape for level in plan.levels}}
    layouts, site_starts = _joined([by_shape[level.shape] for level in plan.levels], threads)
    taps = [table for level in plan.levels for table in _taps(level)]
    parents, shares = (np.concatenate(column) for column in zip(*taps, strict=True))
    tap_starts = np.cumsum([0, *(len(table) for table, _ in taps)], dtype=np.int64)
    turns = [SWEEPS + TURNS_A_SWEEP * level.sweeps for level in plan.levels]
    rules = [
        [[*rule.numbers, 0, 0][:5] for rule in (level.first_rule, level.rule)]
        for level in plan.levels
    ]
    return Program(
        layouts=layouts,
        site_starts=site_starts,
        turn_bounds=np.cumsum([0, *turns], dtype=np.int64),
        first_steps=np.array([step for step, _ in plan.numbered()], np.int64),
        rules=np.array(rules, dtype),
        factors=plan.species.sweep_factors().astype(dtype),
        split_axes=np.array([len(level.splits) for level in plan.levels], np.int64),
        tap_starts=tap_starts[:-1].reshape(-1, 3),
        parents=parents.astype(np.uint32),
        shares=shares.astype(dtype),
        origin=np.zeros(3, np.int64),
        margins=three_axes(plan.margins, 0),
        window=three_axes(plan.shape, 1),
    )


def workspace_for(program: Program) -> Workspace:
    dtype, layouts = program.rules.dtype, program.layouts
    # Half split, a field has some sides of one level and some of the next.
    room = int(layouts.shape.max(axis=0).prod()) if program.split_axes.any() else 0
    return Workspace(aligned_zeros(2 * int(layouts.half.max()), dtype), np.empty((2, room), dtype))


def _joined(layouts: list[Layout], threads: int) -> tuple[Layout, NDArray[np.int64]]:
    """Join the levels' layouts into one, and give where each level's `sites` start in it."""
    joined: dict[str, Any] = {}
    for name, column in zip(Layout._fields, zip(*layouts, strict=True), strict=True):
        ragged = name in ("sites", "seams", "copies")
        joined[name] = np.concatenate(column) if ragged else np.array(column, np.int64)
    for bounds in (joined["seam_bounds"], joined["copy_bounds"]):
        bounds[1:] += np.cumsum(bounds[:-1, -1:], axis=0)
    sizes = 2 * joined["half"]
    starts = np.cumsum(sizes) - sizes
    joined["sites"] = aligned_zeros(int(sizes.sum()), np.uint32)
    with Team(threads if sizes.max() > SHARED_CELLS * threads else 1) as team:
        for layout, start in zip(layouts, starts, strict=True):
            corners = np.ndindex(*np.minimum(layout.shape, 2))
            team.map(partial(number_sites, layout, joined["sites"][start:]), corners)
    return Layout(**joined), starts


def _taps(level: Level) -> list[tuple[NDArray[np.int64], NDArray[np.float64]]]:
    """Give every cell's parents and its shares of them, for each of three axes. Spares are 0."""
    tables = []
    for split, side in zip(level.splits, level.shape, strict=False):
        parents, shares = np.zeros((side, _TAPS), np.int64), np.zeros((side, _TAPS))
        for tap, (parent, share) in enumerate(split.shares(np, np.arange(side))):
            parents[:, tap], shares[:, tap] = parent, share
        tables.append((parents, shares))
    nothing = (np.zeros((0, _TAPS), np.int64), np.zeros((0, _TAPS)))
    return [nothing] * (3 - len(tables)) + tables
