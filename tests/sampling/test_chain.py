"""The array code of a time step, against the moments that it must give."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_gpu.sampling.chain import draw_normals, run_passes
from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.stepping.adjoint import DiscreteEquations
from lattice_gpu.sampling.stepping.schedule import (
    EqualSteps,
    StepRule,
    logistic_flow,
    make_schedule,
    poisson_gamma_terms,
    shape_and_scale,
)
from lattice_gpu.sampling.streams import key_from_seed
from theory import Model

KEY, SIZES = list(key_from_seed(1)[:, None]), st.floats(0.01, 30)


@given(SIZES, SIZES, SIZES, st.floats(0.01, 1))
def test_both_laws_have_the_trapezoid_rules_moments(itself, around, supply, lost):
    step, hop, noise = 0.3, 1.7, 0.6
    rule = StepRule(step / 2, hop * step, step, noise * step, 1 / (noise * step))
    cell = np.array([itself, around, 2 * lost / step, supply])
    kept, come = itself * (1 - lost) / (1 + lost), step * (hop * around + supply) / (1 + lost)
    exact = kept + come, noise * step / (1 + lost) * (2 * kept + come)
    shape, mean, scale = poisson_gamma_terms(np, rule, *cell)
    assert (scale * (shape + mean), scale**2 * (shape + 2 * mean)) == pytest.approx(exact, 1e-3)
    shape, scale = shape_and_scale(np, rule, *cell)
    assert (scale * shape, scale**2 * shape) == pytest.approx(exact)


@pytest.mark.parametrize("poisson", [True, False])
def test_sampled_steps_have_the_recursions_moments(poisson):
    quality, count = np.linspace(0.3, 1, 5), 20_000
    domain = ColouredDomain(Model(0.5, 0.3, 0.2, 0.6, 1), (5,), 0.7, True, quality=quality)
    schedule = replace(make_schedule(domain, [[EqualSteps(0.3, 2)]]), poisson=poisson)
    start = np.array([2, 0, 0.1, 1, 0, 0])
    states = run_passes(np, np.tile(start, (count, 1)), schedule, schedule.intervals[0], KEY, 3)
    moments = DiscreteEquations(schedule).moments(np.eye(5), 0)
    mean, variance = (one.to_start @ start[:5] + one.supplied[:, 0] for one in moments)
    for values, exact in ((states[:, :5], mean), ((states[:, :5] - mean) ** 2, variance)):
        assert (abs(values.mean(axis=0) - exact) < 4 * values.std(axis=0) / count**0.5).all()


@pytest.mark.parametrize("mu", [-0.8, 0, 0.5])
def test_the_flow_solves_the_logistic_equation(mu):
    domain = ColouredDomain(Model(1, 0, mu, 1, 2, 0.3), (1, 1), 0.7, True)
    schedule = replace(make_schedule(domain, [[EqualSteps(1.6, 1)]]), logistic=True)
    n = 2.5
    for _ in range(40_000):
        n -= 1e-5 * (mu * n + 0.3 / 0.49 * n * n)
    assert logistic_flow(2.5, *schedule.flows()[0]) == pytest.approx(n, rel=1e-4)


def test_normals_have_their_own_addresses():
    def drawn(count, *address):
        return draw_normals(np, KEY, "float64", count, 5000, np.array(address, np.uint32))

    values = drawn(4, 2, 5, 7)
    assert (values.mean(), values.var(), (values**4).mean() / 3) == pytest.approx(
        (0, 1, 1), abs=0.06
    )
    assert np.array_equal(drawn(1, 3, 5, 7)[0], values[1])
    assert not np.isin(values, [drawn(4, 2, 6, 7), drawn(4, 2, 5, 8)]).any()
