"""The recorded error in presence, against the Riccati equation. Nothing is sampled."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lattice_gpu as lg
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.sampling.stationary import presence as plan_presence
from lattice_gpu.sampling.stepping.step_control import StepControl
from tests.support.exact import plan_exponent
from tests.support.step_errors import random_run, random_stationary_run, true_presence_error
from theory import Model

SPACING = 0.7


def model_with(noise, dim=2, mu=0.12):
    """`noise` is sigma^2 / Omega."""
    return Model(3 * SPACING**2, 0.02, mu, math.sqrt(noise * (6 * dim + mu)), dim)


@pytest.mark.parametrize("run", [random_run, random_stationary_run])
@pytest.mark.parametrize("seed", range(12))
def test_a_random_runs_true_error_is_within_the_recorded_one(run, seed):
    model, shape, options = run(seed, 40)
    error, settings = true_presence_error(model, shape, **options)
    assert (
        error - settings.tolerance / 5 <= settings.scheme.presence_error <= 4 * settings.tolerance
    )


@pytest.mark.parametrize("shape", [(32, 16), (64,), (4, 8, 1)])
@pytest.mark.parametrize("noise", [0.01, 1.1, 100, 1e4])
@pytest.mark.parametrize("options", [{}, {"start": "paper"}, {"step_law": "gamma"}])
def test_a_plans_error_is_that_of_the_whole_torus(shape, noise, options):
    model = model_with(noise, len(shape))
    settings = checked_settings(model, shape, spacing=SPACING, **options)
    total = model.b * math.prod(shape) * SPACING ** len(shape)
    mean_field = total / model.sigma**2 * math.log1p(model.sigma**2 / model.mu)
    error = abs(plan_exponent(model, settings.plan, np.ones(shape)) / mean_field - 1)
    assert settings.scheme.presence_error == pytest.approx(error, rel=1e-6)
    assert (error > 0.04) == (noise > 2 and "step_law" in options)
    assert bool(settings.plan.ending) == (noise > 2 and "step_law" not in options)


def test_a_long_chain_is_followed_in_closed_form(monkeypatch):
    model = model_with(100, mu=1e-3)
    plan = checked_settings(model, (4, 4), spacing=SPACING, sweeps=30_000).plan
    monkeypatch.setattr(plan_presence, "_FOLLOWED_SWEEPS", 30_000)
    assert (
        0.02
        < plan.presence_error
        == pytest.approx(plan_presence.presence_error(model, plan), rel=1e-3)
    )


def test_small_discs_count_in_three_dimensions_however_long_lambda_is():
    model, shape = model_with(3, 3, mu=1e-12), (4, 4, 4)
    plan = checked_settings(model, shape, spacing=SPACING, step_law="gamma").plan
    near = replace(model, mu=0.3)
    error, _ = true_presence_error(near, (6, 6, 6), spacing=SPACING, step_law="gamma")
    assert 0.5 * error < plan.presence_error < error


def test_a_tight_tolerance_is_met():
    start = np.arange(12.0).reshape(4, 3)
    for options in ({}, {"times": [2.5], "initial": start}):
        error, settings = true_presence_error(
            model_with(100, mu=2), (4, 3), spacing=SPACING, tolerance=1e-4, **options
        )
        assert error <= 4e-4
        assert settings.scheme.presence_error <= 4e-4


@pytest.mark.filterwarnings("ignore:Equal steps")
def test_the_error_of_a_step_that_is_asked_for_is_recorded_and_warned_of():
    model, error = model_with(100), 0
    for cell in (0, 1):
        start = np.eye(36)[cell].reshape(6, 6)
        options = {"spacing": SPACING, "initial": start, "times": [1.6], "time_step": 0.16}
        found, settings = true_presence_error(model, (6, 6), **options)
        error = max(error, found)
    assert 0.03 < error == pytest.approx(settings.scheme.presence_error, rel=0.2)
    with pytest.warns(lg.LatticeWarning, match="in a rare species' presence"):
        lg.iter_batches(model, None, 1, 1, **options, tolerance=0.005)


@given(
    st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=5, unique=True).map(sorted),
    st.booleans(),
    st.booleans(),
    st.floats(0.01, 1),
    st.integers(1, 30),
)
def test_steps_shorten_before_every_output(times, stationary, homogeneous, first_step, count):
    intervals = StepControl(
        4.1, stationary, homogeneous, first_step, shortening=count, full_steps=True
    ).intervals(times)
    ends = np.cumsum([sum(step * n for step, n in interval) for interval in intervals])
    assert ends == pytest.approx(times, 1e-12)
    assert all(0 < step <= 2 / 4.1 * (1 + 1e-9) for interval in intervals for step, _ in interval)
    if (shortest := 2 / 4.1 / (count + 1) ** 2) < first_step / 4.1:
        assert all(interval[-1].step <= shortest * (1 + 1e-9) for interval in intervals)


def test_most_steps_of_a_long_run_need_no_poisson_number():
    land = lg.Landscape(np.ones((8, 8)), b=np.full((8, 8), 0.02))  # a map is not jumped
    schedule = (
        checked_settings(
            model_with(100),
            (8, 8),
            spacing=SPACING,
            times=[0, 160],
            landscape=land,
            boundary="periodic",
        )
        .scheme.epochs[-1]
        .schedule
    )
    draws = schedule.draws_poisson()
    counts = [
        one.repeats * draws[one.first_substep :][: one.substeps].sum()
        for one in schedule.intervals[1]
    ]
    assert schedule.steps > 160 * schedule.domain.loss.max() / 2 > 900
    assert 0 < sum(counts) < 40


@pytest.mark.parametrize("start", ["intact", "field"])
def test_presence_that_has_died_away_does_not_shorten_the_steps_for_ever(start):
    # Lone cells with absorbing edges and no immigrants are all but empty after a few steps.
    habitat = np.indices((8, 8)).sum(axis=0) % 2 == 0
    land = lg.Landscape(habitat, "absorbing", b=np.indices((8, 8))[0] // 7 * 0.02, spacing=SPACING)
    initial = habitat * 3.0 if start == "field" else start
    settings = checked_settings(model_with(3), None, landscape=land, initial=initial, times=[40])
    assert settings.scheme.presence_error <= 4 * settings.tolerance
    assert settings.scheme.epochs[-1].schedule.steps < 5000
