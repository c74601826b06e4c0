"""Gamma variates by rejection, in arrays of fixed size.

Every site makes one attempt. The few that fail are gathered into a small buffer to try again.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from lattice_gpu.arrays import Array
from lattice_gpu.sampling.gamma import attempt_gamma
from lattice_gpu.sampling.streams import threefry

# At most one first attempt in 20 fails, so one buffer nearly always holds them all.
_SITES_A_SLOT = 16
# No variate is negative.
_UNDRAWN = -1.0


class Tiling(NamedTuple):
    """Sites that are updated together, and the retries that are made before any loop."""

    sites: int
    # For each: the sites for each slot of its buffer, and the attempts that a slot makes at once.
    retries: tuple[tuple[int, int], ...] = ()


def take(values: Array, places: Array) -> Array:
    """Pick values more quickly than `jnp.take`. A place out of range gives some other value."""
    return values.at[places].get(mode="clip", wrap_negative_indices=False)


def draw_gamma(
    shapes: Array, wanted: Array, key: list[Array], counter: list[Array], tiling: Tiling
) -> Array:
    """Draw as `sampling.chain.draw_gamma` does, where `wanted`. All the sites share one step."""
    site, realisation, step = counter

    def redraw(values: Array, failures: _Marks, ranks: Array, attempts: int | None) -> Array:
        filled, places = ranks < failures.count, failures.places(ranks)
        own, address = take(shapes, places), [take(site, places), take(realisation, places), step]
        if attempts is None:
            drawn = _until_accepted(own, filled, key, address)
        else:
            drawn = _first_accepted(own, key, address, attempts)
        return values.at[jnp.where(filled, places, len(values))].set(drawn, mode="drop")

    def slots(sites_a_slot: int) -> Array:
        return jnp.arange(-(-len(shapes) // sites_a_slot), dtype=jnp.int32)

    values = _attempt(shapes, key, [*counter, jnp.uint32(0)])
    for sites_a_slot, attempts in tiling.retries:
        values = redraw(values, _Marks((values < 0) & wanted), slots(sites_a_slot), attempts)

    rest, ranks = _Marks((values < 0) & wanted), slots(_SITES_A_SLOT)
    return lax.fori_loop(
        jnp.int32(0),
        -(-rest.count // len(ranks)),
        lambda load, values: redraw(values, rest, load * len(ranks) + ranks, None),
        values,
    )


class _Marks:
    """The true values of a mask, found by rank. On a CPU, `nonzero` costs more than an attempt."""

    def __init__(self, mask: Array) -> None:
        bits = jnp.pad(mask, (0, -len(mask) % 32)).reshape(-1, 32).astype(jnp.uint32)
        self._words = jnp.sum(bits << jnp.arange(32, dtype=jnp.uint32), axis=1, dtype=jnp.uint32)
        self._ends = jnp.cumsum(lax.population_count(self._words), dtype=jnp.int32)
        self.count = self._ends[-1]

    def places(self, ranks: Array) -> Array:
        method = "compare_all" if len(self._ends) <= 512 else "scan_unrolled"
        index = jnp.searchsorted(self._ends, ranks, side="right", method=method)
        word, from_end = take(self._words, index), take(self._ends, index) - ranks
        # The highest bit that has `from_end` marks at or above it.
        bit = jnp.zeros_like(word)
        for width in (16, 8, 4, 2, 1):
            later = lax.population_count(word >> (bit + width)).astype(jnp.int32)
            bit = jnp.where(later >= from_end, bit + width, bit)
        return 32 * index + bit.astype(jnp.int32)


def _first_accepted(shapes: Array, key: list[Array], counter: list[Array], attempts: int) -> Array:
    """Give each site's first accepted proposal among a fixed number of retries.

    They always start from the second attempt, since a site may have found an earlier buffer full.
    """
    numbers = jnp.arange(1, attempts + 1, dtype=jnp.uint32)[:, None]
    values, *later = _attempt(shapes, key, [*counter, numbers])
    for proposed in later:
        values = jnp.where(values < 0, proposed, values)
    return values


def _until_accepted(shapes: Array, wanted: Array, key: list[Array], counter: list[Array]) -> Array:
    def go_on(state: tuple[Array, Array]) -> tuple[Array, Array]:
        number, values = state
        proposed = _attempt(shapes, key, [*counter, number])
        return number + 1, jnp.where(values < 0, proposed, values)

    start = (jnp.uint32(1), jnp.where(wanted, _UNDRAWN, jnp.zeros_like(shapes)))
    return lax.while_loop(lambda state: jnp.any(state[1] < 0), go_on, start)[1]


def _attempt(shapes: Array, key: list[Array], counter: list[Array]) -> Array:
    words = lax.optimization_barrier(threefry(key, counter))
    proposed, rejected = attempt_gamma(jnp, shapes, words)
    return jnp.where(rejected, _UNDRAWN, proposed)
