"""Runs that each release stored with its default settings go on giving that release's numbers."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lattice_gpu as lg
from lattice_gpu.ensemble.batches import Batches
from tests.promises import calls
from tests.promises.calls import EXTENDED, FINISHED, LATTICES, SAVED
from theory import Model

RELEASES = sorted((Path(__file__).parents[1] / "stored").glob("*/defaults"))

pytestmark = pytest.mark.filterwarnings("error:.*(damaged|failed)")


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def stored(request, tmp_path, monkeypatch):
    # They were made on a machine with no GPU.
    monkeypatch.setattr("lattice_gpu.backends.choosing.gpu_count", lambda name: 0)
    return shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def sampled(monkeypatch):
    """The realisations that are computed, and so not read from the stored run."""
    numbers, run = [], Batches.run

    def spy(batches, use, spans):
        numbers.extend(number for span in spans for number in span)
        return run(batches, use, spans)

    monkeypatch.setattr(Batches, "run", spy)
    return numbers


def assert_as_released(result, stored, name, count):
    found = calls.numbers(result)
    with np.load(stored / f"expected_{name}_{count}.npz") as expected:
        for key, values in expected.items():
            if values.dtype.kind != "f":
                np.testing.assert_array_equal(found[key], values, err_msg=key)
                continue
            # Another CPU may round float32 differently.
            rounding = 1e-5 * np.nanmax(np.abs(values))
            np.testing.assert_allclose(found[key], values, rtol=1e-5, atol=rounding, err_msg=key)


@pytest.mark.parametrize("lattice", LATTICES)
def test_a_run_opens_and_replays(stored, lattice):
    result = lg.load(stored / f"{lattice}.nc")
    assert np.isnan(result.attrs["wave_error"]) == (result.attrs["lattice_gpu_version"] == "0.1.0")
    assert len(json.loads(result.attrs["plan"])) > 1
    assert_as_released(result, stored, lattice, FINISHED)
    arguments = json.loads(result.attrs["arguments"])
    again = lg.simulate(Model(**arguments.pop("model")), **arguments)
    assert_as_released(again, stored, lattice, FINISHED)


@pytest.mark.parametrize("lattice", LATTICES)
def test_a_finished_run_is_left_alone_and_then_extends(stored, sampled, lattice):
    out = stored / f"{lattice}.nc"
    before = out.read_bytes()
    assert_as_released(calls.simulate(lattice, FINISHED, out), stored, lattice, FINISHED)
    assert out.read_bytes() == before
    assert_as_released(calls.simulate(lattice, EXTENDED, out), stored, lattice, EXTENDED)
    assert_as_released(lg.load(out), stored, lattice, EXTENDED)
    assert sampled == list(range(FINISHED, EXTENDED))


@pytest.mark.parametrize("lattice", LATTICES)
def test_an_unfinished_run_resumes(stored, sampled, lattice):
    result = calls.simulate(lattice, FINISHED, stored / f"unfinished_{lattice}.nc")
    assert_as_released(result, stored, lattice, FINISHED)
    assert sampled == list(range(SAVED, FINISHED))


def test_a_study_opens_and_extends(stored, sampled):
    out = stored / "study"
    assert_as_released(lg.load(out), stored, "study", FINISHED)
    assert lg.load(out)["wave_error"].dims == ("point",)
    assert_as_released(calls.study(FINISHED, out), stored, "study", FINISHED)
    assert_as_released(calls.study(EXTENDED, out), stored, "study", EXTENDED)
    assert sampled == list(range(FINISHED, EXTENDED)) * len(LATTICES)


def test_an_unfinished_study_resumes(stored, sampled):
    assert_as_released(
        calls.study(FINISHED, stored / "unfinished_study"), stored, "study", FINISHED
    )
    assert len(sampled) == len(LATTICES) * FINISHED - SAVED


def test_each_point_of_a_study_replays(stored):
    study = lg.load(stored / "study")
    for point in study["point"].values:
        one = study.sel(point=point)
        saved = lg.load(stored / "study" / "points" / f"{one['name'].item()}.nc")
        arguments = json.loads(saved.attrs["arguments"])
        again = lg.simulate(Model(**arguments.pop("model")), **arguments)
        assert again["pcf"].values == pytest.approx(one["pcf"].dropna("distance").values, rel=1e-5)


def test_the_command_that_made_a_synthetic_census_makes_it_again(stored, cli):
    before = pd.read_csv(stored / "forest.csv")
    done = cli(calls.SYNTHESIZE)
    assert done.returncode == 0, done.stderr
    assert len(before) > 20
    assert pd.read_csv(stored / "forest.csv").equals(before)
    assert cli(f"{calls.SYNTHESIZE} --force").returncode == 0
    assert pd.read_csv(stored / "forest.csv").equals(before)
    assert cli(f"{calls.SYNTHESIZE} --start matched").returncode == 1


def test_a_dry_run_shows_the_plan_that_a_stored_study_goes_on_with(stored, cli):
    rates = "".join(
        f"{name} = {getattr(calls.MODEL, name)}\n" for name in ("D", "b", "mu", "sigma")
    )
    Path("study.toml").write_text(f"{rates}realisations = 9\nshape = [24, 20]\n")
    first = lg.load(stored / "study").sel(point=1)
    plan = json.loads(lg.load(f"study/points/{first['name'].item()}.nc").attrs["plan"])
    assert (
        "+".join(str(level["sweeps"]) for level in plan) in cli("study study.toml --dry-run").stdout
    )
