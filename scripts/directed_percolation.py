"""Find the critical point of directed percolation, and measure its exponents there.

No published exponent is used in the search. Bisection first finds the mu at which the mean decays
as a power of time. Runs round that mu are then fitted together by the scaling law

    log n = log A - delta log t + B / t + F((mu - mu_c) t^(1 / nu)),

where F is a cubic, and B / t is the trace of the start. Last, fields spread from one cell at mu_c.
Errors are by the jackknife over independent repeats. The critical point depends on the scheme and
its step, and the exponents do not, so the step is long.
"""

import argparse
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import lattice_gpu as lg
from theory import Model

STEP, REPEATS, ALLOWED = 1.0, 4, 0.05


class Case(NamedTuple):
    bracket: tuple[float, float]
    shape: tuple[int, ...]
    # The first and last times that are fitted, and the gap between the values of mu.
    decay: tuple[float, float]
    gap: float
    spreading_shape: tuple[int, ...]
    spreading: tuple[float, float]
    published: dict[str, float]


CASES = {
    1: Case(
        (-3.0, -1.0), (2**16,), (30, 3000), 0.004, (384,), (100, 1000),
        {"delta": 0.1595, "nu": 1.7338, "delta, survival": 0.1595, "theta": 0.3137, "z": 1.5807},
    ),
    2: Case(
        (-1.5, -0.3), (512, 512), (40, 2000), 0.001, (128, 128), (80, 640),
        {"delta": 0.451, "nu": 1.295, "delta, survival": 0.451, "theta": 0.230, "z": 1.76},
    ),
}  # fmt: skip


def run(mu: float, shape: Any, initial: Any, times: Any, fields: int, seed: int) -> Any:
    model = Model(D=0.25, b=0, mu=mu, sigma=1, dim=len(shape), competition=1)
    options = {"initial": initial, "times": times, "time_step": STEP, "radii": []}
    return lg.simulate(model, shape, fields, seed, dtype="float32", progress=False, **options)


def times_between(first: float, last: float) -> Any:
    return np.unique(np.rint(np.geomspace(first, last, 12)))


def bisected(case: Case, seed: int) -> float:
    """Above the critical growth the decay flattens on logarithmic axes, and below it steepens."""
    low, high = case.bracket
    while high - low > case.gap:
        mu, last = (low + high) / 2, min(case.decay[1], 20 / (high - low) + 100)
        means = run(mu, case.shape, 1, last / np.array([25, 5, 1]), 2, seed)["cell_mean"].values
        low, high = (mu, high) if means[2] * means[0] > means[1] ** 2 else (low, mu)
    return (low + high) / 2


def scaling_fit(mus: Any, times: Any, means: Any) -> Any:
    """Give mu_c, delta and nu from means of (mus, times)."""

    def misfit(values: Any) -> Any:
        critical, delta, nu, trace, *cubic = values
        x = (mus[:, None] - critical) * times ** (1 / nu)
        fitted = np.polyval(cubic, x) - delta * np.log(times) + trace / times
        # The noise grows with the correlation length.
        return ((fitted - np.log(means)) * times**-0.3).ravel()

    start = [mus.mean(), 0.3, 1.5, 0, 0, 0, -1, 0]
    return optimize.least_squares(misfit, start, x_scale="jac").x[:3]


def spreading_fit(times: Any, values: Any) -> Any:
    """Fit delta, theta and z to survival, the total, and the total times the squared radius."""
    survival, total, moment = (np.polyfit(np.log(times), np.log(one), 1)[0] for one in values)
    return np.array([-survival, total, 2 / (moment - total)])


def jackknife(estimate: Any, repeats: Any) -> tuple[Any, Any]:
    left_out = [estimate(np.delete(repeats, one, 0).mean(axis=0)) for one in range(len(repeats))]
    return estimate(repeats.mean(axis=0)), np.std(left_out, axis=0) * np.sqrt(len(repeats) - 1)


def measure(case: Case, effort: int, seed: int) -> bool:
    seeds, times = iter(range(1000 * seed, 1000 * (seed + 1))), times_between(*case.decay)
    mus = bisected(case, next(seeds)) + case.gap * np.arange(-2, 3)
    means = [
        [run(mu, case.shape, 1, times, effort, next(seeds))["cell_mean"] for mu in mus]
        for _ in range(REPEATS)
    ]
    (critical, *found), (error, *errors) = jackknife(
        lambda means: scaling_fit(mus, times, means), np.array(means)
    )
    print(f"  mu_c = {critical:.4f} +- {error:.4f}, from {mus[0]:.4f} to {mus[-1]:.4f}", flush=True)
    source, times, spread = np.zeros(case.spreading_shape), times_between(*case.spreading), []
    source.flat[0] = 2
    for _ in range(REPEATS):
        one = run(critical, source.shape, source, times, 2000 * effort, next(seeds))
        total = one["total_mean"]
        spread.append([one["survival"], total, total * one["mean_square_radius"]])
    more, their_errors = jackknife(lambda values: spreading_fit(times, values), np.array(spread))
    gaps = []
    rows = zip(case.published.items(), [*found, *more], [*errors, *their_errors], strict=True)
    for (name, published), value, error in rows:
        gaps.append(value / published - 1)
        print(f"  {name:16} {value:.4f} +- {error:.4f}   published {published:<7} {gaps[-1]:+.1%}")
    return max(map(abs, gaps)) <= ALLOWED


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--effort", type=int, default=4, help="large fields in each run")
    parser.add_argument("--seed", type=int, default=1)
    given, are_close = parser.parse_args(), []
    warnings.simplefilter("ignore", lg.LatticeWarning)
    for dim in given.dim:
        print(f"Dimension {dim}", flush=True)
        are_close.append(measure(CASES[dim], given.effort, given.seed))
    if not all(are_close):
        sys.exit(f"An exponent is over {ALLOWED:.0%} from its published value.")


if __name__ == "__main__":
    main()
