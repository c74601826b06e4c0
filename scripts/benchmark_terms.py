"""Measure the speed of competition, of dead fields and of a term, on one thread.

The peer is `langevin`, which is installed in an environment of its own under build/.
"""

import os
import subprocess
import venv
import warnings
from pathlib import Path
from typing import Any

from baselines import Job
from benchmark import race, report

import lattice_gpu as lg
from theory import Model

STEP, STEPS = 0.1, 500
CROWDED = Model(D=1, b=0, mu=-0.7, sigma=1, competition=1)
# The same mean as CROWDED settles at, and so about as many Poisson arrivals.
LINEAR = Model(D=1, b=0.03, mu=0.1, sigma=1)
# Its noise multiplies sqrt(n), where ours multiplies sqrt(2 n).
PEER = f"""
import sys
from langevin.dp import dplvn as d
run = d.SimDP(
    linear=0.7, quadratic=1, diffusion=1, noise=2**0.5, t_final=1e4, dx=1, dt={STEP},
    grid_size=[200, 200], grid_topologies=[d.PERIODIC] * 2, boundary_conditions=[d.FLOATING] * 4,
    initial_condition=d.CONSTANT_VALUE, ic_values=[0.3],
)
assert run.initialize(5)
for line in sys.stdin:
    assert run.run(int(line)) and run.postprocess()
    print(run.get_mean_densities()[run.get_i_current_epoch()], flush=True)
"""


def stepping(model: Model, side: int, count: int, initial: float = 0.3, **options: Any) -> Job:
    """Run whole calls of `sample_fields`, and count the work in steps of one field."""
    options |= {"times": [STEP * STEPS], "time_step": STEP, "initial": initial, "dtype": "float32"}

    def run() -> int:
        lg.sample_fields(model, (side, side), count, 1, backend="numpy", threads=1, **options)
        return count * STEPS

    return run


def peers_python() -> Path:
    folder = Path(__file__).parents[1] / "build" / "langevin"
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not folder.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "langevin"], check=True)
    return python


def main() -> None:
    warnings.simplefilter("ignore", lg.LatticeWarning)
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([peers_python(), "-c", PEER], **pipes) as peer:
        means = []

        def langevin() -> int:
            print(STEPS // 10, file=peer.stdin, flush=True)
            means.append(float(peer.stdout.readline()))
            return STEPS // 10

        jobs = {"crowded": stepping(CROWDED, 200, 4), "linear": stepping(LINEAR, 200, 4)}
        times = race(9, langevin=langevin, dead=stepping(CROWDED, 200, 4, initial=0), **jobs)
    own = lg.sample_fields(CROWDED, (200, 200), 1, 1, initial=0.3, times=[50], time_step=STEP)
    print(f"Means at time 50: {means[-1]:.3f} in langevin, and {own.mean():.3f} here.")
    report("a step with competition, for each cell", times["crowded"] / 200**2 * 1e9, "ns")
    report("langevin's step, over that", times["langevin"] / times["crowded"], least=15)
    report("that step over a linear one", times["crowded"] / times["linear"], most=1.25)
    report("a dead field, over a living one", times["dead"] / times["crowded"])
    for side in (64, 128, 200):
        idle = stepping(CROWDED, side, 1, term=lambda n, step: n)
        times = race(9, plain=stepping(CROWDED, side, 1), idle=idle)
        # With a term, a step has three half-sweeps in place of two.
        added = 1e3 * (times["idle"] - 1.5 * times["plain"])
        report(f"what a term adds to a step of {side} x {side}", added, "ms", most=0.1)


if __name__ == "__main__":
    main()
