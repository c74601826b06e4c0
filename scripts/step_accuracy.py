"""Set random runs' true errors against what their tolerance allows.

Those of short runs are found by dense linear algebra, and those with long gaps by exact recursions.
Presence is a rare species', against the Riccati equation, with sigma^2 / Omega from 0.01 to 1e4.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
from lattice_gpu.ensemble.settings.checking import Settings
from tests.support.jump_errors import random_long_run, true_long_errors
from tests.support.step_errors import (
    random_run,
    random_stationary_run,
    true_error,
    true_presence_error,
)


def short_runs(seed: int, cells: int) -> Iterator[tuple[str, float, Settings, str]]:
    """What was measured, its error, the run's settings, and the name of the recorded error."""
    model, shape, options = random_run(seed, cells)
    yield "means and variances", *true_error(model, shape, **options), "step_error"
    found = true_presence_error(model, shape, **options)
    yield "presence, with times or a map", *found, "presence_error"
    model, shape, options = random_stationary_run(seed, cells)
    yield "presence, stationary", *true_presence_error(model, shape, **options), "presence_error"


def long_runs(seed: int, cells: int) -> Iterator[tuple[str, float, Settings, str]]:
    model, shape, options = random_long_run(seed, cells)
    moments, presence, settings = true_long_errors(model, shape, seed, **options)
    yield "means and variances, with long gaps", moments, settings, "step_error"
    yield "presence, with long gaps", presence, settings, "presence_error"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--cells", type=int, default=300, help="About the most in a short run.")
    parser.add_argument("--long-cells", type=int, default=4000, help="The same with long gaps.")
    parser.add_argument("--only", choices=["short", "long"])
    given = parser.parse_args()
    kinds = {"short": (short_runs, given.cells), "long": (long_runs, given.long_cells)}
    shares, over_recorded = defaultdict(list), defaultdict(list)
    for seed in range(given.first_seed, given.first_seed + given.runs):
        for runs, cells in [kinds[given.only]] if given.only else kinds.values():
            for name, error, settings, recorded in runs(seed, cells):
                limit = settings.tolerance * (1 if recorded == "step_error" else 4)
                shares[name].append(share := error / limit)
                expected = (
                    settings.record[recorded] + settings.scheme.epochs[-1].schedule.burn_in_error
                )
                over_recorded[name].append(error / max(expected, limit / 5))
                if share > 1:
                    print(f"seed {seed}: {name}: {share:.2f} of the limit", flush=True)
    for name, found in shares.items():
        ratios = over_recorded[name]
        print(f"{name}: median {np.median(found):.2f} of the limit, worst {max(found):.2f}")
        print(f"  over the recorded error, or a fifth of the limit: worst {max(ratios):.2f}")
    sys.exit(int(max(map(max, shares.values())) > 1))


if __name__ == "__main__":
    main()
