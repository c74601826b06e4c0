from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lattice_gpu as lg
from lattice_gpu.ensemble.execution import running
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.storage.resuming import Output
from theory import Model

STUDY = {
    "seed": 4,
    "shape": [20, 20],
    "realisations": 6,
    "radii": [2],
    "rho": 5,
    "density": 0.3,
    "grid": {"correlation_length": [3, 3.2]},
}


def test_a_point_is_a_simulation_with_a_stream_of_its_own():
    study = lg.run_study(STUDY)
    assert study["correlation_length"].values.tolist() == [3, 3.2]
    assert len(set(study["seed"].values)) == 2
    point = study.sel(point=2)
    model = Model(*(point[name].item() for name in ("D", "b", "mu", "sigma")))
    alone = lg.simulate(model, (20, 20), 6, point["seed"].item(), radii=[2])
    assert np.array_equal(point["pcf"], alone["pcf"])
    wider = lg.run_study(STUDY | {"grid": {"correlation_length": [2.5, 3.2, 3]}})
    assert np.array_equal(wider["pcf"][[2, 1]], study["pcf"])


def test_points_may_differ_in_shape_and_in_how_they_are_given(tmp_path):
    rates = {"D": 1, "b": 0.02, "mu": 0.1, "sigma": 0.6, "shape": "24x24"}
    scales = {"correlation_length": 3, "rho": 4, "density": 1, "shape": 30, "radii": []}
    study = lg.run_study({"realisations": 5, "points": [rates, scales]}, tmp_path)
    xr.testing.assert_identical(lg.load(tmp_path / "study.nc"), study)
    assert study["pcf"].notnull().sum("distance").values.tolist() == [12, 15]
    rows = pd.read_csv(tmp_path / "summary.csv").query("point == 2 and quantity == 'pcf'")
    assert rows["value"].values == pytest.approx(study["pcf"][1].dropna("distance").values)
    assert set(rows["rho"]) == {4}


def test_a_failing_point_spares_the_others_and_only_it_is_run_again(tmp_path, monkeypatch):
    reduce_batch, lengths = running.Work._reduce, []
    unseeded = {key: value for key, value in STUDY.items() if key != "seed"}

    def fail_once(work, *arguments):
        lengths.append(work._job.settings.model.correlation_length)
        if len(lengths) == 1:
            raise RuntimeError("=cosmic ray")
        return reduce_batch(work, *arguments)

    monkeypatch.setattr(running.Work, "_reduce", fail_once)
    with pytest.warns(LatticeWarning, match="Point 1 .* failed"):
        partial = lg.run_study(unseeded, tmp_path)
    assert partial["error"].values.tolist() == ["RuntimeError: =cosmic ray", ""]
    assert partial["pcf"].notnull().all("distance").values.tolist() == [False, True]
    assert (pd.read_csv(tmp_path / "summary.csv")["point"] == 1).sum() == 1
    whole = lg.run_study(unseeded, tmp_path)
    assert lengths == [3, 3.2, 3]
    xr.testing.assert_identical(whole, lg.run_study(STUDY | {"seed": partial.attrs["seed"]}))


@pytest.mark.parametrize(
    ("change", "message"), [({"seed": 5}, "seed 4, not 5"), ({"radii": [3]}, "radii is")]
)
def test_a_changed_study_is_refused_unless_forced(tmp_path, change, message):
    lg.run_study(STUDY, tmp_path)
    with pytest.raises(InputError, match=message):
        lg.run_study(STUDY | change, tmp_path)
    xr.testing.assert_identical(
        lg.run_study(STUDY | change, tmp_path, force=True), lg.run_study(STUDY | change)
    )


def test_a_study_that_began_as_a_cascade_goes_on_as_one(tmp_path):
    first = lg.run_study(STUDY | {"start": "cascade"}, tmp_path)
    xr.testing.assert_identical(lg.run_study(STUDY, tmp_path), first)
    with pytest.warns(LatticeWarning, match="old files were kept"):
        another = lg.run_study(STUDY | {"seed": 5}, tmp_path, force=True)
    assert set(another["start"].values) == {"matched"}
    assert (another["wave_error"] <= 2 * another["tolerance"]).all()


def test_each_point_is_taken_up_once_and_force_spares_those_that_are_the_same(
    tmp_path, monkeypatch
):
    def points(radius):
        return STUDY | {
            "grid": {},
            "points": [{"correlation_length": 3}, {"correlation_length": 3.2, "radii": [radius]}],
        }

    def written(study):
        return [
            (tmp_path / "points" / f"{name}.nc").stat().st_mtime_ns for name in study["name"].values
        ]

    before = written(lg.run_study(points(2), tmp_path))
    taken, take_up = [], Output.take_up
    monkeypatch.setattr(Output, "take_up", lambda output: taken.append(output) or take_up(output))
    with pytest.raises(InputError, match="radii is"):
        lg.run_study(points(3), tmp_path)
    assert taken == []
    after = written(lg.run_study(points(3), tmp_path, force=True))
    assert (len(taken), after[0] == before[0], after[1] == before[1]) == (2, True, False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"realizations": 3}, "Did you mean 'realisations'"),
        ({"grid": {"corelation_length": [3]}}, "Did you mean 'correlation_length'"),
        ({"grid": {"correlation_length": 3}}, "no list of values"),
        ({"grid": {"correlation_length": [3, -1]}}, r"Point 2 .*correlation_length = -1"),
        ({"grid": {"correlation_length": [3, 3.0]}}, "same fields"),
        ({"points": [{}, {"shape": [4, 4]}]}, "Point 3 .* wider than"),
        ({"points": [{"correlation_length": 2}]}, "both"),
        ({"points": {"rho": 2}}, r"\[\[points\]\]"),
        ({"D": 1}, "either all of"),
        ({"radii": "wide"}, "Point 1"),
        ({"grid": {"rho": range(1, 1000), "density": range(1, 1000)}}, "998001 points"),
    ],
)
def test_the_whole_study_is_checked_before_work_starts(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        lg.run_study(STUDY | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["gamma_assumption", "finite_size"])
def test_the_example_studies_run_small(cli, name):
    text = (Path(__file__).parents[2] / "scripts" / f"{name}.toml").read_text()
    small = "\n".join(
        "realisations = 3" if line.startswith("realisations") else line
        for line in text.splitlines()
    )
    Path("small.toml").write_text(small, encoding="utf-16")
    dry = cli("study small.toml --dry-run")
    assert "of disk" in dry.stdout
    assert not Path("small").exists()
    assert cli("study small.toml").returncode == 0
    assert lg.load("small/study.nc")["pcf"].notnull().any("distance").all()
    assert Path("small/study.png").stat().st_size > 20000
    assert cli("plot small/study.nc").returncode == 0
