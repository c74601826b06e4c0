"""The grid of hectares on which richness is mapped, from the map's south-western corner."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from theory.array_types import Floats

SIDE = 100.0


@dataclass(frozen=True, eq=False)
class Hectares:
    """A grid of hectares, each of which holds a cell's trees in proportion to their overlap.

    Where cells are larger than a hectare they are the grid, with one hectare measured in each.
    """

    side: float
    # For each axis, (hectares, cells): the cells that a hectare meets, and the share of each.
    cells: tuple[NDArray[np.intp], ...]
    shares: tuple[Floats, ...]
    lattice: tuple[int, ...]

    @classmethod
    def on(cls, shape: tuple[int, ...], spacing: float) -> Self:
        cells, shares = zip(*(_along(side, spacing) for side in shape), strict=True)
        return cls(max(SIDE, spacing), cells, shares, shape)

    def cover(self, mask: NDArray[Any]) -> Floats:
        """Sum a map over each hectare, which for a mask counts its cells."""
        columns = np.einsum("hc,hcy->hy", self.shares[0], mask[self.cells[0]])
        return np.einsum("kc,hkc->hk", self.shares[1], columns[:, self.cells[1]])

    def table(self, chosen: NDArray[np.bool_]) -> tuple[NDArray[np.intp], Floats]:
        """Give the chosen hectares' sites and their shares, each as (hectares, cells)."""
        east, north = np.nonzero(chosen)
        sites = self.cells[0][east][:, :, None] * self.lattice[1] + self.cells[1][north][:, None]
        shares = self.shares[0][east][:, :, None] * self.shares[1][north][:, None]
        return sites.reshape(len(east), -1), shares.reshape(len(east), -1)


def trees_in(xp: Any, flat: Array, sites: Array, shares: Array) -> Array:
    """Sum (fields, sites) into (fields, hectares), by the flattened sites of `Hectares.table`."""
    cells = xp.reshape(xp.take(flat, sites, axis=1), (flat.shape[0], *shares.shape))
    return xp.sum(cells * shares, axis=2, dtype=xp.float64)


def _along(side: int, spacing: float) -> tuple[NDArray[np.intp], Floats]:
    width = SIDE / spacing
    lows = np.arange(math.ceil(side / max(width, 1) - 1e-9))[:, None] * max(width, 1)
    count = min(math.ceil(width) + (width > 1 and not width.is_integer()), side)
    cells = np.floor(lows + 1e-9).astype(np.intp) + np.arange(count)
    shares = np.minimum(cells + 1, lows + width) - np.maximum(cells, lows)
    return cells.clip(max=side - 1), np.where((cells < side) & (shares > 1e-9), shares, 0)
