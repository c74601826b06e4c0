"""The Markov chain in array code: the definition that every kernel is tested against."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.sampling.colouring import colour_of, neighbours
from lattice_gpu.sampling.gamma import attempt_gamma, normal, reduce_to_gamma
from lattice_gpu.sampling.species import by_field
from lattice_gpu.sampling.splits import Split
from lattice_gpu.sampling.stationary.plan import Level, Plan
from lattice_gpu.sampling.stepping.schedule import (
    Pass,
    Schedule,
    StepRule,
    logistic_flow,
    poisson_gamma_terms,
    shape_and_scale,
    turns,
)
from lattice_gpu.sampling.streams import POISSON_ATTEMPT, threefry


def run_plan(
    xp: Any, plan: Plan, key: Sequence[Array], dtype: str, first_realisation: int, count: int
) -> Array:
    """Take `count` fields through the splits and the sweeps of each level of a plan."""
    factors = xp.asarray(plan.species.sweep_factors().astype(dtype))
    factors = by_field(xp, factors, first_realisation, count)
    fields = xp.zeros((count, *plan.levels[0].shape), dtype=getattr(xp, dtype))
    for step, level in plan.numbered():
        fields = share_out(xp, fields, level.splits, level.shape)
        fields = sweep_level(
            xp, fields, level, key, first_realisation, step, plan.synchronous, factors
        )
    return fields[(slice(None), *plan.window)]


def share_out(xp: Any, fields: Array, splits: Sequence[Split], shape: Sequence[int]) -> Array:
    """Give each cell of a finer lattice its share of the coarser one's individuals."""
    for axis in reversed(range(len(splits))):
        upright = (-1, *[1] * (len(shape) - 1 - axis))
        first, *others = (
            xp.take(fields * share, parent, axis=axis + 1)
            if isinstance(share, float)
            else xp.take(fields, parent, axis=axis + 1)
            * xp.reshape(xp.astype(share, fields.dtype), upright)
            for parent, share in splits[axis].shares(xp, xp.arange(shape[axis]))
        )
        fields = sum(others, first)
    return fields


def gamma_shapes(
    xp: Any, flat: Array, near: Sequence[Array], source: Any, weights: Sequence[Any]
) -> Array:
    """Give the shape of each site's next draw, from its neighbours along each axis."""
    total = 0.0
    for weight, before, after in zip(weights, near[::2], near[1::2], strict=True):
        total = total + (xp.take(flat, before) + xp.take(flat, after)) * weight
    return total + source


def draw_gamma(
    xp: Any, shapes: Array, key: Sequence[Array], counter: Sequence[Array], attempt: int = 0
) -> Array:
    """Draw gamma variates of unit scale. `counter` holds each one's site, realisation and step."""
    words = threefry(key, [*counter, xp.full_like(counter[0], attempt)])
    values, rejected = attempt_gamma(xp, shapes, words)
    if xp.any(rejected):
        again = [part[rejected] for part in counter]
        values[rejected] = draw_gamma(xp, shapes[rejected], key, again, attempt + 1)
    return values


