"""Calling the kernels, which all take a number of fields and a number of items in each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.cuda.source import OPTIONS, source_for

_BLOCK_THREADS = 256
_GRID_HEIGHT_LIMIT = 65535
# A long sum is cut into runs, which many threads share in an order that never changes.
RUN_LENGTH = 32
_WARP = 32
# About as many threads as the largest GPUs hold at once.
_BUSY_THREADS = 2**18
# A thread keeps a bit for each of its sites. With only two, setting up a rejected site again
# costs more than is saved.
_FEWEST_TURNS, _MOST_TURNS = 3, 32

Shape = tuple[tuple[int, int], tuple[int, int]]


def launch_shape(items: int, count: int, widest: int = _BLOCK_THREADS) -> Shape:
    """Give the grid and the block. Items run along x; where they are few, fields fill the block."""
    width = min(1 << (items - 1).bit_length(), widest)
    height = _BLOCK_THREADS // width
    return (-(-items // width), min(-(-count // height), _GRID_HEIGHT_LIMIT)), (width, height)


def drawing_threads(sites: int, count: int) -> int:
    """Count the threads that share a field's sites: whole warps, and enough to keep a GPU busy."""
    fewest = max(-(-sites // _MOST_TURNS), -(-_BUSY_THREADS // count))
    threads = -(-fewest // _WARP) * _WARP
    return threads if threads * _FEWEST_TURNS <= sites else sites


class Runs(NamedTuple):
    table: NDArray[np.int64]  # a start, a stop and a step, each
    per_group: NDArray[np.int64]


def runs_within(bounds: NDArray[np.int64]) -> Runs:
    """Cut each group into runs, interleaved so that adjacent threads read adjacent values."""
    per_group = -(-np.diff(bounds) // RUN_LENGTH)
    group = np.repeat(np.arange(per_group.size), per_group)
    rank = np.arange(group.size) - (np.cumsum(per_group) - per_group)[group]
    table = np.column_stack([bounds[group] + rank, bounds[group + 1], per_group[group]])
    return Runs(table, per_group)


def upload(table: ArrayLike, dtype: DTypeLike) -> Array:
    return cupy.asarray(np.ascontiguousarray(table, dtype))


def three_axes(values: Sequence[Any], missing: Any) -> list[Any]:
    """Lead the values with `missing` to make three, since the kernels see every lattice as 3-D."""
    return [*[missing] * (3 - len(values)), *values]


class Launch:
    """A kernel with its number of items and its last arguments, which no batch changes."""

    def __init__(self, kernel: Any, items: int, fixed: Sequence[Any]) -> None:
        self._kernel, self._items = kernel, int(items)
        self._fixed = tuple(np.int64(one) if isinstance(one, int) else one for one in fixed)
        self._shapes: dict[int, Any] = {}

    def __call__(self, count: int, *arguments: Any) -> None:
        if count not in self._shapes:
            self._shapes[count] = self._layout(count)
        (grid, block), sizes = self._shapes[count]
        self._kernel(grid, block, sizes + arguments + self._fixed)

    def _layout(self, count: int) -> tuple[Shape, tuple[Any, ...]]:
        return launch_shape(self._items, count), (np.int64(count), np.int64(self._items))


class DrawingLaunch(Launch):
    """The launch of a kernel that calls `draw_sites`, whose items are threads that share sites."""

    def _layout(self, count: int) -> tuple[Shape, tuple[Any, ...]]:
        threads = drawing_threads(self._items, count)
        # Many fields have few threads each, which would leave much of a wide block empty.
        widest = _WARP if count >= 2 * _WARP else _BLOCK_THREADS
        return launch_shape(threads, count, widest), (np.int64(count), np.int64(threads))


class Kernels:
    """The kernels for one type of field. CuPy compiles the source once, at the first launch."""

    def __init__(self, dtype: str) -> None:
        self.dtype, self._source = dtype, source_for(dtype)

    def bind(self, name: str, items: int, *fixed: Any) -> Launch:
        return Launch(cupy.RawKernel(self._source, name, options=OPTIONS), items, fixed)

    def bind_drawing(self, name: str, low: int, high: int, *fixed: Any) -> Launch:
        """Bind a kernel that draws the places from `low` to `high`, its last two arguments."""
        kernel = cupy.RawKernel(self._source, name, options=OPTIONS)
        return DrawingLaunch(kernel, high - low, (*fixed, low, high))
