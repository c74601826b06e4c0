"""Random numbers by address: Threefry-4x32 (Salmon, Moraes, Dror and Shaw, SC 2011).

The key comes from the seed, and the counter is (site, realisation, step, attempt). No draw
depends on any other having been made, so batches, threads and workers cannot change a result.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array

# The four words that a seed is hashed into.
type Key = NDArray[np.uint32]

# Its authors found that 12 rounds pass BigCrush, and publish known answers for 13.
ROUNDS = 13
COUNTER_LIMIT = 2**32
# The words for a Poisson number have the last attempt's address, which no gamma draw reaches.
POISSON_ATTEMPT = COUNTER_LIMIT - 1
# A user's term counts its draws of normal variates from here, which no gamma draw reaches either.
TERM_ATTEMPT = COUNTER_LIMIT // 2

_ROTATIONS = ((10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20))
_KEY_PARITY = 0x1BD11BDA


def key_from_seed(seed: int) -> Key:
    """Hash the seed, so that nearby seeds give unrelated keys."""
    return np.random.SeedSequence(seed).generate_state(4).astype(np.uint32)


def threefry(key: Sequence[Array], counter: Sequence[Array], rounds: int = ROUNDS) -> list[Array]:
    """Give four random words from four words of key and four of counter, all uint32 arrays."""
    schedule = [*key, key[0] ^ key[1] ^ key[2] ^ key[3] ^ _KEY_PARITY]
    a, b, c, d = (word + part for word, part in zip(counter, key, strict=True))
    for number in range(rounds):
        first, second = _ROTATIONS[number % 8]
        a, c = a + b, c + d
        b, d = _rotate(d, second) ^ c, _rotate(b, first) ^ a
        if number % 4 == 3:
            turn = number // 4 + 1
            a, b, c, d = (
                a + schedule[turn % 5],
                b + schedule[(turn + 1) % 5],
                c + schedule[(turn + 2) % 5],
                d + (schedule[(turn + 3) % 5] + turn),
            )
    return [a, d, c, b] if rounds % 2 else [a, b, c, d]


def _rotate(word: Array, bits: int) -> Array:
    return (word << bits) | (word >> (32 - bits))
