"""Measure speed, as ratios to baselines that are timed in turn with it, in the same run.

Needs the `benchmark` extra and two idle cores. Name sections to run only those.
"""

import argparse
import importlib.util
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import baselines
import numpy as np
from baselines import MODEL, SIDE, Job
from llvmlite import binding

import lattice_gpu as lg
import theory
from lattice_gpu.backends.choosing import open_backend
from lattice_gpu.ensemble import settings as settings_module
from lattice_gpu.ensemble.batches import Batches
from lattice_gpu.ensemble.settings import checked_settings
from lattice_gpu.errors import LatticeWarning

SHAPE = (SIDE, SIDE)
TINY = "simulate --D 1 --b 0.02 --mu 0.1 --sigma 0.6 --shape 32x32 --realisations 10 --force --out"


def race(rounds: int, **jobs: Job) -> dict[str, float]:
    """Median seconds per unit of work. Taking turns spreads a noisy machine's drift evenly."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            began = time.perf_counter()
            work = job()
            times[name].append((time.perf_counter() - began) / work)
    return {name: statistics.median(values[1:]) for name, values in times.items()}


def report(name: str, value: float, unit: str = "x", least: float = 0, most: float = 0) -> None:
    verdict = ""
    if least or most:
        met = value >= least if least else value <= most
        verdict = (
            f"target {'>=' if least else '<='} {least or most:g}: {'met' if met else 'MISSED'}"
        )
    print(f"  {name:<58} {value:9.4g} {unit:<3} {verdict}", flush=True)


def stationary_field() -> np.ndarray:
    return lg.sample_fields(MODEL, SHAPE, 1, 1, backend="numpy")[0]


def sampling(backend: str, count: int, threads: int, **options: Any) -> Job:
    """Sampling alone. The work is counted in site updates."""
    settings = checked_settings(MODEL, SHAPE, **options)
    batches = Batches(open_backend(backend, threads=threads), settings, 1, count)
    return lambda: sum(batches.map(lambda *_: count * settings.plan.updates, [range(count)]))


def ensemble(
    count: int, model: theory.Model = MODEL, shape: tuple[int, int] = SHAPE, **options: Any
) -> Job:
    """The whole of `simulate`, with its plan made afresh."""

    def run() -> float:
        settings_module._plan.cache_clear()
        lg.simulate(
            model, shape, count, 1, **{"radii": [], "threads": 2} | options, backend="numpy"
        )
        return 1

    return run


def command(*words: str, **environment: str) -> Job:
    def run() -> float:
        line = [sys.executable, *words]
        # A cached start includes Python's own byte code.
        variables = os.environ | environment | {"PYTHONDONTWRITEBYTECODE": ""}
        subprocess.run(line, env=variables, check=True, capture_output=True)
        return 1

    return run


def kernel() -> None:
    """The paper's chain on 200 x 200, per site update."""
    start = stationary_field()
    times = race(
        9,
        plain=baselines.plain_numpy(start),
        masked=baselines.plain_numpy(start, masks=True),
        one=sampling("numpy", 4, 1, start="paper"),
        two=sampling("numpy", 8, 2, start="paper"),
        double=sampling("numpy", 2, 1, start="paper", dtype="float64"),
        numba=baselines.plain_numba(start),
        bits=baselines.random_bits(),
    )
    report("plain NumPy", times["plain"] * 1e9, "ns")
    report("fused kernel, one thread", times["one"] * 1e9, "ns")
    report("  against plain NumPy", times["plain"] / times["one"], least=20)
    report("  on two threads", times["plain"] / times["two"], least=36)
    report("  one thread, against plain NumPy with Boolean masks", times["masked"] / times["one"])
    report("  in float64, one thread", times["plain"] / times["double"])
    report("Numba loop with np.random.gamma, against plain NumPy", times["plain"] / times["numba"])
    report("random bits alone, against plain NumPy", times["plain"] / times["bits"])


def no_avx512() -> None:
    """The same, compiled without AVX-512, as for most laptops."""
    features = binding.get_host_cpu_features()
    if not features.get("avx512f"):
        print("  This CPU has no AVX-512, so the section above is the measurement.")
        return
    features.update(
        {name: False for name in features if name.startswith(("avx512", "avx10", "evex"))}
    )
    chosen = {"NUMBA_CPU_NAME": "skylake", "NUMBA_CPU_FEATURES": features.flatten()}
    printed = subprocess.check_output(
        [sys.executable, __file__, "kernel"], env=os.environ | chosen, text=True
    )
    print(
        "\n".join(line.split("target")[0] for line in printed.splitlines() if line.startswith("  "))
    )


def figure_1() -> None:
    """1,000 realisations with their PCF, on two threads. The baseline is scaled from 60 sweeps."""
    updates = 1000 * checked_settings(MODEL, SHAPE, start="paper").plan.updates
    radii = [1, 2, 3, 5, 8, 12, 20, 30, 50, 80]
    times = race(
        5,
        plain=baselines.plain_numpy(stationary_field()),
        ours=ensemble(1000),
        discs=ensemble(1000, radii=radii),
    )
    report("plain NumPy to the same tolerance (scaled)", times["plain"] * updates, "s")
    report("simulate", times["ours"], "s")
    report("  against plain NumPy", times["plain"] * updates / times["ours"], least=500)
    report("simulate with ten radii and the exact law", times["discs"], "s")


