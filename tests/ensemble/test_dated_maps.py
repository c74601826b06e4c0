"""Maps that follow one another, in every kind of run."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lattice_gpu as lg
from lattice_gpu.ensemble.settings.checking import checked_settings
from tests.support.dense import assert_within, patchy
from tests.support.dense_history import by_region, dense_history, regions_in
from theory import Community, Model

SPACING, SHAPE = 0.7, (6, 5)
MODEL = Model(D=0.41, b=0.05, mu=0.23, sigma=0.8)
TIMES = [0, 0.4, 1.3, 2, 2.9, 6]
KNOWN = np.arange(30).reshape(SHAPE) != 4
X, Y = np.indices(SHAPE)
HABITATS = [one & KNOWN for one in (X != 9, (X != 2) & (Y != 1), (X != 3) & (X + Y != 7))]
FIELD = 6.0 * (X + Y == 1)


def land(habitat, edges="reflecting", **maps):
    return lg.Landscape(habitat, edges, spacing=SPACING, known=KNOWN, **maps)


HISTORIES = {
    "cut twice": {0: land(HABITATS[1]), 1.3: land(HABITATS[1] & HABITATS[2])},
    "regrown": {0: land(HABITATS[0]), 0.7: land(HABITATS[1]), 2.5: land(HABITATS[2])},
    "own rates": {
        0: land(HABITATS[1], "absorbing", b=0.03 * X),
        2: land(HABITATS[2], mu=0.1 + Y / 7),
    },
}
every_history = pytest.mark.parametrize("name", HISTORIES)
every_start = pytest.mark.parametrize("start", ["stationary", "intact", "field"])


def options_of(name, start):
    maps = HISTORIES[name]
    initial = {"stationary": None, "intact": "intact", "field": FIELD * maps[0].habitat}[start]
    return {"landscape": maps, "initial": initial, "times": TIMES}


def assert_solved(model, landscape, initial, times, periodic=False):
    boundary = "periodic" if periodic else "closed"
    exact = lg.solve(model, landscape=landscape, initial=initial, times=times, boundary=boundary)
    for time in times:
        then, regions = exact.sel(time=time), regions_in(exact)
        mean, variance, presence = dense_history(model, landscape, initial, time, regions, periodic)
        assert np.allclose(then["mean_map_lattice"].transpose("x", ...), mean, 1e-6, 1e-10)
        assert np.allclose(by_region(then, "mean"), regions @ mean.ravel(), 1e-6, 1e-10)
        assert np.allclose(by_region(then, "variance"), variance, 2e-3, 1e-9)
        assert np.allclose(by_region(then, "presence_counts"), presence, 3e-3, 1e-9)
    return exact


@every_history
@every_start
def test_the_solution_is_the_dense_one(name, start):
    exact = assert_solved(MODEL, **options_of(name, start))
    cells = [
        HISTORIES[name][date].habitat.sum()
        for date in exact["date"].sel(date=TIMES, method="ffill").values
    ]
    assert np.allclose(exact["cell_mean_lattice"] * cells, exact["total_mean_lattice"])


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([None, "intact"]), st.booleans())
def test_windows_round_the_fragments_lose_nothing(seed, initial, periodic):
    """The chain is many lambdas long, and its first map joins what the second parts."""
    model, edges = Model(0.3, 0.2, 0.9, 1.1, dim=1), ("reflecting", "absorbing")[seed % 2]
    maps = {
        time: lg.Landscape(patchy((60,), seed + number, share), edges, spacing=SPACING)
        for number, (time, share) in enumerate({0: 0.9, 0.5: 0.6}.items())
    }
    assert_solved(model, maps, initial, [0.2, 0.8], periodic)


@every_history
@every_start
def test_a_simulation_agrees_with_the_solution(name, start):
    result = lg.simulate(MODEL, realisations=8000, seed=1, **options_of(name, start))
    for base in ("cell_mean", "mean_map"):
        assert_within(*(result[base + end] for end in ("", "_stderr", "_lattice")), slack=0.01)
    for base in ("mean", "variance", "presence_counts"):
        assert_within(*(by_region(result, base, end) for end in ("", "_stderr", "_lattice")), 0.015)
    if start == "intact":
        losses = ("species_lost_at_once", "species_lost_since", "extinction_debt")
        for base in losses:
            found, exact = result[base], result[f"{base}_lattice"]
            assert_within(found - exact, result[f"{base}_stderr"] + 0.001, 0)
        lost = 1 - result["final_presence_counts"] / result["intact_presence_counts"]
        assert np.allclose(sum(result[f"{base}_lattice"] for base in losses), lost)


@pytest.mark.parametrize("start", ["intact", "field"])
def test_the_steps_own_means_meet_the_tolerance_through_many_maps(start):
    maps = {0.3 * number: land(patchy(SHAPE, number, 0.8) & KNOWN) for number in range(12)}
    initial = "intact" if start == "intact" else 1.0 * maps[0].habitat
    scheme = checked_settings(MODEL, None, landscape=maps, initial=initial, times=[1, 2, 4]).scheme
    for stepped, exact in zip(scheme.means(), scheme.problem.means, strict=True):
        assert 1e-6 < (np.abs(stepped - exact) / np.maximum(exact, 0.1 * exact.max())).max() < 0.005


def test_a_community_is_the_average_of_its_species():
    pool = Community(MODEL.D, MODEL.mu, [0.09, 0.01, 0.02], [0.5, 1.4, 0.8])
    options = options_of("regrown", "field")
    result = lg.simulate(pool, realisations=3000, seed=1, **options)
    alone = [by_region(lg.solve(one, **options), "presence_counts") for one in pool]
    assert np.allclose(by_region(result, "presence_counts"), np.mean(alone, axis=0), 3e-3)
    assert_within(*(by_region(result, "species", end) for end in ("", "_stderr", "_lattice")), 0.01)


def test_every_backend_gives_the_same_estimates(backend):
    options = options_of("cut twice", "intact") | {"times": [0.1, 1.3], "dtype": "float64"}
    options |= {"realisations": 4, "seed": 1, "tolerance": 0.3}
    model = Model(0.41, 2.0, 0.9, 0.3)
    found, expected = (lg.simulate(model, **options, backend=one) for one in (backend, "reference"))
    for name in ("snapshots", "fragment_mean", "total_mean", "species_lost_at_once"):
        assert np.allclose(found[name], expected[name], 1e-6), name


def test_fields_are_cleared_at_each_date_and_regrowth_starts_empty():
    first, second, third = HISTORIES["regrown"].values()
    options = {"landscape": HISTORIES["regrown"], "times": [0.69, 0.7, 2.5, 2.6], "seed": 1}
    fields = lg.sample_fields(MODEL, realisations=50, **options)
    for output, habitat in enumerate(
        [first.habitat, second.habitat, second.habitat & third.habitat, third.habitat]
    ):
        assert np.array_equal(fields[:, output].any(axis=0), habitat)
    batches = lg.iter_batches(MODEL, realisations=50, batch_size=7, **options)
    assert np.array_equal(np.concatenate(list(batches)), fields)


def test_one_map_is_the_same_run_however_it_is_given():
    one = land(HABITATS[1])
    plain, *others = (
        lg.simulate(MODEL, None, 5, 1, landscape=maps, initial="intact", times=[1, 2])
        for maps in (one, {0: one}, {0.0: one, 1.5: land(HABITATS[1].copy())})
    )
    assert all(map(plain.identical, others))


def test_a_stored_run_holds_its_maps_and_extends_and_replays(tmp_path):
    options, out = options_of("own rates", "intact"), tmp_path / "run.nc"
    lg.simulate(MODEL, None, 3, 1, out=out, **options)
    extended = lg.simulate(MODEL, None, 7, out=out, **options)
    arguments = json.loads(lg.load(out).attrs["arguments"]) | {"landscape": lg.read_landscape(out)}
    again = lg.simulate(**arguments | {"model": MODEL})
    assert again.attrs["identity"] == extended.attrs["identity"]
    assert np.allclose(again["fragment_mean"], extended["fragment_mean"])
    first, second = options["landscape"].values()
    with pytest.raises(ValueError, match="its landscape differs"):
        lg.simulate(MODEL, None, 7, out=out, **options | {"landscape": {0: first, 2.1: second}})


@pytest.mark.parametrize(
    ("maps", "complaint"),
    [
        ({}, "first map there"),
        ({1: land(KNOWN)}, "starts at time 0"),
        ({0: land(KNOWN), 7: land(HABITATS[1])}, "map of 7 comes after the last output, at time 6"),
        ({2: land(KNOWN), 0: land(HABITATS[1])}, "0 after 2"),
        ({0: land(KNOWN), "1": land(KNOWN)}, "'1' is not a year or a time"),
        ({0: land(KNOWN), 1: KNOWN}, "map of 1 is a ndarray"),
        ({0: land(KNOWN), 1: lg.Landscape(KNOWN[1:], spacing=SPACING)}, "different grids"),
        ({0: land(KNOWN), 1: lg.Landscape(KNOWN[0])}, "map of 1 has 1 axis"),
    ],
)
def test_bad_histories_are_refused(maps, complaint):
    with pytest.raises(ValueError, match=complaint):
        lg.solve(MODEL, landscape=maps, times=TIMES)


@pytest.mark.usefixtures("small_figures")
def test_the_commands_and_a_study_take_dated_maps(cli):
    for name, habitat in zip(("a", "b", "1=c"), HABITATS, strict=True):
        np.save(f"{name}.npy", habitat)
    exact = lg.solve(MODEL, landscape={0: "a.npy", 0.5: "b.npy"}, times=[0, 1], spacing=SPACING)
    flags = "--D 0.41 --b 0.05 --mu 0.23 --sigma 0.8 --spacing 0.7 --times 0,1 --landscape"
    for command in ("theory", "simulate --realisations 9"):
        done = cli(f"{command} {flags} 0=a.npy --landscape 0.5=b.npy --out run.nc --force")
        assert "0.5: A map of 6 x 5" in done.stderr
        assert np.allclose(lg.load("run.nc")["total_mean_lattice"], exact["total_mean_lattice"])
    assert lg.plot(lg.load("run.nc"), "snapshot").axes[0].images[0].get_array().count() == 29
    Path("s.toml").write_text(
        "D=0.41\nb=0.05\nmu=0.23\nsigma=0.8\nspacing=0.7\ntimes=[0,1]\nrealisations=3\n[grid]\n"
        'landscape=["a.npy", {0="a.npy", "0.5"="b.npy"}]'
    )
    study = lg.run_study("s.toml")
    assert np.allclose(study["total_mean_lattice"][1], exact["total_mean_lattice"])
    assert study["label"][1] == "landscape = 0=a.npy 0.5=b.npy"
    assert (
        "'a.npy' needs a time and a file" in cli(f"theory {flags} a.npy --landscape 1=b.npy").stderr
    )
    assert cli(f"theory {flags} 1=c.npy").returncode == 0
