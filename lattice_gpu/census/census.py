"""A census, ready to measure."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.census.account import Survey
from theory.array_types import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Census(Survey):
    """The living trees of one plot, on a grid, as `read_census` returns them.

    `summary()` tells in words how the source was read.

    Attributes:
        individuals: The number of trees.
        species: The number of species.
        names: The name of each species.
        abundances: The number of trees of each species, in the order of `names`.
        area: The surveyed area, in square metres.
        extent: The plot's two sides, in metres.
        origin: The plot's lower corner on the source's axes, in metres.
        cell: The grid's spacing, in metres.
        rows: The number of rows in the source.
        columns: The source's column for each role, such as "species" or "x".
        unused: The columns that were not used.
        left_out: The number of rows that were left out, by reason.
        notes: Remarks on the reading.
        flags: The command-line flags that repeat the reading with no guess.

    Examples:
        >>> import pandas as pd
        >>> import lattice_gpu as lg
        >>> trees = pd.DataFrame(dict(species=["oak", "ash", "oak"], x=[2, 9, 17], y=[4, 1, 8]))
        >>> census = lg.read_census(trees, extent=(20, 10), origin=(0, 0), outline="rectangle")
        >>> dict(zip(census.names, census.abundances.tolist()))
        {'ash': 1, 'oak': 2}
    """

    extent: tuple[float, float]
    origin: tuple[float, float]
    cell: float
    # For each tree, or each species in each cell: its index in `names`, its position and its count.
    codes: NDArray[np.intp] = field(repr=False)
    points: Floats = field(repr=False)
    counts: Floats = field(repr=False)
    # The surveyed share of each cell, and the side of the source's own cells if it has them.
    coverage: Floats = field(repr=False)
    pitch: float | None = field(repr=False)
    # Degrees anticlockwise from the source's axes to the plot's, and the trees that lay beyond it.
    angle: float = 0.0
    outside: Floats = field(repr=False, default_factory=lambda: np.empty((0, 2)))

    @property
    def individuals(self) -> int:
        return int(self.counts.sum())

    @property
    def species(self) -> int:
        return len(self.names)

    @property
    def area(self) -> float:
        """Give the surveyed area, in square metres."""
        return round(float(self.coverage.sum()) * self.cell**2, 6)

    @property
    def abundances(self) -> NDArray[np.int64]:
        """Count the individuals of each species, in the order of `names`."""
        return np.bincount(self.codes, self.counts).astype(np.int64)

    def to_dict(self) -> dict[str, Any]:
        """Give the totals, the grid and the record of the reading, by attribute name."""
        keys = (
            "individuals species area extent origin cell rows columns unused left_out notes flags"
        )
        return {key: getattr(self, key) for key in keys.split()}

    def _contents(self) -> str:
        return (
            f"{self.individuals:,} {'presences' if self._presences else 'individuals'} of "
            f"{self.species:,} species on {self.area / 1e4:.4g} ha\n"
            + "Extent: {:.8g} x {:.8g} m".format(*self.extent)
            + " from ({:.10g}, {:.10g})".format(*self.origin)
            + f", in cells of {self.cell:g} m"
        )
