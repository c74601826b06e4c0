"""Plans and steps stay as they are, since stored runs go on only with their own."""

import numpy as np
import pytest

import lattice_gpu as lg
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.ensemble.settings.job import Job
from tests.support.jump_errors import random_long_run
from tests.support.recorded import assert_as_recorded, outcome
from tests.support.step_errors import random_run
from theory import Model


def random_stationary_run(seed):
    rng = np.random.default_rng(seed)
    dim = int(rng.choice([1, 2, 2, 2, 3]))
    sides = [1, 2, 3, 5, 8, 13, 31, 64, 101, 200][: 7 if dim == 3 else None]
    options = {
        "tolerance": float(rng.choice([0.05, 0.005, 0.005, 0.001])),
        "boundary": str(rng.choice(["periodic", "periodic", "open", "closed"])),
        "start": str(rng.choice(["matched", "matched", "matched", "cascade", "paper"])),
        "spacing": 0.7,
    }
    mu = 10 ** rng.uniform(-3 if options["start"] == "matched" and dim < 3 else -1.5, 0.3)
    model = Model(0.49, 10 ** rng.uniform(-4, 1), mu, 10 ** rng.uniform(-1.5, 1.5), dim)
    return model, tuple(rng.choice(sides, dim).tolist()), options


def random_fixed_run(seed):
    model, shape, options = random_run(seed, 60)
    return model, shape, options | ({"step_law": "gamma"} if seed % 2 else {"time_step": 0.11})


def random_deep_run(seed):
    """A lambda that needs many levels, or else many early outputs from time 0."""
    rng = np.random.default_rng(seed)
    shape = [(256, 256), (201, 77), (4001,), (24, 20, 33)][seed % 4]
    model = Model(1, 0.01, 10 ** rng.uniform(-4, -2), 10 ** rng.uniform(-1, 1), len(shape))
    if seed < 12:
        return model, shape, {"start": ["cascade", "matched", "cascade"][seed // 4]}
    shape, times = (9, 8, 3)[: len(shape)], [0, *np.sort(rng.uniform(0, 4, 6)), 30]
    return model, shape, {"times": times, "initial": rng.gamma(0.2, 5, shape), "tolerance": 0.01}


def random_nonlinear_run(seed):
    rng = np.random.default_rng(seed)
    shape = [(7,), (5, 4), (3, 4, 2), (1, 1)][seed % 4]
    D, b, mu, sigma, c, start = 10 ** rng.uniform([-2, -2, -2, -1, -2, -1], [0.5, 1, 0.5, 1, 1, 3])
    model = Model(D, b * rng.integers(2), mu * rng.choice([-1, 0, 1]), sigma, len(shape), c)
    options = {"spacing": 0.7, "initial": start * rng.random(shape), "times": [0, 0.3, 2, 6]}
    options |= [
        {},
        {"tolerance": 0.03, "halvings": 1},
        {"term": lambda n, step: n * np.exp(step.normal() * step.dt), "tolerance": 0.02},
        {"landscape": lg.Landscape(np.ones(shape), mu=rng.normal(0, mu, shape))},
        {"time_step": 0.04},
    ][seed % 5]
    return model, shape, options


RUNS = {
    "stationary": (random_stationary_run, 48),
    "short": (lambda seed: random_run(seed, 100), 24),
    "long": (lambda seed: random_long_run(seed, 600), 12),
    "fixed": (random_fixed_run, 6),
    "deep": (random_deep_run, 16),
    "nonlinear": (random_nonlinear_run, 30),
}


def planned(model, shape, options):
    settings = checked_settings(model, shape, **options)
    identity = Job(settings, 1, ()).identity("numpy")
    found = {name: identity.get(name) for name in ("plan", "steps", "dtype")}
    found |= settings.record | {"updates": settings.scheme.updates}
    if settings.scheme.updates < 3e5:
        options = options | {"dtype": "float64", "backend": "numpy"}
        found["field"] = lg.sample_fields(model, shape, 1, 1, **options)
    return found


@pytest.mark.filterwarnings("ignore::lattice_gpu.errors.LatticeWarning")
@pytest.mark.parametrize("kind", RUNS)
def test_plans_steps_errors_and_fields_are_as_recorded(kind):
    run, count = RUNS[kind]
    found = [outcome(planned, *run(seed)) for seed in range(count)]
    assert_as_recorded(f"plans_{kind}", found, 1e-4)
