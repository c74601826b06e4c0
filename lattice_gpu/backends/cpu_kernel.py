"""The fused CPU kernel: all the sweeps of one level, one field at a time, in cache."""

import hashlib
import inspect
import sys
import types
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import event

from lattice_gpu.backends import cpu_vectors, lanes
from lattice_gpu.backends.cpu_layout import layout_for
from lattice_gpu.backends.cpu_vectors import (
    NARROW,
    WIDE,
    draw_hastily,
    draw_in_full,
    lowest_bit,
    sum_neighbours,
)
from lattice_gpu.sampling import gamma, streams

# Sites drawn before their rejections are settled: few enough to be still in cache.
_STRETCH = 4096

_helper = numba.njit(nogil=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_helper
def _settle(store: Any, sites: Any, count: int, address: Any, rule: Any, scratch: Any) -> None:
    """Draw the first `count` pending sites, whose shapes are in the store, until all are done."""
    pending, rejections, values, addresses = scratch
    attempt = 0
    while count > 0:
        for i in range(count):
            values[i], addresses[i] = store[pending[i]], sites[pending[i]]
        blocks = (count + NARROW - 1) // NARROW
        for i in range(count, blocks * NARROW):
            values[i] = 1.0  # stale values in the spare lanes could be slow denormals
        for block in range(blocks):
            counter = (*address[:6], np.uint32(attempt))
            rejections[block] = draw_in_full(values, addresses, block * NARROW, counter, rule)
        for i in range(count):
            store[pending[i]] = values[i]
        left = 0
        for block in range(blocks):
            bits = rejections[block]
            while bits:
                lane = block * NARROW + lowest_bit(bits)
                if lane < count:
                    pending[left] = pending[lane]
                    left += 1
                bits &= bits - np.uint64(1)
        count = left
        attempt += 1


@_helper
def _refresh_border(store: Any, layout: Any, colour: int) -> None:
    for i in range(layout.copy_bounds[colour], layout.copy_bounds[colour + 1]):
        store[layout.copies[np.uint64(i), 0]] = store[layout.copies[np.uint64(i), 1]]


@_helper
def _half_sweep(
    store: Any, layout: Any, colour: int, address: Any, rule: Any, scratch: Any
) -> None:
    pending, rejections = scratch[:2]
    sites, to = layout.sites, layout.offsets[colour]
    offsets = (to[0], to[1], to[2], to[3], to[4], to[5])
    stop = layout.spans[colour, 1]
    for start in range(layout.spans[colour, 0], stop, _STRETCH):
        blocks = (min(stop - start, _STRETCH) + WIDE - 1) // WIDE
        for index in range(start, start + blocks * WIDE, NARROW):
            sum_neighbours(store, offsets, index, rule)
        for block in range(blocks):
            index = start + block * WIDE
            rejections[block] = draw_hastily(store, sites, index, address, rule)
        count = 0
        for block in range(blocks):
            bits = rejections[block]
            while bits:
                pending[np.uint64(count)] = start + block * WIDE + lowest_bit(bits)
                count += 1
                bits &= bits - np.uint64(1)
        _settle(store, sites, count, address, rule, scratch)
    _refresh_border(store, layout, colour)

    stop = layout.seam_bounds[colour + 1]
    for start in range(layout.seam_bounds[colour], stop, _STRETCH):
        count = min(stop - start, _STRETCH)
        for i in range(count):
            place = pending[i] = layout.seams[start + i]
            total = 0.0
            for side in range(6):
                total += store[place + to[side]] * rule[2 + side // 2]
            store[place] = total + rule[1]
        _settle(store, sites, count, address, rule, scratch)
    if stop > 0:
        _refresh_border(store, layout, colour)


def _sweep_fields(
    fields: Any, layout: Any, key: Any, first: int, steps: Any, rule: Any, store: Any, scratch: Any
) -> None:
    places = layout.places
    for number in range(fields.shape[0]):
        for site in range(places.size):
            store[places[site]] = fields[number, site]
        for colour in range(2):
            _refresh_border(store, layout, colour)
        for step in range(steps[0], steps[1]):
            address = (*key, np.uint32(first + number), np.uint32(step), np.uint32(0))
            for colour in range(2):
                _half_sweep(store, layout, colour, address, rule, scratch)
        for site in range(places.size):
            fields[number, site] = store[places[site]]


def kernel_arguments(
    fields: Any, key: Any, first: int, steps: tuple[int, int], rule: tuple[float, ...]
) -> tuple[Any, ...]:
    """`rule` is the scale, the source and a weight for each axis."""
    layout, dtype = layout_for(fields.shape[1:]), fields.dtype
    room = _STRETCH + WIDE
    scratch = tuple(np.empty(room, kind) for kind in (np.uint64, np.uint64, dtype, np.uint32))
    numbers = tuple(np.array([*rule, 0, 0][:5], dtype))
    store = np.zeros(layout.sites.size, dtype)
    return (
        fields.reshape(len(fields), -1),
        layout,
        tuple(key),
        first,
        steps,
        numbers,
        store,
        scratch,
    )


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            print("Compiling the CPU kernel, which takes a few seconds once.", file=sys.stderr)
        self.said = True

    def on_end(self, _: Any) -> None:
        pass


@cache
def compiled_kernel(dtype: str) -> Any:
    # Numba's cache misses edits to other files, and two processes that add to one cache index
    # can mix up its entries. A name of its own for each variant avoids both.
    sources = "".join(map(inspect.getsource, (cpu_vectors, lanes, gamma, streams)))
    digest = hashlib.sha256((sources + cpu_vectors.CPU_FEATURES).encode()).hexdigest()[:12]
    function = types.FunctionType(_sweep_fields.__code__, globals())
    function.__qualname__ = f"sweep_{dtype}_{digest}"
    try:
        kernel = numba.njit(function, nogil=True, _nrt=False, cache=True)
    except RuntimeError:
        print("No cache folder is writable: set NUMBA_CACHE_DIR to compile once.", file=sys.stderr)
        kernel = numba.njit(function, nogil=True, _nrt=False)
    with event.install_listener("numba:compile", _CompileNotice()):
        empty = np.zeros((1, 1), dtype)
        kernel(*kernel_arguments(empty, np.zeros(4, np.uint32), 0, (0, 0), (1, 1, 0)))
    return kernel
