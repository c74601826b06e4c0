"""Runs that each release stored with its default settings go on giving that release's numbers."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lattice_gpu as lg
from lattice_gpu.ensemble.execution.batches import Batches
from tests.promises import calls
from tests.promises.calls import EXTENDED, FINISHED, FORECASTS, FORESTS, RUNS, SAVED, STUDIES
from theory import Community, Model

STORED = Path(__file__).parents[1] / "stored"
# The sampling errors of a forecast that release 0.3 got wrong, and the ranges that hold them.
CORRECTED = re.compile(r"richness_stderr|species_lost(_at_once)?_(stderr|low|high)")

pytestmark = pytest.mark.filterwarnings("error:.*(damaged|failed)", "ignore:This run has step_law")


def released(names, suffix=""):
    """Each name with each release that stored a run of that name."""
    cases = [
        pytest.param(path.parent, name, id=f"{path.parents[1].name}-{name}")
        for name in names
        for path in sorted(STORED.glob(f"*/defaults/{name}{suffix}"))
    ]
    assert {case.values[1] for case in cases} == set(names)
    return pytest.mark.parametrize(("stored", "name"), cases, indirect=["stored"])


@pytest.fixture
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
    with np.load(stored / f"expected_{name}_{count}.npz") as expected:
        is_corrected = name in FORECASTS and result.attrs["lattice_gpu_version"] != "0.3.0"
        kept = [key for key in expected if not (is_corrected and CORRECTED.fullmatch(key))]
        assert_same_numbers(found := calls.numbers(result), {key: expected[key] for key in kept})
        assert all(np.isfinite(found[key]).all() for key in expected if key not in kept)


def assert_same_numbers(found, expected):
    for key, values in expected.items():
        if values.dtype.kind != "f":
            np.testing.assert_array_equal(found[key], values, err_msg=key)
            continue
        # Another CPU may round float32 differently.
        rounding = 1e-5 * np.abs(np.nan_to_num(values)).max(initial=0)
        np.testing.assert_allclose(found[key], values, rtol=1e-5, atol=rounding, err_msg=key)


def whole(name, count):
    """A community's run has the same number of fields for each species."""
    model = RUNS[name][0]
    return count + (-count % len(model) if isinstance(model, Community) else 0)


def replayed(result):
    arguments = json.loads(result.attrs["arguments"])
    if "initial" in result:
        arguments["initial"] = result["initial"]
    if "habitat" in result:
        arguments["landscape"] = lg.read_landscape(result)
    kind = Community if "pool" in result.dims else Model
    return lg.simulate(kind(**arguments.pop("model")), **arguments)


@released(RUNS, ".nc")
def test_a_run_opens_and_replays(stored, name):
    result = lg.load(stored / f"{name}.nc")
    assert np.isnan(result.attrs["wave_error"]) == (result.attrs["lattice_gpu_version"] == "0.1.0")
    assert_as_released(result, stored, name, FINISHED)
    assert_as_released(replayed(result), stored, name, FINISHED)


@released(RUNS, ".nc")
def test_a_finished_run_is_left_alone_and_then_extends(stored, sampled, name):
    out = stored / f"{name}.nc"
    before = out.read_bytes()
    assert_as_released(calls.simulate(name, FINISHED, out), stored, name, FINISHED)
    assert out.read_bytes() == before
    assert_as_released(calls.simulate(name, EXTENDED, out), stored, name, EXTENDED)
    assert_as_released(lg.load(out), stored, name, EXTENDED)
    assert sampled == list(range(whole(name, FINISHED), EXTENDED))


@released(RUNS, ".nc")
def test_an_unfinished_run_resumes(stored, sampled, name):
    result = calls.simulate(name, FINISHED, stored / f"unfinished_{name}.nc")
    assert_as_released(result, stored, name, FINISHED)
    assert sampled == list(range(SAVED, whole(name, FINISHED)))


@released([f"solution_{name}" for name in calls.SOLUTIONS], ".nc")
def test_a_solution_opens_and_is_solved_again_in_its_place(stored, name):
    before = calls.numbers(lg.load(stored / f"{name}.nc"))
    again = calls.solve(name.removeprefix("solution_"), stored / f"{name}.nc")
    assert len(before) > 10
    assert_same_numbers(calls.numbers(again), before)


