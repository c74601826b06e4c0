"""A community's formulas, against each of its species taken alone."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import theory
from theory import Community, Model
from theory.community import NoiseNodes

DENSITY = np.geomspace(3e-6, 4e-3, 23)
POOL = Community(D=1300, mu=0.35, b=0.35 * DENSITY, sigma=np.sqrt(90 * DENSITY**0.55))
RADII = [7.0, 130.0]


def over_species(function, pool=POOL):
    return np.mean([function(species) for species in pool], axis=0)


def test_a_community_is_a_sequence_of_models():
    pool = Community(2, 0.3, b=[0.1, 0.2, 0.7], sigma=1.5, dim=1)
    assert len(pool) == 3
    assert pool[1] == Model(2, 0.2, 0.3, 1.5, 1)
    assert pool[-1].b == 0.7
    assert list(pool[1:]) == list(pool)[1:]
    assert pool.rho.tolist() == [one.rho for one in pool]
    copy = pickle.loads(pickle.dumps(pool))
    assert (copy, hash(copy)) == (pool, hash(pool))
    assert pool != pool[::-1]
    with pytest.raises(ValueError, match="read-only"):
        copy.b[0] = 1
    with pytest.raises(IndexError):
        pool[3]


@pytest.mark.parametrize(
    ("b", "sigma", "message"),
    [
        ([1, 2], [1, 2, 3], "b has 2 values and sigma has 3"),
        ([1, 2], [1], "b has 2 values and sigma has 1"),
        ([], [], "not a list of numbers"),
        ([[1, 2]], 1, "not a list of numbers"),
        (["1"], 1, "not a list of numbers"),
        ([1, -1], 1, r"b\[1\] = -1"),
        (1, [1, 0], r"sigma\[1\] = 0"),
        ([1, 2], [np.nan, 1], r"sigma\[0\] = nan"),
        ([1, 1e-50], 1, "other units"),
    ],
)
def test_bad_species_are_named(b, sigma, message):
    with pytest.raises(ValueError, match=message):
        Community(1, 1, b, sigma)


def test_the_pcf_is_pooled_over_the_species():
    r = np.array([3.0, 60.0, 1e4])
    products = over_species(lambda one: one.density**2 * theory.pcf(one, r))
    np.testing.assert_allclose(theory.pcf(POOL, r), products / DENSITY.mean() ** 2, 1e-12)


@pytest.mark.parametrize(
    "function",
    [
        lambda one: theory.disc_mean(one, RADII),
        lambda one: theory.disc_variance(one, RADII),
        lambda one: theory.lagged_covariance(one, 20, 0.7),
        lambda one: theory.lattice_covariance(one, (4, 5), 11, lag=0.3),
        lambda one: theory.infinite_lattice_covariance(one, 2, 1, spacing=11),
        lambda one: theory.presence(one, RADII),
        lambda one: theory.presence(one, RADII, counts=True),
    ],
)
def test_closed_forms_are_averages_over_the_species(function):
    np.testing.assert_allclose(function(POOL), over_species(function), 1e-11)


@pytest.mark.parametrize("counts", [False, True])
def test_the_exact_law_is_the_average_of_the_species_own(counts):
    def patterns(one):
        seen = theory.presence(one, 130, "exact", counts)
        classes = theory.preston_classes(one, 130, 130, 1, "exact", counts, classes=9)
        density = theory.srsa(one, [1, 17, 150], 130, 130, "exact", counts)
        return np.array([seen, *(seen * classes), *(seen * density)])

    np.testing.assert_allclose(patterns(POOL), over_species(patterns), 1e-4, 1e-9)


def test_a_species_too_narrow_to_invert_still_counts():
    pool = Community(3, 0.7, b=[1e-3, 0.02, 3e4], sigma=[1.3, 0.4, 0.05])

    def classes(one):
        found = theory.preston_classes(one, 9, 9, 1, "exact", classes=26)
        return found * theory.presence(one, 9, "exact")

    np.testing.assert_allclose(classes(pool), over_species(classes, pool), 1e-4, 1e-8)
    assert classes(pool)[24] == pytest.approx(1 / 3)


def test_equal_species_are_the_single_model():
    pool = Community(1.7, 0.03, [0.005] * 7, 2.1)
    assert theory.pcf(pool, 3) == theory.pcf(pool[0], 3)
    assert theory.sar(pool, 3, 9, 50, "exact") == pytest.approx(
        theory.sar(pool[0], 3, 9, 50, "exact"), 1e-4
    )
    with pytest.raises(ValueError, match=r"community\[0\]"):
        theory.gamma_shape(pool, 3)


@given(st.floats(0.01, 25), st.floats(-8, 8), st.integers(2, 60))
def test_interpolation_in_the_noise_reaches_its_accuracy(width, offset, species):
    noise = np.exp(-width * np.linspace(0, 1, species) ** 2)
    nodes = NoiseNodes(noise, 1e-5)

    def exponent(values):
        scaled = values * np.exp(offset)
        return np.column_stack([np.log1p(scaled) / scaled, 0 * scaled])

    np.testing.assert_allclose(nodes.interpolate(exponent(nodes.values)), exponent(noise), 1e-5)
