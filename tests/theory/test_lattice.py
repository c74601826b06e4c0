import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import theory
from theory import Model


def test_reference_values():
    covariance = theory.lattice_covariance(Model(1, 0.005, 0.01, 2.1), (200, 200))
    assert 1 + covariance[0, [0, 1, 2, 10]] / 0.25 == pytest.approx(
        [6.65855902, 4.46770541, 3.49520364, 1.59159895], abs=5e-9
    )


@given(st.lists(st.integers(1, 7), min_size=1, max_size=4), st.floats(0.3, 3))
def test_the_torus_covariance_solves_its_equation(shape, spacing):
    model = Model(1.3, 0.2, 0.4, 0.9, len(shape))
    g = theory.lattice_covariance(model, shape, spacing)
    laplacian = sum(np.roll(g, 1, k) + np.roll(g, -1, k) - 2 * g for k in range(g.ndim))
    source = np.zeros(shape)
    source.flat[0] = 0.9**2 * 0.5 * spacing ** len(shape)
    assert 0.4 * g - 1.3 * laplacian / spacing**2 == pytest.approx(source, abs=1e-12)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_infinite_lattice_is_a_wide_torus(dim):
    model = Model(1.4, 0.3, 0.7, 1.2, dim)
    offsets = np.ix_(*[np.arange(-2, 7)] * dim)
    torus = theory.lattice_covariance(model, [72] * dim, 0.8)[offsets]
    assert theory.infinite_lattice_covariance(model, *offsets, spacing=0.8) == pytest.approx(
        torus, rel=1e-9
    )


@pytest.mark.parametrize("length", [0.01, 3, 1e4, 1e6])
def test_the_variance_in_the_plane_is_an_elliptic_integral(length):
    model = Model(length**2, 1, 1, 1)
    rate = 1 + 4 * length**2
    exact = 2 / (np.pi * rate) * special.ellipkm1((2 * rate - 1) / rate**2)
    assert theory.infinite_lattice_covariance(model, 0, 0) == pytest.approx(exact, rel=1e-10, abs=0)


@pytest.mark.parametrize("length", [0.2, 5, 1e4])
def test_the_closed_form_on_a_line(length):
    spacing = 0.7
    model = Model(0.3 * (length * spacing) ** 2, 1.9, 0.3, 1.4, dim=1)
    offsets = np.rint(np.array([0, 1, 3, 60]) * max(length, 1))
    assert theory.chain_covariance(model, offsets, spacing) == pytest.approx(
        theory.infinite_lattice_covariance(model, offsets, spacing=spacing), rel=1e-9, abs=0
    )
    k = 1 + 1 / (2 * length**2) - np.sqrt(1 / (4 * length**4) + 1 / length**2)
    assert theory.chain_correlation_length(model, spacing) == pytest.approx(-spacing / np.log(k))


def test_a_fine_lattice_is_the_continuum():
    model = Model(1, 0.005, 0.01, 2.1)
    per_cell = theory.infinite_lattice_covariance(model, 600, 800, spacing=0.01)
    assert per_cell / 0.01**4 == pytest.approx(theory.covariance(model, 10), rel=1e-6)


def test_a_shape_must_match_the_dimension():
    with pytest.raises(ValueError, match=r"\(8, 8, 8\) does not match .* dim = 2"):
        theory.lattice_covariance(Model(1, 1, 1, 1), (8, 8, 8))
