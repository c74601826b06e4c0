import os

import psutil
import pytest

import lattice_gpu as lg
from lattice_gpu import machine
from lattice_gpu.errors import InputError
from theory import Model

V1 = "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm/job_7\n1:cpuset:/\n0::/\n"
V2 = "0::/job/step\n"
NO_LIMIT = 9223372036854771712


@pytest.fixture
def groups(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    def lay_out(memberships, files):
        for name, content in {"cgroup": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{str(content).rstrip()}\n")

    return lay_out


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        (
            V1,
            {
                "memory/slurm/job_7/step_0/memory.limit_in_bytes": NO_LIMIT,
                "memory/slurm/job_7/memory.limit_in_bytes": 50_000_000,
                "memory/slurm/job_7/memory.stat": "rss 5\ntotal_cache 9000\ntotal_rss 10000000",
            },
        ),
        # Docker mounts the container's own group as the topmost.
        (V1, {"memory/memory.limit_in_bytes": 40_000_007, "memory/memory.stat": "total_shmem 7"}),
        (
            V2,
            {
                "job/step/memory.max": "max",
                "job/memory.max": 50_000_000,
                "job/memory.stat": "anon 9000000\nfile 7000000\nshmem 1000000",
            },
        ),
    ],
)
def test_a_job_over_its_memory_limit_is_refused(groups, memberships, files):
    groups(memberships, files)
    assert machine.available_memory() == 40_000_000
    with pytest.raises(InputError, match="40 MB is free"):
        lg.simulate(Model(1, 1, 1, 1), (3000, 3000), 2, 1)


@pytest.mark.parametrize(
    ("memberships", "files", "cores"),
    [
        (V1, {"cpu/slurm/cpu.cfs_quota_us": 250000, "cpu/slurm/cpu.cfs_period_us": 100000}, 3),
        (V1, {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
        (V2, {"job/cpu.max": "50000 100000", "job/step/cpu.max": "400000 100000"}, 1),
        (V2, {"job/cpu.max": "max 100000"}, 64),
    ],
)
def test_cpu_quotas_limit_the_cores(groups, memberships, files, cores):
    groups(memberships, files)
    assert machine.available_cores() == cores


def test_a_system_without_control_groups_has_no_limits(groups):
    assert machine.available_cores() == 64
    assert machine.available_memory() > 10**8


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="the system has no such limits")
@pytest.mark.parametrize(("name", "statistic"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_limit_on_the_process_is_respected(name, statistic):
    process, kind = psutil.Process(), getattr(psutil, name)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), statistic) + 500_000_000, before[1]))
    try:
        assert machine.available_memory() == pytest.approx(5e8, rel=0.05)
        with pytest.raises(InputError, match=r"lattice needs about 1\.08 GB"):
            lg.simulate(Model(1, 1, 1, 1), (3000, 3000), 2, 1)
    finally:
        process.rlimit(kind, before)
