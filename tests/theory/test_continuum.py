import dataclasses
import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import theory
from theory import Model

FIGURE_1 = Model(D=1, b=0.005, mu=0.01, sigma=2.1)
scales = st.floats(-4, 4).map(lambda power: 10.0**power)


def test_reference_values():
    assert theory.pcf(FIGURE_1, [1, 10, 50]) == pytest.approx(
        [4.40698988671, 1.59101162288, 1.00518136673], rel=1e-11
    )
    assert theory.disc_variance(FIGURE_1, [1e-6, 1, 10, 100, 1e5]) == pytest.approx(
        [5.70941737597e-23, 9.2708801212, 22143.0609951, 6237113.87617, 6.92651907999e12],
        rel=1e-11,
        abs=0,
    )


@given(st.floats(-14, 12), st.integers(1, 5))
def test_variance_to_mean_against_mpmath(power, dim):
    x, model = 10.0**power, Model(1, 1, 1, 1, dim)
    with mp.workdps(70):
        exact = 1 - dim * mp.besseli(dim / 2, x) * mp.besselk(dim / 2, x)
    assert theory.gamma_scale(model, x) == pytest.approx(float(exact), rel=1e-12, abs=0)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_variance_is_the_double_integral_of_the_covariance(dim):
    model, radius = dataclasses.replace(FIGURE_1, dim=dim), 7.0

    def shell_times_lens(r):
        half = r / (2 * radius)
        return {
            1: 2 * (2 * radius - r),
            2: 4 * math.pi * r * radius**2 * (math.acos(half) - half * math.sqrt(1 - half**2)),
            3: math.pi**2 * r * r * (4 * radius + r) * (2 * radius - r) ** 2 / 3,
        }[dim]

    direct = integrate.quad(lambda r: shell_times_lens(r) * theory.covariance(model, r), 0, 14)[0]
    assert theory.disc_variance(model, radius) == pytest.approx(direct, rel=1e-8)


def test_covariance_has_its_elementary_forms():
    r, strength = np.array([0.1, 3, 80]), 2.1**2 * 0.5
    line, space = (dataclasses.replace(FIGURE_1, dim=dim) for dim in (1, 3))
    assert theory.covariance(line, [0, *r]) == pytest.approx(strength * 5 * np.exp([0, *-r / 10]))
    assert theory.covariance(space, r) == pytest.approx(
        strength * np.exp(-r / 10) / (4 * np.pi * r)
    )
    assert theory.pcf(FIGURE_1, [0, 1e30]).tolist() == [math.inf, 1]


@given(scales, scales, scales, scales)
def test_scales_round_trip_and_gamma_matches_the_moments(length, rho, density, radius):
    model = Model.from_scales(correlation_length=length, rho=rho, density=density)
    assert (model.correlation_length, model.rho, model.density) == pytest.approx(
        (length, rho, density)
    )
    shape, scale = theory.gamma_shape(model, radius), theory.gamma_scale(model, radius)
    assert shape * scale == pytest.approx(density * math.pi * radius**2, rel=1e-12, abs=0)
    assert shape * scale**2 == pytest.approx(theory.disc_variance(model, radius), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *itertools.product(["D", "b", "mu", "sigma"], [math.nan, math.inf, "1", True, None, 1e200]),
        *itertools.product(["D", "sigma"], [0, -1]),
        ("b", -1),
        ("mu", -1e200),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} = "):
        dataclasses.replace(FIGURE_1, **{name: value})


def test_a_model_is_frozen_and_distances_are_checked():
    with pytest.raises(dataclasses.FrozenInstanceError):
        FIGURE_1.mu = 2
    with pytest.raises(ValueError, match="r = -1"):
        theory.pcf(FIGURE_1, [1, -1])
