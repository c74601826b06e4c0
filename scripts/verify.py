"""The long comparison of simulation with exact theory, on every backend that runs here.

Exits with 1 if any quantity is more than five standard errors from its exact value, beyond what
the plan's tolerance allows.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import lattice_gpu as lg
from lattice_gpu.backends.choosing import BACKENDS, list_devices, open_backend
from lattice_gpu.ensemble.agreement import residuals, with_exact_srsa
from lattice_gpu.ensemble.settings import checked_settings
from lattice_gpu.errors import BackendError, LatticeWarning
from lattice_gpu.plots.ensemble import ensemble_figures
from lattice_gpu.plots.style import PAGE_WIDTH, PALETTE, render, styled_figure
from lattice_gpu.storage.files import csv_bytes, write_files
from theory import Model

LIMIT = 5.0
# Site updates for each case. The slower backends get fewer.
UPDATES = {"numpy": 4e9, "cupy": 4e10, "jax": 1.5e8, "reference": 6e7}
# Shape, lambda, rho and density. Sides are odd and even, and each case is strongly non-Gaussian.
LATTICES = {
    1: ((301,), 6.0, 5.0, 0.2),
    2: ((36, 31), 3.0, 9.0, 0.05),
    3: ((11, 12, 10), 1.5, 9.0, 0.05),
}
FOREST = Model.from_scales(correlation_length=2500, rho=2500 / 0.35, density=0.019)
Row = tuple[str, str, str, int, float]


def realisations(budget: float, model: Model, shape: tuple[int, ...], **options: object) -> int:
    return max(int(budget / checked_settings(model, shape, **options).plan.updates), 200)


def moments(backend: str, budget: float, seeds: Iterator[int]) -> Iterator[Row]:
    """Mean, PCF and disc variances, against the exact values on the same lattice."""
    grid = itertools.product(
        LATTICES.items(), ("matched", "cascade", "paper"), ("periodic", "open")
    )
    for (dim, (shape, length, rho, density)), start, boundary in grid:
        model = Model.from_scales(correlation_length=length, rho=rho, density=density, dim=dim)
        dtype = "float64" if (dim + (start == "paper")) % 2 else "float32"
        options = {"start": start, "boundary": boundary, "dtype": dtype}
        count = realisations(budget, model, shape, **options)
        result = lg.simulate(
            model, shape, count, next(seeds), radii=[1, 2, 4], backend=backend, **options
        )
        slack = result.attrs["tolerance"]
        for name, exact, allowed in (
            ("cell_mean", result["cell_mean_theory"], 0),
            (
                "cell_variance",
                result["cell_variance_lattice"],
                slack * result["cell_variance_lattice"],
            ),
            ("pcf", result["pcf_lattice"], slack * (result["pcf_lattice"].max() - 1)),
            (
                "disc_variance",
                result["disc_variance_lattice"],
                slack * result["disc_variance_lattice"],
            ),
        ):
            beyond = (abs(result[name] - exact) - allowed) / result[f"{name}_stderr"]
            yield backend, f"{dim}-D {start} {boundary}", name, count, max(beyond.max().item(), 0)


def laws(backend: str, budget: float, seeds: Iterator[int], out: Path) -> Iterator[Row]:
    """Presence and the sRSA, against the exact law, in discs wide enough to be continuous."""
    line = Model.from_scales(correlation_length=30, rho=12, density=0.03, dim=1)
    space = Model.from_scales(correlation_length=4, rho=30, density=0.002, dim=3)
    cases = {
        "figure 3": (Model(100, 0.005, 1, 2.1), (128, 128), [5, 10, 20], {}),
        "figure 3, paper's start": (
            Model(100, 0.005, 1, 2.1),
            (100, 100),
            [5, 10],
            {"start": "paper"},
        ),
        "lambda 2500, open": (FOREST, (64, 64), [8, 15, 30], {"boundary": "open"}),
        "1-D, open": (line, (400,), [15, 40], {"boundary": "open"}),
        "3-D": (space, (40, 40, 40), [5, 8], {}),
    }
    for case, (model, shape, radii, options) in cases.items():
        count = realisations(budget, model, shape, **options)
        result = lg.simulate(
            model, shape, count, next(seeds), radii=radii, backend=backend, **options
        )
        result = with_exact_srsa(result)
        for name in ("presence", "presence_counts", "srsa"):
            yield backend, case, name, count, abs(residuals(result, name, "exact")).max().item()
        if backend == "numpy":
            stem = "".join(letter if letter.isalnum() else "_" for letter in case)
            for name, figure in ensemble_figures(result).items():
                write_files(render(figure, out / f"{stem}_{name}", ("png",)), force=True)


def gamma_draws(backend: str, budget: float, seeds: Iterator[int]) -> Iterator[Row]:
    """The sampler's mean, on a lattice where cells are all but independent."""
    device = open_backend(backend)
    for shape in (1e-8, 1e-6, 1e-3, 0.3, 5.0, 1e3, 1e7):
        # Fewer than about 100 draws that matter would say nothing.
        count = int(budget * (8 if shape < 1e-7 else 0.25)) // 2**17
        if count * 2**16 * shape < 100:
            continue
        model, total = Model(D=1e-12, b=shape, mu=1, sigma=1, dim=1), 0.0
        for fields in lg.iter_batches(model, 2**16, count, next(seeds), sweeps=1, backend=backend):
            total += float(device.to_host(fields).sum(dtype=np.float64))
        # A sum of gamma variates is a gamma variate.
        below = stats.gamma.cdf(total, count * 2**16 * shape)
        yield backend, f"gamma, shape {shape:g}", "mean", count * 2**16, abs(stats.norm.ppf(below))


