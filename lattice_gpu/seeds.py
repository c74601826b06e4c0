"""A seed in any form, as the whole number that a result records."""

import secrets
from typing import TypeAlias

import numpy as np

from lattice_gpu.errors import InputError
from theory.validation import whole_number

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence

# R reads a stored number as a double, which holds no more than this exactly.
_DRAWN_LIMIT = 2**53


def checked_seed(seed: Seed | None) -> int:
    """A Generator moves on, as it does when anything else is drawn from it."""
    if seed is None:
        return secrets.randbelow(_DRAWN_LIMIT)
    if isinstance(seed, np.random.SeedSequence | np.random.BitGenerator | np.random.Generator):
        return int(np.random.default_rng(seed).integers(_DRAWN_LIMIT))
    if (number := whole_number("seed", seed, least=0)) >= 2**64:
        raise InputError(f"seed = {number} is too large to record: choose one below 2**64.")
    return number
