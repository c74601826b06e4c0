"""A plan's true errors, by the independent recursions, on weights that the planner never saw."""

import math
from dataclasses import replace

import numpy as np

from lattice_gpu.sampling.stationary.matching import matched_plan
from lattice_gpu.sampling.stationary.planner import Planner
from tests.support.exact import chain_presence, chain_variance, disc, stationary_variance
from theory import Model, infinite_lattice_covariance

SIDES = {1: 3000, 2: 110, 3: 22}


def random_planner(seed, longest=SIDES):
    rng = np.random.default_rng(seed)
    dim = int(rng.choice([1, 2, 2, 2, 3]))
    periodic = bool(rng.random() < 0.7)
    limit = longest[dim] if periodic else longest[dim] // 3
    # Half the lattices are roughly square, and the rest may be narrow.
    shortest = limit / 4 if rng.random() < 0.5 else 1
    shape = np.exp(rng.uniform(math.log(shortest), math.log(limit), dim)).round().astype(int)
    length = math.exp(rng.uniform(0, math.log(300 if dim < 3 else 12)))
    # From cells that each hold a crowd to ones where a rare clump is all there is.
    clump, mean = 10 ** rng.uniform(-1.5, 2), 10 ** rng.uniform(-6, 0)
    model = Model(1, mean / length**2, 1 / length**2, math.sqrt(2 * dim * clump), dim)
    tolerances = [0.003, 0.005, 0.005, 0.005, 0.01, 0.02, 0.1] if periodic or dim < 3 else [0.02]
    return Planner(model, tuple(shape.tolist()), 1.0, periodic, float(rng.choice(tolerances)))


def regions(shape, periodic, rng, count):
    """Discs and squares of any size and place, half of them near a seam or an edge."""
    stack = []
    for number in range(count):
        width = round(math.exp(rng.uniform(0, math.log(max(shape)))))
        is_disc = number % 2 and width < min(shape)
        sides = [width | 1 if is_disc else min(width, side) for side in shape]
        patch = disc(sides, [width // 2] * len(shape), width // 2) if is_disc else np.ones(sides)
        room = np.subtract(shape, sides)
        if periodic:
            across_seam = -rng.integers(0, np.add(sides, 2))
            corner = across_seam if number % 4 < 2 else rng.integers(0, shape)
        else:
            corner = rng.integers(0, room + 1) * (number % 4 < 2)
        stack.append(np.roll(np.pad(patch, [(0, r) for r in room]), corner, range(len(shape))))
    return np.stack(stack, axis=-1)


def waves(shape, periodic, rng, count):
    """Any length, direction and phase, with most near the length that the sweeps mend least."""
    dim, stack = len(shape), []
    for number in range(count):
        direction = rng.normal(size=dim) if number % 2 else rng.choice([-1, 0, 1, 1], dim)
        size = math.exp(rng.uniform(*np.log([0.15, 0.8] if number % 3 else [1 / max(shape), 4])))
        k = size * direction / (np.linalg.norm(direction) or 1)
        if periodic:
            k = np.rint(k * shape / (2 * np.pi)) * 2 * np.pi / shape
        stack.append(np.cos(np.indices(shape).T @ k + rng.uniform(0, np.pi)).T)
    return np.stack(stack, axis=-1)


def exact_variances(planner, stack):
    model, shape = planner.model, planner.shape
    if planner.periodic:
        return np.array([stationary_variance(model, t) for t in np.moveaxis(stack, -1, 0)])
    axes, doubled = tuple(range(len(shape))), [2 * side for side in shape]
    offsets = [np.fft.fftfreq(side, 1 / side).round() for side in doubled]
    covariance = infinite_lattice_covariance(model, *np.ix_(*offsets))
    pairs = np.fft.irfftn(np.abs(np.fft.rfftn(stack, doubled, axes)) ** 2, doubled, axes)
    return (pairs * covariance[..., None]).sum(axes)


def worst_variance_error(planner, plan, stack):
    ratio = chain_variance(planner.model, plan, stack) / exact_variances(planner, stack)
    return np.abs(ratio - 1).max()


def worst_presence_error(planner, plan, stack):
    """Against a plan with a dozen times the sweeps, and wider margins.

    A single cell's presence depends on its colour in any chain, so the two windows must start on
    the same one.
    """
    sweeps = max(12 * plan.levels[-1].sweeps, 60)
    for stricter in np.geomspace(1e-1, 1e-5, 40):
        longer = replace(planner, tolerance=planner.tolerance * stricter).descend(
            [sweeps], patience=4
        )
        if sum(longer.margins) % 2 == sum(plan.margins) % 2:
            break
    converged = chain_presence(planner.model, matched_plan(planner.model, longer), stack)
    return np.abs(chain_presence(planner.model, plan, stack) / converged - 1).max()


def true_errors(planner, plan, seed):
    rng, lattice = np.random.default_rng(seed), (planner.shape, planner.periodic)
    errors = {
        "regions": worst_variance_error(planner, plan, regions(*lattice, rng, 24)),
        "waves": worst_variance_error(planner, plan, waves(*lattice, rng, 24)),
    }
    # An open window's margins grow with the sweeps, which in three dimensions takes too long.
    if planner.periodic or len(planner.shape) < 3:
        errors["presence"] = worst_presence_error(planner, plan, regions(*lattice, rng, 6))
    return errors
