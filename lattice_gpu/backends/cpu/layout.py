"""How the CPU kernel stores one field.

The lattice gets a border of copies of the sites across each seam, and every row an odd length.
Even flat positions are then one colour of the checkerboard and odd ones the other. Each colour is
stored on its own, so a site's neighbours lie at fixed offsets, and a half-sweep is one flat loop
whatever the shape. That loop also draws rubbish into the border, which is then copied over again.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.vectors import WIDE
from lattice_gpu.sampling.lattice import colour_of, strides_of

_LINE = 16  # four-byte values in a cache line


class Layout(NamedTuple):
    """Every entry is a position in the store. A leading axis of length 2 is for the two colours."""

    places: NDArray[np.uint64]  # of each site, in the field's own order
    sites: NDArray[np.uint32]  # the other way round: it addresses the random stream
    spans: NDArray[np.int64]  # (2, 2): where the flat loop starts and stops
    offsets: NDArray[np.int64]  # (2, 6): to the neighbours, two for each of three axes
    seams: NDArray[np.int64]  # sites on an odd side's seam, which go after the rest of their colour
    seam_bounds: NDArray[np.int64]
    copies: NDArray[np.uint64]  # (n, 2): a border position, and the site it copies
    copy_bounds: NDArray[np.int64]


@lru_cache(maxsize=32)
def layout_for(shape: tuple[int, ...]) -> Layout:
    # The longest axis goes innermost, where the border wastes least.
    axes = sorted((axis for axis, side in enumerate(shape) if side > 1), key=shape.__getitem__)
    padded = [(shape[axis] + 2) | 1 for axis in axes]
    strides = dict(zip(axes, strides_of(padded), strict=True))
    # Rounded up, so that both flat loops start on a cache line.
    border = _rounded_up(max(strides.values(), default=0) + 1, 2 * _LINE)
    steps = np.ix_(*(np.arange(side) * strides.get(axis, 0) for axis, side in enumerate(shape)))
    flat = np.asarray(sum(steps, start=border))
    half = _rounded_up((int(flat.max()) + border) // 2 + WIDE + 1, _LINE)

    def place(position: Any) -> Any:
        return (position & 1) * half + (position >> 1)

    places = place(flat.ravel())
    sites = aligned_zeros(2 * half, np.uint32)
    sites[places] = np.arange(places.size)

    copies = [np.empty((0, 2), np.int64)]
    for axis, stride in strides.items():
        low, high = flat.take(0, axis).ravel(), flat.take(-1, axis).ravel()
        copies += [np.stack([low - stride, high], axis=1), np.stack([high + stride, low], axis=1)]
    pairs = np.concatenate(copies)

    colours = colour_of(shape).ravel()
    spans, offsets, seams, stale = [], [], [], []
    for start in (border, border + 1):
        spans.append([place(start), place(start) + (flat.max() - start) // 2 + 1])
        along = [strides.get(axis, 1) for axis in range(3)]
        offsets.append([place(start + way * s) - place(start) for s in along for way in (-1, 1)])
        seams.append(places[colours == 2 * (start - border) + 1])
        stale.append(place(pairs[((pairs - start) % 2 == 0).any(axis=1)]))
    return Layout(
        places.astype(np.uint64),
        sites,
        np.array(spans, np.int64),
        np.array(offsets, np.int64),
        np.concatenate(seams).astype(np.int64),
        np.cumsum([0, *map(len, seams)], dtype=np.int64),
        np.concatenate(stale).astype(np.uint64),
        np.cumsum([0, *map(len, stale)], dtype=np.int64),
    )


def aligned_zeros(size: int, dtype: Any) -> NDArray[Any]:
    padded = np.zeros(size + _LINE, dtype)
    start = -padded.ctypes.data % (4 * _LINE) // padded.itemsize
    return padded[start : start + size]


def _rounded_up(number: int, step: int) -> int:
    return -(-number // step) * step
