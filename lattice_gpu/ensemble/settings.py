"""Everything that decides which fields a seed gives, checked before any work starts."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Unpack

import numpy as np

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.machine import available_memory, format_bytes
from lattice_gpu.options import SamplerOptions, defaults
from lattice_gpu.progress import said_if_slow
from lattice_gpu.sampling.lattice import disc_reach
from lattice_gpu.sampling.plan import Plan
from lattice_gpu.sampling.planner import Planner
from lattice_gpu.sampling.streams import COUNTER_LIMIT
from theory import Model
from theory.checks import (
    lattice_shape,
    one_of,
    positive_array,
    positive_number,
    sides_of,
    whole_number,
)

USUAL_START = "matched"
_MOST_RADII = 2000
# Host memory for tables, exact covariances and one field in flight.
HOST_BYTES_PER_CELL = 120

# A bound on one float32 update's relative bias: two rounded coefficients, and the sampler's own.
_FLOAT32_BIAS = 2e-7


@dataclass(frozen=True)
class Settings:
    """Build these with `checked_settings`. Each is named as `simulate` names it."""

    model: Model
    shape: tuple[int, ...]
    spacing: float
    boundary: str
    start: str
    tolerance: float
    sweeps: int | None
    update: str
    dtype: str
    plan: Plan

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def cell_mean(self) -> float:
        return self.model.density * self.spacing**self.model.dim


def checked_settings(
    model: Model, shape: Any, usual_start: str = USUAL_START, /, **options: Unpack[SamplerOptions]
) -> Settings:
    """`usual_start` is the start where none is named, and nothing calls for the plain chain."""
    given: dict[str, Any] = {**defaults(SamplerOptions), **options}
    if not isinstance(model, Model):
        raise InputError(f"model = {model!r} is not a model: build one with theory.Model(...).")
    if model.dim > 3:
        raise InputError(f"dim = {model.dim} cannot be simulated: choose 1, 2 or 3.")
    shape = lattice_shape(shape, model.dim)
    spacing = positive_number("spacing", given["spacing"])
    if not 1e-6 <= model.correlation_length / spacing <= 1e7:
        raise InputError(
            f"lambda = {model.correlation_length:g} is too far from spacing = {spacing:g}: choose "
            "a spacing that makes it between 1e-6 and 1e7 cells."
        )
    tolerance = positive_number("tolerance", given["tolerance"])
    if not 1e-5 <= tolerance <= 0.5:
        raise InputError(f"tolerance = {tolerance} is not allowed: choose from 1e-5 to 0.5.")
    sweeps = None if given["sweeps"] is None else whole_number("sweeps", given["sweeps"])
    update = one_of("update", given["update"], ("checkerboard", "synchronous"))
    synchronous = update == "synchronous"
    start = given["start"]
    if start is None:
        start = "paper" if sweeps or synchronous else usual_start
    start = one_of("start", start, ("matched", "cascade", "paper"))
    if start != "paper" and synchronous:
        raise InputError("update = 'synchronous' has no cascade: leave out start, or say 'paper'.")
    boundary = one_of("boundary", given["boundary"], ("periodic", "open"))
    periodic = boundary == "periodic"

    require_room(shape, "Choose a smaller shape or a coarser spacing.")
    slow = "Planning this run may take minutes. A wider tolerance, or fewer sweeps, is quicker."
    with said_if_slow(slow):
        plan = _plan(
            Planner(model, shape, spacing, periodic, tolerance), start, sweeps, synchronous
        )
    largest = max(plan.levels, key=lambda level: level.cells)
    remedy = "That includes the open boundary's margin: use start='matched', or a wider tolerance."
    require_room(largest.shape, remedy)
    if (steps := sum(level.sweeps for level in plan.levels)) >= COUNTER_LIMIT:
        raise InputError(f"{steps:.3g} sweeps are too many to run: use start='matched' alone.")
    dtype = _checked_dtype(given["dtype"], model, plan, tolerance)
    return Settings(
        model=model,
        shape=shape,
        spacing=spacing,
        boundary=boundary,
        start=start,
        tolerance=tolerance,
        sweeps=sweeps,
        update=update,
        dtype=dtype,
        plan=plan,
    )


def warn_about_scales(settings: Settings, stacklevel: int = 3) -> None:
    length, spacing = settings.model.correlation_length, settings.spacing
    side = min((side for side in settings.shape if side > 1), default=1) * spacing
    warn = partial(warnings.warn, category=LatticeWarning, stacklevel=stacklevel)
    if length < 3 * spacing:
        warn(
            f"lambda = {length:.3g} is not well above the spacing, {spacing:g}, so the lattice "
            "will differ from the continuum theory. Use a finer spacing."
        )
    if settings.periodic and length > side / 6:
        warn(
            f"lambda = {length:.3g} is not well below the torus's side, {side:g}, so correlations "
            "wrap round. Use a larger shape, or boundary='open'."
        )


def checked_realisations(realisations: int, first: int = 0) -> int:
    count = whole_number("realisations", realisations)
    if first + count >= COUNTER_LIMIT:
        asked = f"realisations = {count}" + f" from first = {first}" * bool(first)
        raise InputError(f"{asked} goes too far: they are numbered below 2**32.")
    return count


def checked_radii(radii: Any, settings: Settings) -> tuple[float, ...]:
    return radii_within(radii, settings.shape, settings.spacing)


def radii_within(radii: Any, shape: tuple[int, ...], spacing: float) -> tuple[float, ...]:
    """Sorted radii. By default they double from 2 cells up to a quarter of the shortest side."""
    side = min(shape)
    if radii is None:
        return tuple(spacing * 2**power for power in range(1, 8) if 2**power <= side / 4)
    values = np.unique(positive_array("radius", radii, or_zero=True)).tolist()
    require_few_radii(len(values))
    if values and 2 * disc_reach(values[-1] / spacing) + 1 > side:
        raise InputError(
            f"A disc of radius {values[-1]:g} is wider than the lattice, whose shortest side is "
            f"{side * spacing:g}. Use radii up to {(side - 1) // 2 * spacing:g}, or a larger shape."
        )
    return tuple(values)


def require_few_radii(count: int) -> None:
    if count > _MOST_RADII:
        raise InputError(
            f"{count:,} radii are too many: give at most {_MOST_RADII:,}. A few dozen, evenly "
            "spaced in their logarithm, draw a smooth curve."
        )


def in_words(shape: Any) -> str:
    sides = sides_of(shape)
    kind = ("one-dimensional chain", "two-dimensional lattice", "three-dimensional lattice")
    return f"a {kind[len(sides) - 1]} of {' x '.join(map(str, sides))} cells"


def require_room(shape: tuple[int, ...], remedy: str) -> None:
    cells, name = math.prod(shape), "x".join(map(str, shape))
    needed, free = cells * HOST_BYTES_PER_CELL, available_memory()
    if needed > free:
        raise InputError(
            f"A {name} lattice needs about {format_bytes(needed)} of memory, and "
            f"{format_bytes(free)} is free. {remedy}"
        )
    if cells >= COUNTER_LIMIT:
        raise InputError(f"A {name} lattice has 2**32 sites or more, which is too many. {remedy}")


@lru_cache(maxsize=256)
def _plan(planner: Planner, start: str, sweeps: int | None, synchronous: bool) -> Plan:
    if start == "paper":
        return planner.chain(sweeps, synchronous)
    return planner.matched(sweeps) if start == "matched" else planner.cascade(sweeps)


def _checked_dtype(dtype: Any, model: Model, plan: Plan, tolerance: float) -> str:
    names = {np.float32: "float32", np.float64: "float64", float: "float64", None: "auto"}
    name = dtype.name if isinstance(dtype, np.dtype) else dtype
    name = next((known for kind, known in names.items() if kind is name), name)
    if (name := one_of("dtype", name, ("auto", "float32", "float64"))) == "float64":
        return name
    obstacle = _float32_obstacle(model, plan, tolerance)
    if obstacle and name == "float32":
        raise InputError(f"dtype = 'float32' will not do: {obstacle}. Use float64, or auto.")
    return "float64" if obstacle else "float32"


def _float32_obstacle(model: Model, plan: Plan, tolerance: float) -> str:
    drift = 0.0
    for level in plan.levels:
        rule, mean = level.rule, model.density * math.prod(level.spacing)
        if not all(1e-25 < number < 1e25 for number in (rule.source, rule.scale, mean)):
            return "the abundances are too near the ends of its range"
        # Each half-sweep's bias lasts until the chain forgets it.
        drift += _FLOAT32_BIAS * min(2 * level.sweeps, model.sigma**2 / (model.mu * rule.scale))
    if drift > tolerance / 4:
        return f"rounding could move the mean by {drift:.2g}, against a tolerance of {tolerance:g}"
    if mean / rule.scale * _FLOAT32_BIAS**2 > tolerance / 100:
        return "the fluctuations are too small beside the mean"
    return ""
