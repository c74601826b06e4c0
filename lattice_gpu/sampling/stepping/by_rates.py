"""Time steps for a model with no known stationary state, chosen from its rates and its noise.

No recursion gives their error, so none is recorded. `scripts/nonlinear_accuracy.py` measures it.
Omega is the greatest rate at which a cell's draw loses individuals, which is mostly by hopping.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.stepping.planner import require_few_steps, require_short_step
from lattice_gpu.sampling.stepping.schedule import (
    EqualSteps,
    Schedule,
    Sweeps,
    joined_sweeps,
    make_schedule,
    substeps_in,
)
from theory.community import relative_rates
from theory.solutions.problem import Epoch, Problem

# The errors are of second order, so each of these is multiplied by the root of the tolerance.
# The longest step, times the geometric mean of the reaction's rate and the fastest rate.
_LONGEST = 4.0
# The first step, times Omega: on level ground, and where the cells' losses differ.
_FIRST, _FIRST_IF_UNEVEN = 1.5, 1.0
# The step over the field's age, while competition thins out a crowded start.
_THINNING = 3.0
# A term's own rates are not known, so a run that has one takes at least 1 / this many steps.
_TERM_SHARE = 0.1
# How often the last step before an output is halved, to let a dying field's faint traces end.
_LAST_HALVINGS = 6


def plan_by_rates(
    problem: Problem,
    epoch: Epoch[ColouredDomain],
    first_number: int,
    tolerance: float,
    time_step: float | None,
    halvings: int,
) -> Schedule:
    """Plan an epoch's steps, which have the logistic flow, and halve them so many times."""
    domain, noise = epoch.domain, epoch.domain.model.sigma**2
    fastest = max(float(domain.loss.max()) - domain.least_mu, 1e-300)
    require_short_step(time_step, fastest)
    usual = _limit(problem, domain, fastest, tolerance)
    limit = (lambda _: time_step) if time_step else usual
    longest = limit(math.inf)
    require_few_steps(epoch.stops[-1] / longest * 2**halvings + first_number, longest)
    intervals = [
        [EqualSteps(step / 2**halvings, count * 2**halvings) for step, count in _fill(*ends, limit)]
        for ends in pairwise([0.0, *epoch.stops])
    ]
    # Presence under strong noise is like survival, in that it hangs on what is almost gone.
    ends_finely = problem.can_die_out or (not time_step and noise * longest > 1)
    # Long steps have a critical point of their own, which finer ones at each output would blur.
    ends_finely &= longest <= usual(math.inf)
    lay_out = partial(_sweeps, problem.term is not None, _LAST_HALVINGS * ends_finely)
    schedule = make_schedule(domain, intervals, first_number, lay_out=lay_out)
    require_few_steps(schedule.numbers_used, longest)
    schedule = replace(schedule, logistic=True, grows_outside=problem.term is not None)
    return replace(schedule, ends_finely=ends_finely, step_error=math.nan, presence_error=math.nan)


def _limit(
    problem: Problem, domain: ColouredDomain, fastest: float, tolerance: float
) -> Callable[[float], float]:
    """Give the longest step as a function of the time since the epoch's start."""
    model, root = domain.model, math.sqrt(tolerance)
    crowding = model.competition / domain.spacing**model.dim
    supply = domain.supply.max() * relative_rates(problem.species)[0].max()
    mu = np.abs(model.mu if domain.mu is None else domain.gather(domain.mu)).max()
    # The rate of return to the carrying capacity, and that at which noise makes a cell crowded.
    reaction = math.sqrt(mu**2 + 4 * crowding * supply) + math.sqrt(crowding) * model.sigma
    longest = 2 / fastest
    if reaction:
        longest = min(longest, _LONGEST * root / math.sqrt(reaction * (reaction + fastest)))
    if problem.term is not None:
        duration = problem.output_times[-1] or math.inf
        longest = min(longest, _LONGEST * root / fastest, _TERM_SHARE * root * duration)
    first = (_FIRST_IF_UNEVEN if domain.absorbing or domain.mu is not None else _FIRST) * root
    crowded = crowding * float(problem.starts.max())

    def limit(age: float) -> float:
        # A rough field changes on the scale of its age, as in `StepControl`.
        spreading = first * math.sqrt(1 + fastest * age) / fastest
        thinning = _THINNING * root * (age + 1 / crowded) if crowded else math.inf
        return min(longest, spreading, thinning)

    return limit


def _fill(start: float, stop: float, limit: Callable[[float], float]) -> list[EqualSteps]:
    """Fill the time between two outputs with equal steps, which lengthen as the age doubles."""
    stretches = []
    while start < stop:
        step = limit(start)
        end = 2 * (start + step)
        end = stop if step == limit(math.inf) or end > stop - step else end
        count = max(math.ceil((end - start) / step * (1 - 1e-12)), 1)
        stretches.append(EqualSteps((end - start) / count, count))
        start = end
    return stretches


def _sweeps(
    are_apart: bool, last_halvings: int, stretches: Sequence[EqualSteps], colours: int
) -> Sweeps:
    """Yield the substeps from one stop to the next, with the last step cut into ever shorter ones.

    Steps that `are_apart` share no substep, so that a term can go between them.
    """
    if not stretches:
        return
    *early, (step, count) = stretches
    early += [EqualSteps(step, count - 1)] * (count > 1)
    parts = [step / 2**halving for halving in (*range(1, last_halvings + 1), last_halvings)]
    last = [EqualSteps(part, 1) for part in parts]
    if not are_apart:
        yield from joined_sweeps(early + last, colours)
        return
    for step, count in early:
        yield list(substeps_in([EqualSteps(step, 1)], colours)), count
    yield list(substeps_in(last, colours)), 1
