"""The user's own term, and the manual's recipes against exact results."""

import re
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lattice_gpu as lg
from tests.support.dense import patchy
from tests.support.scatter import assert_errors_are_the_scatter
from theory import Community, Model

MODEL, SHAPE = Model(0.4, 0.5, 0.6, 0.7), (5, 4)
POOL = Community(0.4, 0.6, [0.5, 1.5, 0], [0.7, 0.5, 0.6])
START = {"initial": 1.5, "times": [0.2, 0.5], "time_step": 0.1}


def environment(n, step, variance=0.4):
    return n * step.xp.exp(step.normal() * (variance * step.dt) ** 0.5 - variance * step.dt / 2)


def shared_weather(n, step):
    """All the species of a community have the first one's luck."""
    xp, luck = step.xp, step.normal()[::3, :1, :1]
    return n * xp.repeat(xp.exp(luck * (0.3 * step.dt) ** 0.5), 3, axis=0)


def test_the_calls_tile_the_time_with_halves_at_each_stop():
    calls, maps = [], {0: lg.Landscape(np.ones(SHAPE)), 0.4: lg.Landscape(patchy(SHAPE, 1, 0.8))}

    def note(n, step):
        calls.append((step.t, step.dt))
        assert n.shape == (2, *SHAPE)
        return n

    options = {"initial": 1, "times": [0, 0.2, 0.5], "time_step": 0.1, "landscape": maps}
    lg.sample_fields(Model(0.4, 0, 0.6, 0.7), None, 2, 1, term=note, **options)
    starts, lengths = np.transpose(calls)
    assert lengths == pytest.approx([0.05, 0.1, 0.05, 0.05, 0.1, 0.05, 0.05, 0.05])
    assert starts == pytest.approx(np.cumsum(lengths) - lengths)


def test_splitting_is_of_second_order():
    def seasons(n, step):
        return n * np.exp(np.sin(2 * step.t + 2 * step.dt) - np.sin(2 * step.t))

    # 1 / n obeys a linear equation.
    times = np.linspace(0, 3, 30001)
    growth = np.exp(0.4 * times + np.sin(2 * times))
    exact = growth[-1] / (1 / 0.3 + 0.5 * np.trapezoid(growth, times))
    model, options = Model(1e-9, 0, -0.4, 1e-9, 1, 0.5), {"initial": 0.3, "times": [3]}
    errors = [
        abs(
            lg.sample_fields(model, 2, 1, 1, term=seasons, halvings=n, **options).mean() / exact - 1
        )
        for n in (0, 1)
    ]
    assert errors[0] < 0.01
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("mu", [-1.1, 0.9])
def test_a_long_growth_or_decay_keeps_its_mean_beside_a_term(mu):
    model, options = Model(1, 0, mu, 1e-9), {"initial": 1e3, "times": [20]}
    fields = lg.sample_fields(model, (4, 4), 1, 1, term=lambda n, step: n, **options)
    assert fields.mean() == pytest.approx(1e3 * np.exp(-20 * mu), rel=1e-4)


def test_normals_are_independent_in_every_way():
    drawn = []

    def note(n, step):
        drawn.append([step.normal(), step.normal()])
        return n

    lg.sample_fields(MODEL, (37, 41), 6, 1, term=note, **START)
    values = np.array(drawn, float)
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-4
    correlations = np.corrcoef(values.reshape(-1, 37 * 41)) - np.eye(values.size // (37 * 41))
    assert abs(correlations).max() < 5 / (37 * 41) ** 0.5
    assert abs(np.mean(values[..., 1:] * values[..., :-1])) < 4 / values.size**0.5


def test_a_field_depends_on_neither_the_batch_nor_the_backend(backend):
    land = lg.Landscape(patchy(SHAPE, 1, 0.8), quality=np.full(SHAPE, 0.8))
    options = START | {"landscape": land, "term": shared_weather, "dtype": "float64", "seed": 1}
    found = lg.sample_fields(POOL, None, 9, backend=backend, batch_size=7, **options)
    later = lg.sample_fields(POOL, None, 3, first=3, backend=backend, batch_size=1, **options)
    assert np.array_equal(later, found[3:6])
    expected = lg.sample_fields(POOL, None, 9, backend="reference", **options)
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-12)
    assert not found[:, :, ~land.habitat].any()


