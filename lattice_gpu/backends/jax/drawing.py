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
    """Sites that are updated together, and the attempts that a failed one makes at once."""

    sites: int
    attempts: int


def take(values: Array, places: Array) -> Array:
    """A place out of range gives some other value. That is quicker than `jnp.take`."""
    return values.at[places].get(mode="clip", wrap_negative_indices=False)


def draw_gamma(
    shapes: Array, wanted: Array, key: list[Array], counter: list[Array], attempts: int
) -> Array:
    """As `sampling.chain.draw_gamma`, where `wanted`. The counter's last part is one number."""
    site, realisation, step = counter
    values = _attempt(shapes, key, [*counter, jnp.uint32(0)])
    failures = _Marks((values < 0) & wanted)
    slots = -(-len(shapes) // _SITES_A_SLOT)

    def redraw(load: Array, values: Array) -> Array:
        ranks = load * slots + jnp.arange(slots, dtype=jnp.int32)
        filled, places = ranks < failures.count, failures.places(ranks)
        own = [take(site, places), take(realisation, places), step]
        drawn = _until_accepted(take(shapes, places), filled, key, own, attempts)
        return values.at[jnp.where(filled, places, len(values))].set(drawn, mode="drop")

    return lax.fori_loop(jnp.int32(0), -(-failures.count // slots), redraw, values)


class _Marks:
    """Finds the true values of a mask by rank. On a CPU, `nonzero` costs more than an attempt."""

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


def _until_accepted(
    shapes: Array, wanted: Array, key: list[Array], counter: list[Array], attempts: int
) -> Array:
    def go_on(state: tuple[Array, Array]) -> tuple[Array, Array]:
        first, values = state
        numbers = first + jnp.arange(attempts, dtype=jnp.uint32)[:, None]
        for proposed in _attempt(shapes, key, [*counter, numbers]):
            values = jnp.where(values < 0, proposed, values)
        return first + attempts, values

    start = (jnp.uint32(1), jnp.where(wanted, _UNDRAWN, jnp.zeros_like(shapes)))
    return lax.while_loop(lambda state: jnp.any(state[1] < 0), go_on, start)[1]


def _attempt(shapes: Array, key: list[Array], counter: list[Array]) -> Array:
    words = lax.optimization_barrier(threefry(key, counter))
    proposed, rejected = attempt_gamma(jnp, shapes, words)
    return jnp.where(rejected, _UNDRAWN, proposed)
