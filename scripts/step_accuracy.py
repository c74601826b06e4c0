"""Set random runs' true errors, by dense linear algebra, against what their tolerance allows.

Presence is a rare species', against the Riccati equation, with sigma^2 / Omega from 0.01 to 1e4.
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
from tests.support.step_errors import (
    random_run,
    random_stationary_run,
    true_error,
    true_presence_error,
)

# What is measured, on which runs, and how many tolerances it is allowed.
CHECKS = {
    "means and variances": (true_error, random_run, 1),
    "presence, with times or a map": (true_presence_error, random_run, 4),
    "presence, stationary": (true_presence_error, random_stationary_run, 4),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--cells", type=int, default=300, help="About the most in a lattice.")
    given = parser.parse_args()
    shares, over_recorded = defaultdict(list), defaultdict(list)
    for seed in range(given.first_seed, given.first_seed + given.runs):
        for name, (measure, run, tolerances) in CHECKS.items():
            model, shape, options = run(seed, given.cells)
            error, settings = measure(model, shape, **options)
            shares[name].append(share := error / settings.tolerance / tolerances)
            if measure is true_presence_error:
                over_recorded[name].append(error / settings.record["presence_error"])
            if share > 1:
                print(f"seed {seed}: {name}: {share:.2f} of the limit, on {shape}", flush=True)
    for name, found in shares.items():
        print(f"{name}: median {np.median(found):.2f} of the limit, worst {max(found):.2f}")
        if ratios := over_recorded[name]:
            print(f"  over presence_error: median {np.median(ratios):.2f}, worst {max(ratios):.2f}")
    sys.exit(int(max(map(max, shares.values())) > 1))


if __name__ == "__main__":
    main()
