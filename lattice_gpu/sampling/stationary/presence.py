"""A plan's error in presence, and the short time steps that mend it.

Presence is 1 - exp(-psi), where E exp(-N) = exp(-psi). For a rare species that is psi itself, so
the relative error in psi is the worst case. The region is the whole lattice. Its weight u is then
one number for each colour, and the chain's exact transform is a recursion in two numbers.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from lattice_gpu.sampling.stationary.plan import Ending, Level, Plan, Rule
from lattice_gpu.sampling.stationary.planner import Planner
from lattice_gpu.sampling.stepping.planner import open_margin
from lattice_gpu.sampling.stepping.presence import PRESENCE_TOLERANCES
from lattice_gpu.sampling.stepping.schedule import EqualSteps, substeps_in
from lattice_gpu.sampling.stepping.step_control import shortening_steps
from theory import Model

# After this many sweeps u is so small that the chain follows the equation.
_FOLLOWED_SWEEPS = 2**14
# In three dimensions a small disc's error does not fall as lambda grows, and the whole's does. It
# is up to this share of the whole's at a lambda of this many cells.
_DISC_SHARE, _DISC_LENGTH = 0.65, 3.0
# An odd side's seam counts as this many rows of doubled error, and by a factor less on each coarser
# level, up to a limit.
_SEAM_WIDTH, _COARSER_SEAM, _SEAM_LIMIT = 0.5, 0.25, 0.25


def presence_error(model: Model, plan: Plan) -> float:
    """Give the worst relative error of any region's presence."""
    if plan.synchronous:
        return math.nan
    error, last = _error_in_whole(model, plan), plan.levels[-1]
    length = _DISC_LENGTH * last.spacing[0]
    if sum(side > 1 for side in last.shape) == 3 and model.correlation_length > length:
        nearby = replace(model, mu=model.D / length**2)
        rule = Rule.for_lattice(nearby, last.shape, last.spacing)
        chain = replace(plan, levels=(Level(last.shape, last.spacing, rule, sweeps=500),))
        error = max(error, _DISC_SHARE * _error_in_whole(nearby, chain))
    seams = sum(
        _SEAM_WIDTH / side * _COARSER_SEAM**depth
        for depth, level in enumerate(reversed(plan.levels[1:]))
        for side in level.shape
        if side % 2 and side > 1
    )
    return error * (1 + min(seams, _SEAM_LIMIT))


def with_ending(planner: Planner, sweep: Callable[[Planner], Plan]) -> Plan:
    """Give the plan that `sweep` makes, with short time steps after it if presence needs them."""
    model, limit = planner.model, PRESENCE_TOLERANCES * planner.tolerance
    plan = sweep(planner)
    if presence_error(model, plan) <= limit:
        return plan
    fastest, count = model.sigma**2 / plan.levels[-1].rule.scale, 2
    while True:
        ending = Ending(model, planner.periodic, 0, shortening_steps(count, fastest)[::-1])
        # Half the limit costs only a few steps more. The error falls as 1 / count.
        if presence_error(model, replace(plan, ending=ending)) <= limit / 2 or count > 1 / limit:
            break
        count = math.ceil(1.25 * count)
    if planner.periodic:
        return replace(plan, ending=ending)
    margin = open_margin(model, planner.spacing, sum(ending.steps), planner.tolerance)
    wider = sweep(replace(planner, shape=tuple(side + 2 * margin for side in planner.shape)))
    return replace(
        wider,
        shape=planner.shape,
        margins=tuple(own + margin for own in wider.margins),
        ending=ending._replace(margin=margin),
    )


def _error_in_whole(model: Model, plan: Plan) -> float:
    """Give the relative error in the whole lattice's psi, by running the transform backwards.

    Every side is taken as even, and psi is for unit volume.
    """
    u, psi = [1.0, 1.0], 0.0

    def undo(colour: int, rule: Rule, volume: float, own: float = 0.0) -> None:
        """Undo the draw n' = scale * Gamma(source + weights . neighbours + Poisson(own * n))."""
        nonlocal psi
        scaled = rule.scale * u[colour]
        psi += rule.source * math.log1p(scaled) / volume / 2
        u[1 - colour] += 2 * sum(rule.weights) * math.log1p(scaled)
        u[colour] = own * scaled / (1 + scaled)

    noise, last = model.sigma**2, plan.levels[-1]
    stretches = [EqualSteps(step, 1) for step in plan.ending.steps] if plan.ending else []
    for colour, duration in reversed(list(substeps_in(stretches, 2))):
        assert duration
        lost = noise / last.rule.scale * duration / 2
        rule = replace(last.rule, scale=noise * duration / (1 + lost))
        undo(colour, rule, math.prod(last.spacing), (1 - lost) / (noise * duration))

    for level in reversed(plan.levels):
        volume, followed = math.prod(level.spacing), min(level.sweeps, _FOLLOWED_SWEEPS)
        for sweep in reversed(range(followed)):
            undo(1, level.rule, volume)
            undo(0, level.rule if sweep else level.first_rule, volume)
        if followed < level.sweeps:
            # The solution of u' = -mu u - sigma^2 u^2, for the mean of the two colours.
            decay = model.mu * 2 * (level.sweeps - followed) * level.rule.scale / noise
            scaled = -noise / model.mu * math.expm1(-decay) * u[1] / 2
            psi += model.b / noise * math.log1p(scaled)
            u[1] *= math.exp(-decay) / (1 + scaled)
        if level.splits:
            u[:] = [sum(u) / 2] * 2
    return abs(psi / (model.b / noise * math.log1p(noise / model.mu)) - 1)
