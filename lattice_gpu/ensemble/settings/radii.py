"""The radii of the discs that are measured."""

from typing import Any

import numpy as np

from lattice_gpu.ensemble.settings.checking import Settings
from lattice_gpu.errors import InputError
from lattice_gpu.sampling.lattice import disc_reach
from theory.validation import positive_array

_MOST_RADII = 2000


def checked_radii(radii: Any, settings: Settings) -> tuple[float, ...]:
    """A landscape has fragments to measure, so by default it has no discs."""
    if radii is None and settings.landscape:
        return ()
    return radii_within(radii, settings.shape, settings.spacing)


def radii_within(radii: Any, shape: tuple[int, ...], spacing: float) -> tuple[float, ...]:
    """Sorted radii. By default they double from 2 cells up to a quarter of the shortest side."""
    side = min(shape)
    if radii is None:
        return tuple(spacing * 2**power for power in range(1, 8) if 2**power <= side / 4)
    values = np.unique(positive_array("radius", radii, or_zero=True)).tolist()
    require_few_radii(len(values))
    if values and 2 * disc_reach(values[-1] / spacing) + 1 > side:
        raise InputError(
            f"A disc of radius {values[-1]:g} is wider than the lattice, whose shortest side is "
            f"{side * spacing:g}. Use radii up to {(side - 1) // 2 * spacing:g}, or a larger shape."
        )
    return tuple(values)


def require_few_radii(count: int) -> None:
    if count > _MOST_RADII:
        raise InputError(
            f"{count:,} radii are too many: give at most {_MOST_RADII:,}. A few dozen, evenly "
            "spaced in their logarithm, draw a smooth curve."
        )
