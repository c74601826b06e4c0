"""Survival and spread, for a species that has no immigrants."""

import numpy as np
from scipy import special

from theory.array_types import Floats
from theory.solutions.problem import Problem
from theory.solutions.species import BySpecies

# This many times the weight that noise leaves by an output stands for an infinite one.
_INFINITE = 1e6


def survival(problem: Problem) -> Floats:
    """Give the chance that a linear problem's field holds anything, at each output.

    It is 1 - E exp(-theta N) as theta goes to infinity, where N is the total.
    """
    return BySpecies(problem, _exponents).presence("exponent").mean(axis=-1)


def _exponents(problem: Problem) -> dict[str, Floats]:
    """Give -log P(N = 0) by output and by initial field, and then the immigrants' part, 0."""
    first, times = problem.epochs[0], np.array(problem.output_times)
    model, starts = first.domain.model, problem.starts
    if len(problem.epochs) == 1 and first.domain.is_homogeneous:
        # The total is Feller's branching diffusion.
        spread = model.sigma**2 * times * special.exprel((model.mu * times).clip(max=500))
        found = starts.sum(axis=1) / spread[:, None].clip(1e-150)
    else:
        theta = _INFINITE / (model.sigma**2 * times[times > 0].min(initial=1))
        found = np.concatenate([_weights(problem, n, theta) for n in range(len(problem.epochs))])
        found = found @ starts.T
    return {"exponent": np.array([found, 0 * found])}


def _weights(problem: Problem, number: int, theta: float) -> Floats:
    """Carry a weight of theta on every cell back to the start, from each output of one epoch."""
    epoch = problem.epochs[number]
    if not epoch.times:
        return np.empty((0, problem.epochs[0].domain.size))
    ends = epoch.equations.exponents(np.full(epoch.domain.size, theta), epoch.times)
    u, later = np.array([one.to_start for one in ends]), epoch.domain
    for earlier in reversed(problem.epochs[:number]):
        u = earlier.domain.gather(later.scatter(u.clip(0)) * earlier.domain.surviving(later))
        u, later = earlier.equations.exponents(u, [earlier.duration])[0].to_start, earlier.domain
    return u.clip(0)


def squared_distances(problem: Problem) -> Floats | None:
    """Map each cell's squared distance from the centre of mass of the one initial field.

    On a torus a distance goes the shortest way round. A level field has no centre, and gives None.
    """
    domain = problem.epochs[0].domain
    if not problem.can_die_out or len(problem.starts) > 1 or not np.ptp(problem.starts):
        return None
    field, offsets = domain.scatter(problem.starts[0]), []
    for axis, side in enumerate(domain.shape):
        weights, along = np.moveaxis(field, axis, 0).reshape(side, -1).sum(axis=1), np.arange(side)
        if domain.periodic:
            # The field may lie across the seam, so positions are counted from its circular mean.
            turns = np.angle(weights @ np.exp(2j * np.pi * along / side)) / (2 * np.pi)
            along = (along - round(turns * side) + side // 2) % side
        offset = np.abs(along - np.average(along, weights=weights))
        offsets.append(np.minimum(offset, side - offset) if domain.periodic else offset)
    return np.asarray(sum(one**2 for one in np.ix_(*offsets))) * domain.spacing**2
