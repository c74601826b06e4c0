"""Competition, growth and extinction, from the arguments to the estimates."""

import math

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lattice_gpu as lg
from lattice_gpu.ensemble.results.verdict import verdict_on
from lattice_gpu.self_check.comparisons import Trial
from lattice_gpu.self_check.nonlinear import nonlinear_comparisons
from theory import Community, Model

SPACING = 0.7
CROWDED = Model(0.4, 0, -0.9, 0.8, competition=0.6)


def test_a_lone_cell_has_its_exact_law():
    b, mu, sigma, c = 0.9, -0.8, 0.7, 0.6
    model, area = Model(1e-12, b, mu, sigma, competition=c), SPACING**2
    cells = lg.sample_fields(model, (400, 400), 1, 1, spacing=SPACING, initial=1, times=[9]).ravel()

    def weight(top, power=0):
        exponent = b * area / sigma**2 - 1 + power
        return mpmath.quad(
            lambda n: n**exponent * mpmath.exp(-(mu * n + c / area * n**2 / 2) / sigma**2), [0, top]
        )

    assert cells.mean() == pytest.approx(float(weight(30, 1) / weight(30)), rel=0.01)
    for top in (0.1, 0.5, 1.5):
        assert (cells < top).mean() == pytest.approx(float(weight(top) / weight(30)), abs=0.006)


def test_the_exact_results_hold_on_every_backend(backend):
    trial = Trial(backend, 0, {"numpy": 2e7, "jax": 1e6}.get(backend, 0))
    found = list(nonlinear_comparisons(trial._simulate, iter(range(9))))
    assert len(found) == 11
    assert [one for one in found if one.failed or one.stderrs is None] == []


X = np.arange(30)
FRONTS = {
    "a Fisher front": (0, -0.8, 0.4, 1.0 * (X == 15), None),
    "stiff competition": (0.3, 0.1, 5, 1e4 * (X == 15), None),
    "sources and sinks": (0, 1, 0.5, 0.1 + 0 * X, np.sin(X / 3)),
}


@pytest.mark.parametrize("name", FRONTS)
def test_default_steps_are_within_a_percent_and_of_second_order(name):
    (b, mu, c, start, rates), times = FRONTS[name], [0.3, 2, 6]

    def change(_, n):
        spread = np.diff(np.pad(n, 1, "edge"), 2) / SPACING**2
        return spread + b * SPACING - (mu if rates is None else rates) * n - c / SPACING * n**2

    exact = solve_ivp(change, (0, 6), start, "Radau", times, rtol=1e-9, atol=1e-12).y.T
    options = {"landscape": lg.Landscape(X >= 0, mu=rates), "initial": start, "times": times}
    errors = []
    for halvings in (0, 1, 2):
        model = Model(1, b, mu, 1e-9, 1, c)
        (found,) = lg.sample_fields(
            model, None, 1, 1, spacing=SPACING, halvings=halvings, **options
        )
        errors.append((np.abs(found - exact).sum(axis=1) / exact.sum(axis=1)).max())
    assert errors[0] < 0.01
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.15)


def test_a_default_step_under_strong_noise_is_within_a_percent():
    model, options = Model(1, 0, -0.7, 1, 1, 1), {"initial": 1, "times": [3], "radii": []}
    usual, fine = (lg.simulate(model, 2000, 400, 1, halvings=n, **options) for n in (0, 2))
    assert fine.attrs["time_steps"] == 4 * usual.attrs["time_steps"]
    assert fine.attrs["longest_step"] == usual.attrs["longest_step"] / 4
    assert fine["cell_mean_stderr"] < 0.0025 * fine["cell_mean"]
    assert usual["cell_mean"].item() == pytest.approx(fine["cell_mean"].item(), rel=0.01)
    assert math.isnan(usual.attrs["step_error"])
    assert math.isnan(usual.attrs["presence_error"])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("mu", [-0.3, 0, 0.2])
def test_survival_is_that_of_a_branching_diffusion(mu, dtype):
    model, start = Model(0.5, 0, mu, 0.8, 1), 0.4 * (np.arange(6) == 2)
    options = {"spacing": SPACING, "initial": start, "times": [0, 0.3, 2], "dtype": dtype}
    result = lg.simulate(model, None, 30_000, 1, **options)
    times = np.array([0.3, 2])
    spread = 0.64 * (-np.expm1(-mu * times) / mu if mu else times)
    exact = [1, *-np.expm1(-0.4 * np.exp(-mu * times) / spread)]
    assert (abs(result["survival"] - exact) <= 4 * result["survival_stderr"]).all()
    assert result["survival_lattice"].values == pytest.approx(exact)
    verdict = verdict_on(result, result.attrs)
    assert verdict.agrees
    assert "survival" in verdict.text


