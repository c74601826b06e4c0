"""Everything that decides which fields a seed gives, checked before any work starts."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Unpack

import numpy as np

from lattice_gpu.ensemble.settings.inputs import Inputs, checked_inputs, require_room
from lattice_gpu.ensemble.settings.precision import checked_dtype
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.options.declaring import defaults
from lattice_gpu.options.runs import USUAL_DEFAULTS, SamplerOptions
from lattice_gpu.progress import said_if_slow
from lattice_gpu.sampling.scheme import Scheme, plan_scheme
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stationary.planner import Planner
from lattice_gpu.sampling.stationary.presence import presence_error, with_ending
from lattice_gpu.sampling.stepping.laws import LAWS, StepLaw
from lattice_gpu.sampling.streams import COUNTER_LIMIT
from theory import Community, Model
from theory.solutions.problem import Problem
from theory.validation import one_of, positive_number, whole_number

LEAST_TOLERANCE = 1e-5
_MOST_HALVINGS = 20


@dataclass(frozen=True, eq=False)
class Settings(Inputs):
    """A problem with its sampler's options and its scheme, as `checked_settings` makes it."""

    start: str
    tolerance: float
    sweeps: int | None
    update: str
    dtype: str
    time_step: float | None
    step_law: str
    halvings: int | None
    scheme: Scheme

    @property
    def plan(self) -> Plan:
        return self.scheme.plan

    @cached_property
    def options(self) -> dict[str, Any]:
        """Give the options as they are recorded, without those that are not used."""
        options = {name: self.recorded(name) for name in defaults(SamplerOptions)}
        return {key: one for key, one in options.items() if one is not None or key == "sweeps"}

    @property
    def record(self) -> dict[str, Any]:
        """Give the numbers of sweeps and time steps, and their errors."""
        plan, scheme, burn_in_error = (
            self.plan,
            self.scheme,
            self.scheme.epochs[0].schedule.burn_in_error,
        )
        record = {
            "sweeps": plan.final_sweeps,
            "variance_error": plan.variance_error if plan.levels else burn_in_error,
            "wave_error": plan.wave_error if plan.levels else burn_in_error,
            "presence_error": scheme.presence_error,
        }
        if scheme.stepped:
            record |= {"time_steps": scheme.steps, "step_error": scheme.step_error}
        if self.problem.lack_of_stationary_law:
            record["longest_step"] = max(one.schedule.longest_step for one in scheme.epochs)
        return record


def checked_settings(
    model: Model | Community,
    shape: Any,
    usual: Mapping[str, str] = USUAL_DEFAULTS,
    /,
    **options: Unpack[SamplerOptions],
) -> Settings:
    """Check and plan a run. `usual` has the start and the step law for a call that names none."""
    return settings_for(checked_inputs(model, shape, options), options, usual)


