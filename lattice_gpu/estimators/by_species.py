"""Sums for each species of a community, which tell its fixed differences from its noise.

The species are strata, in the sense of survey sampling. Each has the same number of fields, so an
estimate is a plain mean, and its variance is what is left within the species.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lattice_gpu.arrays import Array
from theory.array_types import Floats

BY_SPECIES = "_by_species"
# The terms whose means differ between species. The others are departures from a species' own mean.
_SMALL = (
    "excess", "correlation", "disc_excess", "disc_square", "presence", "presence_counts", "classes",
    "region_spread", "region_presence", "region_presence_counts", "lost_at_once", "lost_since",
    "lag", "first_square", "first_presence", "lost", "gained", "survival", "moment", "total",
)  # fmt: skip
_MAPS = ("map_square", "map_presence", "map_presence_counts")
# Species times cells. Beyond this, a map for each species would cost more than the sampling.
_MOST_MAPPED = 2**18


def stratified_terms(species: int, cells: int) -> tuple[str, ...]:
    if species == 1:
        return ()
    return _SMALL + _MAPS * keeps_maps(species, cells)


def keeps_maps(species: int, cells: int) -> bool:
    return species == 1 or species * cells <= _MOST_MAPPED


def sums_by_stratum(xp: Any, summed: Callable[[Array], Array], rows: Array, strata: int) -> Array:
    """Sum rows of (fields, ...) into (2, strata, ...), with field i in stratum i % strata.

    `summed` sums a table's columns, as `sum_pairwise` does.
    """
    count, *shape = rows.shape
    if spare := -count % strata:
        rows = xp.concat([rows, xp.zeros((spare, *shape), dtype=rows.dtype)])
    sums = summed(xp.reshape(rows, ((count + spare) // strata, -1)))
    return xp.reshape(sums, (2, strata, *shape))


def by_species(sums: Floats, first: int, species: int) -> Floats:
    """Sort the strata of a batch that starts at realisation `first` into (2, species, ...)."""
    placed = np.zeros((2, species, *sums.shape[2:]))
    placed[:, (first + np.arange(sums.shape[1])) % species] = sums
    return placed
