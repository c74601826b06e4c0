"""Models with no immigration, with growth or with competition, in `theory`."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg

import lattice_gpu as lg
import theory
from theory import Community, Model

SPACING = 0.7
WITHOUT = {
    "dies out": Model(1.3, 0, 0.2, 0.6, 1),
    "mu = 0": Model(1.3, 0.1, 0, 0.6, 1),
    "mu = -0.2": Model(1.3, 0.1, -0.2, 0.6, 1),
    "nonlinear": Community(1.3, 0.2, [0.1, 0.2], 0.6, 1, competition=0.4),
}
FORMULAS = [
    *((name, 2) for name in ("covariance", "pcf", "disc_mean", "disc_variance", "presence")),
    *((name, 2) for name in ("gamma_shape", "infinite_lattice_covariance", "chain_covariance")),
    ("lattice_covariance", 8),
    ("chain_correlation_length", 1),
    ("lagged_covariance", 2, 1),
]


@pytest.mark.parametrize("cause", WITHOUT)
def test_a_formula_that_does_not_hold_names_the_cause_and_the_remedy(cause):
    model, words = WITHOUT[cause], f"{cause}.*`initial` and `times`"
    for name, *arguments in FORMULAS:
        with pytest.raises(ValueError, match=words):
            getattr(theory, name)(model, *arguments)
    for method in ("gamma", "exact"):
        with pytest.raises(ValueError, match=words):
            theory.sar(model, 2, 5, 100, method=method)
        with pytest.raises(ValueError, match=words):
            theory.srsa(model, 3, 2, 5, method=method)
    for name in ("density", "correlation_length", "rho"):
        with pytest.raises(ValueError, match=words):
            getattr(model, name)


def test_competition_is_part_of_a_model_and_of_a_community():
    pool = Community(1.3, -0.2, [0, 0.2], 0.6, competition=0.4)
    assert pool[0] == Model(1.3, 0, -0.2, 0.6, 2, 0.4) != Model(1.3, 0, -0.2, 0.6)
    assert pickle.loads(pickle.dumps(pool)) == pool[:] != Community(1.3, -0.2, [0, 0.2], 0.6)
    assert repr(pool[0]) == "Model(D=1.3, b=0.0, mu=-0.2, sigma=0.6, dim=2, competition=0.4)"
    assert repr(pool).endswith("dim=2, competition=0.4>")
    for wrong in (-1, np.nan, "1", True, 1e-50):
        with pytest.raises(ValueError, match="competition = "):
            Model(1, 1, 1, 1, competition=wrong)


def dense_rates(model, land):
    """The matrix L of a chain within walls, by hand."""
    size, hop = land.habitat.size, model.D / SPACING**2
    quality = land.habitat * (1.0 if land.quality is None else land.quality)
    rates = np.diag(np.full(size, model.mu) if land.mu is None else land.mu)
    for x in np.flatnonzero(land.habitat):
        for y in {x - 1, x + 1} & set(range(size)):
            rates[y, x] -= hop * quality[y]
            leaves = land.edges == "absorbing" and not land.habitat[y]
            rates[x, x] += hop * (1 if leaves else quality[y])
    return rates


def dense_exponent(model, land, u, time):
    rates = dense_rates(model, land)
    change = lambda _, u: -rates.T @ u - model.sigma**2 * u**2  # noqa: E731
    solved = integrate.solve_ivp(
        change, (0, time), u * land.habitat, "LSODA", rtol=1e-9, atol=1e-13
    )
    return solved.y[:, -1]


X = np.arange(9)
START = 0.3 * (X == 2) + 0.1 * (X == 6)
LANDS = {
    "walls": lg.Landscape(X >= 0),
    "graded": lg.Landscape(X != 4, quality=0.3 + X / 13),
    "absorbing": lg.Landscape(X != 4, "absorbing"),
    "sources and sinks": lg.Landscape(X >= 0, mu=np.where(X == 2, -1.1, 0.2 * X)),
    "cells alone": lg.Landscape(X % 2 == 0),
}


@pytest.mark.parametrize("mu", [-0.35, 0, 0.2])
@pytest.mark.parametrize("name", LANDS)
def test_linear_solutions_are_those_of_dense_algebra(name, mu):
    model, land, times = Model(1.3, 0, mu, 0.6, 1), LANDS[name], [0, 0.4, 25]
    solved = lg.solve(model, landscape=land, spacing=SPACING, initial=START, times=times)
    rates, centre = dense_rates(model, land), START @ X / START.sum()
    for time in times[1:]:
        at, mean = solved.sel(time=time), linalg.expm(-rates * time) @ START
        assert at["mean_map_lattice"].values == pytest.approx(mean, rel=1e-7, abs=1e-9 * mean.max())
        radius = mean @ (SPACING * (X - centre)) ** 2 / mean.sum()
        assert at["mean_square_radius_lattice"] == pytest.approx(radius, rel=1e-6)
        for variable, theta in (("survival", 1e9), ("total_presence_counts", 1.0)):
            exact = -np.expm1(-dense_exponent(model, land, theta, time) @ START)
            assert at[f"{variable}_lattice"] == pytest.approx(exact, rel=2e-3, abs=1e-8), variable

        def noise(then, time=time):
            weights = linalg.expm(-rates.T * (time - then)) @ land.habitat
            return 2 * model.sigma**2 * weights**2 @ linalg.expm(-rates * then) @ START

        variance = integrate.quad(noise, 0, time)[0]
        assert at["total_variance_lattice"] == pytest.approx(variance, rel=1e-4)
    assert solved["survival_lattice"][0] == 1


def test_survival_follows_dated_maps():
    model, maps = Model(1.3, 0, -0.1, 0.6, 1), {0: LANDS["absorbing"], 1.5: LANDS["graded"]}
    solved = lg.solve(model, landscape=maps, spacing=SPACING, initial=START, times=[1, 3])
    later = dense_exponent(model, maps[1.5], 1e9, 1.5) * maps[1.5].quality
    exponents = [dense_exponent(model, maps[0], *one) @ START for one in ((1e9, 1), (later, 1.5))]
    assert solved["survival_lattice"].values == pytest.approx(-np.expm1(-np.array(exponents)), 2e-3)


@given(
    st.sampled_from([-0.6, -1e-9, 0, 0.3]), st.floats(0, 2), st.floats(0.1, 20), st.integers(0, 8)
)
def test_a_total_on_a_torus_is_a_branching_diffusion(mu, b, time, place):
    model, start = Model(1.3, round(b, 1), mu, 0.6, 1), 2.5 * (place == X) + 0.5 * (place - 1 == X)
    solved = lg.solve(model, spacing=SPACING, initial=start, times=[time], radii=[])
    span = integrate.quad(lambda t: np.exp(-mu * t), 0, time)[0]
    left, come = start.sum() * np.exp(-mu * time), model.b * X.size * SPACING * span
    assert solved["total_mean_lattice"].item() == pytest.approx(left + come, rel=1e-9)
    variance = model.sigma**2 * span * (2 * left + come)
    assert solved["total_variance_lattice"].item() == pytest.approx(variance, rel=1e-5)
    assert ("survival_lattice" in solved) == (model.b == 0)
    if not model.b:
        exact = -np.expm1(-left / (model.sigma**2 * span))
        assert solved["survival_lattice"].item() == pytest.approx(exact, rel=1e-9)


def test_the_radius_is_about_the_centre_even_across_the_seam():
    start = np.zeros((41, 40))
    start[[0, -1], 39] = 3
    solved = lg.solve(Model(0.3, 0, 0, 1), spacing=SPACING, initial=start, times=[0, 2], radii=[])
    exact = (SPACING / 2) ** 2 + 4 * 0.3 * solved["time"].values
    assert solved["mean_square_radius_lattice"].values == pytest.approx(exact, rel=1e-8)
    assert "mean_square_radius_lattice" not in lg.solve(
        Model(1, 0, 0, 1), (4, 4), initial=1, times=[1]
    )


def test_solve_refuses_what_it_cannot_solve():
    with pytest.raises(ValueError, match=r"Only a linear equation.*Use simulate"):
        lg.solve(Model(1, 0, -1, 1, 1, 0.5), 8, initial=1, times=[1])
    with pytest.raises(ValueError, match="by time 300 it would pass 1e\\+100"):
        lg.solve(Model(1, 0, -1, 1, 1), 8, initial=1, times=[300])
    # The source alone would overflow, and its neighbours drain it.
    land = lg.Landscape(X >= 0, mu=np.where(X == 2, -1, 30))
    solved = lg.solve(Model(1, 0, 1, 1, 1), landscape=land, initial=1, times=[300])
    assert solved["total_mean_lattice"] < 1e-100