def test_long_steps_warn_that_survival_is_too_high():
    with pytest.warns(lg.LatticeWarning, match=r"0.4 is longer than the default.*survival is too"):
        lg.sample_fields(CROWDED, (4, 4), 1, 1, initial=1, times=[1], time_step=0.4)


def test_a_field_that_has_long_died_out_gives_zeros():
    result = lg.simulate(Model(1, 0, 3, 1), (6, 5), 30, 1, initial=1, times=[300])
    assert result["survival"] == 0
    assert result["cell_mean"] == pytest.approx(0, abs=1e-35)
    assert result["pcf"].isnull().all()


def test_a_community_s_species_each_have_their_own_capacity():
    pool = Community(0.4, -0.9, [0, 2.5], 1e-6, competition=0.6)
    fields = lg.sample_fields(pool, (3, 4), 2, 1, spacing=SPACING, initial=1, times=[20])
    capacities = SPACING**2 * (0.9 + np.sqrt(0.81 + 4 * 0.6 * pool.b)) / 1.2
    assert fields.mean(axis=(1, 2, 3)) == pytest.approx(capacities, rel=0.005)


def test_a_run_is_stored_extended_and_told_from_another(tmp_path):
    options = {"initial": 1, "times": "0.5:2:3:log", "out": tmp_path / "a.nc"}
    lg.simulate(CROWDED, (6, 5), 4, 1, **options)
    longer = lg.simulate(CROWDED, (6, 5), 9, **options)
    whole = lg.simulate(CROWDED, (6, 5), 9, 1, initial=1, times=[0.5, 1, 2])
    for name in whole.data_vars:
        assert np.allclose(longer[name], whole[name], 1e-9, 1e-12, equal_nan=True), name
    assert lg.load(options["out"]).attrs["competition"] == 0.6
    with pytest.raises(ValueError, match=r"competition is 0\.6 there and 0 here"):
        lg.simulate(Model(0.4, 0, -0.9, 0.8), (6, 5), 9, **options)
    with pytest.raises(ValueError, match="halvings is None there and 1 here"):
        lg.simulate(CROWDED, (6, 5), 9, halvings=1, **options)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (CROWDED, {}, "no stationary state to draw, since competition = 0.6.*initial=1 and times"),
        (Model(1, 0, 1, 1), {"times": [1]}, "since with b = 0"),
        (Model(1, 1, 1, 1), {"landscape": lg.Landscape(np.ones((6, 5)), mu=-np.eye(6, 5))}, "map"),
        (Model(1, 0, -1, 1), {"initial": 1, "times": [1e9]}, "grows at a rate of up to 1.*earlier"),
        (CROWDED, {"initial": 1, "times": [1], "step_law": "gamma"}, "'gamma' will not do"),
        (CROWDED, {"initial": 1, "times": [1], "time_step": 1.3}, "Give at most 1.2499"),
        (CROWDED, {"initial": -1, "times": [1]}, "initial holds -1"),
        (CROWDED, {"initial": 1, "times": [1e12]}, "more time steps"),
        (CROWDED, {"initial": 1, "times": "0:9:4:log"}, "cannot start at 0"),
        (CROWDED, {"initial": 1, "times": "9:1:4"}, "is not a range"),
        (Model(1, 1, 1, 1), {"times": [1], "halvings": 1}, "records its own as step_error"),
    ],
)
def test_a_run_that_cannot_be_made_is_explained(model, options, words):
    with pytest.raises(ValueError, match=words):
        lg.simulate(model, (6, 5), 2, 1, **options)


def test_a_growing_field_takes_the_precision_that_it_needs():
    result = lg.simulate(Model(1, 0, -1, 0.1, 1), 4, 40, 1, initial=5, times=[1, 200])
    assert result.attrs["dtype"] == "float64"
    assert result["cell_mean"].values == pytest.approx(5 * np.exp([1, 200]), rel=0.03)
    assert verdict_on(result, result.attrs).agrees


def test_a_forecast_says_that_it_needs_a_stationary_forest():
    land = lg.Landscape(np.ones((4, 4)), spacing=20)
    with pytest.raises(ValueError, match=r"starts from a stationary forest.*competition = 0\.3"):
        lg.forecast(Community(70, 0.02, [1e-4, 2e-4], 0.1, competition=0.3), {2000: land}, [2050])
    growing = lg.Landscape(land.habitat, mu=np.eye(4), spacing=20)
    with pytest.raises(ValueError, match="map of 2000 has mu of 0 or less"):
        lg.forecast(Community(70, 0.02, [1e-4, 2e-4], 0.1), {2000: growing}, [2050])
