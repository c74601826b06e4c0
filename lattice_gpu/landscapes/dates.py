"""Resampling a later date's map, so that it differs from the first only where the files do.

A map that is read alone keeps its habitat's area, so its cutoff depends on the whole map. A later
date keeps the first date's cutoff instead. Each cell then depends only on the ground under it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from theory.array_types import Floats

# The rounding error allowed in a share, which is a float32 rounded to five decimals.
_ROUNDING = 5e-5


class Shares(NamedTuple):
    """The part of each cell that the file gives as habitat, and the part that it has data for."""

    habitat: Floats
    known: Floats
    # Whether a cell that hangs over the file's edge was taken to be only partly covered.
    has_border: bool


class FirstDate(NamedTuple):
    """The habitat that was chosen at the first date, and the shares that it was chosen from."""

    habitat: NDArray[np.bool_]
    known: NDArray[np.bool_]
    shares: Shares

    def followed_by(self, later: Shares) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Give a later date's habitat and known ground.

        A cell is unknown if it has lost half of its data, or if a gap in either date's data could
        put it on either side of the cutoff.
        """
        cutoffs, more_data = self._cutoffs(), later.known - self.shares.known
        more_data[np.abs(more_data) < _ROUNDING] = 0
        is_habitat = later.habitat - more_data.clip(min=0) >= cutoffs
        is_open = later.habitat - more_data.clip(max=0) < cutoffs
        known = self.known & (is_habitat | is_open) & (2 * later.known >= self.shares.known)
        return is_habitat & known, known

    def _cutoffs(self) -> Floats:
        """Give each cell's least share for habitat. It settles ties as the first date did."""
        own = self.shares.habitat
        passed_over = own[self.known & ~self.habitat].max(initial=0)
        # Any cutoff in this range gives the first map, and a half is the least biased.
        cutoff = np.clip(0.5, passed_over, own[self.habitat].min())
        to_stay = np.minimum(cutoff, np.maximum(own - _ROUNDING, own / 2))
        to_regrow = np.maximum(np.minimum(cutoff, self.shares.known - _ROUNDING), own + _ROUNDING)
        return np.where(self.habitat, to_stay, to_regrow)
