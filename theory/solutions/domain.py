"""The cells that can hold individuals, as a graph: a torus, a closed box or a map of fragments."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from theory.array_types import Floats
from theory.geometry import inverse, strides_of
from theory.model import Model

_MAPS = ("habitat", "b", "mu", "known", "quality")


@dataclass(frozen=True, eq=False)
class Domain:
    """The living cells of a lattice, with their neighbours and their rates.

    The maps have the lattice's shape, and nobody leaves a lattice that is not periodic. A state has
    a value for each living cell, at its place in `sites`.
    """

    model: Model
    shape: tuple[int, ...]
    spacing: float
    periodic: bool
    habitat: NDArray[np.bool_] | None = None
    absorbing: bool = False
    b: Floats | None = None
    mu: Floats | None = None
    # Where a map says anything. Unknown ground lies behind a wall, as if beyond the lattice.
    known: NDArray[np.bool_] | None = None
    # The chance that a seed takes root in a cell. A seed that does not stays where it was.
    quality: Floats | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields alone, since the tables are quicker to make again than to send."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def hop(self) -> float:
        return self.model.D / self.spacing**2

    @property
    def cell_mean(self) -> float:
        """Give a cell's stationary mean in the unbroken forest."""
        return self.model.density * self.spacing**self.model.dim

    @property
    def is_homogeneous(self) -> bool:
        """Say whether each living cell's stationary mean is its quality times the model's own."""
        return self.b is None and self.mu is None and (self.habitat is None or not self.absorbing)

    @property
    def is_unbroken(self) -> bool:
        return self.is_homogeneous and self.habitat is None and self.quality is None

    @cached_property
    def qualities(self) -> Floats:
        """Give each living cell's quality."""
        return self._at_sites(self.quality, 1.0)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape) if self.habitat is None else int(self.habitat.sum())

    @cached_property
    def least_mu(self) -> float:
        return self.model.mu if self.mu is None else float(self.gather(self.mu).min())

    @cached_property
    def fastest_rate(self) -> float:
        """Give the greatest Omega, with room for any growth. Twice this bounds all modes' rates."""
        if self.least_mu > 0:
            return float(self.loss.max())
        return max(float(self.loss.max()) - 2 * self.least_mu, self.hop)

    @cached_property
    def sites(self) -> NDArray[np.uint32]:
        """Give each living cell's index in the lattice."""
        living = np.arange(self.size) if self.habitat is None else np.flatnonzero(self.habitat)
        return living.astype(np.uint32)

    @cached_property
    def near(self) -> NDArray[np.uint32]:
        """Give the neighbours' places, as (2 dim, cells). A missing one's is one past the last."""
        return self._neighbours(self.sites.astype(np.intp))

    @cached_property
    def loss(self) -> Floats:
        """Give each living cell's Omega, which is the rate of dying or hopping out."""
        exits = (self.near < self.size).sum(axis=0)
        if self.absorbing and self.known is not None:
            forest = self.intact()
            exits = self.gather(forest.scatter((forest.near < forest.size).sum(axis=0)))
        elif self.absorbing:
            # Every side of a cell is a way out, but for the lattice's own walls.
            ways = [np.full(side, 2 * (side > 1)) for side in self.shape]
            for along in ways if not self.periodic else ():
                along[[0, -1]] //= 2
            exits = self.gather(np.asarray(sum(np.ix_(*ways))))
        if self.quality is not None:
            rooting = np.append(self.qualities, 0)[self.near].sum(axis=0)
            exits = exits - (self.near < self.size).sum(axis=0) + rooting
        return self.hop * exits + self._at_sites(self.mu, self.model.mu)

    @cached_property
    def supply(self) -> Floats:
        """Give each living cell's immigrants in unit time."""
        return self._at_sites(self.b, self.model.b) * self.spacing**self.model.dim * self.qualities

    def hops(self) -> sparse.csr_array:
        """Give the rate of hopping from the cell of each row to the cell of each column."""
        near = self.near.T
        linked = near < self.size
        starts = np.append(0, np.cumsum(linked.sum(axis=1)))
        index = np.int32 if starts[-1] < 2**31 else np.int64
        targets = near[linked].astype(index)
        entries = self.hop * self.qualities[near[linked]], targets, starts.astype(index)
        return sparse.csr_array(entries, shape=(self.size, self.size))

    def surviving(self, later: Domain) -> Floats | float:
        """Give a map of the share of each cell's individuals that stay when `later` takes over.

        The density is scaled by any fall in quality, with no random thinning. The map carries
        means forwards, and weights backwards.
        """
        if later.quality is None:
            return 1.0
        before = 1 if self.quality is None else self.quality
        return np.where(later.quality < before, later.quality / np.maximum(before, 1e-300), 1)

    @cached_property
    def fragments(self) -> NDArray[np.intp]:
        """Give the number of each living cell's fragment, from 0 for the largest."""
        if self.habitat is None:
            return np.zeros(self.size, np.intp)
        _, labels = csgraph.connected_components(self.hops(), directed=False)
        return inverse(np.argsort(-np.bincount(labels), kind="stable"))[labels]

    def by_fragment(self, values: Floats) -> Floats:
        """Sum over each fragment, from (rows, cells) to (rows, fragments)."""
        return np.array([np.bincount(self.fragments, row) for row in values])

    def by_region(self, values: Floats | float) -> Floats:
        """Sum over the whole domain and then each fragment, from (..., cells) to (..., regions)."""
        rows = np.shape(values)[:-1]
        cells = np.broadcast_to(values, (*rows, self.size)).reshape(-1, self.size)
        parts = self.by_fragment(cells).clip(0)
        return np.column_stack([parts.sum(axis=1), parts]).reshape(*rows, -1)

    def places(self) -> NDArray[np.uint32]:
        """Map each cell's place in a state. A cell that is not alive has one past the last."""
        return self._places(self.sites).reshape(self.shape)

    def gather(self, maps: NDArray[Any]) -> NDArray[Any]:
        """Pick the living cells out of maps, from (..., *shape) to (..., cells)."""
        flat = maps.reshape(*maps.shape[: maps.ndim - len(self.shape)], -1)
        return flat if self._is_in_order else flat.take(self.sites, axis=-1)

    def scatter(self, values: NDArray[Any], elsewhere: float = 0) -> NDArray[Any]:
        """Put the living cells' values on maps, from (..., cells) to (..., *shape)."""
        flat = values
        if not self._is_in_order:
            flat = np.full((*values.shape[:-1], math.prod(self.shape)), elsewhere, values.dtype)
            flat[..., self.sites] = values
        return flat.reshape(*values.shape[:-1], *self.shape)

    def maps_within(self, window: Any) -> dict[str, Any]:
        """Give the part of each of the domain's maps that an index picks, by the map's name."""
        maps = {name: getattr(self, name) for name in _MAPS}
        return {name: one[window] for name, one in maps.items() if one is not None}

    def cropped(self, window: tuple[slice, ...]) -> Self:
        shape = np.broadcast_to(0, self.shape)[window].shape
        return replace(self, shape=shape, **self.maps_within(window))

    def intact(self) -> Self:
        """Give the forest on all the known ground, with the model's own rates."""
        return type(self)(self.model, self.shape, self.spacing, self.periodic, self.known)

    def unbroken(self, shape: tuple[int, ...] | None = None) -> Domain:
        return Domain(self.model, shape or self.shape, self.spacing, self.periodic)

    @cached_property
    def _is_in_order(self) -> bool:
        return self.habitat is None and bool((self.sites[1:] > self.sites[:-1]).all())

    def _at_sites(self, rates: Floats | None, usual: float) -> Floats:
        return np.full(self.size, usual) if rates is None else self.gather(rates)

    def _places(self, sites: NDArray[Any]) -> NDArray[np.uint32]:
        places = np.full(math.prod(self.shape), sites.size, np.uint32)
        places[sites] = np.arange(sites.size)
        return places

    def _neighbours(self, sites: NDArray[np.intp]) -> NDArray[np.uint32]:
        places = self._places(sites)
        near = np.full((2 * len(self.shape), sites.size), sites.size, np.uint32)
        for axis, (side, stride) in enumerate(zip(self.shape, strides_of(self.shape), strict=True)):
            position = sites // stride % side
            # On an axis of length 1 a site is its own neighbour, so hopping changes nothing.
            for row, way in enumerate((-1, 1) if side > 1 else (), 2 * axis):
                inside = self.periodic | (position != (0 if way < 0 else side - 1))
                next_sites = sites + ((position + way) % side - position) * stride
                near[row] = np.where(inside, places[next_sites], sites.size)
        return near
