"""How far a plan's variances are from the stationary ones, known before anything is sampled.

An update is linear in the neighbours on average, so the variance of a weighted sum t . n can be
followed backwards: a colour's update adds (mean * scale) |t|^2 over that colour, and hands that
part of t on to the neighbours.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy import sparse

import theory
from lattice_gpu.sampling.lattice import (
    colour_of,
    inverse,
    mirror_counts,
    sites_by_colour,
    sorted_neighbours,
)
from lattice_gpu.sampling.stationary.plan import Level, Plan
from theory import Model
from theory.array_types import Floats

# The positions along each axis where the weights are not zero.
Support: TypeAlias = list[NDArray[Any]]

# Weight walks; past this many standard deviations the part that is left changes nothing.
_WALK_DEVIATIONS = 4.5
_LARGE = 2**20


def stationary_covariance(
    model: Model,
    shape: tuple[int, ...],
    spacing: float,
    periodic: bool,
    reach: Sequence[int],
    lag: float = 0,
) -> Floats:
    """The exact covariance at offsets from 0 to `reach` along each axis. It is even in each."""
    offsets = [np.arange(far + 1) for far in reach]
    if not periodic:
        return theory.infinite_lattice_covariance(
            model, *np.ix_(*offsets), spacing=spacing, lag=lag
        )
    if not lag and math.prod(shape) > _LARGE and np.multiply(shape, reach).max() < _LARGE:
        return _near_covariance(model, shape, spacing, offsets)
    wrapped = [offset % side for offset, side in zip(offsets, shape, strict=True)]
    return theory.lattice_covariance(model, shape, spacing, lag=lag)[np.ix_(*wrapped)]


def _near_covariance(
    model: Model, shape: tuple[int, ...], spacing: float, offsets: list[NDArray[Any]]
) -> Floats:
    """A few offsets on a large torus: summing cosines beats transforming the whole of it."""
    modes = [2 * np.pi * np.arange(side // 2 + 1) / side for side in shape]
    hopping = (4 * model.D / spacing**2 * np.sin(mode / 2) ** 2 for mode in np.ix_(*modes))
    total: Any = model.density * spacing**model.dim * model.sigma**2 / sum(hopping, start=model.mu)
    for mode, offset, side in zip(modes, offsets, shape, strict=True):
        cosines = np.cos(np.outer(mode, offset)) * mirror_counts(side)[:, None] / side
        total = np.tensordot(total, cosines, (0, 0))
    return np.asarray(total)


def stationary_variance(covariance: Floats, weights: NDArray[Any]) -> float:
    """Var(t . n) at stationarity. `covariance` must reach across the box of weights."""
    size = [scipy.fft.next_fast_len(2 * side - 1, real=True) for side in weights.shape]
    pairs = scipy.fft.irfftn(np.abs(scipy.fft.rfftn(weights * 1.0, size)) ** 2, size)
    steps = np.ix_(*(np.arange(1 - side, side) for side in weights.shape))
    return float((pairs[steps] * covariance[tuple(map(np.abs, steps))]).sum())


def planned_variance(model: Model, plan: Plan, weights: Floats, corner: Sequence[int]) -> Floats:
    """Var(t . n) at the end of the plan, for a stack of t that share a box at `corner`."""
    support = [
        (start + margin + np.arange(length)) % side
        for start, margin, length, side in zip(
            corner, plan.margins, weights.shape[1:], plan.levels[-1].shape, strict=True
        )
    ]
    weights = np.moveaxis(weights, 0, -1)
    variance = np.zeros(weights.shape[-1])
    for level in reversed(plan.levels):
        weights, support = _make_room(weights, support, level)
        weights, squares = _unsweep(weights, support, level)
        variance += model.density * math.prod(level.spacing) * squares
        for axis, split in enumerate(level.splits):
            parents, shares = map(np.array, zip(*split.shares(np, support[axis]), strict=True))
            support[axis] = np.unique(parents)
            weights = _gather(weights, axis, support[axis], parents, shares)
    return variance


def chain_error(model: Model, level: Level, sweeps: float) -> float:
    """The worst relative error of any variance after `sweeps` from the paper's start.

    A mode that an update multiplies by r is off by r^(4m - 2) ((1 - r^2) Omega / mu - 1).
    """
    forgetting = level.rule.scale * model.mu / model.sigma**2
    if level.rule.memory == 0:
        return 0.0
    power = 2 * sweeps - 1
    slowest = forgetting * (1 + level.rule.memory)
    loss = max(slowest, (1 + power * forgetting) / (power + 1))
    return math.exp(power * math.log1p(-min(loss, 1 - 1e-16))) * (loss / forgetting - 1)


def walk_length(level: Level, axis: int) -> float:
    """The standard deviation, in cells, of how far a level's sweeps carry weight along an axis."""
    return math.sqrt(4 * level.sweeps * level.rule.weights[axis] * level.rule.scale)


