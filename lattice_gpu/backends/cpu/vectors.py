"""The CPU kernel's vector instructions: each call draws one vector's worth of sites."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from lattice_gpu.backends.cpu.lanes import LaneLibrary, Lanes
from lattice_gpu.sampling.gamma import (
    attempt_gamma,
    is_rejected,
    may_arrive,
    may_be_rejected,
    normal,
    propose,
    reduce_to_gamma,
)
from lattice_gpu.sampling.stepping.schedule import StepRule, poisson_gamma_terms
from lattice_gpu.sampling.streams import threefry

CPU_FEATURES = config.CPU_FEATURES or binding.get_host_cpu_features().flatten()
# Several registers at a time hide each instruction's latency, but more than the CPU has would spill
# to memory. Results do not depend on this.
WIDE, NARROW = (64, 32) if "+avx512f" in CPU_FEATURES else (16, 16)
# Sites whose notes are held at once, which keeps them in the first-level cache.
NOTE_ROW = 1024
# The most cells of a time step whose neighbours are read together.
ABREAST = 8


class _Argument:
    """An array, a tuple or an index, while code is being emitted."""

    def __init__(self, context: Any, xp: LaneLibrary, kind: Any, value: Any) -> None:
        self._context, self._xp, self._kind, self._value = context, xp, kind, value

    @property
    def dtype(self) -> Any:
        return as_dtype(self._kind.dtype)

    def members(self) -> list[Any]:
        return cgutils.unpack_tuple(self._xp.builder, self._value)

    def arrays(self) -> list[_Argument]:
        pairs = zip(self._kind.types, self.members(), strict=True)
        return [_Argument(self._context, self._xp, *pair) for pair in pairs]

    def element(self, index: _Argument) -> _Argument:
        """Load one element of this array of unsigned indices, as an index itself."""
        builder = self._xp.builder
        value = builder.zext(builder.load(self._pointer(index, 0)), index._value.type)
        return _Argument(self._context, self._xp, index._kind, value)

    def spread(self) -> list[Lanes]:
        return [self._xp.spread(member, self.dtype) for member in self.members()]

    def load(self, index: _Argument, offset: Any = 0) -> Lanes:
        return self._xp.load(self._pointer(index, offset), self.dtype)

    def store(self, values: Lanes, index: _Argument, offset: int = 0) -> None:
        self._xp.store(values, self._pointer(index, offset))

    def _pointer(self, index: _Argument, offset: Any) -> Any:
        builder = self._xp.builder
        data = self._context.make_array(self._kind)(self._context, builder, self._value).data
        offset = index._value.type(offset) if isinstance(offset, int) else offset
        return builder.gep(data, [builder.add(index._value, offset)])


def _vector_call(width: int) -> Callable[[Callable[..., Lanes]], Any]:
    """Make a function of `_Argument`s callable from Numba. It returns a bit for each true lane."""

    def decorate(body: Callable[..., Lanes]) -> Any:
        def typed(typing: Any, *kinds: Any) -> Any:
            def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
                xp, values = LaneLibrary(builder, width), cgutils.unpack_tuple(builder, packed[0])
                pairs = zip(kinds, values, strict=True)
                return xp.bits(body(xp, *(_Argument(context, xp, *pair) for pair in pairs)))

            return types.uint64(types.StarArgTuple.from_types(kinds)), emit

        return intrinsic(typed)

    return decorate


@_vector_call(WIDE)
def propose_sites(xp: LaneLibrary, *arguments: _Argument) -> Lanes:
    """Sum each site's neighbours and store a proposal for it, and flag the doubtful ones.

    `rule` is the scale, the source and the weights. What decides on a proposal goes in `notes`.
    """
    store, sites, place, offsets, rule, address, notes, slot = arguments
    scale, shape, *weights = rule.spread()
    near = [store.load(place, offset) for offset in offsets.members()]
    for weight, before, after in zip(weights, near[::2], near[1::2], strict=True):
        shape = (before + after) * weight + shape
    value, w, uniform = propose(xp, shape, _words(sites.load(place), address))
    store.store(value * scale, place)
    for row, note in enumerate((shape, w, uniform)):
        notes.store(note, slot, row * NOTE_ROW)
    return may_be_rejected(xp, shape, w, uniform)


@_vector_call(NARROW)
def judge_sites(xp: LaneLibrary, *arguments: _Argument) -> Lanes:
    """Flag the doubtful proposals that are rejected."""
    shapes, normals, uniforms, slot = arguments
    return is_rejected(xp, shapes.load(slot), normals.load(slot), uniforms.load(slot))


@_vector_call(NARROW)
def retry_sites(xp: LaneLibrary, *arguments: _Argument) -> Lanes:
    """Make a whole attempt for sites whose shapes are known, and flag the rejected ones."""
    shapes, sites, slot, rule, address, values = arguments
    value, rejected = attempt_gamma(xp, shapes.load(slot), _words(sites.load(slot), address))
    values.store(value * rule.spread()[0], slot)
    return rejected


@_vector_call(ABREAST)
def sum_abreast(xp: LaneLibrary, *arguments: _Argument) -> Lanes:
    """Sum the neighbours of cells whose neighbours lie side by side too. It flags nothing."""
    state, near, run, sums, slot = arguments
    one, *others = (state.load(row.element(run)) for row in near.arrays())
    total = sum(others, one)
    sums.store(total, slot)
    return total < total


@_vector_call(WIDE)
def prepare_cells(xp: LaneLibrary, *arguments: _Argument) -> Lanes:
    """Store the three results of `poisson_gamma_draw`, and flag the cells that keep something.

    Most vectors of a rare species have no Poisson arrival, and skip the logarithms.
    """
    rule, cell, sites, slot, address, terms = arguments
    shapes, additions, scales = terms.arrays()
    loaded = (one.load(slot) for one in cell.arrays())
    shape, mean, scale = poisson_gamma_terms(xp, StepRule(*rule.spread()), *loaded)
    zero = mean.like(0)
    shapes.store(shape, slot)
    additions.store(zero, slot)
    scales.store(scale, slot)
    with xp.if_any(zero < mean):
        words = _words(sites.load(slot), address)
        with xp.if_any(may_arrive(xp, mean, words)):
            shape, added = reduce_to_gamma(xp, shape, mean, words)
            shapes.store(shape, slot)
            additions.store(added, slot)
    return zero < mean


@_vector_call(WIDE)
def draw_normal_sites(xp: LaneLibrary, *arguments: _Argument) -> Lanes:
    """Store a standard normal variate for each site. It flags nothing."""
    sites, slot, address, values = arguments
    drawn = normal(xp, _words(sites.load(slot), address), values.dtype)
    values.store(drawn, slot)
    return drawn < drawn


def _words(sites: Lanes, address: _Argument) -> list[Lanes]:
    """Give the sites' random words. `address` is the key, realisation, step and attempt."""
    parts = address.spread()
    return threefry(parts[:4], [sites, *parts[4:]])


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], context.get_constant(types.boolean, np.False_))

    return types.int64(bits), emit


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(bits), lambda context, builder, signature, values: builder.ctpop(values[0])