def settings_for(
    inputs: Inputs, options: Mapping[str, Any], usual: Mapping[str, str] = USUAL_DEFAULTS
) -> Settings:
    """Check the sampler's own options, and plan how a problem is sampled."""
    given: dict[str, Any] = {**defaults(SamplerOptions), **options}
    tolerance = positive_number("tolerance", given["tolerance"])
    if not LEAST_TOLERANCE <= tolerance <= 0.5:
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
    if synchronous and not inputs.problem.is_snapshot:
        raise InputError("update = 'synchronous' has no time, walls or landscape. Leave it out.")
    step = None if given["time_step"] is None else positive_number("time_step", given["time_step"])
    if step and not (inputs.times or inputs.landscape):
        raise InputError("time_step has no steps to set. Give times too, or leave it out.")
    law = usual["step_law"] if given["step_law"] is None else given["step_law"]
    law = one_of("step_law", law, tuple(LAWS))
    halvings = _checked_halvings(given["halvings"], inputs.problem)
    if law == "gamma" and (lack := inputs.problem.lack_of_stationary_law):
        if given["step_law"] is not None:
            raise InputError(f"step_law = 'gamma' will not do, since {lack}. Leave it out.")
        law = USUAL_DEFAULTS["step_law"]

    def plan_for(model: Model, shape: tuple[int, ...], periodic: bool) -> Plan:
        require_room(shape, "That is what the boundary needs. Choose a coarser spacing.")
        planner = Planner(model, shape, inputs.spacing, periodic, tolerance)
        return _checked_plan(_plan(planner, start, sweeps, synchronous, LAWS[law]))

    slow = "Planning this run may take minutes. A wider tolerance, or fewer sweeps, is quicker."
    with said_if_slow(slow):
        scheme = plan_scheme(inputs.problem, plan_for, tolerance, step, LAWS[law], halvings or 0)
    is_start_named = sweeps or start not in (usual["start"], USUAL_DEFAULTS["start"])
    if is_start_named and not scheme.plan.levels:
        raise InputError(
            "start and sweeps say how the stationary state of an unbroken lattice is reached, and "
            "this run does not need it. Leave them out: tolerance and time_step set its steps."
        )
    stated = {field.name: getattr(inputs, field.name) for field in fields(Inputs)}
    return Settings(
        **stated, start=start, tolerance=tolerance, sweeps=sweeps, update=update,
        dtype=checked_dtype(given["dtype"], scheme, tolerance), time_step=step, step_law=law,
        halvings=halvings, scheme=scheme,
    )  # fmt: skip


def _checked_halvings(given: Any, problem: Problem) -> int | None:
    halvings = 0 if given is None else whole_number("halvings", given, least=0)
    if halvings and not problem.lack_of_stationary_law:
        raise InputError(
            "halvings checks steps whose error is not computed, and this run records its own as "
            "step_error. Leave it out, and set tolerance."
        )
    if halvings > _MOST_HALVINGS:
        raise InputError(f"halvings = {halvings} would never end. Give at most {_MOST_HALVINGS}.")
    return halvings or None


def checked_realisations(realisations: int | None, first: int = 0) -> int:
    if realisations is None:
        raise InputError("Say how many fields to sample, as with realisations=100.")
    count = whole_number("realisations", realisations)
    if first + count >= COUNTER_LIMIT:
        asked = f"realisations = {count}" + f" from first = {first}" * bool(first)
        raise InputError(f"{asked} goes too far: they are numbered below 2**32.")
    return count


def in_whole_communities(settings: Settings, realisations: int, stacklevel: int) -> int:
    """Raise the realisations to a multiple of the species, so that each has as many fields."""
    species = max(len(settings.plan.species), settings.problem.together)
    rounded = checked_realisations(math.ceil(realisations / species) * species)
    if rounded != realisations:
        message = (
            f"Each of the {species:,} species needs the same number of fields, so realisations = "
            f"{realisations:,} is raised to {rounded:,}."
        )
        message += " Standard errors need two of each." * (rounded == species)
        warnings.warn(message, LatticeWarning, stacklevel=stacklevel + 1)
    return rounded


def require_a_start_each(settings: Settings, realisations: int) -> None:
    initial = settings.initial
    shapes = (settings.shape, (realisations, *settings.shape))
    if isinstance(initial, np.ndarray) and initial.shape not in shapes:
        raise InputError(
            f"initial holds {len(initial):,} fields, and realisations = {realisations:,}. Give "
            "one field for all, or one for each."
        )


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
    planner: Planner, start: str, sweeps: int | None, synchronous: bool, law: StepLaw
) -> Plan:
    """Plan a stationary start. Sweeps that are asked for by number get no steps after them."""

    def sweep(planner: Planner) -> Plan:
        if start == "paper":
            return planner.chain(sweeps, synchronous)
        return planner.matched(sweeps) if start == "matched" else planner.cascade(sweeps)

    may_end = law.draws_poisson and not (sweeps or synchronous)
    plan = with_ending(planner, sweep) if may_end else sweep(planner)
    return replace(plan, presence_error=presence_error(planner.model, plan))
