"""The cells that can hold individuals, as a graph: what a time step runs on.

A torus, a closed box and a map of fragments differ only in these tables, so one kernel serves all.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from lattice_gpu.sampling.lattice import colour_of, inverse, sites_by_colour, strides_of
from theory import Model
from theory.array_types import Floats

# A step goes up through the colours and back down. The two large ones stand at the ends, where
# they are drawn only once.
_TURN_OF_COLOUR = np.array([0, 1, 3, 2], np.int8)


class Cells(NamedTuple):
    """Living cells, sorted by colour. A state has a value for each, then one that is always 0."""

    sites: NDArray[np.uint32]  # each one's index in the lattice, which addresses the random stream
    groups: list[tuple[int, int]]  # the places of each colour that has any
    alone: int  # the first so many have no neighbour
    near: NDArray[np.uint32]  # (2 dim, cells) places. A missing neighbour is the last place.
    loss: Floats  # Omega: the rate of dying or hopping out
    supply: Floats  # immigrants in unit time


@dataclass(frozen=True, eq=False)
class Domain:
    """Nobody leaves a lattice that is not periodic. The maps have the lattice's shape."""

    model: Model
    shape: tuple[int, ...]
    spacing: float
    periodic: bool
    habitat: NDArray[np.bool_] | None = None
    absorbing: bool = False
    b: Floats | None = None
    mu: Floats | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """The tables are quicker to make again than to send."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def hop(self) -> float:
        return self.model.D / self.spacing**2

    @property
    def cell_mean(self) -> float:
        """In the unbroken forest."""
        return self.model.density * self.spacing**self.model.dim

    @property
    def is_homogeneous(self) -> bool:
        """Whether the stationary mean is the model's own in every living cell."""
        return self.b is None and self.mu is None and (self.habitat is None or not self.absorbing)

    @property
    def is_unbroken(self) -> bool:
        return self.is_homogeneous and self.habitat is None

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape) if self.habitat is None else int(self.habitat.sum())

    @cached_property
    def mu_range(self) -> tuple[float, float]:
        rates = np.array(self.model.mu) if self.mu is None else self.gather(self.mu)
        return float(rates.min()), float(rates.max())

    @cached_property
    def cells(self) -> Cells:
        # With no seam, any side is coloured as an even one.
        sides = self.shape if self.periodic else [side + side % 2 for side in self.shape]
        turns = _TURN_OF_COLOUR[colour_of(sides, [np.arange(side) for side in self.shape])].ravel()
        living = np.arange(turns.size) if self.habitat is None else np.flatnonzero(self.habitat)
        alone = np.zeros(living.size, bool)
        if self.habitat is not None:
            alone = (self._neighbours(living)[0] == living.size).all(axis=0)
        living = np.concatenate([living[alone], living[~alone]])
        turns[living[: alone.sum()]] = 0
        order, bounds = sites_by_colour(turns[living])
        sites = living[order]
        near, exits = self._neighbours(sites)

        def at_sites(rates: Floats | None, usual: float) -> Floats:
            return np.full(sites.size, usual) if rates is None else rates.ravel()[sites]

        return Cells(
            sites=sites.astype(np.uint32),
            groups=[(low, high) for low, high in pairwise(bounds) if high > low],
            alone=int(alone.sum()),
            near=near,
            loss=self.hop * exits + at_sites(self.mu, self.model.mu),
            supply=at_sites(self.b, self.model.b) * self.spacing**self.model.dim,
        )

    def hops(self) -> sparse.csr_array:
        """The rate from each cell to each other. It is symmetric."""
        near = self.cells.near.T
        linked = near < self.size
        starts = np.append(0, np.cumsum(linked.sum(axis=1)))
        index = np.int32 if starts[-1] < 2**31 else np.int64
        entries = np.full(starts[-1], self.hop), near[linked].astype(index), starts.astype(index)
        return sparse.csr_array(entries, shape=(self.size, self.size))

    @cached_property
    def fragments(self) -> NDArray[np.intp]:
        """Each cell's number of fragment, from 0 for the largest."""
        if self.habitat is None:
            return np.zeros(self.size, np.intp)
        _, labels = csgraph.connected_components(self.hops(), directed=False)
        return inverse(np.argsort(-np.bincount(labels), kind="stable"))[labels]

    def places(self) -> NDArray[np.uint32]:
        """Each cell of the lattice's place in a state."""
        return self._places(self.cells.sites).reshape(self.shape)

    def gather(self, maps: NDArray[Any]) -> NDArray[Any]:
        """From (..., *shape) to (..., cells)."""
        flat = maps.reshape(*maps.shape[: maps.ndim - len(self.shape)], -1)
        return flat.take(self.cells.sites, axis=-1)

    def scatter(self, values: NDArray[Any], elsewhere: float = 0) -> NDArray[Any]:
        """The other way."""
        flat = np.full((*values.shape[:-1], math.prod(self.shape)), elsewhere, values.dtype)
        flat[..., self.cells.sites] = values
        return flat.reshape(*values.shape[:-1], *self.shape)

    def cropped(self, window: tuple[slice, ...]) -> Self:
        maps: dict[str, Any] = {name: getattr(self, name) for name in ("habitat", "b", "mu")}
        maps = {name: one[window] for name, one in maps.items() if one is not None}
        return replace(self, shape=np.broadcast_to(0, self.shape)[window].shape, **maps)

    def unbroken(self) -> "Domain":
        return Domain(self.model, self.shape, self.spacing, self.periodic)

    def _places(self, sites: NDArray[Any]) -> NDArray[np.uint32]:
        places = np.full(math.prod(self.shape), sites.size, np.uint32)
        places[sites] = np.arange(sites.size)
        return places

    def _neighbours(self, sites: NDArray[np.intp]) -> tuple[NDArray[np.uint32], NDArray[np.int8]]:
        """And the number of ways out of each cell."""
        places, nowhere = self._places(sites), sites.size
        near = np.full((2 * len(self.shape), sites.size), nowhere, np.uint32)
        exits = np.zeros(sites.size, np.int8)
        for axis, (side, stride) in enumerate(zip(self.shape, strides_of(self.shape), strict=True)):
            position = sites // stride % side
            # On an axis of length 1 a site is its own neighbour, so hopping changes nothing.
            for row, way in enumerate((-1, 1) if side > 1 else (), 2 * axis):
                inside = self.periodic | (position != (0 if way < 0 else side - 1))
                beside = sites + ((position + way) % side - position) * stride
                near[row] = np.where(inside, places[beside], nowhere)
                exits += inside if self.absorbing else near[row] != nowhere
        return near, exits
