"""An array library whose arrays are LLVM vectors.

Running the reference's array code on these arrays computes nothing: it emits that code as SIMD
instructions, which Numba then compiles into the fused kernel. So the kernel is vectorised
by construction, and LLVM fits the vectors to whichever CPU it finds.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial

_ELEMENTS = {
    np.dtype(np.bool_): ir.IntType(1),
    np.dtype(np.uint32): ir.IntType(32),
    np.dtype(np.int32): ir.IntType(32),
    np.dtype(np.int64): ir.IntType(64),
    np.dtype(np.float32): ir.FloatType(),
    np.dtype(np.float64): ir.DoubleType(),
}


def _operator(on_integers: str, on_floats: str = "") -> Callable[[Lanes, Any], Lanes]:
    def emit(self: Lanes, other: Any) -> Lanes:
        builder, operands = self.xp.builder, (self.value, self.like(other).value)
        if self.dtype.kind == "f":
            value = getattr(builder, on_floats)(*operands, flags=["contract"])
        elif on_integers == "lshr" and self.dtype.kind == "i":
            value = builder.ashr(*operands)
        else:
            value = getattr(builder, on_integers)(*operands)
        return Lanes(self.xp, value, self.dtype)

    return emit


class Lanes:
    """One vector register's worth of values."""

    def __init__(self, xp: LaneLibrary, value: Any, dtype: Any) -> None:
        self.xp, self.value, self.dtype = xp, value, np.dtype(dtype)

    __add__ = _operator("add", "fadd")
    __sub__ = _operator("sub", "fsub")
    __mul__ = _operator("mul", "fmul")
    __truediv__ = _operator("", "fdiv")
    __and__ = _operator("and_")
    __or__ = _operator("or_")
    __xor__ = _operator("xor")
    __lshift__ = _operator("shl")
    __rshift__ = _operator("lshr")

    def __neg__(self) -> Lanes:
        return Lanes(self.xp, self.xp.builder.fneg(self.value), self.dtype)

    def __lt__(self, other: Any) -> Lanes:
        return self._compare("<", other)

    def __le__(self, other: Any) -> Lanes:
        return self._compare("<=", other)

    def _compare(self, relation: str, other: Any) -> Lanes:
        truth = self.xp.builder.fcmp_ordered(relation, self.value, self.like(other).value)
        return Lanes(self.xp, truth, np.bool_)

    def like(self, other: Any) -> Lanes:
        """Spread a Python number over lanes of this type."""
        if isinstance(other, Lanes):
            return other
        number = self.dtype.type(other).item()
        return self.xp.spread(ir.Constant(_ELEMENTS[self.dtype], number), self.dtype)

    def view(self, dtype: Any) -> Lanes:
        return Lanes(self.xp, self.xp.builder.bitcast(self.value, self.xp.vector(dtype)), dtype)


