import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_gpu.sampling.chain import share_out
from lattice_gpu.sampling.colouring import colour_of
from lattice_gpu.sampling.splits import Split
from lattice_gpu.sampling.stationary.accuracy import chain_error, planned_variance
from lattice_gpu.sampling.stationary.planner import Planner
from tests.support.exact import chain_variance, disc, stationary_variance
from theory import Model, infinite_lattice_covariance

shapes = st.lists(st.integers(1, 9), min_size=1, max_size=3).map(tuple)
SPACING = 0.7


def planner(shape, length, tolerance=0.005, periodic=True):
    """`length` is lambda in cells."""
    model = Model.from_scales(
        correlation_length=length * SPACING, rho=9, density=0.7, dim=len(shape), mu=0.3
    )
    return Planner(model, shape, SPACING, periodic, tolerance)


def worst_error(model, plan, exact, periodic=True):
    """Over discs of many sizes at random places, and the whole lattice."""
    rng, tests = np.random.default_rng(0), [np.ones(plan.shape)]
    for radius in (0, 1, 2, 4, 7, 15, 33, 70, 300):
        if 2 * radius < min(plan.shape):
            edge = 0 if periodic else radius
            tests.append(
                disc(plan.shape, [rng.integers(edge, n - edge) for n in plan.shape], radius)
            )
    return max(abs(chain_variance(model, plan, t) / exact(t) - 1) for t in tests)


@given(shapes)
def test_neighbours_never_share_a_colour(shape):
    colours = colour_of(shape)
    for axis, side in enumerate(shape):
        assert side == 1 or (colours != np.roll(colours, 1, axis)).all()


@given(shapes)
def test_splitting_keeps_an_even_field_even_and_halving_keeps_individuals(shape):
    coarse = tuple((side + 1) // 2 for side in shape)
    splits = list(map(Split, coarse, shape, strict=False))
    fields = np.stack([np.ones(coarse), np.random.default_rng(0).random(coarse)])
    fine = share_out(np, fields, splits, shape)
    assert fine[0] == pytest.approx(np.full(shape, math.prod(coarse) / math.prod(shape)))
    assert any(side % 2 for side in shape) or fine[1].sum() == pytest.approx(fields[1].sum())


@pytest.mark.parametrize(
    ("shape", "length", "tolerance"),
    [
        *itertools.product(
            [(997,), (64, 64), (61, 47), (130, 9), (13, 14, 15)], [1.5, 6, 300], [0.005]
        ),
        *itertools.product(
            [(256,), (33, 40), (3, 3), (2, 50), (1, 31)], [0.4, 4, 25], [0.05, 0.002]
        ),
        ((200, 200), 10, 0.005),
        ((257, 181), 40, 0.02),
        ((4001,), 3, 0.005),
        ((37, 32, 41), 2, 0.02),
    ],
)
def test_a_periodic_plan_meets_its_tolerance(shape, length, tolerance):
    maker = planner(shape, length, tolerance)
    plan = maker.cascade()
    error = worst_error(maker.model, plan, lambda t: stationary_variance(maker.model, t, SPACING))
    assert error <= tolerance
    assert plan.variance_error <= tolerance
    assert error <= 1.15 * plan.variance_error


@pytest.mark.parametrize("shape", [(40,), (12, 10), (11, 13), (3, 3), (5, 4, 3)])
@pytest.mark.parametrize("length", [0.5, 2, 5])
def test_the_plain_chain_meets_its_tolerance_and_wastes_little(shape, length):
    maker = planner(shape, length)
    plan = maker.chain()
    error = worst_error(maker.model, plan, lambda t: stationary_variance(maker.model, t, SPACING))
    assert error <= plan.variance_error * (1 + 1e-9) <= 0.005
    if not any(side % 2 for side in shape):
        assert maker.chain(plan.levels[-1].sweeps - 1).variance_error > 0.005
        assert error > 0.5 * plan.variance_error


@pytest.mark.parametrize(
    ("shape", "length", "tolerance"),
    [
        ((50,), 1e4, 0.005),
        ((21, 30), 1e4, 0.01),
        ((24, 24), 5, 0.005),
        ((9, 9), 0.7, 0.005),
        ((5, 6, 5), 6, 0.05),
    ],
)
def test_an_open_plan_meets_its_tolerance(shape, length, tolerance):
    maker = planner(shape, length, tolerance, periodic=False)
    sites = np.indices(shape).reshape(len(shape), -1)
    table = infinite_lattice_covariance(
        maker.model, *np.ix_(*map(np.arange, shape)), spacing=SPACING
    )
    covariance = table[tuple(np.abs(sites[:, :, None] - sites[:, None]))]
    for plan in [maker.cascade()] + ([maker.chain()] if length < 6 else []):
        error = worst_error(maker.model, plan, lambda t: t.ravel() @ covariance @ t.ravel(), False)
        assert error <= tolerance


@pytest.mark.parametrize("periodic", [True, False])
def test_following_a_small_box_is_as_exact_as_following_the_whole_lattice(periodic):
    maker = planner((301, 140), 12, 0.02, periodic)
    plan, patch = maker.cascade(), np.random.default_rng(1).random((5, 4))
    whole = np.zeros(plan.shape)
    whole[296:, 70:74] = patch
    assert planned_variance(maker.model, plan, patch[None], (296, 70))[0] == pytest.approx(
        chain_variance(maker.model, plan, whole), rel=1e-6
    )


def test_work_does_not_grow_with_the_correlation_length():
    short, long = (planner((512, 512), length).cascade() for length in (10, 100))
    assert long.updates <= short.updates < planner((512, 512), 10).chain().updates / 20


def test_an_odd_side_costs_little_more_than_an_even_one():
    odd, even = (planner((side,), 80, 0.002).cascade().updates for side in (467, 512))
    assert odd < 4 * even


def test_a_cascade_that_does_not_pay_is_the_plain_chain():
    maker = planner((40, 40), 0.8)
    assert repr(maker.cascade()) == repr(maker.chain())  # since both hold NaN


@given(shapes, st.floats(-6, 7), st.floats(1e-5, 0.5))
def test_the_chain_takes_the_fewest_sweeps_that_meet_the_tolerance(shape, decades, tolerance):
    made = planner(shape, 10**decades, tolerance)
    level = made.chain().levels[-1]
    assert chain_error(made.model, level, level.sweeps) <= tolerance
    assert level.sweeps == 1 or chain_error(made.model, level, level.sweeps - 1) > tolerance
