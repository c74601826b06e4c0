"""Input as people type it in Python, and results as they use them."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lattice_gpu as lg
from lattice_gpu import progress
from lattice_gpu.errors import InputError, LatticeWarning
from tests.support.forests import TREES
from theory import Model

MODEL = Model(1, 0.05, 0.1, 0.5)
STUDY = {
    "seed": 1,
    "shape": [20, 20],
    "realisations": 2,
    "radii": [],
    "density": 1,
    "correlation_length": 3,
}


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(count=4, seed=1, **options):
    return lg.simulate(MODEL, (20, 20), count, seed, radii=[], **options)


def test_other_forms_of_the_same_arguments_give_the_same_result():
    usual = simulate(boundary="open", dtype="float64")
    model = Model(np.array(1), xr.DataArray(0.05), np.float64(0.1), 0.5, dim=2.0)
    typed = {
        "boundary": "Open",
        "dtype": "FLOAT64",
        "backend": "NumPy",
        "start": "Matched",
        "batch_size": 2.0,
    }
    assert lg.simulate(model, usual.attrs["shape"], 4e0, np.array(1), radii=[], **typed).identical(
        usual
    )
    for value in (2.5, 1e17, True):
        with pytest.raises(ValueError, match="whole number"):
            simulate(seed=value)
    with pytest.raises(ValueError, match="mean-field"):
        Model(0, 1, 1, 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.random.default_rng(3),
        lambda: np.random.SeedSequence(3),
        lambda: np.uint64(2**64 - 1),
    ],
)
def test_any_seed_is_recorded_so_that_the_run_replays_and_extends(make):
    first = simulate(seed=make(), out="r.nc")
    stored = lg.load("r.nc")
    assert int(stored.attrs["seed"]) == json.loads(stored.attrs["arguments"])["seed"]
    assert simulate(seed=stored.attrs["seed"]).identical(first)
    assert simulate(6, make(), out="r.nc").identical(simulate(6, make()))


def test_seeds_that_are_drawn_differ_and_survive_a_double():
    shared, children = np.random.default_rng(1), np.random.SeedSequence(1).spawn(2)
    seeds = [simulate(1, seed).attrs["seed"] for seed in (shared, shared, *children, None, None)]
    assert len(set(seeds)) == 6
    assert max(seeds) < 2**53


def test_one_realisation_can_be_drawn_alone():
    fields = lg.sample_fields(MODEL, (20, 20), 9, 1)
    assert np.array_equal(lg.sample_fields(MODEL, (20, 20), 1, 1, first=7), fields[7:8])
    assert np.array_equal(
        lg.sample_fields(MODEL, (20, 20), 5, 1, first=4, batch_size=2), fields[4:]
    )
    assert np.array_equal(next(lg.iter_batches(MODEL, (20, 20), 2, 1, first=3)), fields[3:5])
    with pytest.raises(InputError, match="2\\*\\*32"):
        lg.sample_fields(MODEL, (20, 20), 2, 1, first=2**32 - 1)


def test_named_outputs_are_stored_and_extended():
    def observe(fields):
        return {"peak": fields.max(axis=(1, 2)), "edge": fields[:, 0] > 0.5}

    simulate(3, observe=observe, out="r.nc")
    result = simulate(6, observe=observe, out="r.nc", batch_size=2)
    xr.testing.assert_identical(lg.load("r.nc"), result)
    for name, rows in observe(lg.sample_fields(MODEL, (20, 20), 6, 1)).items():
        np.testing.assert_array_equal(result[f"observed_{name}"], rows, strict=True)
    with pytest.raises(InputError, match="no longer gives"):
        simulate(7, observe=lambda fields: {"peak": fields.max(axis=(1, 2))}, out="r.nc")
    for bad in ({"a/b": 0}, {}, {"a": np.ones((4, 2)), "a_1": np.ones(4)}):
        with pytest.raises(InputError, match="observe"):
            simulate(observe=lambda _, bad=bad: bad)


def test_kept_fields_stay_on_disk_and_go_into_a_pickle():
    result, fields = simulate(keep_fields=True, out="r.nc"), lg.sample_fields(MODEL, (20, 20), 4, 1)
    part = result.isel(realisation=[3, 1], x=slice(5))
    pickles = [pickle.dumps(one) for one in (result, part, result["fields"].T)]
    assert not any(one["fields"].variable._in_memory for one in (result, copy.deepcopy(result)))
    result.close()
    Path("r.nc").unlink()
    assert np.array_equal(pickle.loads(pickles[0])["fields"], fields)
    assert np.array_equal(pickle.loads(pickles[1])["fields"], fields[[3, 1], :5])
    assert np.array_equal(pickle.loads(pickles[2]), fields.T)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_copy_saved_by_xarray_opens_and_is_called_a_copy(engine):
    result = simulate()
    result.to_netcdf("copy.nc", engine=engine)
    assert lg.load("copy.nc").equals(result)
    with pytest.raises(InputError, match="is a copy") as refused:
        simulate(8, out="copy.nc")
    assert "damaged" not in str(refused.value)


def test_a_tilde_is_the_home_folder_everywhere(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    simulate(out="~/r.nc")
    TREES.to_csv(tmp_path / "home/t.csv")
    (tmp_path / "home/s.toml").write_text(
        "\n".join(f"{k} = {v}" for k, v in (STUDY | {"rho": 2}).items())
    )
    lg.run_study("~/s.toml", Path("~/s"))
    assert (lg.load("~/r.nc").attrs["realisations"], lg.load("~/s").sizes["point"]) == (4, 1)
    assert lg.read_census("~/t.csv").individuals == 3000
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    # As release 0.1 left it.
    (tmp_path / "home").rename("~")
    assert simulate(5, None, out="~/r.nc").attrs["seed"] == 1
    with pytest.raises(InputError, match="names a folder"):
        simulate(out="results/")


def test_an_unwritable_home_does_not_stop_the_cpu(python, tmp_path, monkeypatch):
    monkeypatch.delenv("CUPY_CACHE_DIR", raising=False)
    pytest.importorskip("cupy")
    (tmp_path / "home").touch()
    script = "import lattice_gpu, cupy; print('imported')"
    assert python(script, HOME=str(tmp_path / "home")).stdout == "imported\n"


def test_a_study_keeps_its_fields():
    with pytest.raises(InputError, match="give `out`"):
        lg.run_study(STUDY | {"rho": 2, "keep_fields": True})
    points = [{"rho": 2}, {"rho": 3, "keep_fields": False}]
    study = lg.run_study(STUDY | {"points": points}, "s", keep_fields=True)
    kept, other = (lg.load(f"s/points/{name}.nc") for name in study["name"].values)
    model = Model.from_scales(correlation_length=3, rho=2, density=1)
    assert np.array_equal(
        kept["fields"], lg.sample_fields(model, study["shape"][0], 2, study["seed"][0])
    )
    assert "fields" not in other


def test_a_study_that_would_lose_points_keeps_the_old_files():
    lg.run_study(STUDY | {"grid": {"rho": [2]}}, "s")
    both = lg.run_study(STUDY | {"grid": {"rho": [2, 3]}}, "s")
    assert not list(Path("s").glob("*earlier*"))
    summary = Path("s/summary.csv").read_bytes()
    for number, rho in ((1, 3), (2, 7)):
        with pytest.warns(LatticeWarning, match=rf"1 of the points.*study\.earlier{number}\.nc"):
            lg.run_study(STUDY | {"rho": rho}, "s")
    xr.testing.assert_identical(lg.load("s/study.earlier1.nc"), both)
    assert Path("s/summary.earlier1.csv").read_bytes() == summary


def test_slips_in_a_study_are_pointed_out():
    with pytest.warns(LatticeWarning, match="one-dimensional chain of each"):
        lg.run_study(STUDY | {"rho": 2, "realisations": 1e0, "grid": {"shape": [30, 40]}})
    for change, message in (
        ({"rho": [2, 3]}, r"under a line that says \[grid\]"),
        ({"rho": 2, "shape": [[20, 20], [30, 30]]}, r"\[grid\]"),
        ({"rho": 2, "grid": {"seed": [1, 2]}}, "one seed"),
        ({"lambda": 2}, "correlation_length"),
    ):
        with pytest.raises(InputError, match=message):
            lg.run_study(STUDY | change)


def test_a_long_run_says_so_once_from_its_own_pace(monkeypatch, capsys):
    clock = iter(range(0, 10**6, 2))
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    simulate(20, batch_size=1)
    assert capsys.readouterr().err == ""
    simulate(91, batch_size=1)
    assert capsys.readouterr().err == "This will take about 3 minutes. Ctrl-C stops it.\n"


def test_a_run_whose_first_batch_is_long_says_so_before_it(monkeypatch, capsys):
    monkeypatch.setattr(
        "lattice_gpu.ensemble.execution.timing.updates_per_second", lambda *_: 400e9 / 86400 / 6
    )

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("lattice_gpu.ensemble.execution.running.LocalRunner.pieces", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simulate(1, sweeps=10**9, threads=1)
    assert "about 6 days" in capsys.readouterr().err
