"""psi(theta) = -log E exp(-theta N(R)), the exact Laplace exponent of the abundance in a disc.

psi is b times the integral over space and time of u, where du/dt = D lap u - mu u - sigma^2 u^2
and u starts as theta in the disc and 0 outside. Here lengths are in units of R, and times in
units of R^2 / D.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from theory.array_types import Floats
from theory.continuum import unit_ball_volume
from theory.model import Model

type Complexes = NDArray[np.complex128]

_GRADING = 0.25  # growth of the cells and of the time steps, on the coarser of the two grids
_STAGE = 1 - math.sqrt(0.5)  # of a time step, in the Runge-Kutta rule
_POLE_STEP = 0.15  # in log |theta|; fine enough for the fit to reach rounding error
_STENCIL = 10


def laplace_exponent(
    model: Model, radius: float, theta: Complexes, refinement: int = 1
) -> Complexes:
    """Give psi for a flat array of theta with Re theta >= 0, extrapolated from two grids."""
    start = theta * (model.sigma * radius) ** 2 / model.D
    reach = model.correlation_length / radius
    coarse, fine = (_integrate(start, reach, model.dim, n) for n in (refinement, 2 * refinement))
    return radius**model.dim / model.rho**2 * (4 * fine - coarse) / 3


def fitted_exponent(
    exponent: Callable[[Complexes], Complexes], smallest: float, largest: float
) -> tuple[Callable[[Complexes, Floats], Complexes], float]:
    """Fit a cheap stand-in for `exponent` between two sizes of theta, and give its relative error.

    The stand-in gives (factors, theta): psi at each factor times each theta.

    psi is singular only on the negative axis, so a sum of simple poles there reproduces it. The
    fit is made on the imaginary axis, where the error over the right half-plane is greatest.
    """
    low, high = math.log(smallest) - 2, math.log(largest) + 2
    poles = np.exp(np.arange(low - 4, high + 4, _POLE_STEP))
    nodes = 1j * np.exp(np.arange(low, high, _POLE_STEP * 1.2))
    values = exponent(nodes)

    relative = _basis(nodes, poles) / values[:, None]
    system = np.vstack([relative.real, relative.imag])
    norms = np.linalg.norm(system, axis=0)
    target = np.repeat([1.0, 0.0], nodes.size)
    weights = linalg.lstsq(system / norms, target, cond=1e-15)[0] / norms

    def fitted(theta: Complexes, factors: Floats) -> Complexes:
        # A factor divides the poles, so a whole number of their steps only shifts the weights.
        steps, shares = _lagrange_shares(-np.log(factors) / _POLE_STEP)
        shifted = linalg.convolution_matrix(weights, len(steps))
        moved = poles[0] * np.exp(_POLE_STEP * (steps[0] + np.arange(len(shifted))))
        parts = np.array_split(theta, theta.size // 4096 + 1)
        at_steps = np.concatenate([_basis(part, moved) @ shifted for part in parts])
        return shares @ at_steps.T

    return fitted, float(np.abs(system @ weights - target).max())


def _basis(theta: Complexes, poles: Floats) -> Complexes:
    return theta[:, None] / (theta[:, None] + poles)


def _lagrange_shares(places: Floats) -> tuple[Floats, Floats]:
    """Give whole numbers round the places, and a matrix that interpolates from them to the places.

    It is linear in psi, and so keeps psi analytic, as the inversion needs.
    """
    if len(places) == 1:
        return places, np.ones((1, 1))
    first = np.floor(places).astype(int) - _STENCIL // 2 + 1
    near, shares = np.arange(_STENCIL), np.zeros((len(places), np.ptp(first) + _STENCIL))
    for one in near:
        others = np.delete(near, one)
        share = ((places - first)[:, None] - others).prod(axis=1) / (one - others).prod()
        shares[np.arange(len(places)), first - first.min() + one] = share
    return first.min() + np.arange(shares.shape[1]), shares


def _integrate(start: Complexes, reach: float, dim: int, division: int) -> Complexes:
    """Integrate u over space and time, by Strang splitting.

    Diffusion moves u without changing its integral, and the rest is exact.
    """
    # A large theta makes a thin layer at the edge of the disc, which the grid must resolve.
    layer = max(3 / math.sqrt(np.abs(start).max()), 1e-6)
    finest = min(0.02, 0.02 * reach, layer)
    inward, outward = _graded(finest, 1, division), _graded(finest, 8 * reach, division)
    faces = np.concatenate([1 - inward[::-1], 1 + outward[1:]]).clip(0)
    volumes = np.diff(faces**dim)
    conductance = dim * faces[1:-1] ** (dim - 1) / np.diff(faces[1:] + faces[:-1]) * 2

    times = _graded(finest**2, 12 * reach**2, division)
    middles = np.concatenate([[0], (times[1:] + times[:-1]) / 2, [np.inf]])
    decays = np.diff(middles) / reach**2
    pivots, multipliers = _factorised(volumes, np.outer(conductance, np.diff(times)))

    # Real parts, then imaginary parts: real arithmetic is faster, and keeps small values exact.
    u = np.outer(np.concatenate([start.real, start.imag]), faces[:-1] < 1)
    total = np.zeros_like(start)
    for index, decay in enumerate(decays):
        real, imaginary = u[: start.size], u[start.size :]
        span = -math.expm1(-decay) * reach**2
        square = (real * real + imaginary * imaginary) * span
        growth = span * (2 * real + square)
        total += np.log1p(growth) @ volumes / 2
        total += 1j * (np.arctan2(span * imaginary, 1 + span * real) @ volumes)
        if index < times.size - 1:
            factor = math.exp(-decay) / (1 + growth)
            u = np.vstack([(real + square) * factor, imaginary * factor])
            u = _diffuse(u, volumes, pivots[index], multipliers[index])
    return unit_ball_volume(dim) * total


def _factorised(volumes: Floats, exchange: Floats) -> tuple[Floats, Floats]:
    """Factorise the implicit stage as L D L', a row for each step. `exchange` is (faces, steps)."""
    links = _STAGE * exchange
    # Eliminating by hand keeps each pivot a sum of positive terms. LAPACK's subtraction would
    # lose the volumes, and so the mass, beside links that are up to 1e16 times as large.
    pivots, carried = np.empty((len(volumes), links.shape[1])), 0.0
    for cell, link in enumerate(links):
        held = volumes[cell] + carried
        pivots[cell] = held + link
        carried = link * held / pivots[cell]
    pivots[-1] = volumes[-1] + carried
    return pivots.T.copy(), (-links / pivots[:-1]).T.copy()


def _diffuse(u: Floats, volumes: Floats, pivots: Floats, multipliers: Floats) -> Floats:
    """Diffuse u by one step of the two-stage L-stable Runge-Kutta rule, of second order."""

    def implicit(values: Floats) -> Floats:
        masses = (values * volumes).T
        return linalg.lapack.dpttrs(pivots, multipliers, masses, overwrite_b=True)[0].T

    return implicit(u + (implicit(u) - u) * (1 - _STAGE) / _STAGE)


def _graded(finest: float, length: float, division: int) -> Floats:
    """Give points from 0 to `length`: equally spaced at first, then geometric."""
    end = math.asinh(length / finest)
    return finest * np.sinh(np.linspace(0, end, math.ceil(end / _GRADING) * division + 1))