def test_a_term_is_given_whole_communities():
    equal, sizes = Community(0.4, 0.6, [0.5] * 3, 0.7), set()

    def note(n, step):
        sizes.add(len(n))
        if len(n) > 6:
            raise MemoryError
        return n

    with pytest.warns(lg.LatticeWarning) as caught:
        result = lg.simulate(equal, SHAPE, 14, 1, term=note, **START)
    assert (result.attrs["realisations"], sizes) == (15, {15, 6, 3})
    assert "is raised to 15" in str(caught[0].message)
    with pytest.raises(ValueError, match="multiples of the 3 species"):
        lg.sample_fields(equal, SHAPE, 3, 1, first=1, term=note, **START)


def test_errors_of_coupled_species_are_the_scatter_over_seeds():
    options = START | {"term": shared_weather, "radii": [1], "initial": 0.2}
    results = [lg.simulate(POOL, SHAPE, 120, seed, **options) for seed in range(80)]
    assert_errors_are_the_scatter(results, ["variance_map_stderr", "mean_map_stderr"])
    assert results[0]["mean_map_stderr"].attrs["long_name"].endswith("at most")


def failing(n, step, wrong):
    return wrong(n, step.xp) if step.t > 0.3 else n


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (lambda n, xp: n - 1e3, r"returned -[\d.e+]+, and an abundance cannot be negative"),
        (lambda n, xp: n * np.nan, "returned NaN"),
        (lambda n, xp: n + 1e20, "would soon overflow.*float64"),
        (lambda n, xp: n[:, 0], r"shape \(2, 4\).*\(2, 5, 4\)"),
        (lambda n, xp: n * 1j, "complex"),
        (lambda n, xp: None, "returned None"),
    ],
)
def test_a_wrong_term_stops_the_run_with_the_time_and_the_cause(backend, wrong, words):
    term = partial(failing, wrong=wrong)
    with pytest.raises(ValueError, match=f"At time 0.35, .*{words}"):
        lg.sample_fields(MODEL, SHAPE, 2, 1, term=term, backend=backend, **START)


def test_nothing_saved_is_lost_and_a_changed_term_is_refused(tmp_path):
    calls, options = [], START | {"out": tmp_path / "a.nc", "batch_size": 4}

    def flaky(n, step):
        calls.append(1)
        return environment(n, step) if len(calls) <= 14 else 1 / 0

    with pytest.raises(ZeroDivisionError) as stopped:
        lg.simulate(MODEL, SHAPE, 12, 1, term=flaky, **options)
    assert "`term`, at time 0." in stopped.value.__notes__[0]
    with pytest.raises(ValueError, match="`term` no longer gives"):
        lg.simulate(MODEL, SHAPE, 12, term=partial(environment, variance=0.41), **options)
    with pytest.raises(ValueError, match="term is function there"):
        lg.simulate(MODEL, SHAPE, 12, **options)
    sizes = []
    counted = lambda n, step: sizes.append(len(n)) or environment(n, step)  # noqa: E731
    resumed = lg.simulate(MODEL, SHAPE, 12, term=counted, **options)
    # One field again, and then only the last batch.
    assert sizes == [1] * 7 + [4] * 7
    whole = lg.simulate(MODEL, SHAPE, 12, 1, term=environment, **START)
    for name in whole.data_vars:
        assert np.allclose(resumed[name], whole[name], 1e-9, 1e-12, equal_nan=True), name
    assert lg.simulate(MODEL, SHAPE, 16, term=environment, **options).attrs["realisations"] == 16


def test_a_changed_term_is_refused_though_most_fields_die_at_once(tmp_path):
    model, options = Model(0.4, 0, 0, 1), {"initial": 0.002, "times": [2], "out": tmp_path / "a.nc"}
    result = lg.simulate(model, SHAPE, 400, 1, term=environment, **options)
    assert result["survival"] > 0
    assert not result["snapshots"].any()
    with pytest.raises(ValueError, match="`term` no longer gives"):
        lg.simulate(model, SHAPE, 500, term=partial(environment, variance=0.5), **options)