def scaling() -> None:
    """The cost of `simulate` against lambda and against the size of the lattice."""
    models = {
        f"at{n}": theory.Model.from_scales(correlation_length=n, rho=3 * n, density=0.5)
        for n in (10, 100)
    }
    times = race(3, **{name: ensemble(100, model, (512, 512)) for name, model in models.items()})
    report("512 x 512: lambda = 100 over lambda = 10", times["at100"] / times["at10"], most=1.5)
    sides = (200, 500, 1000, 2000)
    times = race(2, **{f"at{n}": ensemble(8 * 10**7 // n**2, shape=(n, n)) for n in sides})
    spread = max(times.values()) / min(times.values())
    report("time per site, 200^2 to 2000^2: slowest over fastest", spread, most=1.5)


def exact_law() -> None:
    """The exact law at lambda = 2,500 cells, and an open window against it."""
    forest = theory.Model.from_scales(correlation_length=2500, rho=2500 / 0.35, density=0.019)
    times = race(
        2, sar=lambda: theory.sar(forest, np.geomspace(1, 100, 20), 100, 1, "exact").size / 20
    )
    report("exact SAR at 20 radii", times["sar"], "s", most=2)
    result = lg.simulate(forest, (64, 64), 3000, 1, radii=[8, 15], boundary="open", backend="numpy")
    scores = abs(result["presence"] - result["presence_exact"]) / result["presence_stderr"]
    report("presence at R = 8 and 15, worst standard errors", scores.max().item(), "", most=3)


def jax() -> None:
    """The jax backend on the CPU."""
    start = stationary_field()
    times = race(
        5,
        plain=baselines.plain_jax(start),
        ours=sampling("jax", 4, 1, sweeps=40),
        numpy=baselines.plain_numpy(start),
    )
    report("the sweep with jax.random.gamma, against plain NumPy", times["numpy"] / times["plain"])
    report("jax backend against that sweep", times["plain"] / times["ours"], least=8)


def py_pde() -> None:
    """py-pde on the same equation, with time step 0.05."""
    if not importlib.util.find_spec("pde"):
        print("  Not measured: py-pde is not installed.")
        return
    for name, value in baselines.py_pde().items():
        report(name, value, "")


def saving() -> None:
    """3,000 realisations of figure 1: the share of the run that is spent on saving."""
    from lattice_gpu.storage.resuming import Output

    spent: list[float] = []

    def timed(method: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            began = time.perf_counter()
            result = method(*arguments)
            spent.append(time.perf_counter() - began)
            return result

        return call

    # Timed directly, since the difference between two runs is smaller than their noise.
    for name in ("take_up", "add", "finish"):
        setattr(Output, name, timed(getattr(Output, name)))
    with tempfile.TemporaryDirectory(dir=".") as folder:
        began = time.perf_counter()
        ensemble(3000, out=Path(folder, "run.nc"))()
        report("saving", 100 * sum(spent) / (time.perf_counter() - began), "%", most=5)


def dask() -> None:
    """3,000 realisations of figure 1, on workers of one thread."""
    from distributed import Client, LocalCluster

    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 40,
    }
    with (
        LocalCluster(n_workers=1, **options) as a,
        LocalCluster(n_workers=2, **options) as b,
        Client(a) as one,
        Client(b) as two,
    ):
        times = race(
            3, one=ensemble(3000, client=one, threads=1), two=ensemble(3000, client=two, threads=1)
        )
    report("two workers against one", times["one"] / times["two"], least=1.7)


def start_up() -> None:
    """Whole commands, in new processes."""
    with tempfile.TemporaryDirectory() as folder:
        tiny = ("-m", "lattice_gpu", *TINY.split(), f"{folder}/run.nc")
        began = time.perf_counter()
        command(*tiny, NUMBA_CACHE_DIR=folder)()
        report("tiny simulation with the first compile", time.perf_counter() - began, "s", most=15)
        times = race(
            5,
            help=command("-m", "lattice_gpu", "--help"),
            tiny=command(*tiny, NUMBA_CACHE_DIR=folder),
        )
        report("--help", times["help"], "s", most=0.3)
        report("tiny simulation, cached", times["tiny"], "s", most=2)
        whole = race(1, run=command("-m", "lattice_gpu", "reproduce", "--force", "--out", folder))
        report("reproduce", whole["run"], "s")


SECTIONS = (kernel, no_avx512, figure_1, scaling, exact_law, jax, py_pde, saving, dask, start_up)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [section.__name__ for section in SECTIONS]
    parser.add_argument("sections", nargs="*", help=", ".join(names))
    wanted = parser.parse_args().sections or names
    if unknown := set(wanted) - set(names):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    warnings.simplefilter("ignore", LatticeWarning)
    print(
        f"{binding.get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    )
    for section in SECTIONS:
        if section.__name__ in wanted:
            print(f"\n{section.__name__}: {section.__doc__}", flush=True)
            section()


if __name__ == "__main__":
    main()
