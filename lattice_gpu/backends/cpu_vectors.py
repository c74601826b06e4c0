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
NARROW = 32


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


@intrinsic
def sum_neighbours(typing: Any, store: Any, offsets: Any, index: Any, rule: Any) -> Any:
    """Store the gamma shapes of NARROW sites. `rule` is the scale, the source and the weights."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        given = _Arguments(context, builder, signature, values, NARROW)
        _, source, *weights = given.spread(3)
        near = [given.load(0, builder.add(values[2], offset)) for offset in given.members(1)]
        first, *rest = ((near[2 * i] + near[2 * i + 1]) * w for i, w in enumerate(weights))
        given.xp.store(sum(rest, first) + source, given.pointer(0, values[2]))

    return types.none(store, offsets, index, rule), emit


def _attempt(width: int, *, hasty: bool) -> Any:
    @intrinsic
    def attempt(typing: Any, store: Any, sites: Any, index: Any, address: Any, rule: Any) -> Any:
        """Replace each shape by its variate, unless it is rejected. Returns a bit for each that is.

        `address` is the key, then the realisation, the step and the attempt.
        """

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = _Arguments(context, builder, signature, values, width)
            xp, shape, address = given.xp, given.load(0, values[2]), given.spread(3)
            words = threefry(address[:4], [given.load(1, values[2]), *address[4:]])
            value, rejected = attempt_gamma(xp, shape, words, hasty=hasty)
            drawn = xp.where(rejected, shape, value * given.spread(4)[0])
            xp.store(drawn, given.pointer(0, values[2]))
            return xp.bits(rejected)

        return types.uint64(store, sites, index, address, rule), emit

    return attempt


draw_hastily, draw_in_full = _attempt(WIDE, hasty=True), _attempt(NARROW, hasty=False)


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], context.get_constant(types.boolean, np.True_))

    return types.int64(bits), emit