def draw_summary(table: pd.DataFrame, out: Path) -> None:
    cases = list(dict.fromkeys(table["case"]))
    with styled_figure(PAGE_WIDTH, 5) as figure:
        axes = figure.add_subplot(xlabel="Worst difference from exact, in standard errors")
        for number, (backend, rows) in enumerate(table.groupby("backend")):
            heights = rows["case"].map(cases.index) + 0.2 * (number - 1)
            axes.plot(rows["stderrs"], heights, "o", color=PALETTE[number], label=backend)
        axes.axvline(LIMIT, color="k")
        axes.set_yticks(range(len(cases)), cases)
        figure.legend(loc="outside upper center", ncols=4)
    write_files(render(figure, out / "summary", ("png",)), force=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("verification"))
    parser.add_argument("--backends", nargs="+", choices=BACKENDS, default=BACKENDS)
    parser.add_argument("--effort", type=float, default=1, help="multiplies the sample sizes")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--emulate-cuda", action="store_true", help="run the CUDA source on the CPU"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", LatticeWarning)
    with ExitStack() as stack:
        if arguments.emulate_cuda:
            sys.path.append(str(Path(__file__).parents[1]))
            from tests.support.fake_cupy import emulated_backend

            stack.enter_context(emulated_backend())
            UPDATES["cupy"] = UPDATES["reference"]
        verify(arguments)


def verify(arguments: argparse.Namespace) -> None:
    rows = []
    for backend in arguments.backends:
        try:
            list_devices(backend)
        except BackendError as error:
            print(f"NOT RUN: {error}")
            continue
        budget = UPDATES[backend] * arguments.effort
        seeds = itertools.count(1000 * arguments.seed + 100 * BACKENDS.index(backend))
        for row in itertools.chain(
            moments(backend, budget, seeds),
            laws(backend, budget, seeds, arguments.out),
            gamma_draws(backend, budget, seeds),
        ):
            rows.append(row)
            print("{:<10} {:<26} {:<16} {:>12} {:5.2f}".format(*row), flush=True)

    table = pd.DataFrame(rows, columns=["backend", "case", "quantity", "samples", "stderrs"])
    write_files({arguments.out / "summary.csv": csv_bytes(table)}, force=True)
    draw_summary(table, arguments.out)
    print(table.groupby("backend")["stderrs"].agg(["count", "max"]))
    failed = int((~(table["stderrs"] <= LIMIT)).sum())
    print(f"{len(table) - failed} passed, {failed} failed")
    sys.exit(1 if failed or table.empty else 0)


if __name__ == "__main__":
    main()
