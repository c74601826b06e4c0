"""Fields of unequal species: sampled, measured, solved, stored and swept."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lattice_gpu as lg
import theory
from lattice_gpu.ensemble.results.dataset import model_of
from lattice_gpu.ensemble.results.verdict import verdict_on
from lattice_gpu.estimators import by_species
from theory import Community, Model

pytestmark = pytest.mark.filterwarnings("ignore::lattice_gpu.LatticeWarning")

POOL = Community(D=1.3, mu=0.21, b=[0.9, 0.002, 0.05], sigma=[1.4, 0.3, 0.7])
SHAPE, SPACING = (14, 11), 0.8
HABITAT = np.indices(SHAPE).prod(axis=0) % 7 != 3
HABITAT[5] = False
START = np.add.outer(np.arange(14) % 3, np.arange(11) % 2) * 0.7
PROBLEMS = {
    "torus": {},
    "window": {"boundary": "open"},
    "turnover": {"times": [0, 1.5]},
    "walls": {"boundary": "closed"},
    "release": {"initial": START, "times": [0.4, 3]},
    "map": {"landscape": lg.Landscape(HABITAT, edges="absorbing"), "radii": [1]},
    "clearing": {"landscape": lg.Landscape(HABITAT), "initial": "intact", "times": [0, 4]},
}


def options_of(name):
    return {"spacing": SPACING, "radii": [1, 3]} | PROBLEMS[name]


@pytest.mark.parametrize("name", ["torus", "release", "map"])
def test_a_field_is_its_own_species_field(backend, name):
    """With the same sweeps and steps, a species alone takes the very same random numbers."""
    options = {key: one for key, one in options_of(name).items() if key != "radii"}
    options |= {"sweeps": 2} if name == "torus" else {"time_step": 0.15, "tolerance": 0.2}
    options |= {"dtype": "float64", "first": 2**32 - 9}
    found = lg.sample_fields(POOL, SHAPE, 5, 3, backend=backend, batch_size=2, **options)
    for row, field in enumerate(found):
        species = POOL[(options["first"] + row) % 3]
        alone = lg.sample_fields(species, SHAPE, 5, 3, backend="numpy", **options)[row]
        np.testing.assert_allclose(field, alone, 1e-6, 1e-12)


@pytest.mark.parametrize("name", ["window", "clearing"])
def test_estimates_are_those_of_the_fields(backend, name):
    options = options_of(name) | {"radii": [0], "backend": backend, "dtype": "float64"}
    result = lg.simulate(POOL, SHAPE, 12, 5, batch_size=5, observe=lambda f: f, **options)
    fields = result["observed"].to_numpy()
    fields = fields[:, -1] if "times" in options else fields
    result = result.isel(time=-1, missing_dims="ignore")
    means = (POOL.density * SPACING**2)[np.arange(12) % 3, None]
    cells = fields[:, HABITAT] if name == "clearing" else fields.reshape(12, -1)
    rows = {"cell_mean": cells.mean(axis=1), "cell_variance": ((cells - means) ** 2).mean(axis=1)}
    if name == "clearing":
        rows["total_species"] = -3 * np.expm1(-cells.sum(axis=1))
    else:
        rows["disc_variance"] = rows["cell_variance"]
        rows["species"] = -3 * np.expm1(-cells).mean(axis=1)
    for key, values in rows.items():
        within = values.reshape(4, 3).var(axis=0, ddof=1).mean()
        assert result[key].item() == pytest.approx(values.mean(), 1e-9), key
        assert result[f"{key}_stderr"].item() == pytest.approx(np.sqrt(within / 12), 1e-6), key


@pytest.mark.parametrize("name", PROBLEMS)
def test_exact_values_are_averages_over_the_species(name):
    density = np.geomspace(0.004, 0.6, 9)
    pool = Community(1.3, 0.21, density, 2 * density**0.3)
    found = lg.solve(pool, SHAPE, **options_of(name))
    alone = [lg.solve(species, SHAPE, **options_of(name)) for species in pool]
    ratios = ("pcf", "sar", "srsa", "autocorrelation", "species_lost", "extinction")
    names = [one for one in alone[0].data_vars if one.endswith(("lattice", "exact", "theory"))]
    for key in (one for one in names if not one.startswith(ratios)):
        expected = np.mean([one[key] for one in alone], axis=0)
        np.testing.assert_allclose(found[key], expected, 1e-3, 1e-7, err_msg=key)
    if name == "clearing":
        intact = sum(one["intact_presence_counts"] for one in alone)
        assert found["intact_species"].item() == pytest.approx(intact.item())
        final = sum(one["final_presence_counts"] for one in alone)
        assert found["final_species"].item() == pytest.approx(final.item(), 1e-3)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_simulation_agrees_with_the_exact_values(name):
    result = lg.simulate(POOL, SHAPE, 3000, 2, **options_of(name))
    verdict = verdict_on(result, result.attrs)
    assert verdict.agrees, verdict.text
    for key in ("pcf", "mean_map", "variance_map", "fragment_species"):
        if f"{key}_lattice" in result:
            gap = abs(result[key] - result[f"{key}_lattice"]) - 0.01 * result[f"{key}_lattice"]
            assert (gap <= 5 * result[f"{key}_stderr"]).all(), key


def test_a_large_maps_errors_say_that_they_are_upper_bounds(monkeypatch):
    exact = lg.simulate(POOL, SHAPE, 30, 1, **options_of("clearing"))
    monkeypatch.setattr(by_species, "_MOST_MAPPED", 100)
    bounded = lg.simulate(POOL, SHAPE, 30, 1, **options_of("clearing"))
    assert bounded["species_map_stderr"].attrs["long_name"].endswith("at most")
    assert not exact["species_map_stderr"].attrs["long_name"].endswith("at most")
    assert bounded["species_map_stderr"].mean() > 1.5 * exact["species_map_stderr"].mean()
    for key in ("species_map", "mean_map_stderr", "fragment_species_stderr"):
        xr.testing.assert_equal(bounded[key], exact[key])


@pytest.mark.parametrize("name", ["torus", "clearing"])
def test_equal_species_give_the_single_models_result(name):
    pool = Community(1.3, 0.21, [0.05] * 7, 0.7)
    found, single = (lg.simulate(one, SHAPE, 10, 4, **options_of(name)) for one in (pool, pool[0]))
    xr.testing.assert_equal(found[list(single.data_vars)], single)
    np.testing.assert_allclose(found["species"], 7 * single["presence_counts"])


@pytest.mark.parametrize("name", ["torus", "clearing"])
def test_a_stored_run_extends_and_replays_at_any_batch_size(tmp_path, name):
    options, out = options_of(name), tmp_path / "run.nc"
    lg.simulate(POOL, SHAPE, 6, 1, out=out, batch_size=4, **options)
    extended = lg.simulate(POOL, SHAPE, 21, 1, out=out, batch_size=2, **options)
    xr.testing.assert_equal(extended, lg.simulate(POOL, SHAPE, 21, 1, **options))
    stored = lg.load(out)
    assert model_of(stored) == POOL == Community(**json.loads(stored.attrs["arguments"])["model"])
    for other in (POOL[::-1], Model(1.3, stored.attrs["b"], 0.21, stored.attrs["sigma"])):
        with pytest.raises(ValueError, match="its species differ"):
            lg.simulate(other, SHAPE, 21, 1, out=out, **options)


@pytest.mark.filterwarnings("error:Each of the")
def test_every_species_gets_as_many_fields():
    with pytest.warns(lg.LatticeWarning, match="realisations = 2 is raised to 3. Standard errors"):
        result = lg.simulate(POOL, SHAPE, 2, 1)
    assert result.attrs["realisations"] == 3
    assert result["pcf_stderr"].isnull().all()
    many = lg.simulate(Community(1.3, 0.21, np.linspace(1, 2, 25), 0.7), SHAPE, 25, 1)
    assert "ask for 50" in verdict_on(many, many.attrs).text
    assert lg.simulate(POOL, SHAPE, 6, 1)["pcf_stderr"].notnull().all()


def test_one_extreme_species_calls_for_float64():
    pool = Community(1.3, 0.21, [0.05, 1e-30], 0.7)
    assert lg.sample_fields(pool, SHAPE, 2, 1).dtype == np.float64
    assert lg.sample_fields(pool[0], SHAPE, 2, 1).dtype == np.float32


def test_workers_give_the_same_result():
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None) as one:
        found = lg.simulate(POOL, SHAPE, 21, 1, client=one, batch_size=2, **options_of("turnover"))
    xr.testing.assert_equal(found, lg.simulate(POOL, SHAPE, 21, 1, **options_of("turnover")))


def test_a_study_sweeps_over_communities(tmp_path):
    pd.DataFrame({"b": POOL.b, "sigma": POOL.sigma}).to_csv(tmp_path / "three.csv", index=False)
    pd.DataFrame({"b": POOL.b[:2], "sigma": 0.5}).to_csv(tmp_path / "two.csv", index=False)
    (tmp_path / "study.toml").write_text(
        "seed = 1\nD = 1.3\nshape = [14, 11]\nrealisations = 12\n"
        '[grid]\ncommunity = ["three.csv", "two.csv"]\nmu = [0.21, 0.4]\n'
    )
    study = lg.run_study(tmp_path / "study.toml", tmp_path / "out")
    assert (study["error"] == "").all()
    np.testing.assert_allclose(study["species"].T, [3, 3, 2, 2] * study["presence_counts"].T)
    same = {"seed": 1, "community": POOL, "shape": [14, 11], "realisations": 12}
    np.testing.assert_array_equal(lg.run_study(same)["pcf"][0], study["pcf"][0])
    assert lg.plot(study).axes


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("b,sigma\n0.9,1.4\n0.002,0.3\n0.05,0.7\n", "--D 1.3 --mu 0.21"),
        ("Name;Sigma;B;D\nx;1,4;0,9;1,3\ny;0,3;0,002;1,3\nz;0,7;0,05;1,3\n", "--mu 0.21"),
    ],
)
def test_the_command_takes_a_table_of_species(cli, tmp_path, table, flags):
    (tmp_path / "pool.csv").write_text(table)
    done = cli(f"simulate --community pool.csv {flags} --shape 16x16 --seed 1 --out run.nc")
    assert done.returncode == 0, done.stderr
    assert "1,002 realisations" in done.stdout
    assert "species in a disc" in done.stdout
    assert model_of(lg.load(tmp_path / "run.nc")) == POOL
    assert "3 species" in cli(f"theory --community pool.csv {flags} --radii 2 --out a.csv").stdout
    species = sum(theory.presence(one, 2, "exact", counts=True) for one in POOL)
    assert pd.read_csv(tmp_path / "a.csv")["species"].item() == pytest.approx(species, 1e-4)


def test_a_community_and_its_ensemble_are_drawn():
    assert (
        "3 species" in lg.plot(lg.simulate(POOL, SHAPE, 6, 1, radii=[2]), "pcf").axes[0].get_title()
    )
    assert lg.plot(POOL, "pcf").axes


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        ("b,sigma\n1,2\n", "--D 1", "has no mu. Add --mu"),
        ("b,sigma\n1,2\n", "--D 1 --mu 1 --b 2", "b is both a column"),
        ("b,sigma,mu\n1,2,3\n1,2,4\n", "--D 1", "Column mu of 'pool.csv' varies"),
        ("n,b,sigma\nx,1,2\ny,1,\n", "--D 1 --mu 1", "Row 3, column 'sigma'"),
        ("b,sigma\n1,2\n1,\n", "--D 1 --mu 1", "only one value"),
        ("b,sigma\n1,2\n-1,2\n", "--D 1 --mu 1", "Row 3, column 'b'"),
        ("b;sigma\n1,234;2\n", "--D 1 --mu 1", "Write it with a decimal point"),
        ("x,y\n1,2\n", "--D 1 --mu 1", "needs b and sigma"),
        ("b,sigma\n1,2\n", "--fit folder", "A fit supplies the model"),
    ],
)
def test_a_bad_table_of_species_is_explained(cli, tmp_path, table, flags, message):
    (tmp_path / "pool.csv").write_text(table)
    done = cli(f"simulate --community pool.csv {flags} --dry-run")
    assert done.returncode != 0
    assert message in " ".join(done.stderr.split())
