"""How the CPU kernel stores one field.

The lattice gets a border of copies of the sites across each seam, and every row an odd length.
Even flat positions are then one colour of the checkerboard and odd ones the other. Each colour is
stored on its own, so a site's neighbours lie at fixed offsets, and a half-sweep is one flat loop
whatever the shape. That loop also draws rubbish into the border, which is then copied over again.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from theory.geometry import strides_of

_LINE = 16  # four-byte values in a cache line
_LONG = 64
# Room past the last site for the rest of a vector.
OVERRUN = 64


class Layout(NamedTuple):
    """The places of one lattice's sites in the kernel's store.

    A site's flat position is `border` + its indices . `strides`. Its place in the store is half
    that, plus `half` if the position is odd. A leading axis of length 2 is for the two colours.
    """

    shape: NDArray[np.int64]  # led by ones, to make three axes
    strides: NDArray[np.int64]
    border: Any
    half: Any
    spans: NDArray[np.int64]  # (2, 2): where the flat loop starts and stops
    offsets: NDArray[np.int64]  # (2, 6): to the neighbours, two for each of three axes
    sites: NDArray[np.uint32]  # each place's index in the field, which addresses the random stream
    seams: NDArray[np.int64]  # sites on an odd side's seam, which go after the rest of their colour
    seam_bounds: NDArray[np.int64]
    copies: NDArray[np.uint64]  # (n, 2): a border place, and the site it copies
    copy_bounds: NDArray[np.int64]


def layout_for(shape: tuple[int, ...]) -> Layout:
    """Lay out a lattice, leaving `sites`, which is as large as a field, to `number_sites`."""
    # A short axis goes outermost, where the border wastes least. Long ones keep the field's order.
    axes = [axis for axis, side in enumerate(shape) if side > 1]
    axes.sort(key=lambda axis: min(shape[axis], _LONG))
    padded = [(shape[axis] + 2) | 1 for axis in axes]
    strides = np.zeros(len(shape), np.int64)
    strides[axes] = strides_of(padded)
    # Rounded up, so that both flat loops start on a cache line.
    border = _rounded_up(int(strides.max()) + 1, 2 * _LINE)
    last = border + int(strides @ np.subtract(shape, 1))
    half = _rounded_up((last + border) // 2 + OVERRUN + 1, _LINE)

    def place(position: Any) -> Any:
        return (position & 1) * half + (position >> 1)

    pairs, seam = _across_seams(shape, strides, border)
    spans, offsets, seams, stale = [], [], [], []
    for start in (border, border + 1):
        spans.append([place(start), place(start) + (last - start) // 2 + 1])
        along = [*np.maximum(strides, 1), 1, 1][:3]
        offsets.append([place(start + way * s) - place(start) for s in along for way in (-1, 1)])
        seams.append(place(seam[(seam - start) % 2 == 0]))
        stale.append(place(pairs[((pairs - start) % 2 == 0).any(axis=1)]))
    return Layout(
        shape=three_axes(shape, 1),
        strides=three_axes(strides, 0),
        border=border,
        half=half,
        spans=np.array(spans, np.int64),
        offsets=np.array(offsets, np.int64),
        sites=np.empty(0, np.uint32),
        seams=np.concatenate(seams),
        seam_bounds=np.cumsum([0, *map(len, seams)], dtype=np.int64),
        copies=np.concatenate(stale).astype(np.uint64),
        copy_bounds=np.cumsum([0, *map(len, stale)], dtype=np.int64),
    )


def three_axes(values: Any, filler: int) -> NDArray[np.int64]:
    return np.array([filler, filler, *values][-3:], np.int64)


def _across_seams(
    shape: tuple[int, ...], strides: NDArray[np.int64], border: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Give each border position with the one that it copies, and the positions on odd seams."""
    pairs, seam = [np.empty((0, 2), np.int64)], np.empty(0, np.int64)
    for axis in np.flatnonzero(strides):
        face = [
            np.arange(1 if other == axis else n) * strides[other] for other, n in enumerate(shape)
        ]
        low = np.ravel(sum(np.ix_(*face), start=border))
        high = low + (shape[axis] - 1) * strides[axis]
        pairs.append(np.stack([low - strides[axis], high], axis=1))
        pairs.append(np.stack([high + strides[axis], low], axis=1))
        if shape[axis] % 2:
            # Where two seams cross, the checkerboard's own colour is right again.
            seam = np.setxor1d(seam, high, assume_unique=True)
    return np.concatenate(pairs), seam


def number_sites(layout: Layout, sites: NDArray[np.uint32], corner: tuple[int, ...]) -> None:
    """Write into `sites` the index of every other site along each axis, from a corner on.

    Each corner of a 2 x 2 x 2 block starts a lattice of one colour, with the same strides.
    """
    shape, strides = layout.shape.tolist(), layout.strides
    position = layout.border + int(strides @ corner)
    along = zip(corner, shape, strides_of(shape), strict=True)
    *outer, inner = np.ix_(*(np.arange(i, n, 2, dtype=np.uint32) * step for i, n, step in along))
    view = np.lib.stride_tricks.as_strided(
        sites[position % 2 * layout.half + position // 2 :],
        [part.size for part in (*outer, inner)],
        strides * sites.itemsize,
    )
    np.add(sum(outer), inner, out=view)


def aligned_zeros(size: int, dtype: Any) -> NDArray[Any]:
    padded = np.zeros(size + _LINE, dtype)
    start = -padded.ctypes.data % (4 * _LINE) // padded.itemsize
    return padded[start : start + size]


def _rounded_up(number: int, step: int) -> int:
    return -(-number // step) * step
