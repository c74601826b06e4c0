"""Warnings that a run's lattice or its time steps will show in the result."""

import math
import warnings
from collections.abc import Iterator
from itertools import chain

import numpy as np

from lattice_gpu.ensemble.settings.checking import LEAST_TOLERANCE, Settings, settings_for
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.progress import said_if_slow
from lattice_gpu.sampling.stepping.fronts import LEAST_PRESENCE, RESOLUTION
from lattice_gpu.sampling.stepping.presence import PRESENCE_TOLERANCES
from theory.solutions.edges import excess_over_fine_cells
from theory.solutions.problem import Problem

# Below this sigma^2 / Omega, gamma steps get presence right to a percent or so.
_WEAK_NOISE = 0.5
# A front's error stays a multiple of the tolerance, so its limit goes no lower than the default's.
_LEAST_FRONT_LIMIT = 0.02
_TOLERANCES = [float(f"{digit}e-{power}") for power in range(1, 6) for digit in (5, 2, 1)]
# A smaller share of the individuals is no effect of the edges to speak of.
_SLIGHT = 0.01


def warn_about_scales(settings: Settings, stacklevel: int = 3) -> None:
    doubts = [*_doubts_about_spacing(settings), *_doubts_about_steps(settings)]
    doubts += [*_doubts_about_front(settings), *doubts_about_edges(settings.problem)]
    for doubt in chain(doubts, _doubts_about_torus(settings)):
        warnings.warn(doubt, LatticeWarning, stacklevel=stacklevel)


def _doubts_about_spacing(settings: Settings) -> Iterator[str]:
    if settings.problem.lack_of_stationary_law:
        return
    if (length := settings.model.correlation_length) < 3 * settings.spacing:
        yield (
            f"lambda = {length:.3g} is not well above the spacing, {settings.spacing:g}, so the "
            "lattice will differ from the continuum theory. Use a finer spacing."
        )


def _doubts_about_torus(settings: Settings) -> Iterator[str]:
    if settings.problem.lack_of_stationary_law:
        return
    length = settings.model.correlation_length
    side = min((side for side in settings.shape if side > 1), default=1) * settings.spacing
    if isinstance(settings.initial, np.ndarray) and settings.times:
        # From a given field, correlations have had only so long to spread.
        spread = math.sqrt(2 * settings.model.D * settings.times[-1])
        if min(length, spread) <= side / 6:
            return
    if settings.periodic and length > side / 6:
        may_open = settings.landscape is None and settings.initial is None
        remedy = "a larger shape, or boundary='open'" if may_open else "boundary='closed'"
        yield (
            f"lambda = {length:.3g} is not well below the torus's side, {side:g}, so correlations "
            f"wrap round. Use {remedy}."
        )


def _doubts_about_steps(settings: Settings) -> Iterator[str]:
    scheme, error = settings.scheme, settings.plan.presence_error
    limit = PRESENCE_TOLERANCES * settings.tolerance
    remedy = "Without it, the steps adapt to meet the tolerance."
    if step := settings.time_step:
        cause = f"Equal steps of time_step = {step:g} leave an error of"
        if scheme.step_error > settings.tolerance:
            yield f"{cause} {scheme.step_error:.1%}. {remedy}"
        if settings.problem.can_die_out and not all(
            one.schedule.ends_finely for one in scheme.epochs
        ):
            yield (
                f"time_step = {step:g} is longer than the default steps. So survival is too high, "
                "by the fields that die within the last two steps or so before each time."
            )
        if (worst := max(one.schedule.presence_error for one in scheme.epochs)) > limit:
            yield f"{cause} {worst:.1%} in a rare species' presence. {remedy}"
    domain, is_wrong = scheme.epochs[-1].schedule.domain, error > limit
    if scheme.steps:
        is_wrong = domain.model.sigma**2 > _WEAK_NOISE * float(domain.loss.min())
    if settings.step_law == "gamma" and is_wrong and not settings.sweeps:
        yield (
            "This run has step_law = 'gamma', which a stored run keeps, and its noise is strong. "
            "So a rare species' presence may be too high by "
            f"{'10% or more' if scheme.steps else format(error, '.1%')}. For the right value, "
            "run it anew with step_law = 'poisson-gamma'."
        )


def _doubts_about_front(settings: Settings) -> Iterator[str]:
    limit = max(PRESENCE_TOLERANCES * settings.tolerance, _LEAST_FRONT_LIMIT)
    with said_if_slow("Finding the error at the front of the initial field may take minutes."):
        if (error := settings.scheme.front_error) <= limit:
            return
        tolerance = _tolerance_for_front(settings, error, limit)
    remedy = "No tolerance mends that, so do not trust presence beyond the bulk of the field."
    if tolerance:
        remedy = (
            f"tolerance = {tolerance:g} (--tolerance {tolerance:g}) brings it within {limit:.0%}"
        )
        remedy += ", with no time_step." if settings.time_step else "."
    if (reach := RESOLUTION * settings.problem.starts.max()) > LEAST_PRESENCE:
        remedy += f" Cells with a mean under {reach:.2g} could not be checked, and may be worse."
    yield (
        f"At the front of the spreading field, presence is off by up to {error:.1%} in cells where "
        f"it is over {LEAST_PRESENCE:.0%}. The means there are off too. {remedy}"
    )


def _tolerance_for_front(settings: Settings, error: float, limit: float) -> float | None:
    """Plan the run at tighter tolerances, until one brings its front within the limit."""
    # The error is about in proportion to the tolerance, unless time_step set the steps.
    most = settings.tolerance * (1 if settings.time_step else min(2 * limit / error, 0.99))
    for tolerance in _TOLERANCES:
        if tolerance > max(most, LEAST_TOLERANCE):
            continue
        try:
            tighter = settings_for(settings, {"tolerance": tolerance})
        except InputError:
            break
        if (error := tighter.scheme.front_error) <= limit:
            return tolerance
        most = tolerance * 2 * limit / error
    return None


def doubts_about_edges(problem: Problem) -> Iterator[str]:
    """Yield a warning if the result depends on the size of the cells at absorbing edges."""
    if not (leaking := [one for one in problem.epochs if one.domain.absorbing]):
        return
    if problem.lack_of_stationary_law:
        yield (
            "With absorbing edges the result depends on the size of the cells, at first order. "
            "Compare it with a run at half the spacing."
        )
        return
    whole, worst = excess_over_fine_cells(leaking[-1].equations)
    if worst > _SLIGHT:
        fragment = f", and one fragment {worst:.0%} more" * (worst - whole > _SLIGHT)
        yield (
            f"With absorbing edges the result depends on the size of the cells. At a spacing of "
            f"{problem.domain.spacing:g} the habitat holds about {whole:.0%} more individuals in "
            f"the long run than on much finer cells{fragment}. Presence is higher too. Halving "
            "the spacing about halves that excess."
        )
