"""Which species each field is of: stratified sampling, with Neyman's allocation.

A species whose presence is in doubt gets many fields. Species that are surely everywhere, or surely
nowhere, share one. So the cost does not grow with the size of the pool.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from theory.array_types import Floats

# A round has about this many fields.
_ROUND = 24
# Steps that spread a stratum's members evenly over the rounds, and over the strata.
_BY_ROUND, _BY_PLACE = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1
_LEAST_SPREAD = 1e-6


@dataclass(frozen=True, eq=False)
class Strata:
    """The groups of species that fields are drawn from, with one field a round for each place.

    A place's stratum is `sizes` species of `order`, from `starts` on. Each of its fields stands for
    `weights` species. Several places may have the same stratum.
    """

    order: NDArray[np.intp]
    starts: NDArray[np.intp]
    sizes: NDArray[np.intp]
    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def species_of(self, fields: range) -> NDArray[np.intp]:
        turn, place = np.divmod(np.arange(fields.start, fields.stop), len(self))
        position = (0.5 + turn * _BY_ROUND + place * _BY_PLACE) % 1
        return self.order[self.starts[place] + (position * self.sizes[place]).astype(np.intp)]

    def weights_of(self, fields: range) -> Floats:
        return self.weights[np.arange(fields.start, fields.stop) % len(self)]


def stratify(presence: Floats, spread: Floats) -> Strata:
    """Group the species, by each one's mean presence and its standard deviation in a field."""
    # Rounded, so that another machine gives the same strata.
    presence, spread = presence.round(6), spread.round(6).clip(_LEAST_SPREAD)
    order = np.argsort(-presence, kind="stable")
    presence, spread, unit = presence[order], spread[order], spread.sum() / _ROUND
    places, start = list[tuple[int, int, float]](), 0
    while start < len(order):
        # What a stratum of each size from here would add to the error. Its members differ too.
        widths = np.maximum.accumulate(spread[start:]) + presence[start] - presence[start:]
        shares = np.arange(1, len(widths) + 1) * widths / unit
        size = max(int(np.searchsorted(shares, 1, "right")), 1)
        copies = max(round(shares[size - 1]), 1)
        places += [(start, size, size / copies)] * copies
        start += size
    starts, sizes, weights = map(np.array, zip(*places, strict=True))
    return Strata(order, starts, sizes, weights)
