"""A whole plan as one JAX program.

Levels, sweeps, coefficients and the number of fields are all data. Every level lives in a corner
of one fixed box and is swept in tiles of a fixed size, so one compiled program serves any seed,
any model and any short batch, and no realisation's arithmetic depends on the batch size.
"""

import math
from dataclasses import astuple
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_gpu.arrays import Array
from lattice_gpu.sampling.chain import gamma_shapes, share_out
from lattice_gpu.sampling.gamma import attempt_gamma
from lattice_gpu.sampling.lattice import COLOURS, colour_of, neighbours, sites_by_colour
from lattice_gpu.sampling.plan import Plan, SmoothSplit, Split
from lattice_gpu.sampling.streams import threefry

# Rows that the table of levels is padded to a multiple of.
_LEVEL_ROWS = 64


class Levels(NamedTuple):
    """One row for each level."""

    shape: Array
    splits: Array  # (axis, 4): parents, children, offset, and the period of a smooth one
    smooth: Array
    steps: Array  # the first, and one past the last
    bounds: Array  # of each colour in `Tables.sites`
    rules: Array  # for the first half-sweep and for the rest: scale, source, weights


class Tables(NamedTuple):
    levels: Levels
    depth: Array
    margins: Array
    sites: Array  # every level's sites by colour: each one's index in its level,
    places: Array  # and in the box


def box_for(plan: Plan) -> tuple[int, ...]:
    sides = np.max([level.shape for level in plan.levels], axis=0).tolist()
    # Margins move with the model; rounding up lets nearby models share a program.
    return tuple(-(-side // 32) * 32 for side in sides) if any(plan.margins) else plan.shape


def tabulate(plan: Plan, dtype: str) -> Tables:
    box = box_for(plan)
    rows, used = [], 0
    sites, places = [], []
    for step, level in plan.numbered():
        order, bounds = sites_by_colour(colour_of(level.shape))
        splits = level.splits or [Split(1, 1)] * len(box)
        rows.append(
            Levels(
                np.array(level.shape, np.int32),
                np.array([(*astuple(split), 1)[:4] for split in splits], np.int64),
                np.array(isinstance(splits[0], SmoothSplit)),
                np.array([step, step + level.sweeps], np.int64),
                np.array(bounds, np.int64) + used,
                np.array([level.first_rule.numbers, level.rule.numbers], dtype),
            )
        )
        used += order.size
        sites.append(order)
        places.append(np.ravel_multi_index(np.unravel_index(order, level.shape), box))
    rows += rows[:1] * (-len(rows) % _LEVEL_ROWS)
    # A periodic plan always fits the smallest room.
    room = 2 * math.prod(box) + 2 * _LEVEL_ROWS
    while room < used:
        room *= 4
    return Tables(
        Levels(*map(np.stack, zip(*rows, strict=True))),
        np.int32(len(plan.levels)),
        np.array(plan.margins, np.int32),
        *(
            np.pad(np.concatenate(table), (0, room - used)).astype(np.uint32)
            for table in (sites, places)
        ),
    )


@partial(jax.jit, static_argnames=("box", "shape", "batch_size", "tile"))
def sample(
    tables: Tables,
    key: Array,
    first: Array,
    count: Array,
    *,
    box: tuple[int, ...],
    shape: tuple[int, ...],
    batch_size: int,
    tile: int,
) -> Array:
    cells = math.prod(box)
    index_type = jnp.int32 if batch_size * cells + tile < 2**31 else jnp.int64

    def run_level(depth: Array, fields: Array) -> Array:
        level = Levels(*(column[depth] for column in tables.levels))
        turns = level.steps * COLOURS

        def run_colour(turn: Array, flat: Array) -> Array:
            opening = turn < turns[0] + COLOURS // 2
            scale, source, *weights = jnp.where(opening, *level.rules)
            low, high = level.bounds[turn % COLOURS], level.bounds[turn % COLOURS + 1]
            size = (high - low).astype(index_type)
            items = size * count.astype(index_type)

            def run_tile(number: Array, flat: Array) -> Array:
                # The last tile repeats its last item, which writes the same value again.
                item = jnp.minimum(number * tile + jnp.arange(tile, dtype=index_type), items - 1)
                field = lax.div(item, size)
                entry = low + (item - field * size)
                place = field * cells + tables.places[entry].astype(index_type)
                # Without barriers XLA recomputes these inside every operation that uses them.
                field, site, place = lax.optimization_barrier((field, tables.sites[entry], place))
                near = neighbours(jnp, place, list(level.shape), box)
                shapes = gamma_shapes(jnp, flat, near, source, weights)
                counter = [
                    site,
                    first + field.astype(jnp.uint32),
                    (turn // COLOURS).astype(jnp.uint32),
                ]
                drawn = _draw_gamma(shapes, list(key), counter)
                return flat.at[place].set(drawn * scale, mode="promise_in_bounds")

            return lax.fori_loop(index_type(0), -(-items // tile), run_tile, flat)

        smooth = [SmoothSplit(*numbers) for numbers in level.splits]
        stepped = [Split(*numbers[:3]) for numbers in level.splits]
        fields = lax.cond(
            level.smooth,
            lambda: share_out(jnp, fields, smooth, box),
            lambda: share_out(jnp, fields, stepped, box),
        )
        return lax.fori_loop(turns[0], turns[1], run_colour, fields.ravel()).reshape(fields.shape)

    fields = jnp.zeros((batch_size, *box), tables.levels.rules.dtype)
    fields = lax.fori_loop(jnp.int32(0), tables.depth, run_level, fields)
    return lax.dynamic_slice(fields, (jnp.int32(0), *tables.margins), (batch_size, *shape))


def _draw_gamma(shapes: Array, key: list[Array], counter: list[Array]) -> Array:
    """Repeat until no value is negative, which marks one that is still to be drawn."""

    def attempt(state: tuple[Any, Any]) -> tuple[Any, Any]:
        number, values = state
        words = lax.optimization_barrier(threefry(key, [*counter, number]))
        proposed, rejected = attempt_gamma(jnp, shapes, words)
        return number + 1, jnp.where((values < 0) & ~rejected, proposed, values)

    start = (jnp.uint32(0), jnp.full_like(shapes, -1))
    return lax.while_loop(lambda state: jnp.any(state[1] < 0), attempt, start)[1]
