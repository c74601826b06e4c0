"""Dispersal with no noise, one axis at a time: within a lattice, or to the next finer or coarser.

To a finer lattice that is the matched cascade's smooth split, and to a coarser one it is the
split's transpose, the restriction. Both keep every individual and spread them a little. A
convolution does the rest of the spreading that the time calls for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lattice_gpu.arrays import Array
from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.splits import SmoothSplit
from theory.array_types import Floats

# The times that a split and a restriction stand for, in units of the finer lattice's 1 / h.
SPLIT_TIME, RESTRICTION_TIME = 3 / 8, 5 / 8
# A convolution's weights are cut off below this.
_NEGLIGIBLE = 1e-12


class Resampling(NamedTuple):
    """Along the middle axis of `sizes`, each new cell is a weighted sum of some old ones."""

    sizes: tuple[int, int, int]
    # (new cells, taps)
    sources: Array
    weights: Array

    @property
    def new_cells(self) -> int:
        return self.sizes[0] * len(self.sources) * self.sizes[2]


def resample(
    xp: Any, states: Array, sizes: tuple[int, ...], sources: Array, weights: Array
) -> Array:
    """Resample states along one axis. Each has its cells in the lattice's order, and then a 0."""
    count = states.shape[0]
    fields = xp.reshape(states[:, :-1], (count, *sizes))
    first, *others = (
        xp.take(fields, sources[:, tap], axis=2) * weights[:, tap, None]
        for tap in range(sources.shape[1])
    )
    return xp.concat([xp.reshape(sum(others, first), (count, -1)), states[:, -1:]], axis=1)


@dataclass(frozen=True)
class Transfer:
    """Dispersal from one lattice to another, for a time in units of the finest lattice's 1 / h."""

    source: ColouredDomain
    target: ColouredDomain
    time: float

    def resamplings(self) -> Iterator[Resampling]:
        """Yield each axis's resampling. The slow last axis is done where cells are fewest."""
        shape, axes = list(self.source.shape), range(len(self.source.shape))
        for axis in axes if self.target.size < self.source.size else reversed(axes):
            sizes = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
            if max(shape[axis], self.target.shape[axis]) > 1:
                yield Resampling(sizes, *_taps(self._along(axis)))
            shape[axis] = self.target.shape[axis]

    def _along(self, axis: int) -> sparse.csr_array:
        periodic, width = self.source.periodic, self.source.widths[axis]
        before, after = self.source.shape[axis], self.target.shape[axis]
        fine, coarse = sorted([width, self.target.widths[axis]])
        left = 2 * self.time - (fine**2 / 12 + coarse**2 / 6) * (before != after)
        variance = max(left, 0) / width**2
        if after < before:
            # A binomial law removes the shortest wave, which the restriction would alias.
            restriction = _split(after, before, periodic).T * (before / after)
            return (restriction @ _convolution(before, periodic, variance, -1 / 2)).tocsr()
        # On the finest lattice every cumulant equals the variance.
        convolution = _convolution(before, periodic, variance, 1 / width**2)
        return convolution if after == before else _split(before, after, periodic) @ convolution


def _taps(matrix: sparse.csr_array) -> tuple[NDArray[np.intp], Floats]:
    """Give each row's columns and entries. A short row is filled up with weights of 0."""
    counts = np.diff(matrix.indptr)[:, None]
    ranks = np.arange(counts.max())
    entries = matrix.indptr[:-1, None] + np.minimum(ranks, counts - 1)
    return matrix.indices[entries].astype(np.intp), matrix.data[entries] * (ranks < counts)


def _split(parents: int, children: int, periodic: bool) -> sparse.csr_array:
    taps = SmoothSplit(parents, children, period=parents).shares(np, np.arange(children))
    own = taps[1][0]
    shares = np.column_stack([share for _, share in taps])
    return _folded(own[:, None] + [-1, 0, 1], shares, parents, periodic)


def _convolution(side: int, periodic: bool, variance: float, ratio: float) -> sparse.csr_array:
    """Give the matrix of a convolution with this variance, in cells.

    Its fourth cumulant is `ratio` times the variance, or as near as can be.
    The law is a power of a law on five cells, whose weights are positive up to a variance of 1.
    """
    if side == 1:
        return sparse.eye_array(1, format="csr")
    count = max(math.ceil(variance), 1)
    each = variance / count
    far = max(3 * each**2 + (ratio - 1) * each, 0) / 24
    near = each / 2 - 4 * far
    weights = np.polynomial.polynomial.polypow(
        [far, near, 1 - 2 * near - 2 * far, near, far], count
    )
    offsets = np.flatnonzero(weights > _NEGLIGIBLE)
    cells = np.arange(side)[:, None] + offsets - 2 * count
    return _folded(cells, weights[offsets] / weights[offsets].sum(), side, periodic)


def _folded(cells: NDArray[Any], weights: Floats, side: int, periodic: bool) -> sparse.csr_array:
    """Give a matrix with a row for each row of `cells`. Beyond a wall lies a mirror image."""
    cells = cells % (side if periodic else 2 * side)
    cells = np.minimum(cells, 2 * side - 1 - cells)
    rows, cells, weights = np.broadcast_arrays(np.arange(len(cells))[:, None], cells, weights)
    kept = weights > 0
    return sparse.csr_array((weights[kept], (rows[kept], cells[kept])), shape=(len(cells), side))
