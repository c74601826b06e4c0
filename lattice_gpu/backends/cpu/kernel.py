"""The fused CPU kernel: all the sweeps of one level, one field at a time, in cache."""

import hashlib
import inspect
import sys
import threading
import types
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import event

from lattice_gpu.backends.cpu import lanes, layout, vectors
from lattice_gpu.backends.cpu.layout import aligned_zeros, layout_for
from lattice_gpu.backends.cpu.vectors import (
    NARROW,
    NOTE_ROW,
    WIDE,
    count_bits,
    judge_sites,
    lowest_bit,
    propose_sites,
    retry_sites,
)
from lattice_gpu.sampling import gamma, streams

# Sites proposed before their rejections are settled: enough for those to fill whole vectors.
_STRETCH = 16 * NOTE_ROW

_helper = numba.njit(nogil=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
# Numba wraps a negative index round, and an unsigned one spares it the check.
_index = np.uint64
_THREAD = threading.local()


class _Scratch(NamedTuple):
    flags: Any  # a bit for each lane of each vector
    lanes: Any
    notes: Any
    # A list of the sites that are not settled yet.
    places: Any
    shapes: Any
    normals: Any
    uniforms: Any
    sites: Any
    values: Any


@_helper
def _keep_flagged(scratch: _Scratch, count: int) -> Any:
    kept = _index(0)
    for entry in range(_index(count)):
        scratch.places[kept], scratch.shapes[kept] = scratch.places[entry], scratch.shapes[entry]
        kept += scratch.flags[entry // _index(NARROW)] >> entry % _index(NARROW) & _index(1)
    return np.int64(kept)


@_helper
def _list_lanes(flags: Any, blocks: int, lanes: Any) -> int:
    """Write down the flagged lanes. A fixed eight a block, some spare, beats a missed branch."""
    count = 0
    for block in range(blocks):
        bits, entry = flags[block], count
        count += count_bits(bits)
        while True:
            for spare in range(8):
                lanes[_index(entry + spare)] = block * WIDE + lowest_bit(bits)
                bits &= bits - np.uint64(1)
            entry += 8
            if not bits:
                break
    return count


@_helper
def _draw_listed(
    store: Any, sites: Any, count: int, attempt: Any, address: Any, rule: Any, scratch: _Scratch
) -> None:
    """Make attempts for the listed sites until none is left."""
    while count > 0:
        for i in range(count):
            scratch.sites[i] = sites[scratch.places[i]]
        counter = (*address[:6], np.uint32(attempt))
        for block in range((count + NARROW - 1) // NARROW):
            scratch.flags[block] = retry_sites(
                scratch.shapes, scratch.sites, block * NARROW, rule, counter, scratch.values
            )
        for i in range(count):
            store[scratch.places[i]] = scratch.values[i]
        count = _keep_flagged(scratch, count)
        attempt += 1


@_helper
def _propose_stretch(
    store: Any, sites: Any, span: Any, offsets: Any, address: Any, rule: Any, scratch: _Scratch
) -> int:
    """Store a proposal at every place in the span, and list those that are rejected."""
    count, notes = 0, scratch.notes
    for start in range(span[0], span[1], NOTE_ROW):
        blocks = (min(span[1] - start, NOTE_ROW) + WIDE - 1) // WIDE
        for block in range(blocks):
            slot = block * WIDE
            scratch.flags[block] = propose_sites(
                store, sites, start + slot, offsets, rule, address, notes, slot
            )
        for lane in scratch.lanes[: _list_lanes(scratch.flags, blocks, scratch.lanes)]:
            entry = _index(count)
            scratch.places[entry] = start + lane
            scratch.shapes[entry] = notes[_index(lane)]
            scratch.normals[entry] = notes[_index(lane + NOTE_ROW)]
            scratch.uniforms[entry] = notes[_index(lane + 2 * NOTE_ROW)]
            count += 1
    for block in range((count + NARROW - 1) // NARROW):
        scratch.flags[block] = judge_sites(
            scratch.shapes, scratch.normals, scratch.uniforms, block * NARROW
        )
    return _keep_flagged(scratch, count)


@_helper
def _refresh_border(store: Any, layout: Any, colour: int) -> None:
    for i in range(layout.copy_bounds[colour], layout.copy_bounds[colour + 1]):
        store[layout.copies[np.uint64(i), 0]] = store[layout.copies[np.uint64(i), 1]]


@_helper
def _half_sweep(
    store: Any, layout: Any, colour: int, address: Any, rule: Any, scratch: Any
) -> None:
    sites, to = layout.sites, layout.offsets[colour]
    offsets = (to[0], to[1], to[2], to[3], to[4], to[5])
    stop = layout.spans[colour, 1]
    for start in range(layout.spans[colour, 0], stop, _STRETCH):
        span = (start, min(start + _STRETCH, stop))
        count = _propose_stretch(store, sites, span, offsets, address, rule, scratch)
        _draw_listed(store, sites, count, np.int64(1), address, rule, scratch)
    _refresh_border(store, layout, colour)

    stop = layout.seam_bounds[colour + 1]
    for start in range(layout.seam_bounds[colour], stop, _STRETCH):
        count = min(stop - start, _STRETCH)
        for i in range(count):
            place = scratch.places[i] = layout.seams[start + i]
            total = 0.0
            for side in range(6):
                total += store[place + to[side]] * rule[2 + side // 2]
            scratch.shapes[i] = total + rule[1]
        _draw_listed(store, sites, count, np.int64(0), address, rule, scratch)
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
    flat, numbers = fields.reshape(len(fields), -1), tuple(np.array([*rule, 0, 0][:5], dtype))
    store = aligned_zeros(layout.sites.size, dtype)
    return flat, layout, tuple(key), first, steps, numbers, store, _scratch_for(dtype)


def _scratch_for(dtype: Any) -> _Scratch:
    """Each thread keeps its own, since fresh memory is slow to touch."""
    if not hasattr(_THREAD, dtype.name):
        room = _STRETCH + WIDE
        # Spare lanes are computed too, and rubbish in them could be slow denormals.
        shapes, normals, uniforms, values = np.full((4, room), 0.5, dtype)
        flags, places = np.empty((2, room), np.uint64)
        lanes, sites = np.empty(NOTE_ROW + WIDE, np.int64), np.empty(room, np.uint32)
        notes = aligned_zeros(3 * NOTE_ROW, dtype)
        scratch = _Scratch(flags, lanes, notes, places, shapes, normals, uniforms, sites, values)
        setattr(_THREAD, dtype.name, scratch)
    return getattr(_THREAD, dtype.name)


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
    sources = "".join(map(inspect.getsource, (layout, vectors, lanes, gamma, streams)))
    digest = hashlib.sha256((sources + vectors.CPU_FEATURES).encode()).hexdigest()[:12]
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