def sweep_level(
    xp: Any,
    fields: Array,
    level: Level,
    key: Sequence[Array],
    first_realisation: int,
    first_step: int,
    synchronous: bool,
    factors: Array,
) -> Array:
    """Redraw the sites one colour at a time or, as the paper prints it, all at once.

    `factors` has each field's row of `Species.sweep_factors`.
    """
    flat = xp.reshape(fields, (-1,))
    colours = colour_of(level.shape) * (not synchronous)
    groups = []
    for colour in np.unique(colours):
        chosen = np.tile(colours.ravel() == colour, fields.shape[0])
        sites = np.flatnonzero(chosen)
        address = (sites % level.cells, sites // level.cells + first_realisation)
        counter = [xp.asarray(part.astype(np.uint32)) for part in address]
        near = neighbours(xp, xp.asarray(sites), level.shape)
        own = xp.take(factors, xp.asarray(sites // level.cells), axis=0)
        groups.append((int(colour), xp.asarray(chosen), near, counter, own))

    for sweep in range(level.sweeps):
        for number, chosen, near, counter, own in groups:
            rule, step = level.rule_at(sweep, number), xp.full_like(counter[0], first_step + sweep)
            scale, source, *weights = (own[:, i] * one for i, one in enumerate(rule.numbers))
            shapes = gamma_shapes(xp, flat, near, source, weights)
            flat[chosen] = draw_gamma(xp, shapes, key, [*counter, step]) * scale
    return xp.reshape(flat, fields.shape)


def run_passes(
    xp: Any,
    state: Array,
    schedule: Schedule,
    passes: Sequence[Pass],
    key: Sequence[Array],
    first_realisation: int,
) -> Array:
    """Take a stack of states through some passes of time steps."""
    domain, count = schedule.domain, state.shape[0]
    spans, rules = schedule.spans().tolist(), schedule.rules().tolist()
    flows = schedule.flows().tolist()
    factors = xp.asarray(schedule.species.step_factors(), dtype=state.dtype)
    factors = by_field(xp, factors, first_realisation, count)
    draws_poisson, tables = schedule.draws_poisson(), schedule.cell_tables("float64")
    realisations = np.arange(first_realisation, first_realisation + count, dtype=np.uint32)
    for substep, number in turns(passes):
        places = slice(*spans[substep])
        near = (xp.asarray(row[places].astype(np.int64)) for row in domain.near)
        around = sum(xp.take(state, row, axis=1) for row in near)
        *rates, quality = (xp.asarray(one[places], dtype=state.dtype) for one in tables)
        around = around if domain.quality is None else around * quality
        address = domain.sites[places], realisations[:, None], np.uint32(number)
        counter = [xp.asarray(np.array(part)) for part in np.broadcast_arrays(*address)]
        prepare = poisson_gamma_draw if draws_poisson[substep] else matched_gamma_draw
        own = logistic_flow(state[:, places], *flows[substep]) if flows else state[:, places]
        cell = (own, around, *rates)
        rule = StepRule(*(factors[:, i, None] * one for i, one in enumerate(rules[substep])))
        shapes, added, scales = prepare(xp, rule, cell, key, counter)
        own = (draw_gamma(xp, shapes, key, counter) + added) * scales
        state[:, places] = logistic_flow(own, *flows[substep]) if flows else own
    return state


def poisson_gamma_draw(
    xp: Any, rule: StepRule, cell: Sequence[Array], key: Sequence[Array], counter: list[Array]
) -> tuple[Array, Array, Array]:
    """Draw the Poisson part of a substep: the a, x and s that make a cell s * (Gamma(a) + x)."""
    shapes, means, scales = poisson_gamma_terms(xp, rule, *cell)
    words = threefry(key, [*counter, xp.full_like(counter[0], POISSON_ATTEMPT)])
    return *reduce_to_gamma(xp, shapes, means, words), scales


def matched_gamma_draw(
    xp: Any, rule: StepRule, cell: Sequence[Array], key: Sequence[Array], counter: list[Array]
) -> tuple[Array, Array, Array]:
    """Give the a, x and s of `poisson_gamma_draw`, for a substep with no Poisson number."""
    shapes, scales = shape_and_scale(xp, rule, *cell)
    return shapes, xp.zeros_like(shapes), scales


def draw_normals(
    xp: Any, key: Sequence[Array], dtype: str, count: int, sites: int, address: Sequence[Array]
) -> Array:
    """Draw standard normal variates, as (count, sites).

    `address` is the first realisation, the step and the attempt, as uint32 arrays with no axes.
    """
    first, *others = address
    realisations = xp.arange(count, dtype=xp.uint32)[:, None] + first
    counter = xp.broadcast_arrays(xp.arange(sites, dtype=xp.uint32), realisations, *others)
    return normal(xp, threefry(key, counter), getattr(xp, dtype))
