"""Habitat with a quality from 0 to 1, against dense algebra, at awkward units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lattice_gpu as lg
from lattice_gpu.ensemble.settings.checking import checked_settings
from tests.ensemble.test_dated_maps import assert_solved
from tests.support.dense import assert_within, patchy
from tests.support.dense_history import DenseMap, by_region
from theory import Community, Model

pytestmark = pytest.mark.filterwarnings("ignore:Cells of|Absorbing edges")

SPACING, SHAPE, TIMES = 23.0, (6, 5), [0, 7, 19, 31, 90]
MODEL = Model(D=31, b=7e-6, mu=0.017, sigma=0.21)


def land(seed, edges="reflecting", shape=SHAPE, **maps):
    quality = np.random.default_rng(seed).uniform(0.05, 1.2, shape).clip(max=1)
    return lg.Landscape(patchy(shape, seed, 0.75), edges, spacing=SPACING, quality=quality, **maps)


def poorer(landscape):
    quality = landscape.quality * np.random.default_rng(0).uniform(0.3, 1, SHAPE)
    return lg.Landscape(landscape.habitat, spacing=SPACING, quality=quality)


X = np.indices(SHAPE)[0]
RUNS = {
    "stationary": ({0: land(1)}, None),
    "cleared": ({0: land(1)}, "intact"),
    "leaking": ({0: land(2, "absorbing")}, None),
    "own rates": ({0: land(3, b=4e-6 * X, mu=0.01 + X / 200)}, "intact"),
    "field": ({0: land(1)}, 9.0 * (X == 1) * land(1).habitat),
    "degraded": ({0: land(1), 19: poorer(land(1))}, "intact"),
    "changing": ({0: land(1), 10: land(2), 25: land(4, "absorbing")}, None),
}


@pytest.mark.parametrize("name", RUNS)
def test_the_solution_is_the_dense_one(name):
    assert_solved(MODEL, *RUNS[name], TIMES)


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([(9,), (4, 3), (2, 3, 2)]), st.booleans())
def test_so_it_is_on_any_lattice(seed, shape, periodic):
    model = Model(31, 4e-3 / SPACING ** len(shape), 0.017, (0.02, 0.21, 2)[seed % 3], len(shape))
    maps = {
        0: land(seed, shape=shape),
        11: land(seed + 1, ("reflecting", "absorbing")[seed % 2], shape),
    }
    assert_solved(model, maps, "intact", [5, 20], periodic)


@pytest.mark.parametrize("name", RUNS)
def test_a_simulation_agrees_with_the_solution(name):
    maps, initial = RUNS[name]
    result = lg.simulate(MODEL, None, 20_000, 1, landscape=maps, initial=initial, times=TIMES)
    assert_within(*(result[f"mean_map{end}"] for end in ("", "_stderr", "_lattice")), slack=0.01)
    for base in ("mean", "variance", "presence_counts"):
        assert_within(*(by_region(result, base, end) for end in ("", "_stderr", "_lattice")), 0.015)


def test_the_stationary_covariance_is_the_dense_one_on_every_backend(backend):
    model, landscape = Model(31, 2e-4, 0.06, 0.21), land(1, shape=(4, 3))
    fields = lg.sample_fields(model, None, 3000, 1, landscape=landscape, backend=backend)
    dense = DenseMap(model, landscape)
    assert np.allclose(dense.mean, model.density * SPACING**2 * landscape.quality.ravel())
    deviations = fields.reshape(len(fields), -1) - dense.mean
    products = deviations[:, :, None] * deviations[:, None]
    for found, exact in ((deviations, 0), (products, dense.covariance())):
        assert_within(found.mean(axis=0), found.std(axis=0) / np.sqrt(len(fields)), exact, 0.01)


@pytest.mark.parametrize("name", ["field", "changing", "own rates"])
def test_the_steps_own_means_meet_the_tolerance(name):
    maps, initial = RUNS[name]
    scheme = checked_settings(MODEL, None, landscape=maps, initial=initial, times=TIMES[1:]).scheme
    stepped, exact = np.array(list(scheme.means())), scheme.problem.means
    floors = 0.1 * exact.max(axis=(1, 2), keepdims=True)
    assert 1e-6 < (np.abs(stepped - exact) / np.maximum(exact, floors)).max() < 0.005


@pytest.mark.parametrize("edges", ["reflecting", "absorbing"])
def test_qualities_of_0_and_1_are_plain_habitat(edges):
    habitat = patchy(SHAPE, 1)
    plain, graded = (
        lg.simulate(MODEL, None, 5, 1, landscape=one, initial="intact", times=[9], spacing=SPACING)
        for one in (lg.Landscape(habitat, edges), lg.Landscape(X >= 0, edges, quality=habitat))
    )
    assert graded.identical(plain)


def test_a_quality_next_to_nothing_is_next_to_a_wall():
    exact = (
        lg.solve(
            MODEL,
            landscape=lg.Landscape(X >= 0, quality=np.where(X == 2, q, 1), spacing=SPACING),
            initial="intact",
            times=[40],
        )
        for q in (0, 1e-12)
    )
    for_wall, for_next = (one["total_presence_counts_lattice"].item() for one in exact)
    assert for_next == pytest.approx(for_wall, rel=1e-6)


@pytest.mark.parametrize("name", ["cleared", "degraded", "changing"])
def test_a_forecast_is_the_solution(name):
    pool, (maps, initial) = Community(31, 0.017, [2e-5, 3e-6, 7e-7], [0.3, 0.21, 0.1]), RUNS[name]
    options = {"initial": initial or "stationary", "immigration": 1, "realisations": 6000}
    result = lg.forecast(pool, maps, TIMES, seed=1, **options)
    exact = lg.solve(pool, landscape=maps, initial=initial, times=TIMES)
    for found, right in (("species", "total_species"), ("fragment_species", "fragment_species")):
        assert_within(result[found], result[f"{found}_stderr"], exact[f"{right}_lattice"], 0.01)
    last = lg.solve(pool, landscape=maps[max(maps)])["fragment_species_lattice"]
    assert np.allclose(result["fragment_species_final"], last, 3e-3)
    assert np.allclose(result["habitat_left"], [one.quality.mean() for one in maps.values()])


def test_a_stored_run_holds_its_qualities(tmp_path):
    options = {"times": [19], "out": tmp_path / "run.nc", "realisations": 3}
    maps = {0: lg.Landscape(X > 0, spacing=SPACING), 19: land(1)}
    lg.simulate(MODEL, landscape=maps, **options)
    first, second = lg.read_landscape(options["out"]).values()
    assert first.quality is None
    assert np.array_equal(second.quality, land(1).quality)
    with pytest.raises(ValueError, match="its landscape differs"):
        lg.simulate(MODEL, landscape=maps | {19: poorer(second)}, **options)


@pytest.mark.parametrize(
    ("quality", "complaint"),
    [
        (np.where(X == 2, 40, 1), r"40 in the cell \(2, 0\).*percentages"),
        (np.where(X == 0, -1, 1), "-1 in the cell"),
        (np.where(X == 3, np.nan, 1), r"nan in the cell \(3, 0\).*known"),
        (np.inf, "inf in the cell"),
        (X == 0, "0 on all the habitat"),
        (np.ones(3), "has the shape"),
        ("good", "not an array of numbers"),
    ],
)
def test_bad_qualities_are_refused(quality, complaint):
    with pytest.raises(ValueError, match=complaint):
        lg.Landscape(X > 0, quality=quality)
    assert lg.Landscape(X > 0, quality=np.where(X, 0.5, np.nan)).quality.sum() == 12.5
