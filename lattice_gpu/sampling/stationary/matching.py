"""The first half-sweep on a level, which makes up for what splitting the cells smoothed away.

A split acts on long modes like a moment of diffusion with no birth, death or immigration. Giving
the first half-sweep that much more of those three leaves the stationary state as it was.
docs/methods.md derives the amounts.
"""

import math
from dataclasses import replace
from itertools import pairwise
from statistics import fmean

from lattice_gpu.sampling.splits import SmoothSplit
from lattice_gpu.sampling.stationary.plan import Level, Plan, Rule
from theory import Model

# The derivation is for many sweeps. With s of them, the noise and the turnover are less by these
# over s. There is a row for each number of axes, with a pair for each level from the finest; the
# last repeats. They were fitted to the exact errors of discs, modes and presence together.
# Stored runs depend on them.
_SHORTFALLS = {
    1: ((0.0, 0.25), (-1.15, -0.85), (-0.9, -0.25), (-0.9, -0.25)),
    2: ((1.0, 1.8), (-1.4, -1.45), (-0.95, -0.15), (-2.5, 0.7)),
    3: ((1.65, 2.35), (-0.7, -0.5), (2.3, 2.5), (1.0, 1.0)),
}
# An axis counts if its longest mode keeps this share of its variance through the level's sweeps.
_SURVIVAL = 0.02


def matched_plan(model: Model, plan: Plan) -> Plan:
    """Give a plan smooth splits, and opening rules that match them, on the same lattices."""
    levels = list(plan.levels)
    for index, (before, level) in enumerate(pairwise(plan.levels), 1):
        if level.splits:
            splits = tuple(
                SmoothSplit(split.parents, split.children, split.offset, period=side)
                for split, side in zip(level.splits, before.shape, strict=True)
            )
            level = replace(level, splits=splits)
            depth = len(levels) - 1 - index
            levels[index] = replace(level, opening=_opening_rule(model, level, depth))
    return replace(plan, levels=tuple(levels))


def _opening_rule(model: Model, level: Level, depth: int) -> Rule:
    """Give the level's rule more noise, and faster death and immigration, with the same mean."""
    axes = _axes_with_long_modes(level)
    turnover, noise = 0.0, 0.25
    if axes:
        weights, splits = level.rule.weights, level.splits
        # The variance, in cells, of how far the split moves an individual along an axis.
        spread = fmean(1 / 12 + (splits[a].children / splits[a].parents) ** 2 / 6 for a in axes)
        # A coarser lattice has too much variance already. This is midway over the directions.
        surplus = (1 + 1 / len(axes)) / 8
        moment = (spread - surplus) * sum(weights) / fmean(weights[axis] for axis in axes)
        less_noise, less_turnover = _SHORTFALLS[len(axes)][min(depth, 3)]
        noise += moment - less_noise / level.sweeps
        turnover = max(moment - less_turnover / level.sweeps, 0)
    rule, faster = level.rule, 1 + turnover
    loss = 2 * sum(rule.weights) + faster * model.mu / model.sigma**2
    louder = 1 + max(noise, 0)
    return Rule(
        source=rule.source * faster / louder,
        weights=tuple(weight / louder for weight in rule.weights),
        scale=louder / loss,
    )


def _axes_with_long_modes(level: Level) -> list[int]:
    """List the axes that have long modes. A narrow lattice acts as if it had fewer axes."""
    axes, hopping = [], sum(level.rule.weights)
    for axis, (side, weight) in enumerate(zip(level.shape, level.rule.weights, strict=True)):
        kept = 1 - weight / hopping * (1 - math.cos(2 * math.pi / side))
        if side > 2 and abs(kept) ** (4 * level.sweeps) > _SURVIVAL:
            axes.append(axis)
    return axes
