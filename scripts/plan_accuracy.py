"""Random plans against the independent recursions, on weights that the planner never saw.

Each error is given as a share of what the tolerance allows. Exits with 1 if one is above 1.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))
from tests.support.plan_errors import random_planner, true_errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plans", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--start", choices=("matched", "cascade"), default="matched")
    arguments = parser.parse_args()
    rows = []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.plans):
        planner = random_planner(seed)
        plan = getattr(planner, arguments.start)()
        errors = true_errors(planner, plan, seed)
        shares = {name: error / planner.tolerance for name, error in errors.items()}
        shares["waves"] /= 2
        rows.append(
            shares
            | {
                "regions over recorded": errors["regions"] / max(plan.variance_error, 1e-9),
                "waves over recorded": errors["waves"] / max(plan.wave_error, 1e-9),
            }
        )
        if max(shares.values()) > 0.95:
            print(f"seed {seed}: {planner}: {shares}", flush=True)
    table = pd.DataFrame(rows)
    print(table.quantile([0.5, 0.99, 1]).round(2).to_string())
    failed = int((table[["regions", "waves", "presence"]] > 1).any(axis=1).sum())
    print(f"{len(table) - failed} passed, {failed} failed")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
