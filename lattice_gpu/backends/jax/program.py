"""A whole plan as one JAX program.

Levels, sweeps, each field's coefficients and the number of fields are all data, and sites are swept
in tiles of a fixed size. So one compiled program serves any seed, any model and any short batch,
and no realisation's arithmetic depends on the batch size.
"""

import math
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
from jax import lax

from lattice_gpu.arrays import Array
from lattice_gpu.backends.jax.drawing import Tiling, draw_gamma, take
from lattice_gpu.backends.jax.tables import BLANK, STRIP, Levels, Tables
from lattice_gpu.sampling.chain import gamma_shapes, share_out
from lattice_gpu.sampling.colouring import COLOURS
from lattice_gpu.sampling.splits import SmoothSplit, Split
from theory.geometry import strides_of

_UNCHECKED = SimpleNamespace(take=take)


@partial(jax.jit, static_argnames=("box", "shape", "batch_size", "tiling"))
def sample(
    tables: Tables,
    factors: Array,
    key: Array,
    first: Array,
    count: Array,
    *,
    box: tuple[int, ...],
    shape: tuple[int, ...],
    batch_size: int,
    tiling: Tiling,
) -> Array:
    cells, tile = math.prod(box), tiling.sites // STRIP
    index_type = jnp.int32 if 2 * batch_size * cells + tiling.sites < 2**31 else jnp.int64

    def run_level(depth: Array, fields: Array) -> Array:
        level = Levels(*(column[depth] for column in tables.levels))
        turns = level.steps * COLOURS

        def run_colour(turn: Array, flat: Array) -> Array:
            opening = turn < turns[0] + COLOURS // 2
            rules = factors * jnp.where(opening, *level.rules)
            low, high = level.bounds[turn % COLOURS], level.bounds[turn % COLOURS + 1]
            size = (high - low).astype(index_type)
            items = size * count.astype(index_type)

            def run_tile(number: Array, flat: Array) -> Array:
                # An item is one strip of one field.
                item = number * tile + jnp.arange(tile, dtype=index_type)
                field, strip = jnp.divmod(jnp.minimum(item, items - 1), size)
                site, place, edges = (take(table, low + strip) for table in tables.strips)
                wanted = (item < items)[:, None] & (edges != BLANK)
                scale, source, *weights = (jnp.repeat(take(one, field), STRIP) for one in rules.T)
                field = jnp.broadcast_to(field[:, None], site.shape)
                place = field * cells + place.astype(index_type)
                site, place, edges, wanted, field = map(
                    jnp.ravel, (site, place, edges, wanted, field)
                )
                near = _neighbours(place, edges, level.shape, box)
                shapes = gamma_shapes(_UNCHECKED, flat, near, source, weights)
                step = (turn // COLOURS).astype(jnp.uint32)
                counter = [site, first + field.astype(jnp.uint32), step]
                drawn = draw_gamma(shapes, wanted, list(key), counter, tiling)
                return flat.at[jnp.where(wanted, place, flat.size)].set(
                    drawn * scale, mode="drop", wrap_negative_indices=False
                )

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


def _neighbours(places: Array, edges: Array, shape: Array, box: tuple[int, ...]) -> list[Array]:
    """Give the places' neighbours as `colouring.neighbours` does, with no division."""
    near = []
    for axis, stride in enumerate(strides_of(box)):
        across = (shape[axis].astype(places.dtype) - 1) * stride
        near.append(places + jnp.where(edges & (1 << 2 * axis), across, -stride))
        near.append(places + jnp.where(edges & (2 << 2 * axis), -across, stride))
    return near
