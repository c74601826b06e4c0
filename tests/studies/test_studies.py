import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lattice_gpu as lg
from lattice_gpu.ensemble import cluster, job
from lattice_gpu.errors import InputError, LatticeWarning
from theory import Model

MODEL = Model(D=1, b=0.02, mu=0.1, sigma=0.6)
STUDY = {
    "seed": 4,
    "shape": [20, 20],
    "realisations": 6,
    "radii": [2],
    "rho": 5,
    "density": 0.3,
    "grid": {"correlation_length": [3, 3.2]},
}


@pytest.fixture(scope="module")
def client():
    if cluster.available_cores() < 2:
        pytest.skip("needs two cores")
    with cluster.cluster_client(2, None, "numpy") as started:
        yield started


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
    reduce_batch, lengths = job._reduce_batch, []
    unseeded = {key: value for key, value in STUDY.items() if key != "seed"}

    def fail_once(task, *arguments):
        lengths.append(task.settings.model.correlation_length)
        if len(lengths) == 1:
            raise RuntimeError("=cosmic ray")
        return reduce_batch(task, *arguments)

    monkeypatch.setattr(job, "_reduce_batch", fail_once)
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
        ({"mu": 1}, "either all of"),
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


def test_a_cluster_gives_the_local_result_with_few_tasks_in_flight(client, tmp_path, monkeypatch):
    submit, held = client.submit, []

    def counting(*arguments, **options):
        held.append(len(client.futures))
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", counting)
    options = {"radii": [2], "backend": "numpy", "observe": lambda fields: fields.sum(axis=(1, 2))}
    shared = lg.simulate(
        MODEL, (20, 20), 300, 1, client=client, batch_size=2, out=tmp_path / "a.nc", **options
    )
    xr.testing.assert_identical(shared, lg.simulate(MODEL, (20, 20), 300, 1, **options))
    assert len(held) > 150
    assert max(held) <= 2 * cluster.TASKS_PER_THREAD * sum(client.nthreads().values())


def test_a_worker_killed_in_mid_run_changes_nothing(client, tmp_path):
    options, marker = {"radii": [2], "backend": "numpy"}, tmp_path / "killed"
    expected = lg.simulate(MODEL, (20, 20), 200, 1, observe=lambda f: f[:, 0, 0], **options)
    fatal = expected["observed"][100].item()

    def die_once(fields):
        if fatal in fields[:, 0, 0] and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return fields[:, 0, 0]

    result = lg.simulate(
        MODEL, (20, 20), 200, 1, observe=die_once, client=client, batch_size=5, **options
    )
    assert marker.exists()
    xr.testing.assert_identical(result, expected)


def test_a_study_joins_a_running_cluster(client, cli):
    lines = [f"{key} = {value}" for key, value in STUDY.items() if key != "grid"]
    Path("s.toml").write_text("\n".join([*lines, "[grid]", "correlation_length = [3, 3.2]"]))
    assert client.scheduler.address.startswith("tcp://127.0.0.1:")
    assert (
        cli(f"study s.toml --backend numpy --scheduler {client.scheduler.address}").returncode == 0
    )
    xr.testing.assert_identical(lg.load("s/study.nc"), lg.run_study(STUDY, backend="numpy"))


def test_local_workers_share_the_cores_or_take_a_gpu_each(monkeypatch):
    monkeypatch.setattr(cluster, "available_cores", lambda: 8)
    assert cluster.worker_options(3, gpus=0) == [{"nthreads": 2}] * 3
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,2,7")
    assert [own["env"]["CUDA_VISIBLE_DEVICES"] for own in cluster.worker_options(2, gpus=3)] == [
        "5",
        "2",
    ]
    with pytest.raises(InputError, match="at most 3"):
        cluster.worker_options(4, gpus=3)
    with pytest.warns(LatticeWarning, match="compete"):
        assert cluster.worker_options(9, gpus=0) == [{"nthreads": 1}] * 9
