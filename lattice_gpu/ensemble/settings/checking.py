"""Everything that decides which fields a seed gives, checked before any work starts."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Unpack

import numpy as np

from lattice_gpu.ensemble.settings.inputs import (
    Initial,
    checked_initial,
    checked_landscape,
    checked_times,
    fitted_to_lattice,
    shape_to_use,
    spacing_to_use,
)
from lattice_gpu.ensemble.settings.precision import checked_dtype
from lattice_gpu.ensemble.settings.scene import Scene
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.landscapes.landscape import Landscape, digest_of
from lattice_gpu.machine import available_memory, format_bytes
from lattice_gpu.options import USUAL_DEFAULTS, SamplerOptions, defaults
from lattice_gpu.progress import said_if_slow
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stationary.planner import Planner
from lattice_gpu.sampling.stationary.presence import presence_error, with_ending
from lattice_gpu.sampling.stepping.planner import Evolution
from lattice_gpu.sampling.stepping.presence import PRESENCE_TOLERANCES
from lattice_gpu.sampling.streams import COUNTER_LIMIT
from theory import Model
from theory.validation import lattice_shape, one_of, positive_number, sides_of, whole_number

# Host memory for tables, exact covariances and one field in flight.
HOST_BYTES_PER_CELL = 120
# Below this sigma^2 / Omega, gamma steps get presence right to a percent or so.
_WEAK_NOISE = 0.5


@dataclass(frozen=True, eq=False)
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
    times: tuple[float, ...] | None
    initial: Initial
    time_step: float | None
    step_law: str
    landscape: Landscape | None
    plan: Plan
    # What follows the plan, if there are times, a landscape or walls.
    evolution: Evolution | None

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def cell_mean(self) -> float:
        return self.model.density * self.spacing**self.model.dim

    @property
    def output_shape(self) -> tuple[int, ...]:
        """Of one realisation."""
        return self.shape if self.times is None else (len(self.times), *self.shape)

    @property
    def presence_error(self) -> float:
        """NaN if it cannot be computed. The steps' error takes over from the plan's."""
        stepping = self.evolution.presence_error if self.evolution else 0.0
        return float(np.maximum(self.plan.presence_error, stepping))

    @property
    def has_steps(self) -> bool:
        return bool(self.plan.ending or (self.evolution and self.evolution.schedule.substeps))

    @cached_property
    def updates(self) -> int:
        """Site updates for one realisation. Handing over an output counts as one for each cell."""
        if self.evolution is None:
            return self.plan.updates
        return self.plan.updates + self.evolution.schedule.updates + math.prod(self.output_shape)

    @cached_property
    def options(self) -> dict[str, Any]:
        """As they are recorded: with a digest for an array, and without unused newer ones."""
        options = {name: getattr(self, name) for name in defaults(SamplerOptions)}
        if isinstance(self.initial, np.ndarray):
            options["initial"] = digest_of(self.initial)
        if land := self.landscape:
            options["landscape"] = digest_of(land.habitat, land.edges, land.b, land.mu)
        return {key: one for key, one in options.items() if one is not None or key == "sweeps"}

    @property
    def record(self) -> dict[str, Any]:
        """What the plan and the steps come to, and their errors."""
        plan, evolution = self.plan, self.evolution
        record = {
            "sweeps": plan.final_sweeps,
            "variance_error": plan.variance_error,
            "wave_error": plan.wave_error,
            "presence_error": self.presence_error,
        }
        if evolution and not plan.levels:
            record |= dict.fromkeys(("variance_error", "wave_error"), evolution.burn_in_error)
        if evolution:
            record |= {"time_steps": evolution.schedule.steps, "step_error": evolution.step_error}
        return record


def checked_settings(
    model: Model,
    shape: Any,
    usual: Mapping[str, str] = USUAL_DEFAULTS,
    /,
    **options: Unpack[SamplerOptions],
) -> Settings:
    """`usual` has the start and the step law where none is named or called for."""
    given: dict[str, Any] = {**defaults(SamplerOptions), **options}
    if not isinstance(model, Model):
        raise InputError(f"model = {model!r} is not a model: build one with theory.Model(...).")
    if model.dim > 3:
        raise InputError(f"dim = {model.dim} cannot be simulated: choose 1, 2 or 3.")
    landscape = checked_landscape(given["landscape"], model.dim)
    initial = checked_initial(given["initial"], landscape, options.get("spacing"))
    shape = lattice_shape(shape_to_use(shape, model.dim, landscape, initial), model.dim)
    initial = fitted_to_lattice(initial, shape, landscape)
    spacing = spacing_to_use(options.get("spacing"), landscape)
    longest = math.inf if isinstance(initial, np.ndarray) else 1e7
    if not 1e-6 <= model.correlation_length / spacing <= longest:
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
        start = "paper" if sweeps or synchronous else usual["start"]
    start = one_of("start", start, ("matched", "cascade", "paper"))
    if start != "paper" and synchronous:
        raise InputError("update = 'synchronous' has no cascade: leave out start, or say 'paper'.")
    boundary = options.get("boundary") or ("closed" if landscape else "periodic")
    boundary = one_of("boundary", boundary, ("periodic", "open", "closed"))
    times = checked_times(given["times"])
    step = None if given["time_step"] is None else positive_number("time_step", given["time_step"])
    law = usual["step_law"] if given["step_law"] is None else given["step_law"]
    law = one_of("step_law", law, ("poisson-gamma", "gamma"))
    poisson = law == "poisson-gamma"
    require_room(shape, "Choose a smaller shape or a coarser spacing.")

    def stationary(model: Model, shape: tuple[int, ...], periodic: bool) -> Plan:
        require_room(shape, "That is what the boundary needs. Choose a coarser spacing.")
        planner = Planner(model, shape, spacing, periodic, tolerance)
        return _checked_plan(_plan(planner, start, sweeps, synchronous, poisson))

    slow = "Planning this run may take minutes. A wider tolerance, or fewer sweeps, is quicker."
    with said_if_slow(slow):
        scene = Scene(model, shape, spacing, boundary, times, initial, step, poisson, landscape)
        plan, evolution = scene.planned(stationary, tolerance, synchronous)
    if not plan.levels and (sweeps or start not in (usual["start"], USUAL_DEFAULTS["start"])):
        raise InputError(
            "start and sweeps say how the stationary state of an unbroken lattice is reached, and "
            "this run does not need it. Leave them out: tolerance and time_step set its steps."
        )
    dtype = checked_dtype(given["dtype"], model, plan, evolution, tolerance)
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
        times=times,
        initial=initial,
        time_step=step,
        step_law=law,
        landscape=landscape,
        plan=plan,
        evolution=evolution,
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
    evolution = settings.evolution
    if settings.time_step and evolution and evolution.step_error > settings.tolerance:
        warn(
            f"Equal steps of time_step = {settings.time_step:g} leave an error of "
            f"{evolution.step_error:.1%}. Without it, the steps adapt to meet the tolerance."
        )
    if doubt := _doubt_about_presence(settings):
        warn(doubt)
    if isinstance(settings.initial, np.ndarray) and settings.times:
        # From a given field, correlations have had only so long to spread.
        spread = math.sqrt(2 * settings.model.D * settings.times[-1])
        if min(length, spread) <= side / 6:
            return
    if settings.periodic and length > side / 6:
        may_open = settings.landscape is None and settings.initial is None
        remedy = "a larger shape, or boundary='open'" if may_open else "boundary='closed'"
        warn(
            f"lambda = {length:.3g} is not well below the torus's side, {side:g}, so correlations "
            f"wrap round. Use {remedy}."
        )


def _doubt_about_presence(settings: Settings) -> str:
    error, evolution = settings.presence_error, settings.evolution
    is_wrong = error > PRESENCE_TOLERANCES * settings.tolerance
    if settings.step_law == "gamma":
        has_steps = evolution is not None and settings.has_steps
        if evolution and has_steps:
            is_wrong = settings.model.sigma**2 > _WEAK_NOISE * evolution.domain.cells.loss.min()
        size = "10% or more" if has_steps else f"{error:.1%}"
        return (
            "This run has step_law = 'gamma', as runs stored before release 0.3 do, and its noise "
            f"is strong. So a rare species' presence may be too high by {size}. For the right "
            "value, run it anew with step_law = 'poisson-gamma'."
        ) * bool(is_wrong and not settings.sweeps)
    if is_wrong and settings.time_step:
        return (
            f"Equal steps of time_step = {settings.time_step:g} leave an error of {error:.1%} in "
            "a rare species' presence. Without it, the steps adapt to meet the tolerance."
        )
    return ""


def checked_realisations(realisations: int | None, first: int = 0) -> int:
    if realisations is None:
        raise InputError("Say how many fields to sample, as with realisations=100.")
    count = whole_number("realisations", realisations)
    if first + count >= COUNTER_LIMIT:
        asked = f"realisations = {count}" + f" from first = {first}" * bool(first)
        raise InputError(f"{asked} goes too far: they are numbered below 2**32.")
    return count


def require_a_start_each(settings: Settings, realisations: int) -> None:
    initial = settings.initial
    shapes = (settings.shape, (realisations, *settings.shape))
    if isinstance(initial, np.ndarray) and initial.shape not in shapes:
        raise InputError(
            f"initial holds {len(initial):,} fields, and realisations = {realisations:,}. Give "
            "one field for all, or one for each."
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


def _checked_plan(plan: Plan) -> Plan:
    largest = max(plan.levels, key=lambda level: level.cells)
    remedy = "That includes the open boundary's margin: use start='matched', or a wider tolerance."
    require_room(largest.shape, remedy)
    if plan.numbers_used >= COUNTER_LIMIT:
        raise InputError(
            f"{plan.all_sweeps:.3g} sweeps are too many to run: use start='matched' alone."
        )
    return plan


@lru_cache(maxsize=256)
def _plan(
    planner: Planner, start: str, sweeps: int | None, synchronous: bool, poisson: bool
) -> Plan:
    """Sweeps that are asked for by number are all that the plan has."""

    def sweep(planner: Planner) -> Plan:
        if start == "paper":
            return planner.chain(sweeps, synchronous)
        return planner.matched(sweeps) if start == "matched" else planner.cascade(sweeps)

    may_end = poisson and not (sweeps or synchronous)
    plan = with_ending(planner, sweep) if may_end else sweep(planner)
    return replace(plan, presence_error=presence_error(planner.model, plan))
