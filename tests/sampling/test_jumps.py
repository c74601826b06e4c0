"""Jumps against the equation's own solution. Nothing is sampled."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lattice_gpu as lg
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.stepping.jumps import JumpPlanner
from lattice_gpu.sampling.stepping.transfers import Transfer
from tests.support.dense import patchy
from tests.support.jump_errors import random_long_run, true_long_errors
from tests.support.step_errors import jump_updates, true_error
from theory import Model

SPACING = 0.7
MODEL = Model(D=0.49 * 3, b=0.02, mu=3 / 900, sigma=1.2)


def scheme_of(shape=(60, 50), model=MODEL, **options):
    return checked_settings(model, shape, spacing=SPACING, **options).scheme


@pytest.mark.parametrize("seed", [3, 5, 12, 16, 17, 20, 23, 31])
def test_a_random_runs_true_errors_are_within_those_recorded(seed):
    model, shape, options = random_long_run(seed, 1000)
    moments, presence, settings = true_long_errors(model, shape, seed, **options)
    assert settings.scheme.epochs[-1].jumps.moves
    assert 0 < moments <= settings.record["step_error"] <= settings.tolerance
    assert 0 < presence <= settings.record["presence_error"] <= 4 * settings.tolerance


def test_the_dense_covariance_agrees_after_two_jumps_between_walls():
    release = np.zeros(151)
    release[9] = 50
    options = {"initial": release, "times": [8, 120], "spacing": SPACING, "boundary": "closed"}
    error, settings = true_error(Model(1.47, 0.002, 0.01, 1.2, 1), (151,), **options)
    assert len(settings.scheme.epochs[-1].jumps.moves) == 2
    assert 0 < error <= settings.record["step_error"] <= 0.005


@given(
    st.lists(st.integers(1, 70), min_size=1, max_size=3).filter(lambda sides: max(sides) > 1),
    st.booleans(),
    st.floats(-5, np.log10(0.5)),
    st.floats(0, 12),
    st.floats(1, 1.25),
)
def test_a_jump_takes_the_whole_time_and_keeps_every_individual(
    sides, periodic, tolerance, gap, end
):
    domain = ColouredDomain(Model(1.47, 1, 1e-30, 1, len(sides)), tuple(sides), SPACING, periodic)
    planner = JumpPlanner(domain, 10**tolerance)
    rule = planner.rule(stationary=True)
    span = rule.stepped * end, rule.least_gap * 10**gap
    jumps, local, dispersed = planner.jumps({0: span}, 0), 0, 0
    for move in jumps.moves[0]:
        if isinstance(move, Transfer):
            assert move.time >= 0
            dispersed += move.time / domain.hop
        else:
            schedule = jumps.schedules[move.level]
            local += schedule.substeps_of(*schedule.intervals[move.interval])[0].duration
    assert local == pytest.approx(span[1] - span[0], rel=1e-9)
    assert jumps.schedules[-1].domain.size == 1 or dispersed == pytest.approx(local, rel=1e-9)
    for transfer in list(jumps.transfers)[:12]:
        for (_, before, _), sources, weights in transfer.resamplings():
            assert weights.min() >= 0
            assert np.bincount(sources.ravel(), weights.ravel()) == pytest.approx(1, rel=1e-12)
            assert weights.sum(axis=1) == pytest.approx(before / len(sources), rel=1e-12)


def test_a_gap_costs_the_same_however_long():
    plain = scheme_of(times=[0, 300], time_step=2 / 12.01).updates / 3000
    costs = [scheme_of(times=[0, end]).updates / 3000 for end in (300, 3e4, 1e308)]
    assert plain > 1800
    assert max(costs) < 25
    assert np.ptp(costs) < 0.1


@pytest.mark.parametrize(
    ("options", "jumps"),
    [
        ({}, True),
        ({"boundary": "open"}, True),
        ({"landscape": lg.Landscape(np.ones((60, 50)), "absorbing")}, True),
        ({"landscape": lg.Landscape(patchy((60, 50), 1)), "initial": "intact"}, False),
        ({"time_step": 0.1}, False),
        ({"step_law": "gamma"}, False),
    ],
)
def test_only_long_gaps_on_unbroken_ground_are_jumped(options, jumps):
    model = Model(MODEL.D, MODEL.b, 0.1, 0.3)
    scheme = scheme_of(model=model, times=[0, 1, 21, 23], **options)
    assert list(scheme.epochs[-1].jumps.moves) == [2] * jumps


def test_every_draw_has_a_number_of_its_own():
    scheme = scheme_of(times=[0, 10, 11, 500])
    numbers = [
        one.first_number + turn
        for schedule in (scheme.epochs[-1].schedule, *scheme.epochs[-1].jumps.schedules)
        for interval in schedule.intervals
        for one in interval
        for turn in range(one.substeps * one.repeats)
    ]
    assert sorted(numbers) == list(
        range(scheme.plan.numbers_used, scheme.epochs[-1].schedule.numbers_used)
    )


def test_the_means_that_fields_are_measured_against_go_through_the_jumps():
    release = np.zeros((21, 30))
    release[4, 7] = 50
    options = {"initial": release, "times": [1, 40], "boundary": "closed"}
    scheme = scheme_of(None, **options)
    *_, exact = scheme.problem.means
    *_, found = scheme.means()
    assert list(jump_updates(scheme, 1))
    assert found == pytest.approx(exact, rel=0.004)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"boundary": "open"},
        {"boundary": "closed"},
        {"landscape": lg.Landscape(patchy((12, 9), 1))},
    ],
)
def test_a_stationary_run_takes_no_steps_to_a_late_first_time(options):
    model = Model(MODEL.D, MODEL.b, 0.5, 0.3)
    early, late = (
        scheme_of((12, 9), model, times=[first, first + 2], **options) for first in (0, 4096)
    )
    assert late.updates == early.updates
    assert late.epochs[-1].describe() == early.epochs[-1].describe()


@pytest.mark.parametrize(
    ("shape", "mu", "options"),
    [
        ((24, 20), 3e8, {}),
        ((1, 1), 0.03, {}),
        ((12, 9), 3, {"landscape": lg.Landscape(patchy((12, 9), 1))}),
        ((24, 20), 3, {"initial": np.eye(24, 20)}),
    ],
)
def test_no_steps_are_spent_on_what_a_field_has_forgotten(shape, mu, options):
    scheme = scheme_of(shape, Model(MODEL.D, 0.05, mu, 0.3), times=[1e3, 1e12], **options)
    assert 0 < scheme.epochs[-1].schedule.steps < 150
