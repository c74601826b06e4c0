import getpass
import json
import platform
from pathlib import Path

import numpy as np
import pytest

from lattice_gpu.sampling.splits import SmoothSplit
from lattice_gpu.sampling.stepping.schedule import Schedule
from lattice_gpu.self_check import comparisons, devices, in_time, quick, report, stages
from tests.support.fake_cupy import state


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    monkeypatch.setattr("lattice_gpu.ensemble.execution.timing._TIMED_SECONDS", 0.01)
    # So that the patches below reach the check. test_check_crashes.py uses real processes.
    monkeypatch.setattr(devices, "run_isolated", lambda call, given, send: call(send, *given))


@pytest.mark.parametrize("last", ["reference", pytest.param("jax", marks=pytest.mark.thorough)])
def test_check_reports_each_backend(cli, monkeypatch, last):
    monkeypatch.setattr(quick, "BACKENDS", ["numpy", "cupy", last])
    done = cli("check --json")
    reports = {report["backend"]: report for report in json.loads(done.stdout)["backends"]}
    assert done.returncode == 0
    assert [reports[name]["status"] for name in ("numpy", last)] == ["ok"] * 2
    assert reports["numpy"]["updates_per_second"] > 0
    assert reports["cupy"]["status"] == "ok" or "NVIDIA" in reports["cupy"]["reason"]


def test_check_notices_a_fault_that_every_backend_shares(cli, monkeypatch):
    # Planned first, since the planner would see the fault and go round it.
    assert quick._worst_stderrs("numpy", 0) < quick.ALLOWED_STDERRS
    shares = SmoothSplit.shares
    monkeypatch.setattr(
        SmoothSplit, "shares", lambda *given: [(at, share / 2) for at, share in shares(*given)]
    )
    done = cli("check --backend numpy")
    assert (done.returncode, "standard errors from the exact" in done.stdout) == (1, True)


@pytest.mark.parametrize("step", ["list_devices", "open_backend", "updates_per_second"])
def test_check_goes_on_after_any_error(cli, monkeypatch, step):
    monkeypatch.setattr(quick, "BACKENDS", ["reference", "numpy"])
    monkeypatch.setattr(quick, "_worst_stderrs", lambda *_: 1.0)
    module = devices if step == "list_devices" else quick
    errors, real = [KeyError("cuda_fp16.h")], getattr(module, step)

    def fail_once(*arguments):
        if errors:
            raise errors.pop()
        return real(*arguments)

    monkeypatch.setattr(module, step, fail_once)
    done = cli("check")
    first, second = done.stdout.splitlines()
    assert done.returncode == 1
    assert "failed       KeyError: 'cuda_fp16.h'" in first
    assert second.split()[:3] == ["numpy", "cpu", "ok"]


@pytest.fixture
def brief(monkeypatch):
    """The full check, with one case of each kind and little effort."""
    monkeypatch.setattr(comparisons, "_LATTICES", comparisons._LATTICES[:1])
    monkeypatch.setattr(comparisons, "_LAWS", {"1-D": comparisons._LAWS["1-D, open"]})
    monkeypatch.setattr(in_time, "NOISES", [100.0])
    monkeypatch.setattr(report, "_UPDATES", {"numpy": 3e6})
    monkeypatch.setattr(stages, "REALISATIONS", 2)


@pytest.mark.usefixtures("brief")
def test_the_full_check_writes_one_report_that_can_be_sent(cli):
    done = cli("check --full --backend numpy")
    assert done.returncode == 0, done.stdout
    assert [path.name for path in Path().iterdir()] == ["lattice-gpu-report.json"]
    text = Path("lattice-gpu-report.json").read_text()
    sent = json.loads(text)
    assert (sent["format_version"], sent["versions"]["python"]) == (2, platform.python_version())
    assert {"numpy", "numba"} < sent["versions"].keys()
    assert "/" not in text
    (entry,) = sent["backends"]
    assert entry["figure_1_seconds"]["sampling"] > 0
    made = {one["quantity"] for one in entry["comparisons"] if one["stderrs"] is not None}
    assert {"pcf", "disc_variance", "presence", "srsa", "mean", "fragment_presence_counts"} < made
    assert "--force" in cli("check --full --backend numpy").stderr


@pytest.mark.usefixtures("brief")
def test_the_full_check_reports_a_wrong_answer_that_the_quick_one_misses(cli, monkeypatch):
    simulate = comparisons.simulate
    monkeypatch.setattr(comparisons, "_LAWS", {})
    for name in ("comparisons_in_time", "presence_comparisons", "nonlinear_comparisons"):
        monkeypatch.setattr(comparisons, name, lambda *_: ())
    monkeypatch.setattr(report, "figure_1_stages", lambda backend: {})
    monkeypatch.setattr(comparisons, "simulate", lambda *a, **k: simulate(*a, **k, sweeps=1))
    done = cli("check --full --backend numpy --json")
    (entry,) = json.loads(done.stdout)["backends"]
    assert (done.returncode, entry["status"]) == (1, "wrong")
    assert "standard errors from exact" in entry["reason"]


@pytest.mark.usefixtures("brief")
@pytest.mark.filterwarnings("ignore::lattice_gpu.LatticeWarning")
def test_the_full_check_would_notice_steps_with_no_poisson_number(monkeypatch):
    monkeypatch.setattr(
        Schedule, "draws_poisson", lambda schedule: np.zeros(len(schedule.substeps), bool)
    )
    trial = comparisons.Trial("numpy", 0, 1e8)
    assert any(one.failed for one in in_time.presence_comparisons(trial._simulate, iter([1, 2, 3])))


@pytest.mark.parametrize(
    ("message", "sent"),
    [
        ("JO@oak: no '/scratch/Smith lab/cuda/fp16.h'", "...@...: no '.../fp16.h'"),
        (r"in /Users/Jo Smith, nor C:\Users\Smith\nvrtc.dll", "in ..., nor .../nvrtc.dll"),
        ("/lustre/secret: full, as is jo_cache", "...: full, as is ..._cache"),
        (
            "/c/Smith, J (Acme)/libnvrtc.so.13 is older than /opt/b.so",
            ".../libnvrtc.so.13 is older than .../b.so",
        ),
    ],
)
def test_a_report_names_no_person_or_machine(monkeypatch, message, sent):
    monkeypatch.setattr(getpass, "getuser", lambda: "jo")
    monkeypatch.setattr(platform, "node", lambda: "oak.example.org")
    monkeypatch.setattr(Path, "home", lambda: Path("/Users/Jo Smith"))
    entry = report.full_entry(quick.Report("cupy", "failed", reason=message))
    assert json.loads(report.report_text([entry], {}))["backends"][0]["reason"] == sent


def test_a_backend_that_was_asked_for_must_be_there(cli, emulated_cupy):
    state.status = 100
    assert cli("check --backend cupy").returncode == 1
    assert "not known" in cli("check --full --backend gpu --out new/r.json").stderr
    assert not Path("new").exists()
