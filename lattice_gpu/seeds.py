"""A seed in any form, as the whole number that a result records."""

import secrets

import numpy as np

from lattice_gpu.backends.choosing import key_words
from lattice_gpu.errors import InputError
from theory.validation import untraced, whole_number

type Seed = int | np.random.Generator | np.random.SeedSequence

# R reads a stored number as a double, which holds no more than this exactly.
_DRAWN_LIMIT = 2**53


def checked_seed(seed: Seed | None) -> int:
    """Give the number for a seed. A Generator moves on, as when anything is drawn from it.

    The JAX key that is made from a number stands for that number.
    """
    if seed is None:
        return secrets.randbelow(_DRAWN_LIMIT)
    if (words := key_words(untraced("seed", seed))) is not None:
        seed = int.from_bytes(words.astype(">u4").tobytes())
        seed = seed if seed < _DRAWN_LIMIT else np.random.SeedSequence(seed)
    if isinstance(seed, np.random.SeedSequence | np.random.BitGenerator | np.random.Generator):
        return int(np.random.default_rng(seed).integers(_DRAWN_LIMIT))
    if (number := whole_number("seed", seed, least=0)) >= 2**64:
        raise InputError(f"seed = {number} is too large to record: choose one below 2**64.")
    return number