class LaneLibrary:
    """The namespace for `Lanes`. Its functions cover only the ranges that a gamma draw needs."""

    finfo = staticmethod(np.finfo)

    def __init__(self, builder: Any, width: int) -> None:
        self.builder, self.width = builder, width

    def vector(self, dtype: Any) -> Any:
        return ir.VectorType(_ELEMENTS[np.dtype(dtype)], self.width)

    def spread(self, scalar: Any, dtype: Any) -> Lanes:
        empty, zero = ir.Constant(self.vector(dtype), ir.Undefined), ir.IntType(32)(0)
        first = self.builder.insert_element(empty, scalar, zero)
        zeros = ir.Constant(self.vector(np.int32), None)
        return Lanes(self, self.builder.shuffle_vector(first, empty, zeros), dtype)

    def load(self, pointer: Any, dtype: Any) -> Lanes:
        pointer = self.builder.bitcast(pointer, self.vector(dtype).as_pointer())
        return Lanes(self, self.builder.load(pointer, align=4), dtype)

    def store(self, x: Lanes, pointer: Any) -> None:
        self.builder.store(x.value, self.builder.bitcast(pointer, x.value.type.as_pointer()), 4)

    def bits(self, truth: Lanes) -> Any:
        """Give a 64-bit integer with one bit for each true lane."""
        packed = self.builder.bitcast(truth.value, ir.IntType(self.width))
        return self.builder.zext(packed, ir.IntType(64))

    def if_any(self, truth: Lanes) -> AbstractContextManager[Any]:
        """Give a context whose emitted code runs only if some lane is true."""
        bits = self.bits(truth)
        return self.builder.if_then(self.builder.icmp_unsigned("!=", bits, bits.type(0)))

    def astype(self, x: Lanes, dtype: Any) -> Lanes:
        convert = self.builder.uitofp if x.dtype.kind == "u" else self.builder.sitofp
        return Lanes(self, convert(x.value, self.vector(dtype)), dtype)

    def where(self, truth: Lanes, yes: Any, no: Any) -> Lanes:
        typed = yes if isinstance(yes, Lanes) else no
        chosen = self.builder.select(truth.value, typed.like(yes).value, typed.like(no).value)
        return Lanes(self, chosen, typed.dtype)

    def sqrt(self, x: Lanes) -> Lanes:
        name = f"llvm.sqrt.v{self.width}f{8 * x.dtype.itemsize}"
        signature = ir.FunctionType(x.value.type, [x.value.type])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return Lanes(self, self.builder.call(function, [x.value]), x.dtype)

    def sin(self, x: Lanes) -> Lanes:
        """Emit sin(x), for |x| <= pi / 2."""
        taylor = [(-1) ** k / math.factorial(2 * k + 3) for k in range(14)]
        square = x * x
        return x - x * square * _series(square, taylor, (0, math.pi**2 / 4), (3, 7))

    def log(self, x: Lanes) -> Lanes:
        """Emit log(x), for positive, normal x."""
        exponent, power = self._split(x)
        return self._log_near_one((x.view(power.dtype) - power).view(x.dtype) - 1.0, exponent)

    def log1p(self, x: Lanes) -> Lanes:
        exponent, power = self._split(x + 1.0)
        inverse = (x.like(1.0).view(power.dtype) - power).view(x.dtype)
        # (1 + x) / 2^k - 1, in an order that never rounds 1 + x.
        return self._log_near_one(x * inverse + (inverse - 1.0), exponent)

    def exp(self, x: Lanes) -> Lanes:
        """Emit exp(x), for results that are normal numbers."""
        mantissa_bits, integer = _layout(x)
        # Adding this rounds to a whole number, and leaves it in the lowest bits.
        rounder = 1.5 * 2.0**mantissa_bits
        shifted = x * (1 / math.log(2)) + rounder
        whole = shifted - rounder
        high, low = 0.693359375, -2.1219444005469057e-4
        rest = x - whole * high - whole * low
        taylor = [1 / math.factorial(k + 1) for k in range(18)]
        near_one = rest * _series(rest, taylor, (-0.347, 0.347), (5, 10)) + 1.0
        return (near_one.view(integer) + (shifted.view(integer) << mantissa_bits)).view(x.dtype)

    def _split(self, x: Lanes) -> tuple[Lanes, Lanes]:
        """Give the k that puts x / 2^k in [2/3, 4/3), as a float and as exponent bits."""
        mantissa_bits, integer = _layout(x)
        exponent = (x.view(integer) - x.like(2 / 3).view(integer)) >> mantissa_bits
        return self.astype(exponent, x.dtype), exponent << mantissa_bits

    def _log_near_one(self, excess: Lanes, exponent: Lanes) -> Lanes:
        taylor = [-((-1) ** k) / (k + 2) for k in range(40)]
        curve = _series(excess, taylor, (-1 / 3, 1 / 3), (7, 19))
        return exponent * math.log(2) + (excess * excess * curve + excess)


def _layout(x: Lanes) -> tuple[int, Any]:
    return int(np.finfo(x.dtype).nmant), np.dtype(f"int{8 * x.dtype.itemsize}")


def _series(
    x: Lanes, taylor: Sequence[float], domain: tuple[float, float], degrees: tuple[int, int]
) -> Lanes:
    """Evaluate a Taylor series, economised to the degree for float32 or for float64."""
    *lower, highest = _economised(tuple(taylor), domain, degrees[x.dtype == np.float64])
    total = x.like(highest)
    for coefficient in reversed(lower):
        total = total * x + coefficient
    return total


@cache
def _economised(taylor: tuple[float, ...], domain: tuple[float, float], degree: int) -> list[float]:
    full = Polynomial(taylor)
    dropped = full.convert(kind=Chebyshev, domain=domain)
    dropped.coef[: degree + 1] = 0
    return (full - dropped.convert(kind=Polynomial)).coef[: degree + 1].tolist()