def _make_room(weights: Floats, support: Support, level: Level) -> tuple[Floats, Support]:
    """Pad the box with the sites that the sweeps can reach: a large lattice then costs no more."""
    wider = []
    for axis, (positions, side) in enumerate(zip(support, level.shape, strict=True)):
        reach = min(math.ceil(_WALK_DEVIATIONS * walk_length(level, axis)) + 2, side)
        steps = np.arange(-reach, reach + 1)
        wider.append(np.unique((positions[:, None] + steps) % side))
        weights = _gather(weights, axis, wider[-1], positions[None], np.ones(1))
    return weights, wider


def _gather(
    weights: Floats, axis: int, support: NDArray[Any], targets: NDArray[Any], shares: Floats
) -> Floats:
    """Send each position's weight, times its shares, to its targets in a new support."""
    shares = np.broadcast_to(shares.reshape(len(targets), -1), targets.shape)
    sources = np.broadcast_to(np.arange(targets.shape[1]), targets.shape)
    matrix = sparse.csr_array(
        (shares.ravel(), (np.searchsorted(support, targets).ravel(), sources.ravel())),
        shape=(support.size, targets.shape[1]),
    )
    front = np.moveaxis(weights, axis, 0)
    moved = matrix @ front.reshape(front.shape[0], -1)
    return np.moveaxis(moved.reshape(support.size, *front.shape[1:]), 0, axis)


def _unsweep(weights: Floats, support: Support, level: Level) -> tuple[Floats, Floats]:
    """Run a level's sweeps backwards. Returns the new weights, and the sum of scale * |t|^2."""
    box = weights.shape[:-1]
    order, bounds = sites_by_colour(colour_of(level.shape, support))
    sides = sorted_neighbours(order, box)
    handed = np.tile(np.repeat(level.rule.weights, 2) * level.rule.scale, order.size)
    rows = np.arange(order.size + 1) * len(sides)
    hop = sparse.csr_array((handed, sides.T.ravel(), rows), shape=[order.size] * 2)

    # A colour's weight, when its turn comes, is what its neighbours handed on at their last turn.
    groups = [
        (colour, slice(low, high), hop[low:high])
        for colour, (low, high) in enumerate(pairwise(bounds))
        if high > low
    ]
    initial = weights.reshape(order.size, -1)[order]
    sent, squares = np.zeros_like(initial), np.zeros(initial.shape[1])
    for sweep in reversed(range(level.sweeps)):
        for colour, group, incoming in reversed(groups):
            rule, held = level.rule_at(sweep, colour), incoming @ sent
            if sweep == level.sweeps - 1:
                held += initial[group]
            squares += rule.scale * np.einsum("ij,ij->j", held, held)
            sent[group] = held if rule is level.rule else held * level.opening_memory
    left = np.empty_like(sent)
    for _, group, incoming in reversed(groups):
        sent[group] = 0
        left[group] = incoming @ sent
    return left[inverse(order)].reshape(weights.shape), squares
