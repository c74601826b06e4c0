"""Measure speed, as ratios to baselines that are timed in turn with it, in the same run.

Needs the `benchmark` extra and two idle cores. Name sections to run only those.
"""

import argparse
import importlib.util
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import baselines
import numpy as np
import pandas as pd
from baselines import MODEL, SIDE, Job
from llvmlite import binding
from scipy import ndimage

import lattice_gpu as lg
import theory
from lattice_gpu.backends.choosing import open_backend
from lattice_gpu.backends.cpu.measuring.summary import fused
from lattice_gpu.ensemble.execution.batches import Batches, Resources
from lattice_gpu.ensemble.execution.running import LocalRunner
from lattice_gpu.ensemble.results.reference_costs import seconds_to_solve
from lattice_gpu.ensemble.settings import checking as settings_module
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.ensemble.settings.inputs import checked_inputs, checked_radii
from lattice_gpu.ensemble.settings.job import Job as EnsembleJob
from lattice_gpu.errors import LatticeWarning
from lattice_gpu.estimators.summary import summary_for
from lattice_gpu.self_check.stages import figure_1_stages
from lattice_gpu.storage.tally import Tally
from theory.community import reference_species
from theory.many_radii import remembered_presence

SHAPE = (SIDE, SIDE)
FIGURE_1 = "simulate --D 1 --b 0.005 --mu 0.01 --sigma 2.1 --seed 1 --backend numpy --threads 2"
ONE_RUN = """
import json, sys, time, lattice_gpu as lg, theory
model = theory.Model(1, 0.005, 0.01, 2.1)
lg.simulate(model, (100, 100), 2, 1, backend="numpy")
began = time.perf_counter()
lg.simulate(model, seed=1, backend="numpy", threads=2, **json.loads(sys.argv[1]))
# getrusage would give the parent's peak, which a new process inherits.
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
LARGE_MAP = """
import sys, time, numpy as np, lattice_gpu as lg, theory
from scipy import ndimage
heights = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=[int(sys.argv[1])] * 2), 8)
land = lg.Landscape(heights > 0, "absorbing")
model = theory.Model.from_scales(correlation_length=3, rho=30, density=0.01)
began = time.perf_counter()
lg.simulate(model, None, 2, 1, landscape=land, backend="numpy", threads=2)
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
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


def forget() -> None:
    """Drop the plans and tables of earlier calls, so that each is timed as a first one."""
    for cached in (settings_module._plan, summary_for, fused, remembered_presence):
        cached.cache_clear()


def ensemble(
    count: int, model: theory.Model = MODEL, shape: tuple[int, int] = SHAPE, **options: Any
) -> Job:
    """The whole of `simulate`. It has no discs unless `radii` says otherwise."""

    def run() -> float:
        forget()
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
    """The kernel and figure 1, compiled without AVX-512, as for most laptops."""
    features = binding.get_host_cpu_features()
    if not features.get("avx512f"):
        print("  This CPU has no AVX-512, so the other sections are the measurement.")
        return
    features.update(
        {name: False for name in features if name.startswith(("avx512", "avx10", "evex"))}
    )
    chosen = {"NUMBA_CPU_NAME": "skylake", "NUMBA_CPU_FEATURES": features.flatten()}
    printed = subprocess.check_output(
        [sys.executable, __file__, "kernel", "figure_1"], env=os.environ | chosen, text=True
    )
    print(
        "\n".join(line.split("target")[0] for line in printed.splitlines() if line.startswith("  "))
    )


def figure_1() -> None:
    """1,000 realisations on two threads. The baseline is scaled from 60 sweeps of one field."""
    updates = 1000 * checked_settings(MODEL, SHAPE, start="paper").plan.updates
    with tempfile.TemporaryDirectory() as folder:
        words = ("-m", "lattice_gpu", *FIGURE_1.split(), "--force", "--out", f"{folder}/run.nc")
        times = race(
            5,
            plain=baselines.plain_numpy(stationary_field()),
            pcf=ensemble(1000),
            discs=ensemble(1000, radii=None),
            command=command(*words),
            odd=ensemble(1000, shape=(201, 199)),
            small=ensemble(20_000, shape=(16, 16), radii=None),
        )
    plain = times["plain"] * updates
    report("plain NumPy to the same tolerance (scaled)", plain, "s")
    report("simulate, PCF only", times["pcf"], "s")
    report("  against plain NumPy", plain / times["pcf"], least=1500)
    report("simulate with default radii and their exact theory", times["discs"], "s")
    report("  against plain NumPy", plain / times["discs"], least=1000)
    beside = [name for name in ("dask", "cupy") if importlib.util.find_spec(name)]
    extra = times["command"] - times["discs"]
    report(f"  more as a command (also installed: {', '.join(beside)})", extra, "s", most=1.3)
    report("201 x 199 over 200 x 200", times["odd"] / times["pcf"], most=1.5)
    each = times["small"] / 20_000 / times["plain"]
    report("one of 20,000 fields of 16 x 16, in plain updates", each, "", most=500)


