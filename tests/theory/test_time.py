import math

import mpmath
import numpy as np
import pytest
from scipy import integrate

import theory
from tests.support.dense import Dense
from theory import Model


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("r", "t"), [(0, 1e-6), (0, 30), (3, 1e-3), (10, 50), (400, 2), (5, 9000)])
def test_the_lagged_covariance_is_its_integral(dim, r, t):
    model = Model(1.5, 0.005, 0.01, 2.1, dim)

    def integrand(s):
        return mpmath.exp(-0.01 * s - r * r / (6 * s)) / (6 * mpmath.pi * s) ** (dim / 2)

    with mpmath.workdps(25):
        edges = [t + gap for gap in (0, *np.geomspace(1e-7, 2e4, 30))]
        exact = 2.1**2 * 0.5 * mpmath.quad(lambda s: integrand(s) * mpmath.exp(0.01 * t), edges)
    assert theory.lagged_covariance(model, r, t) == pytest.approx(
        exact * math.exp(-0.01 * t), 1e-7, 0
    )


def test_it_broadcasts_and_starts_from_the_covariance():
    model, r = Model(1, 0.005, 0.01, 2.1), np.array([0.0, 1, 20])
    found = theory.lagged_covariance(model, r, [[0], [1e-9], [1e9]])
    assert np.array_equal(found[0], theory.covariance(model, r))
    assert found[1, 1:] == pytest.approx(found[0, 1:], rel=1e-8)
    assert not found[2].any()
    with pytest.raises(ValueError, match="t = -1"):
        theory.lagged_covariance(model, 1, -1)


def test_on_a_lattice_it_is_the_matrix_exponential_of_the_covariance():
    model = Model(2, 0.1, 0.3, 0.7)
    dense = Dense(model, (5, 6), periodic=True, spacing=1.5)
    exact = (dense.propagator(2.5) @ dense.covariance)[0].reshape(5, 6)
    assert theory.lattice_covariance(model, (5, 6), 1.5, lag=2.5) == pytest.approx(exact, rel=1e-10)
    wide = theory.lattice_covariance(model, (128, 128), 1.5, lag=2.5)[:4, 2]
    endless = theory.infinite_lattice_covariance(model, range(4), 2, spacing=1.5, lag=2.5)
    assert endless == pytest.approx(wide, rel=1e-9)


@pytest.mark.parametrize("initial", [0, 7])
def test_the_transition_law_has_the_riccati_transform_and_tends_to_the_gamma_law(initial):
    rates = {"b": 1.3, "mu": 0.2, "sigma": 0.9}
    law = theory.transition_law(**rates, initial=initial, t=3)
    transform, _ = integrate.quad(lambda n: law.pdf(n) * math.exp(-n), 0, 200)
    cell = Dense(Model(1, dim=1, **rates), (1,))
    assert 1 - transform == pytest.approx(cell.presence(np.ones(1), 3, np.array([initial])), 1e-6)
    late = theory.transition_law(**rates, initial=initial, t=200)
    assert late.sf([1, 20]) == pytest.approx(theory.gamma_law(**rates).sf([1, 20]), rel=1e-9)


def test_mu_beside_the_scales_sets_only_the_pace():
    scales = {"correlation_length": 30, "rho": 70, "density": 0.2}
    slow, usual = Model.from_scales(**scales, mu=0.01), Model.from_scales(**scales)
    assert [getattr(slow, name) for name in scales] == pytest.approx(list(scales.values()))
    assert theory.lagged_covariance(slow, 5, 100) == pytest.approx(
        theory.lagged_covariance(usual, 5, 1)
    )
