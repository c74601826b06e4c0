"""Time steps and the equation's own solution, against dense linear algebra. Nothing is sampled."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lattice_gpu as lg
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.stepping.adjoint import DiscreteEquations
from lattice_gpu.sampling.stepping.schedule import make_schedule
from lattice_gpu.sampling.stepping.step_control import StepControl
from tests.support.dense import Dense, patchy, variances
from tests.support.step_errors import random_run, true_error
from theory import Model
from theory.solutions.equations import Equations

SHAPE, SPACING = (7, 6), 0.7
MODEL = Model(0.49, 0.02, 0.05, 1.2)
RATES = {"b": np.indices(SHAPE)[0] * 0.01, "mu": 0.05 + np.indices(SHAPE)[1] * 0.1}
GROUNDS = {
    "torus": (True, None),
    "box": (False, None),
    "absorbing": (False, lg.Landscape(patchy(SHAPE, 1, 0.8), "absorbing")),
    "rates": (True, lg.Landscape(patchy(SHAPE, 2), **RATES)),
}


@pytest.mark.parametrize(("step", "shortest"), [(0.1, 0.1 / 128), (0.4, 0.2)])
def test_a_dying_field_ends_finely_unless_its_steps_are_long(step, shortest):
    model = Model(1, 0, -0.27, 0.7, competition=1)
    settings = checked_settings(model, (4, 4), initial=1, times=[2], time_step=step)
    (schedule,) = (one.schedule for one in settings.scheme.epochs)
    assert min(one.duration for one in schedule.substeps) == pytest.approx(shortest)
    assert schedule.steps == round(2 / step)


@pytest.fixture(params=GROUNDS)
def both(request):
    """A domain, its dense twin, and the places of the twin's cells in the domain's order."""
    periodic, land = GROUNDS[request.param]
    maps = (land.habitat, land.edges == "absorbing", land.b, land.mu) if land else ()
    domain = ColouredDomain(MODEL, SHAPE, SPACING, periodic, *maps)
    dense = Dense(MODEL, SHAPE, periodic, land, SPACING)
    return domain, dense, domain.places()[dense.habitat]


def value_of(response, start):
    return response.to_start @ start + response.supplied.sum(axis=-1)


def test_the_equations_solution_is_the_dense_one(both):
    domain, dense, places = both
    equations, times = Equations(domain), [0, 0.3, 4, 60]
    start, weights = np.zeros((2, domain.size))
    start[3], weights[:9] = 50, 1
    assert equations.stationary_mean[places] == pytest.approx(dense.mean, rel=1e-9)
    assert 0.3 * dense.rates[0] < equations.slowest_rate <= dense.rates[0] * (1 + 1e-9)
    found = equations.means(start, times), equations.moments(weights, times)
    for time, mean, (_, variance), exponent in zip(
        times, *found, equations.exponents(weights, times), strict=True
    ):
        exact, covariance = dense.at(time, start[places])
        assert mean[places] == pytest.approx(exact, rel=1e-9, abs=1e-10)
        spread = variances(weights[None, places], covariance)[0]
        assert value_of(variance, start) == pytest.approx(spread, rel=2e-5, abs=1e-10)
        u, supplied = dense.riccati(weights[places], time)
        assert value_of(exponent, start) == pytest.approx(u @ start[places] + supplied, rel=1e-3)


def test_the_mean_and_the_variance_converge_at_second_order(both):
    domain, dense, places = both
    start, weights = np.zeros(domain.size), np.ones((1, domain.size))
    start[3], weights[0, 9:] = 50, 0
    mean, covariance = dense.at(4, start[places])
    exact = np.array([weights[:, places] @ mean, variances(weights[:, places], covariance)])
    errors = []
    for step in (0.02, 0.01):
        schedule = make_schedule(domain, StepControl(5, False, True, longest=step).intervals([4]))
        found = [value_of(one, start) for one in DiscreteEquations(schedule).moments(weights, 0)]
        errors.append(found - exact)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("seed", "cells"), [*((seed, 40) for seed in range(14)), (1086, 300), (5195, 300)]
)
def test_a_random_runs_true_error_is_within_its_tolerance(seed, cells):
    """In the last two, the worst is a map's cell of a rare kind, and a disc beside a seam."""
    model, shape, options = random_run(seed, cells)
    error, settings = true_error(model, shape, **options)
    assert error <= settings.tolerance
    assert settings.record["step_error"] <= settings.tolerance


def test_the_error_of_a_step_that_is_asked_for_is_recorded():
    release = np.zeros((8, 8))
    release[2, 3] = 50
    error, settings = true_error(
        MODEL, (8, 8), times=[5], initial=release, time_step=0.25, spacing=SPACING
    )
    assert settings.record["time_steps"] == 20
    assert 0.02 < error == pytest.approx(settings.record["step_error"], rel=0.3)


@given(
    st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=5, unique=True).map(sorted),
    st.booleans(),
    st.booleans(),
    st.floats(0.01, 1),
)
def test_steps_meet_every_time_and_keep_abundances_positive(
    times, stationary, homogeneous, first_step
):
    intervals = StepControl(4.1, stationary, homogeneous, first_step).intervals(times)
    assert np.cumsum(
        [sum(step * n for step, n in interval) for interval in intervals]
    ) == pytest.approx(times, 1e-12)
    assert all(step <= 2 / 4.1 * (1 + 1e-9) for interval in intervals for step, _ in interval)


def test_a_long_run_is_as_small_to_describe_as_a_short_one():
    short, long = (
        checked_settings(MODEL, SHAPE, times=[0, end], spacing=SPACING, step_law="gamma")
        .scheme.epochs[-1]
        .schedule
        for end in (1e3, 1e8)
    )
    assert long.steps > 2e8
    assert len(long.substeps) == len(short.substeps)
