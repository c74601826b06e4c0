"""The CPU kernel's vector instructions: each call draws one vector's worth of sites."""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import config, types
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from lattice_gpu.backends.lanes import LaneLibrary, Lanes
from lattice_gpu.sampling.gamma import attempt_gamma
from lattice_gpu.sampling.streams import threefry

CPU_FEATURES = config.CPU_FEATURES or binding.get_host_cpu_features().flatten()
# Several registers at a time hide each instruction's latency. Results do not depend on this.
WIDE = 64
NARROW = 16


class _Arguments:
    """An intrinsic's arguments, as vectors."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any, width: int) -> None:
        self.xp = LaneLibrary(builder, width)
        self._context, self._types, self._values = context, signature.args, values

    def pointer(self, argument: int, index: Any) -> Any:
        builder = self.xp.builder
        array = self._context.make_array(self._types[argument])
        return builder.gep(array(self._context, builder, self._values[argument]).data, [index])

    def load(self, argument: int, index: Any) -> Lanes:
        return self.xp.load(self.pointer(argument, index), as_dtype(self._types[argument].dtype))

    def members(self, argument: int) -> list[Any]:
        count = self._types[argument].count
        return [self.xp.builder.extract_value(self._values[argument], i) for i in range(count)]

    def spread(self, argument: int) -> list[Lanes]:
        dtype = as_dtype(self._types[argument].dtype)
        return [self.xp.spread(member, dtype) for member in self.members(argument)]

    def draw(self, shape: Lanes, scale: Lanes, *, hasty: bool) -> Any:
        """Store each variate, or its shape if it is rejected. Returns a bit for each rejection."""
        index, address = self._values[2], self.spread(3)
        words = threefry(address[:4], [self.load(1, index), *address[4:]])
        value, rejected = attempt_gamma(self.xp, shape, words, hasty=hasty)
        self.xp.store(self.xp.where(rejected, shape, value * scale), self.pointer(0, index))
        return self.xp.bits(rejected)


@intrinsic
def update_sites(
    typing: Any, store: Any, sites: Any, index: Any, address: Any, rule: Any, offsets: Any
) -> Any:
    """Sum the neighbours of WIDE sites, and make a hasty first attempt at their new values.

    `address` is the key, then realisation, step and attempt; `rule` is scale, source and weights.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = _Arguments(context, builder, signature, values, WIDE)
        scale, source, *weights = given.spread(4)
        near = [given.load(0, builder.add(values[2], offset)) for offset in given.members(5)]
        first, *rest = ((near[2 * i] + near[2 * i + 1]) * w for i, w in enumerate(weights))
        return given.draw(sum(rest, first) + source, scale, hasty=True)

    return types.uint64(store, sites, index, address, rule, offsets), emit


@intrinsic
def retry_sites(typing: Any, shapes: Any, sites: Any, index: Any, address: Any, rule: Any) -> Any:
    """Make one full attempt for NARROW sites whose shapes are known."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = _Arguments(context, builder, signature, values, NARROW)
        return given.draw(given.load(0, values[2]), given.spread(4)[0], hasty=False)

    return types.uint64(shapes, sites, index, address, rule), emit


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], context.get_constant(types.boolean, np.True_))

    return types.int64(bits), emit