def stages() -> None:
    """Where the time of figure 1 goes, with default radii: 1,000 realisations on one thread."""
    report("updates a cell", checked_settings(MODEL, SHAPE).plan.updates / SIDE**2, "")
    backend = open_backend("numpy", threads=1)
    rounds = [figure_1_stages(backend) for _ in range(5)]
    for stage in rounds[0]:
        report(stage, statistics.median(seconds[stage] for seconds in rounds), "s")


def gpu_host() -> None:
    """The host's share of figure 1 on `cupy`, with a stand-in that only counts calls."""
    sys.path.append(str(Path(__file__).parents[1]))
    from tests.support.fake_cupy import emulated_backend, state

    settings = checked_settings(MODEL, SHAPE)
    job = EnsembleJob(settings, 1, checked_radii(None, settings))

    def run(count: int) -> float:
        runner, tally = LocalRunner(settings, Resources("cupy")), Tally()
        for piece in runner.pieces(job, [range(count)], runner.batch_size(job, count)):
            tally.add(piece)
        return count

    with emulated_backend():
        run(2)  # the check at first use needs kernels that compute
        state.idle, state.free_bytes = True, 24 * 10**9
        times = race(
            5,
            plain=baselines.plain_numpy(stationary_field()),
            many=partial(run, 500_000),
            one=partial(run, 1),
        )
    report("setting up the tables, once", times["one"] * 1e3, "ms")
    report("each of 500,000 realisations, with that", times["many"] * 1e6, "us", most=1)
    report("  in plain updates", times["many"] / times["plain"], "")


def planning(model: theory.Model, shape: tuple[int, ...]) -> Job:
    def run() -> float:
        forget()
        checked_settings(model, shape)
        return 1

    return run


def extremes() -> None:
    """An open window, one very large field, and planning in three dimensions."""
    forest = theory.Model.from_scales(correlation_length=250, rho=700, density=0.008)
    window = checked_settings(forest, (100, 50), boundary="open").plan
    report("open 100 x 50 at lambda = 250: updates a cell", window.updates / 5000, "", most=80)

    fields = {}

    def large(threads: int) -> float:
        forget()
        fields[threads] = lg.sample_fields(
            MODEL, (4096, 4096), 1, 1, backend="numpy", threads=threads
        )
        return 1

    cube = planning(theory.Model(1, 0.005, 0.01, 2.1, dim=3), (47, 47, 47))
    times = race(3, one=partial(large, 1), two=partial(large, 2), cube=cube)
    if not np.array_equal(fields[1], fields[2]):
        sys.exit("FAILED: two threads gave another field than one.")
    report(
        "one 4096 x 4096 field, the same: two threads over one",
        times["one"] / times["two"],
        least=1.6,
    )
    report("planning 47 x 47 x 47", times["cube"], "s", most=0.4)


def growth() -> None:
    """Time and peak memory at ten times the work, as ratios. Each is a new process."""
    base = {"shape": (200, 200), "realisations": 300, "radii": np.geomspace(1, 60, 30).tolist()}
    larger = {
        "cells": {"shape": (640, 625)},
        "realisations": {"realisations": 3000},
        "radii": {"radii": np.geomspace(1, 60, 300).tolist()},
    }

    def cost(arguments: dict[str, Any]) -> np.ndarray:
        printed = subprocess.check_output([sys.executable, "-c", ONE_RUN, json.dumps(arguments)])
        return np.array(printed.split(), float)

    before = cost(base)
    report("300 fields of 200 x 200 with 30 radii: peak memory", before[1] / 1e6, "GB")
    for name, change in larger.items():
        seconds, memory = cost(base | change) / before
        report(f"ten times the {name}: time", seconds, most=10)
        report("  peak memory", memory, most=10)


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
        9,
        plain=baselines.plain_jax(start),
        ours=sampling("jax", 4, 1, sweeps=40),
        numpy=baselines.plain_numpy(start),
    )
    report("the sweep with jax.random.gamma, against plain NumPy", times["numpy"] / times["plain"])
    report("jax backend against that sweep", times["plain"] / times["ours"], least=8)
    report("jax backend against plain NumPy", times["numpy"] / times["ours"], least=2)