def test_a_term_needs_a_start_and_must_be_a_function():
    with pytest.raises(ValueError, match="since the equation has a term"):
        lg.simulate(MODEL, SHAPE, 2, 1, times=[1], term=environment)
    with pytest.raises(ValueError, match="is not a function"):
        lg.simulate(MODEL, SHAPE, 2, 1, term="n * 2", **START)


def test_a_study_sweeps_over_terms_and_competition(tmp_path):
    def harvest(rate):
        return lambda n, step: n * np.exp(-rate * step.dt)

    study = {"D": 0.4, "b": 0, "mu": 0, "sigma": 1e-6, "shape": SHAPE, "realisations": 2} | START
    study["grid"] = {"term": [harvest(0.3), harvest(0.9)], "competition": [0, 0.2]}
    result = lg.run_study(study, tmp_path)
    rate, c = np.repeat([0.3, 0.9], 2), result["competition"].values
    exact = np.exp(-rate / 2) / (1 / 1.5 - c * np.expm1(-rate / 2) / rate)
    assert result["cell_mean"].values[:, -1] == pytest.approx(exact, rel=1e-3)
    assert result["label"][1] == "term = <lambda>(rate=0.3), competition = 0.2"
    assert lg.run_study(study, tmp_path)["cell_mean"].equals(result["cell_mean"])
    assert "survival" in (tmp_path / "summary.csv").read_text()


def test_a_cluster_gives_the_same_communities():
    from distributed import Client

    options = START | {"term": lambda n, step: shared_weather(n, step)}
    with Client(processes=False, threads_per_worker=2, dashboard_address=None) as client:
        shared = lg.simulate(POOL, SHAPE, 33, 1, client=client, **options)
    alone = lg.simulate(POOL, SHAPE, 33, 1, **options)
    for name in alone.data_vars:
        assert np.allclose(shared[name], alone[name], 1e-9, 1e-12, equal_nan=True), name


@pytest.fixture(scope="module")
def recipes(tmp_path_factory):
    names, page = {}, Path(__file__).parents[2] / "docs" / "terms.md"
    with chdir(tmp_path_factory.mktemp("recipes")):
        for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
            exec(block, names)
    return names


def assert_near(result, name, exact):
    assert result[f"{name}_stderr"].item() < 0.015 * exact
    assert abs(result[name].item() - exact) < 4 * result[f"{name}_stderr"].item()


# The decay rates of the recipes' Fourier modes.
WAVES = 4 * np.sin(np.pi * np.arange(16) / 16) ** 2
RATES = 0.8 + 0.5 * (WAVES[:, None] + WAVES)


def test_the_recipe_for_environmental_noise(recipes):
    kept = np.mean(1 / (2 * RATES))
    assert_near(recipes["noisy"], "cell_mean", 1.5)
    variance = (2 * 0.49 * 1.5 + 0.4 * 1.5**2) * kept / (1 - 0.4 * kept)
    assert_near(recipes["noisy"], "cell_variance", variance)


def test_the_recipe_for_a_fat_tailed_kernel(recipes):
    kernel = np.fft.fft2(recipes["kernel"]).real / recipes["kernel"].sum()
    covariance = np.fft.ifft2(0.49 * 1.5 / (RATES + 1.5 * (1 - kernel))).real
    assert_near(recipes["mixed"], "cell_variance", covariance[0, 0])
    nearest = recipes["mixed"].isel(distance=0)
    assert_near(nearest, "pcf", 1 + (covariance[0, 1] + covariance[1, 1]) / 2 / 1.5**2)


def test_the_recipe_for_advection(recipes):
    mean = recipes["blown"]["mean_map"].values[0]
    assert_near(recipes["blown"], "total_mean", 500 * np.exp(-1))
    assert mean @ np.arange(64) / mean.sum() == pytest.approx(20 + 0.9 * 10, abs=0.1)


def test_the_recipe_for_zero_sum_competition(recipes):
    full, kept = recipes["full"], np.mean(1 / (2 * RATES))
    assert full["cell_mean"].item() == pytest.approx(5, rel=1e-6)
    # A species' share p of a cell has the noise 2 sigma^2 p (1 - p) / 20.
    noise = 2 * 0.49 / 20 * kept
    assert_near(full, "cell_variance", 400 * noise * 0.25 * 0.75 / (1 + noise))
