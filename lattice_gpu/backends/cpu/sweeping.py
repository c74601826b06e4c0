"""One colour's update on the CPU: a vector of proposals at a time, then the few rejected again."""

from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lattice_gpu.backends.cpu.compiling import index, inlined
from lattice_gpu.backends.cpu.layout import aligned_zeros
from lattice_gpu.backends.cpu.threads import Pool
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

# Sites proposed before their rejections are settled: enough for those to fill whole vectors.
_STRETCH = 16 * NOTE_ROW
# Sites whose flags share a word.
BLOCK = 64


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


@inlined
def _keep_flagged(scratch: _Scratch, count: int) -> Any:
    kept = index(0)
    for entry in range(index(count)):
        scratch.places[kept], scratch.shapes[kept] = scratch.places[entry], scratch.shapes[entry]
        kept += scratch.flags[entry // index(NARROW)] >> entry % index(NARROW) & index(1)
    return np.int64(kept)


@inlined
def _list_lanes(flags: Any, blocks: int, lanes: Any) -> int:
    """Write down the flagged lanes. A fixed eight a block, some spare, beats a missed branch."""
    count = 0
    for block in range(blocks):
        bits, entry = flags[block], count
        count += count_bits(bits)
        while True:
            for spare in range(8):
                lanes[index(entry + spare)] = block * BLOCK + lowest_bit(bits)
                bits &= bits - np.uint64(1)
            entry += 8
            if not bits:
                break
    return count


@inlined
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


@inlined
def _propose_stretch(
    store: Any, sites: Any, span: Any, offsets: Any, address: Any, rule: Any, scratch: _Scratch
) -> int:
    """Store a proposal at every place in the span, and list those that are rejected."""
    count, notes = 0, scratch.notes
    for start in range(span[0], span[1], NOTE_ROW):
        length = min(span[1] - start, NOTE_ROW)
        blocks = (length + BLOCK - 1) // BLOCK
        for block in range(blocks):
            scratch.flags[index(block)] = 0
        for slot in range(0, length, WIDE):
            doubtful = propose_sites(
                store, sites, start + slot, offsets, rule, address, notes, slot
            )
            scratch.flags[index(slot) // index(BLOCK)] |= doubtful << index(slot) % index(BLOCK)
        for lane in scratch.lanes[: _list_lanes(scratch.flags, blocks, scratch.lanes)]:
            entry = index(count)
            scratch.places[entry] = start + lane
            scratch.shapes[entry] = notes[index(lane)]
            scratch.normals[entry] = notes[index(lane + NOTE_ROW)]
            scratch.uniforms[entry] = notes[index(lane + 2 * NOTE_ROW)]
            count += 1
    for block in range((count + NARROW - 1) // NARROW):
        scratch.flags[block] = judge_sites(
            scratch.shapes, scratch.normals, scratch.uniforms, block * NARROW
        )
    return _keep_flagged(scratch, count)


@inlined
def rule_of_field(rule: Any, factors: Any, realisation: int) -> Any:
    """Give the five numbers of a sweep's or a step's rule, for one field's species."""
    own = factors[np.int64(realisation) % len(factors)]
    return (
        rule[0] * own[0],
        rule[1] * own[1],
        rule[2] * own[2],
        rule[3] * own[3],
        rule[4] * own[4],
    )


@inlined
def sweep_span(
    store: Any, sites: Any, span: Any, offsets: Any, address: Any, rule: Any, scratch: _Scratch
) -> None:
    """Redraw every place in a span of one colour. `offsets` lead to a place's neighbours."""
    for start in range(span[0], span[1], _STRETCH):
        stretch = (start, min(start + _STRETCH, span[1]))
        count = _propose_stretch(store, sites, stretch, offsets, address, rule, scratch)
        _draw_listed(store, sites, count, np.int64(1), address, rule, scratch)


@inlined
def sweep_seam(
    store: Any, sites: Any, seam: Any, to: Any, address: Any, rule: Any, scratch: _Scratch
) -> None:
    """Redraw the listed places of a seam. The offsets `to` lead to a place's neighbours."""
    for start in range(0, len(seam), _STRETCH):
        count = min(len(seam) - start, _STRETCH)
        for i in range(count):
            place = scratch.places[i] = seam[start + i]
            total = 0.0
            for side in range(6):
                total += store[place + to[side]] * rule[2 + side // 2]
            scratch.shapes[i] = total + rule[1]
        _draw_listed(store, sites, count, np.int64(0), address, rule, scratch)


def _new_scratch(dtype: str) -> _Scratch:
    room = _STRETCH + BLOCK
    # Spare lanes are computed too, and rubbish in them could be slow denormals.
    shapes, normals, uniforms, values = np.full((4, room), 0.5, dtype)
    flags, places = np.empty((2, room), np.uint64)
    lanes, sites = np.empty(NOTE_ROW + BLOCK, np.int64), np.empty(room, np.uint32)
    notes = aligned_zeros(3 * NOTE_ROW, dtype)
    return _Scratch(flags, lanes, notes, places, shapes, normals, uniforms, sites, values)


_SCRATCH = {dtype: Pool(partial(_new_scratch, dtype)) for dtype in ("float32", "float64")}


def borrowed_scratch(dtype: str) -> AbstractContextManager[_Scratch]:
    return _SCRATCH[dtype].borrowed()