def py_pde() -> None:
    """py-pde on the same equation, with time step 0.05."""
    if not importlib.util.find_spec("pde"):
        print("  Not measured: py-pde is not installed.")
        return
    report("sites that are NaN by t = 1", 100 * baselines.py_pde_failure(), "%")


def stepping(shape: tuple[int, ...], **options: Any) -> Job:
    """Time steps alone, on one thread. The work is counted in living cells times steps."""
    settings = checked_settings(MODEL, shape, times=[125 * options["time_step"]], **options)
    batches, schedule = (
        Batches(open_backend("numpy", threads=1), settings, 1, 2),
        settings.scheme.epochs[-1].schedule,
    )
    return lambda: sum(
        batches.map(lambda *_: 2 * schedule.steps * schedule.domain.size, [range(2)])
    )


def time_steps() -> None:
    """A time step against a stationary sweep, for each living cell, on one thread."""
    start, noise = stationary_field(), np.random.default_rng(1).normal(size=(600, 600))
    heights = ndimage.gaussian_filter(noise, 3)
    jobs = {"sweep": sampling("numpy", 2, 1, sweeps=100)}
    jobs["torus"] = stepping(SHAPE, initial=start, time_step=0.4)
    jobs["odd"] = stepping((199, 199), initial=start[1:, 1:], time_step=0.4)
    jobs["closed"] = stepping(SHAPE, initial=start, time_step=0.4, boundary="closed")
    # So many individuals need float64.
    jobs["crowded"] = stepping(SHAPE, initial=start + 1e7, time_step=0.1, dtype="float64")
    jobs["double"] = sampling("numpy", 2, 1, sweeps=100, dtype="float64")
    full = {"initial": start, "time_step": 2 / (4 * MODEL.D + MODEL.mu)}
    jobs["full"], jobs["gamma"] = stepping(SHAPE, **full), stepping(SHAPE, **full, step_law="gamma")
    for name, share in (("dense", 0.6), ("sparse", 0.1)):
        habitat = heights > np.quantile(heights, 1 - share)
        land = lg.Landscape(habitat, "absorbing", mu=MODEL.mu * (1 + noise**2 / 10))
        jobs[name] = stepping(noise.shape, landscape=land, initial=habitat * 0.5, time_step=0.4)
    habitat, shares = heights > 0, np.random.default_rng(2).uniform(0.2, 1, noise.shape)
    for name, quality in (("ungraded", None), ("graded", shares)):
        land = lg.Landscape(habitat, quality=quality)
        jobs[name] = stepping(noise.shape, landscape=land, initial=habitat * 0.5, time_step=0.4)
    times = race(9, **jobs)
    for name, case in (
        ("torus", "on a torus of 200 x 200"),
        ("odd", "on one of 199 x 199"),
        ("closed", "within walls"),
        ("dense", "on a map with rates, 60% habitat"),
        ("sparse", "on one with 10% habitat"),
    ):
        report(case, times[name] / times["sweep"], most=2)
    report(
        "on graded habitat, over the same ungraded", times["graded"] / times["ungraded"], most=1.1
    )
    report("with Poisson means of 2e7, all in float64", times["crowded"] / times["double"], most=2)
    report("a full step on the torus", times["full"] / times["sweep"])
    report("  the same with step_law='gamma'", times["gamma"] / times["sweep"])
    noisy = theory.Model(MODEL.D, MODEL.b, MODEL.mu, 20)
    times = race(3, usual=ensemble(1000), noisy=ensemble(1000, noisy))
    report("figure 1 at sigma^2 / Omega = 100, over its own", times["noisy"] / times["usual"])


