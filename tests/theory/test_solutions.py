"""The exact solutions on random small maps, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lattice_gpu import Landscape
from tests.support.dense import Dense, patchy
from theory import Model
from theory.solutions.domain import Domain
from theory.solutions.equations import Equations

SPACING = 0.7


@st.composite
def lattices(draw):
    """The product's equations, the dense ones, and a random source."""
    shape, seed = draw(st.sampled_from([(11,), (5, 4), (3, 2, 3)])), draw(st.integers(0, 999))
    rng, periodic = np.random.default_rng(seed), draw(st.booleans())
    model = Model(1.3, 0.02, 0.3, draw(st.sampled_from([0.05, 0.9, 30])), len(shape))
    edges = draw(st.sampled_from(["reflecting", "absorbing"]))
    rates = {name: rng.uniform(0.05, 0.5, shape) for name in ("b", "mu") if draw(st.booleans())}
    land = Landscape(patchy(shape, seed, draw(st.sampled_from([0.6, 1]))), edges, **rates)
    habitat = None if land.habitat.all() else land.habitat
    domain = Domain(model, shape, SPACING, periodic, habitat, edges == "absorbing", **rates)
    return Equations(domain), Dense(model, shape, periodic, land, SPACING), rng


@settings(max_examples=25)
@given(lattices())
def test_the_stationary_state_is_the_dense_one(lattice):
    equations, dense, rng = lattice
    weights = rng.random(dense.mean.size)
    assert equations.slowest_rate <= dense.rates[0] * (1 + 1e-9)
    assert equations.stationary_mean == pytest.approx(dense.mean, rel=1e-9)
    variance = equations.stationary_covariance(weights).sum()
    assert variance == pytest.approx(weights @ dense.covariance @ weights, rel=1e-3)
    _, exponent = dense.riccati(weights, 25 / dense.rates[0])
    assert equations.stationary_exponent(weights).sum() == pytest.approx(exponent, rel=1e-3)


@settings(max_examples=25)
@given(lattices())
def test_a_release_is_the_dense_one(lattice):
    (equations, dense, rng), times = lattice, [0.3, 4.1]
    weights, start = rng.random(dense.mean.size), rng.gamma(0.5, 6, dense.mean.size)
    solved = equations.means(start, times), equations.moments(weights, times)
    for time, means, moments, exponent in zip(
        times, *solved, equations.exponents(weights, times), strict=True
    ):
        mean, covariance = dense.at(time, start)
        u, supplied = dense.riccati(weights, time)
        found = [start @ one.to_start + one.supplied.sum() for one in (*moments, exponent)]
        assert means == pytest.approx(mean, rel=1e-8)
        assert found[:2] == pytest.approx([weights @ mean, weights @ covariance @ weights], 1e-4)
        assert found[2] == pytest.approx(start @ u + supplied, rel=2e-3)
