"""The fused CPU kernel: a whole plan, one field at a time, in cache.

`share` is (part, parts). Threads that share a field each take a part of one turn, then wait.
"""

from typing import Any

import numpy as np

from lattice_gpu.backends.cpu.compiling import helper, index, inlined
from lattice_gpu.backends.cpu.program import BORDER, PACK, SPLIT, SWEEPS, TURNS_A_SWEEP, UNPACK
from lattice_gpu.backends.cpu.sweeping import BLOCK, rule_of_field, sweep_seam, sweep_span
from lattice_gpu.backends.cpu.threads import portion


def run_turns(
    program: Any, work: Any, scratch: Any, key: Any, first: int, turns: Any, share: Any, out: Any
) -> None:
    """Take each field of `out`, from realisation `first` on, through a range of the turns."""
    bounds, levels = program.turn_bounds, len(program.rules)
    for number in range(len(out)):
        for level in range(levels):
            start = bounds[level]
            for turn in range(
                max(turns[0], start) - start, min(turns[1], bounds[level + 1]) - start
            ):
                if turn >= SWEEPS:
                    realisation = (*key, np.uint32(first + number))
                    _sweep(program, level, turn - SWEEPS, work.store, scratch, realisation, share)
                elif program.split_axes[level]:
                    _take_over(program, level, turn, work, share)
        if turns[1] > bounds[levels]:
            box = (program.margins, program.window)
            _copy(program.layouts, levels - 1, box, work.store, out[number], np.False_, share)


@inlined
def _sweep(
    program: Any, level: int, turn: int, store: Any, scratch: Any, realisation: Any, share: Any
) -> None:
    layouts, half_sweep = program.layouts, turn // 2
    colour, numbers = half_sweep % 2, program.rules[level, min(half_sweep, 1)]
    rule = rule_of_field(numbers, program.factors, realisation[-1])
    step = program.first_steps[level] + turn // TURNS_A_SWEEP
    address = (*realisation, np.uint32(step), np.uint32(0))
    sites, to = layouts.sites[program.site_starts[level] :], layouts.offsets[level, colour]
    if turn % 2 == 0:
        start, stop = layouts.spans[level, colour, 0], layouts.spans[level, colour, 1]
        # In whole blocks, since a vector writes to all of its places.
        low, high = portion((stop - start + BLOCK - 1) // BLOCK, share)
        span = (start + low * BLOCK, min(start + high * BLOCK, stop))
        offsets = (to[0], to[1], to[2], to[3], to[4], to[5])
        sweep_span(store, sites, span, offsets, address, rule, scratch)
    elif share[0] == 0:
        _refresh_border(layouts, level, colour, store)
        bounds = layouts.seam_bounds[level]
        if bounds[colour + 1] > bounds[colour]:
            seam = layouts.seams[bounds[colour] : bounds[colour + 1]]
            sweep_seam(store, sites, seam, to, address, rule, scratch)
            _refresh_border(layouts, level, colour, store)


@inlined
def _take_over(program: Any, level: int, turn: int, work: Any, share: Any) -> None:
    layouts, axes = program.layouts, program.split_axes[level]
    before, after = layouts.shape[level - 1], layouts.shape[level]
    if turn in (UNPACK, PACK):
        packing = turn == PACK
        which = level if packing else level - 1
        flat = work.between[axes % 2 if packing else 0]
        _copy(
            layouts, which, (program.origin, layouts.shape[which]), work.store, flat, packing, share
        )
    elif turn == BORDER:
        for colour in range(2 if share[0] == 0 else 0):
            _refresh_border(layouts, level, colour, work.store)
    elif turn - SPLIT < axes:
        # The last axis goes first, as in `share_out`, so that the rounding is the same.
        done = turn - SPLIT
        axis, outer, inner = 2 - done, 1, 1
        for other in range(axis):
            outer *= before[other]
        for other in range(axis + 1, 3):
            inner *= after[other]
        start = program.tap_starts[level, axis]
        taps = (program.parents[start:], program.shares[start:])
        sizes = (outer, before[axis], after[axis], inner)
        _split(work.between[done % 2], work.between[1 - done % 2], sizes, taps, share)


@helper
def _split(coarse: Any, fine: Any, sizes: Any, taps: Any, share: Any) -> None:
    """Split a field along one axis, from (outer, parents, inner) to (outer, children, inner)."""
    outer, before, after, inner = sizes
    parents, shares = taps
    low, high = portion(outer * after, share)
    for row in range(low // after, (high + after - 1) // after):
        source, target = coarse[row * before * inner :], fine[row * after * inner :]
        cells = range(index(max(low - row * after, 0)), index(min(high - row * after, after)))
        if inner == 1:
            for i in cells:
                two = source[parents[i, 0]] * shares[i, 0] + source[parents[i, 1]] * shares[i, 1]
                target[i] = two + source[parents[i, 2]] * shares[i, 2]
            continue
        for i in cells:
            a, of_a = source[parents[i, 0] * inner :], shares[i, 0]
            b, of_b = source[parents[i, 1] * inner :], shares[i, 1]
            c, of_c = source[parents[i, 2] * inner :], shares[i, 2]
            line = target[np.int64(i) * inner :]
            for j in range(index(inner)):
                line[j] = a[j] * of_a + b[j] * of_b + c[j] * of_c


@helper
def _copy(
    layouts: Any, level: int, box: Any, store: Any, flat: Any, packing: Any, share: Any
) -> None:
    """Copy a box of the lattice out of the store into plain order, or back in if `packing`.

    The box is given by its corner and its sides.
    """
    corner, sides = box
    strides, length = layouts.strides[level], sides[2]
    low, high = portion(sides[0] * sides[1] * length, share)
    for row in range(low // length, (high + length - 1) // length):
        start, stop = max(low - row * length, 0), min(high - row * length, length)
        position = layouts.border[level] + (corner[0] + row // sides[1]) * strides[0]
        position += (corner[1] + row % sides[1]) * strides[1] + (corner[2] + start) * strides[2]
        # Every other cell has the same colour, and lies one stride further on in the store.
        for colour in range(2):
            place = index(position % 2 * layouts.half[level] + position // 2)
            cell, step = index(row * length + start + colour), index(strides[2])
            for i in range(index((stop - start - colour + 1) // 2)):
                if packing:
                    store[place + i * step] = flat[cell + i + i]
                else:
                    flat[cell + i + i] = store[place + i * step]
            position += strides[2]


@inlined
def _refresh_border(layouts: Any, level: int, colour: int, store: Any) -> None:
    bounds, copies = layouts.copy_bounds[level], layouts.copies
    for i in range(index(bounds[colour]), index(bounds[colour + 1])):
        store[copies[i, 0]] = store[copies[i, 1]]