@released(FORECASTS)
def test_a_forecast_opens_and_is_left_alone_and_then_extends(stored, sampled, name):
    out, before = stored / name, (stored / name / "forecast.nc").read_bytes()
    assert_as_released(finished := lg.load(out), stored, name, FINISHED)
    assert_as_released(calls.forecast(name, FINISHED, out), stored, name, FINISHED)
    assert (out / "forecast.nc").read_bytes() == before
    assert_as_released(extended := calls.forecast(name, EXTENDED, out), stored, name, EXTENDED)
    assert sampled == list(range(finished.attrs["realisations"], extended.attrs["realisations"]))


@released(FORECASTS)
def test_an_unfinished_forecast_resumes(stored, sampled, name):
    result = calls.forecast(name, FINISHED, stored / f"unfinished_{name}")
    assert_as_released(result, stored, name, FINISHED)
    assert sampled == list(range(SAVED, result.attrs["realisations"]))


@released(STUDIES)
def test_a_study_opens_and_extends(stored, sampled, name):
    out = stored / name
    assert_as_released(lg.load(out), stored, name, FINISHED)
    assert lg.load(out)["wave_error"].dims == ("point",)
    assert_as_released(calls.study(name, FINISHED, out), stored, name, FINISHED)
    assert_as_released(calls.study(name, EXTENDED, out), stored, name, EXTENDED)
    assert sampled == list(range(FINISHED, EXTENDED)) * len(STUDIES[name])


@released(STUDIES)
def test_an_unfinished_study_resumes(stored, sampled, name):
    result = calls.study(name, FINISHED, stored / f"unfinished_{name}")
    assert_as_released(result, stored, name, FINISHED)
    assert len(sampled) == len(STUDIES[name]) * FINISHED - SAVED


@released(STUDIES)
def test_each_point_of_a_study_replays(stored, name):
    study = lg.load(stored / name)
    for point in study["point"].values:
        one = study.sel(point=point)
        again = replayed(lg.load(stored / name / "points" / f"{one['name'].item()}.nc"))
        expected = one["pcf"].sel({axis: again[axis] for axis in again["pcf"].dims})
        assert again["pcf"].values == pytest.approx(expected.values, rel=1e-5)


@released(FORESTS, ".csv")
def test_the_command_that_made_a_synthetic_census_makes_it_again(stored, cli, name):
    before, command = pd.read_csv(stored / f"{name}.csv"), FORESTS[name]
    done = cli(command)
    assert done.returncode == 0, done.stderr
    assert len(before) > 20
    assert pd.read_csv(stored / f"{name}.csv").equals(before)
    assert cli(f"{command} --force").returncode == 0
    assert pd.read_csv(stored / f"{name}.csv").equals(before)
    assert cli(f"{command} --start paper").returncode == 1


@released(["fit"])
def test_a_stored_fit_makes_its_forest(stored, name):
    trees = lg.synthesize(stored / name, seed=1)
    forest = json.loads((stored / name / "fit.json").read_text())["forest"]
    assert trees.attrs["rho"] == pytest.approx(forest["rho"])
    assert len(trees) > 100


@released(["community_fit"])
def test_a_stored_community_makes_its_forest(stored, name):
    trees, fit = lg.synthesize(stored / name, seed=1), (stored / name / "fit.json").read_text()
    assert len(trees) == pytest.approx(json.loads(fit)["individuals"], rel=0.5)


@released(["study"])
def test_a_dry_run_shows_the_plan_that_a_stored_study_goes_on_with(stored, cli, name):
    rates = "".join(
        f"{rate} = {getattr(calls.MODEL, rate)}\n" for rate in ("D", "b", "mu", "sigma")
    )
    Path("study.toml").write_text(f"{rates}realisations = 9\nshape = [24, 20]\n")
    first = lg.load(stored / name).sel(point=1)
    plan = json.loads(lg.load(f"study/points/{first['name'].item()}.nc").attrs["plan"])
    assert len(plan) > 1
    assert (
        "+".join(str(level["sweeps"]) for level in plan) in cli("study study.toml --dry-run").stdout
    )
