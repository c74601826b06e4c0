"""Validators of arguments. Each returns the value in the type that the formulas use."""

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from theory.array_types import Floats


def untraced(name: str, value: Any) -> Any:
    """Refuse a JAX tracer, alone or in a list. Its derivative would be lost without a word."""
    for one in value if isinstance(value, list | tuple) else [value]:
        if any(
            k.__name__ == "Tracer" and k.__module__.startswith("jax") for k in type(one).__mro__
        ):
            raise ValueError(
                f"{name} is being traced by JAX, as under grad, jit or vmap. Formulas and plans "
                "are worked out in NumPy, which a tracer cannot pass through. Give plain numbers, "
                "outside the transformation, and use finite differences for a derivative."
            )
    return value


def plain(value: Any, name: str = "An argument") -> Any:
    """Give the Python value in a NumPy scalar or in any library's 0-d array."""
    untraced(name, value)
    return value.item() if getattr(value, "ndim", None) == 0 else value


def positive_number(name: str, value: Any) -> float:
    value = plain(value, name)
    if not (_is_finite(value) and value > 0):
        raise ValueError(f"{name} = {value!r} is not allowed: give a finite number above 0.")
    return float(value)


def real_number(name: str, value: Any, least: float = -math.inf) -> float:
    value = plain(value, name)
    if not (_is_finite(value) and value >= least):
        bound = f" of {least:g} or more" * math.isfinite(least)
        raise ValueError(f"{name} = {value!r} is not allowed: give a finite number{bound}.")
    return float(value) + 0.0


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    value = plain(value, name)
    # Past 2**53 a float may not be the number that was typed.
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(
            f"{name} = {value!r} is not allowed: give a whole number, {least} or more."
        )
    return int(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    """Give the choice that a value names, in any letter case."""
    value = plain(value, name)
    if not isinstance(value, str) or value.lower() not in choices:
        raise ValueError(f"{name} = {value!r} is not known: choose from {', '.join(choices)}.")
    return value.lower()


def positive_array(name: str, values: ArrayLike, *, or_zero: bool = False) -> Floats:
    array = np.asarray(untraced(name, values), dtype=np.float64)
    allowed = np.isfinite(array) & ((array >= 0) if or_zero else (array > 0))
    if not allowed.all():
        raise ValueError(
            f"{name} = {array[~allowed].flat[0]} is not allowed: give finite numbers "
            f"{'of 0 or more' if or_zero else 'above 0'}."
        )
    return array


def whole_array(name: str, values: ArrayLike) -> Floats:
    array = np.asarray(untraced(name, values), dtype=np.float64)
    allowed = np.isfinite(array) & (array == np.rint(array))
    if not allowed.all():
        raise ValueError(f"{name} = {array[~allowed].flat[0]} is not allowed: give whole numbers.")
    return array


def sides_of(shape: Any) -> tuple[int, ...]:
    """Read a shape from one number, several, or text such as "200x100", as a result records it."""
    shape = plain(shape, "shape")
    if isinstance(shape, str):
        text, parts = shape, re.split("[xX,\N{MULTIPLICATION SIGN}]", shape.strip("()[] ,"))
        try:
            shape = [float(part) for part in parts]
        except ValueError:
            shape = []
        if not shape or re.search(r",0\d\d", text):
            raise ValueError(
                f"shape = '{text}' is not a list of sides. Write it as 200x200, with no commas in "
                "the thousands."
            )
    sides = shape if isinstance(shape, Iterable) else [shape]
    return tuple(whole_number("A side of shape", side) for side in sides)


def lattice_shape(shape: Any, dim: int) -> tuple[int, ...]:
    sides = sides_of(shape)
    if len(sides) != dim:
        raise ValueError(
            f"shape = {sides} does not match the model's dim = {dim}: give one side for each "
            f"dimension, or set dim to {len(sides)}."
        )
    return sides
