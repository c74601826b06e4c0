"""What a user would write or pick instead, for figure 1's model. Used by benchmark.py.

Each function returns a job: a callable that does some work and says how many updates it made.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

import theory
from lattice_gpu.backends.cpu.lanes import LaneLibrary
from lattice_gpu.backends.cpu.vectors import WIDE
from lattice_gpu.sampling.streams import threefry

Job = Callable[[], float]

MODEL = theory.Model(D=1, b=0.005, mu=0.01, sigma=2.1)
SIDE = 200
D, B, NOISE = MODEL.D, MODEL.b, MODEL.sigma**2
SCALE = NOISE / (4 * D + MODEL.mu)
BLACK = np.indices((SIDE, SIDE)).sum(axis=0) % 2 == 0


def neighbour_sum(xp: Any, field: Any) -> Any:
    return (
        xp.roll(field, 1, 0) + xp.roll(field, -1, 0) + xp.roll(field, 1, 1) + xp.roll(field, -1, 1)
    )


def plain_numpy(start: np.ndarray, sweeps: int = 60, masks: bool = False) -> Job:
    """Lists of sites are faster than Boolean masks, so the targets are set against them."""
    rng, colours = np.random.default_rng(1), [BLACK.ravel(), ~BLACK.ravel()]
    colours = colours if masks else list(map(np.flatnonzero, colours))

    def run() -> float:
        field = start.astype(np.float64)
        for sites in colours * sweeps:
            inflow = neighbour_sum(np, field).ravel()[sites]
            field.ravel()[sites] = rng.gamma((D * inflow + B) / NOISE, SCALE)
        return sweeps * field.size

    return run


def plain_numba(start: np.ndarray, sweeps: int = 60) -> Job:
    @numba.njit
    def sweep(n: np.ndarray) -> float:
        for turn in range(2 * sweeps):
            for i in range(SIDE):
                for j in range((i + turn) % 2, SIDE, 2):
                    inflow = n[i - 1, j] + n[(i + 1) % SIDE, j] + n[i, j - 1] + n[i, (j + 1) % SIDE]
                    n[i, j] = np.random.gamma((D * inflow + B) / NOISE, SCALE)  # noqa: NPY002
        return sweeps * n.size

    return lambda: sweep(start.astype(np.float64))


def plain_jax(start: np.ndarray, sweeps: int = 8) -> Job:
    import jax

    colours = jax.numpy.array([np.flatnonzero(BLACK), np.flatnonzero(~BLACK)])

    def half_sweep(turn: Any, field: Any) -> Any:
        sites, key = colours[turn % 2], jax.random.fold_in(jax.random.key(1), turn)
        shapes = (D * neighbour_sum(jax.numpy, field).ravel()[sites] + B) / NOISE
        return (
            field.ravel().at[sites].set(jax.random.gamma(key, shapes) * SCALE).reshape(field.shape)
        )

    sweep = jax.jit(lambda field: jax.lax.fori_loop(0, 2 * sweeps, half_sweep, field))
    return lambda: sweep(start).block_until_ready().size * sweeps


def random_bits(blocks: int = 10**6) -> Job:
    """The floor: the four random words of each update's first attempt, and nothing else."""

    @intrinsic
    def mix(typing: Any, sites: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            xp = LaneLibrary(builder, WIDE)
            data = context.make_array(signature.args[0])(context, builder, values[0]).data
            given = [xp.spread(builder.extract_value(values[1], i), np.uint32) for i in range(7)]
            a, b, c, d = threefry(given[:4], [xp.load(data, np.uint32), *given[4:]])
            xp.store(a ^ b ^ c ^ d, data)

        return numba.types.none(sites, address), emit

    @numba.njit
    def run(sites: np.ndarray, address: Any) -> float:
        for block in range(blocks):
            mix(sites[block % 16 * WIDE :], address)
        return blocks * WIDE

    return lambda: run(np.arange(16 * WIDE, dtype=np.uint32), tuple(np.arange(7, dtype=np.uint32)))


def py_pde_failure(step: float = 0.05) -> float:
    """The share of sites that Euler-Maruyama has turned to NaN by t = 1."""
    import pde

    grid = pde.UnitGrid([SIDE, SIDE], periodic=True)
    drift = {"n": f"{D} * laplace(n) + {B} - {MODEL.mu} * n"}
    solver = pde.EulerSolver(pde.PDE(drift, noise=f"{2 * NOISE} * n"), backend="numba")
    field = pde.ScalarField(grid, MODEL.density)
    solver.make_stepper(field, dt=step)(field, 0, 1.0)
    return float(np.isnan(field.data).mean())


def py_pde_release(
    model: theory.Model, start: np.ndarray, step: float, count: int, clipped: bool
) -> Callable[[], np.ndarray]:
    """Fields at t = 10 by Euler-Maruyama. The usual mend is to set negative values to 0."""
    import pde

    def clip(values: np.ndarray, time: float) -> np.ndarray:
        values[:] = np.maximum(values, 0.0)
        return values

    grid = pde.UnitGrid(start.shape, periodic=True)
    drift = {"n": f"{model.D} * laplace(n) + {model.b} - {model.mu} * n"}
    noise, hook = f"{2 * model.sigma**2} * n", clip if clipped else None
    solver = pde.EulerSolver(pde.PDE(drift, noise=noise, post_step_hook=hook), backend="numba")
    advance = solver.make_stepper(pde.ScalarField(grid, start), dt=step)

    def one() -> np.ndarray:
        advance(field := pde.ScalarField(grid, start.copy()), 0, 10.0)
        return field.data

    return lambda: np.array([one() for _ in range(count)])
