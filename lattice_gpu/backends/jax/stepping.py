"""Time steps as a JAX program. Cells are drawn in tiles of a fixed size, as sweeps' are."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_gpu.arrays import Array
from lattice_gpu.backends.jax.drawing import Tiling, draw_gamma, take
from lattice_gpu.sampling.chain import matched_gamma_draw, poisson_gamma_draw
from lattice_gpu.sampling.species import by_field
from lattice_gpu.sampling.stepping.schedule import Pass, Schedule, StepRule, logistic_flow, portions
from lattice_gpu.sampling.streams import Key

# Tiles between returns to Python, so that Ctrl-C is answered within about a second.
_TILES_PER_CALL = 2**11
# The table of substeps is padded to a multiple of this, so that other times share a program.
_SUBSTEP_ROWS = 256
# Steps between looks at which fields have died out.
_STEPS_A_LOOK = 32


class _Tables(NamedTuple):
    sites: Array
    near: Array
    loss: Array
    supply: Array
    quality: Array
    spans: Array
    rules: Array
    draws_poisson: Array
    flows: Array


class JaxStepper:
    def __init__(self, schedule: Schedule, key: Key, dtype: str, tiling: Tiling) -> None:
        self._schedule, self._key, self._tiling = schedule, jnp.asarray(key), tiling
        domain, self._factors = schedule.domain, schedule.species.step_factors().astype(dtype)
        rows = _SUBSTEP_ROWS * (len(schedule.substeps) // _SUBSTEP_ROWS + 1)
        rates = schedule.cell_tables(dtype)
        by_substep = schedule.spans(), schedule.rules().astype(dtype), schedule.draws_poisson()
        substeps = [np.resize(table, (rows, *table.shape[1:])) for table in by_substep]
        substeps.append(np.resize(schedule.flows().astype(dtype), (rows * schedule.logistic, 2)))
        self._tables = _Tables(*map(jnp.asarray, (domain.sites, domain.near, *rates, *substeps)))

    def __call__(self, states: Array, passes: Sequence[Pass], first: int) -> Array:
        tiles = states.size // self._tiling.sites + len(self._schedule.domain.groups)
        factors = by_field(np, self._factors, first, len(states))
        most, skips_empty = max(_TILES_PER_CALL // tiles, 1), self._schedule.skips_empty
        for portion in portions(passes, min(most, _STEPS_A_LOOK) if skips_empty else most):
            address = self._key, np.uint32(first), np.array(portion, np.int64)
            states = run_pass(self._tables, factors, *address, states, self._tiling, skips_empty)
            states.block_until_ready()
        return states


@partial(jax.jit, static_argnums=(6, 7))
def run_pass(
    tables: _Tables,
    factors: Array,
    key: Array,
    first: Array,
    portion: Array,
    states: Array,
    tiling: Tiling,
    skips_empty: bool = False,
) -> Array:
    first_substep, substeps, repeats, first_number = portion
    (count, width), tile = states.shape, tiling.sites
    index_type = jnp.int32 if 2 * states.size + tile < 2**31 else jnp.int64
    drawn_fields: Array = count
    if skips_empty:
        is_empty = ~states.any(axis=1)
        living_first = jnp.argsort(is_empty).astype(index_type)
        drawn_fields = (count - is_empty.sum()).astype(index_type)

    def run_substep(turn: Array, flat: Array) -> Array:
        substep = first_substep + turn % substeps
        low, high = tables.spans[substep].astype(index_type)
        items, rules = (high - low) * drawn_fields, factors * tables.rules[substep]

        def flow(values: Array) -> Array:
            return logistic_flow(values, *tables.flows[substep]) if tables.flows.size else values

        def run_tile(number: Array, flat: Array) -> Array:
            item = number * tile + jnp.arange(tile, dtype=index_type)
            field, rank = jnp.divmod(jnp.minimum(item, items - 1), high - low)
            field = take(living_first, field) if skips_empty else field
            place, base, wanted = low + rank, field * width, item < items
            near = (base + take(row, place).astype(index_type) for row in tables.near)
            around = sum(take(flat, places) for places in near)
            around = around * take(tables.quality, place) if tables.quality.size else around
            rates = take(tables.loss, place), take(tables.supply, place)
            step = (first_number + turn).astype(jnp.uint32)
            counter = [take(tables.sites, place), first + field.astype(jnp.uint32), step]
            shapes, added, scales = lax.cond(
                tables.draws_poisson[substep],
                partial(poisson_gamma_draw, jnp),
                partial(matched_gamma_draw, jnp),
                StepRule(*(take(one, field) for one in rules.T)),
                (flow(take(flat, base + place)), around, *rates),
                list(key),
                counter,
            )
            drawn = draw_gamma(shapes, wanted, list(key), counter, tiling) + added
            return flat.at[jnp.where(wanted, base + place, flat.size)].set(
                flow(drawn * scales), mode="drop", wrap_negative_indices=False
            )

        return lax.fori_loop(index_type(0), -(-items // tile), run_tile, flat)

    flat = lax.fori_loop(jnp.int64(0), substeps * repeats, run_substep, states.ravel())
    return flat.reshape(count, -1)
