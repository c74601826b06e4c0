"""Measure the error of the time steps that are chosen by the rates, and the order of that error.

A field with next to no noise is compared with SciPy's solution of its equation. A linear one's
survival is compared with its exact value. The rest are compared with steps an eighth as long.
"""

import argparse
import math
import warnings
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import lattice_gpu as lg
from theory import Model

SPACING, SIDE = 0.7, 48
HOP = 1 / SPACING**2
X = np.arange(SIDE)
SOURCE = np.where(X == SIDE // 2, 1.0, 0)
ISLAND = lg.Landscape((X > 18) & (X < 30), "absorbing")
# By name: b, mu, the competition, the initial field, the times and any map.
NOISELESS: dict[str, tuple[float, float, float, Any, list[float], Any]] = {
    "logistic growth": (0, -1.3, 0.4, 0.01, [1, 3, 10], None),
    "immigration against competition": (2.1, 0.2, 3, 0, [0.2, 1, 5], None),
    "a Fisher front": (0, -0.8, 0.4, SOURCE, [1, 4, 8], None),
    "a slow Fisher front": (0, -0.05, 0.4, SOURCE / 10, [5, 20, 60], None),
    "stiff competition on a point source": (0, 0.1, 5, 1e4 * SOURCE, [0.1, 1, 10], None),
    "decay on an island": (0, 0.01, 0.01, 1, [2, 10, 25], ISLAND),
    "growth on an island": (0, -0.2, 0.3, 0.01, [2, 10, 50], ISLAND),
    "sources and sinks": (0, 1, 0.5, 0.1, [1, 5, 20], lg.Landscape(X >= 0, mu=np.sin(X / 3))),
}
# Linear fields with b = 0: mu, sigma, the individuals in the point source, and the times.
DYING = (
    (0, 1, 0.5, [0.15, 0.5, 2]),
    (-0.3, 4, 3, [0.05, 0.2, 0.8]),
    (0.01, 1, 5, [1.5, 5, 20]),
    (0.5, 0.3, 1, [2, 4, 6]),
    (0.05, 0.5, 25, [20, 40, 60]),
)
# By name: the model, the lattice and the times.
NOISY = {
    "weak noise": (Model(1, 0, -0.1, 0.1**0.5, competition=0.1), (32, 32), [2, 8]),
    "noise 1": (Model(1, 0, -0.7, 1, competition=1), (32, 32), [2, 8]),
    "noise 10": (Model(1, 0, -0.5, 10**0.5, competition=0.05), (32, 32), [2, 8]),
    "near the critical point": (Model(1, 0, -0.27, 0.7071, competition=1), (32, 32), [2, 8, 20]),
    "slow dispersal": (Model(0.05, 0.1, -1, 0.8, 1, competition=2), (1024,), [2, 8]),
    "a chain": (Model(1, 0, -1.2, 0.8, 1, competition=1), (1024,), [2, 8]),
    "three dimensions": (Model(0.5, 0, -0.3, 1, 3, competition=1), (10, 10, 10), [2, 8]),
}


def exact_course(b: float, mu: float, c: float, start: Any, times: list[float], land: Any) -> Any:
    habitat = np.ones(SIDE, bool) if land is None else land.habitat
    rates = mu if land is None or land.mu is None else land.mu

    def change(_: float, n: Any) -> Any:
        spread = HOP * np.diff(np.pad(n, 1, "edge"), 2)
        return habitat * (spread + b * SPACING - rates * n - c / SPACING * n**2)

    solved = solve_ivp(
        change, (0, times[-1]), start * habitat, "Radau", times, rtol=1e-9, atol=1e-14
    )
    return solved.y.T


def noiseless() -> None:
    print("With no noise: the worst error in the total, %, at 0 and 1 halvings, and the order")
    for name, (b, mu, c, start, times, land) in NOISELESS.items():
        model, exact = Model(1, b, mu, 1e-9, 1, c), exact_course(b, mu, c, start, times, land)
        options = {"times": times, "initial": start, "landscape": land, "boundary": "closed"}
        errors = []
        for halvings in (0, 1):
            found = lg.sample_fields(
                model, SIDE, 1, 1, spacing=SPACING, halvings=halvings, **options
            )
            errors.append(100 * np.abs(found[0].sum(axis=1) / exact.sum(axis=1) - 1).max())
        print(f"  {name:38}{errors[0]:7.3f}{errors[1]:7.3f}{math.log2(errors[0] / errors[1]):6.2f}")


def noisy(realisations: int) -> None:
    print("With noise: the longest step, and the error in the mean at each time, %")
    for name, (model, shape, times) in NOISY.items():
        options = {"times": times, "initial": 1, "radii": []}
        usual = lg.simulate(model, shape, 4 * realisations, 1, **options)
        fine = lg.simulate(model, shape, realisations, 2, halvings=3, **options)
        errors = 100 * (usual["cell_mean"] / fine["cell_mean"] - 1)
        noise = np.hypot(usual["cell_mean_stderr"], fine["cell_mean_stderr"]) / fine["cell_mean"]
        shown = (f"{a:+.2f} +- {100 * b:.2f}" for a, b in zip(errors, noise, strict=True))
        print(f"  {name:26}{usual.attrs['longest_step']:7.3f}  {'   '.join(shown)}", flush=True)


def survival(realisations: int) -> None:
    print("Survival from a point source, over its exact value less 1, %")
    start = np.zeros((8, 8))
    for mu, sigma, total, times in DYING:
        start[3, 4] = total
        options = {"times": times, "initial": start, "radii": [], "spacing": SPACING}
        result = lg.simulate(Model(1, 0, mu, sigma), None, realisations, 3, **options)
        ratios = (
            100 * result[f"survival{end}"] / result["survival_lattice"] for end in ("", "_stderr")
        )
        shown = (f"{a - 100:+.2f} +- {b:.2f}" for a, b in zip(*ratios, strict=True))
        print(f"  mu = {mu:<5} sigma = {sigma:<4} {'   '.join(shown)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--realisations", type=int, default=1000, help="for the shortest steps")
    realisations = parser.parse_args().realisations
    warnings.simplefilter("ignore", lg.LatticeWarning)
    noiseless()
    survival(100 * realisations)
    noisy(realisations)


if __name__ == "__main__":
    main()
