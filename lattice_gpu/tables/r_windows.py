"""A spatstat window: the ground that a point pattern was mapped on, and its unit of length."""

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.tables.r_parsing import RValue
from theory.array_types import Floats

_METRES = {
    **dict.fromkeys(("m", "metre", "meter"), 1.0),
    **dict.fromkeys(("cm", "centimetre", "centimeter"), 0.01),
    **dict.fromkeys(("mm", "millimetre", "millimeter"), 0.001),
    **dict.fromkeys(("km", "kilometre", "kilometer"), 1000.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("yd", "yard"), 0.9144),
    "inch": 0.0254,
    "mile": 1609.344,
}


def metres_in_unit(window: RValue) -> tuple[float, list[str]]:
    """Give the metres in the window's unit of length, and a note of the unit if one is due."""
    unit = window.parts.get("units", RValue(None)).parts
    name = str(unit["singular"].value[0]).lower() if "singular" in unit else "unit"
    multiplier = float(unit["multiplier"].value[0]) if "multiplier" in unit else 1.0
    if name == "unit":
        return multiplier, ["The point pattern names no unit, so metres were assumed."]
    if (metres := _METRES.get(name.removesuffix("s"))) is None:
        raise InputError(
            f"The point pattern's unit is '{name}'. In R, use spatstat's rescale to put it in "
            "metres."
        )
    metres *= multiplier
    return metres, [f"The point pattern's unit is {metres:.6g} m."] if metres != 1 else []


def edges_of(window: RValue) -> Floats:
    """Give the window's edges as rows of (x, y, x, y), with the inside on the left."""
    parts = window.parts
    if "bdry" in parts:
        rings = [(ring.parts["x"].value, ring.parts["y"].value) for ring in parts["bdry"].value]
    elif "m" in parts:
        return _edges_of_mask(parts)
    else:
        (left, right), (bottom, top) = parts["xrange"].value, parts["yrange"].value
        rings = [([left, right, right, left], [bottom, bottom, top, top])]
    edges = [np.column_stack([x, y, np.roll(x, -1), np.roll(y, -1)]) for x, y in rings]
    return np.concatenate(edges).astype(np.float64)


def _edges_of_mask(parts: dict[str, RValue]) -> Floats:
    """Give a mask's upright edges, which are enough to tell inside from outside."""
    rows, columns = len(parts["yrow"].value), len(parts["xcol"].value)
    inside = np.ma.filled(parts["m"].value, False).reshape(columns, rows).astype(int)
    change = np.diff(inside, axis=0, prepend=0, append=0)
    column, row = np.nonzero(change)
    (left, right), (bottom, top) = parts["xrange"].value, parts["yrange"].value
    x = np.linspace(left, right, columns + 1)[column]
    y, entering = np.linspace(bottom, top, rows + 1), change[column, row] > 0
    return np.column_stack([x, y[row + entering], x, y[row + ~entering]])
