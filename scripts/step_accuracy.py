"""Set random runs' true step errors, by dense linear algebra, against their tolerance."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
from tests.support.step_errors import random_run, true_error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--cells", type=int, default=300, help="About the most in a lattice.")
    given = parser.parse_args()
    shares = []
    for seed in range(given.first_seed, given.first_seed + given.runs):
        model, shape, options = random_run(seed, given.cells)
        error, settings = true_error(model, shape, **options)
        shares.append(error / settings.tolerance)
        if shares[-1] > 1:
            start = settings.evolution.origin
            print(
                f"seed {seed}: {shares[-1]:.2f} of the tolerance, {shape}, {start}, "
                f"{settings.landscape}"
            )
    print(f"True error over tolerance: median {np.median(shares):.2f}, worst {max(shares):.2f}")
    sys.exit(int(max(shares) > 1))


if __name__ == "__main__":
    main()