def long_times() -> None:
    """Runs with times, as multiples of the stationary run on the same lattice, on two threads."""
    start = np.zeros(SHAPE)
    start[SIDE // 2, SIDE // 2] = 50
    times = race(
        3,
        stationary=ensemble(1000, radii=None),
        turnover=ensemble(1000, radii=None, times=[0, 10, 30, 100]),
        release=ensemble(1000, radii=None, times=[1, 10, 100], initial=start),
    )
    report("figure 1 with times 0, 10, 30, 100", times["turnover"] / times["stationary"], most=10)
    report("a release, with times 1, 10, 100", times["release"] / times["stationary"], most=35)

    def fields(side: int, length: float, count: int, **options: Any) -> float:
        forget()
        model = theory.Model.from_scales(correlation_length=length, rho=3 * length, density=0.5)
        lg.sample_fields(model, (side, side), count, 1, backend="numpy", **{"threads": 2} | options)
        return 1

    for side, length, count in ((256, 30, 1000), (1024, 100, 64)):
        job = partial(fields, side, length, count)
        times = race(3, stationary=job, lifetime=partial(job, times=[0, 1]))
        name = f"sample_fields, a lifetime on {side} x {side} at lambda = {length}"
        report(name, times["lifetime"] / times["stationary"], most=6)
    job = partial(fields, 1024, 10, 1, times=[0, 1], time_step=0.004)
    times = race(3, one=partial(job, threads=1), two=job)
    report("250 steps of one 1024 x 1024 field: two threads over one", times["one"] / times["two"])


def release() -> None:
    """50 individuals on one cell of 32 x 32, until t = 10, against py-pde. One thread each."""
    model, start, count = theory.Model(1, 0.005, 0.04, 0.3), np.zeros((32, 32)), 100
    start[16, 16] = 50
    exact = lg.solve(model, times=[10], initial=start, radii=[])["mean_map_lattice"][0]
    near = np.s_[..., 13:20, 13:20]
    solvers = {
        "ours": lambda: lg.sample_fields(
            model, None, count, 1, times=[10], initial=start, backend="numpy", threads=1
        )[:, 0]
    }
    if importlib.util.find_spec("pde"):
        solvers["py-pde"] = baselines.py_pde_release(model, start, 0.05, count, clipped=False)
        for step in (0.05, 0.005):
            solvers[f"py-pde, clipped at 0, step {step}"] = baselines.py_pde_release(
                model, start, step, count, clipped=True
            )
    fields = {}

    def job(name: str) -> float:
        fields[name] = solvers[name]()
        return count

    times = race(1, **{name: partial(job, name) for name in solvers})
    for name, found in fields.items():
        report(f"{name}: time, over ours", times[name] / times["ours"])
        report("  cells that are NaN", 100 * np.isnan(found).mean(), "%")
        for region, where in (("total", np.s_[...]), ("7 x 7 cells round the release", near)):
            shares = found[where].sum(axis=(1, 2)) / exact[where].sum().item()
            report(f"  error in the mean of the {region}", 100 * (shares.mean() - 1), "%")
            report("    its standard error", 100 * shares.std() / count**0.5, "%")


def large_map() -> None:
    """Two stationary fields of a map that is half habitat. Each size is a new process."""
    peaks = []
    for side in (1000, 4000):
        seconds, peak = map(
            float, subprocess.check_output([sys.executable, "-c", LARGE_MAP, str(side)]).split()
        )
        report(f"{side} x {side}", seconds, "s", most=150 if side == 4000 else 0)
        report("  peak memory", peak / 1e6, "GB")
        peaks.append(peak)
    report("16 times the cells: peak memory", peaks[1] / peaks[0], most=16)


def exact_values() -> None:
    """`solve` on maps that are half habitat: lambda = 3 cells, three times after a clearing."""
    model = theory.Model(D=1, b=1e-5, mu=1 / 9, sigma=0.5)
    options: dict[str, Any] = {"initial": "intact", "times": [1, 10, 100]}
    noise = np.random.default_rng(1).normal(size=(1000, 1000))
    heights = ndimage.gaussian_filter(noise, 3)
    for name, land in (
        ("in patches", lg.Landscape(heights[:500, :500] > 0)),
        ("in patches with absorbing edges", lg.Landscape(heights[:500, :500] > 0, "absorbing")),
        ("cell by cell at random", lg.Landscape(noise[:500, :500] > 0)),
    ):
        began = time.perf_counter()
        presence = lg.solve(model, landscape=land, **options)["fragment_presence_counts_lattice"]
        seconds = time.perf_counter() - began
        if presence.isnull().any():
            sys.exit("FAILED: a fragment was not solved.")
        report(f"500 x 500, {name}", seconds, "s", most=20)
        report("  fragments", presence.sizes["fragment"], "")
        inputs = checked_inputs(model, None, options | {"landscape": land})
        report("  the estimate, over that", seconds_to_solve(inputs, (), threads=2) / seconds)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/map.npy", heights > 0)
        flags = "--D 1 --b 1e-5 --sigma 3 --spacing 1 --initial intact --times 1,10,100 --dry-run"
        jobs = {
            f"{name} --dry-run on 1000 x 1000, lambda = {length}": command(
                "-m", "lattice_gpu", name, *flags.split(), f"--mu={length**-2}", "--landscape", path
            )
            for name in ("simulate", "theory")
            for length in (3, 100)
        }
        for name, seconds in race(3, **jobs).items():
            report(name, seconds, "s", most=5)


def communities() -> None:
    """A community of unequal species, against the one species that sets its plan."""
    base = MODEL.b * np.geomspace(0.01, 8, 400)
    pool = theory.Community(MODEL.D, MODEL.mu, base, MODEL.sigma * (base / base.max()) ** 0.3)
    patches = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(100, 100)), 4) > 0
    clearing = {"landscape": lg.Landscape(patches), "initial": "intact", "times": [0, 100]}
    for name, function, count, options in (
        ("sample_fields", lg.sample_fields, 2000, {"shape": SHAPE}),
        ("simulate, 2,000 fields", lg.simulate, 2000, {"shape": SHAPE}),
        ("simulate, 10,000 fields", lg.simulate, 10000, {"shape": SHAPE}),
        ("simulate, with times", lg.simulate, 400, {"shape": SHAPE, "times": [0, 10, 30]}),
        ("sample_fields, a clearing", lg.sample_fields, 800, clearing),
        ("simulate, a clearing", lg.simulate, 800, clearing),
    ):

        def job(model: Any) -> float:
            forget()
            function(model, realisations=count, seed=1, backend="numpy", **options)  # noqa: B023
            return 1

        times = race(5, one=partial(job, reference_species(pool)), many=partial(job, pool))
        report(f"400 species: {name}", times["many"] / times["one"], most=1.1)
    for name, formula in (
        ("the SAR", lambda one: theory.sar(one, [3, 10, 30], 100, 1, "exact", counts=True)),
        ("Preston's classes", lambda one: theory.preston_classes(one, 30, 30, 1, "exact", True)),
    ):
        times = race(3, one=lambda: formula(MODEL).ndim, many=lambda: formula(pool).ndim)  # noqa: B023
        report(f"400 species: {name}, by the exact law", times["many"] / times["one"])


