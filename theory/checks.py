"""Checks on arguments. Each returns the value in the type that the formulas use."""

import math
import numbers
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]


def positive_number(name: str, value: Any) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise ValueError(f"{name} = {_shown(value)} is not allowed: give a finite number above 0.")
    return float(value)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(
            f"{name} = {_shown(value)} is not allowed: give a whole number, {least} or more."
        )
    return int(value)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} = {value!r} is not known: choose from {', '.join(choices)}.")
    return value


def positive_array(name: str, values: ArrayLike, *, or_zero: bool = False) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    allowed = np.isfinite(array) & ((array >= 0) if or_zero else (array > 0))
    if not allowed.all():
        raise ValueError(
            f"{name} = {array[~allowed].flat[0]} is not allowed: give finite numbers "
            f"{'of 0 or more' if or_zero else 'above 0'}."
        )
    return array


def whole_array(name: str, values: ArrayLike) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    allowed = np.isfinite(array) & (array == np.rint(array))
    if not allowed.all():
        raise ValueError(f"{name} = {array[~allowed].flat[0]} is not allowed: give whole numbers.")
    return array


def lattice_shape(shape: Any, dim: int) -> tuple[int, ...]:
    listed = isinstance(shape, Iterable) and not isinstance(shape, str)
    sides = tuple(whole_number("A side of shape", side) for side in (shape if listed else [shape]))
    if len(sides) != dim:
        raise ValueError(
            f"shape = {sides} does not match the model's dim = {dim}: give one side for each "
            f"dimension, or set dim to {len(sides)}."
        )
    return sides


def _shown(value: Any) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)
