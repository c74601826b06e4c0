"""How far a plan's variances are from the stationary ones, known before anything is sampled.

An update is linear in the neighbours on average, so the variance of a weighted sum t . n can be
followed backwards: a colour's update adds (mean * scale) |t|^2 over that colour, and hands that
part of t on to the neighbours.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lattice_gpu.sampling.colouring import colour_of, sites_by_colour, sorted_neighbours
from lattice_gpu.sampling.stationary.plan import Level, Plan
from theory import Model
from theory.array_types import Floats
from theory.geometry import inverse

# The positions along each axis where the weights are not zero.
type Support = list[NDArray[Any]]

# Weight walks; past this many standard deviations the part that is left changes nothing.
_WALK_DEVIATIONS = 4.5


def planned_variance(model: Model, plan: Plan, weights: Floats, corner: Sequence[int]) -> Floats:
    """Give Var(t . n) at the end of the plan, for a stack of t that share a box at `corner`."""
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
    """Give the worst relative error of any variance after `sweeps` from the paper's start.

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
    """Give the standard deviation, in cells, of how far the sweeps carry weight along an axis."""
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
    """Run a level's sweeps backwards, and give the new weights and the sum of scale * |t|^2.

    Undoing a colour's update takes all its weight and hands it to its neighbours. So the weight
    that a site holds at its turn is what its neighbours took at their latest turns. Storing what
    each site `took`, in place of what it holds, makes a turn one sparse product.
    """
    order, bounds = sites_by_colour(colour_of(level.shape, support))
    handing = _handing_matrix(level, order, weights.shape[:-1])
    turns = [
        (colour, slice(low, high), handing[low:high])
        for colour, (low, high) in enumerate(pairwise(bounds))
        if high > low
    ][::-1]
    at_the_end = weights.reshape(order.size, -1)[order]
    took, squares = np.zeros_like(at_the_end), np.zeros(at_the_end.shape[1])
    for sweep in reversed(range(level.sweeps)):
        for colour, sites, from_neighbours in turns:
            rule, held = level.rule_at(sweep, colour), from_neighbours @ took
            if sweep == level.sweeps - 1:
                held += at_the_end[sites]
            squares += rule.scale * np.einsum("ij,ij->j", held, held)
            took[sites] = held if rule is level.rule else held * level.opening_memory
    # A site is left with what was handed to it after its own last turn.
    left = np.empty_like(took)
    for _, sites, from_neighbours in turns:
        took[sites] = 0
        left[sites] = from_neighbours @ took
    return left[inverse(order)].reshape(weights.shape), squares


def _handing_matrix(level: Level, order: NDArray[np.intp], box: Sequence[int]) -> sparse.csr_array:
    """Give the share h / Omega of a site's weight that each neighbour gets, in `order`."""
    near = sorted_neighbours(order, box)
    shares = np.tile(np.repeat(level.rule.weights, 2) * level.rule.scale, order.size)
    rows = np.arange(order.size + 1) * len(near)
    return sparse.csr_array((shares, near.T.ravel(), rows), shape=[order.size] * 2)