def r_files() -> None:
    """A made-up stem table of 100,000 rows, half of whose 12 columns are text."""
    import rdata

    rng, rows = np.random.default_rng(1), 100_000
    texts = {"tag": np.arange(rows), "sp": rng.integers(300, size=rows)}
    texts |= {name: rng.integers(900, size=rows) for name in ("dbh", "hom", "pom", "when")}
    table = pd.DataFrame({name: values.astype(str) for name, values in texts.items()}, dtype=object)
    table[["gx", "gy", "a", "b", "c", "d"]] = rng.uniform(0, 500, (rows, 6))
    with tempfile.TemporaryDirectory() as folder:
        rdata.write_rds(path := Path(folder, "stems.rds"), table)
        times = race(
            2,
            plain=lambda: len(rdata.read_rds(path)) / rows,
            ours=lambda: lg.read_census(path).rows / rows,
        )
    report("read_census", times["ours"], "s")
    report("  against rdata's reading alone", times["plain"] / times["ours"], least=3)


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


SECTIONS = (
    kernel,
    no_avx512,
    figure_1,
    stages,
    gpu_host,
    extremes,
    growth,
    scaling,
    exact_law,
    jax,
    py_pde,
    time_steps,
    long_times,
    release,
    large_map,
    exact_values,
    communities,
    r_files,
    saving,
    dask,
    start_up,
)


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
