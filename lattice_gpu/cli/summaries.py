"""An ensemble's agreement with theory, for someone who has not met the theories."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from lattice_gpu.cli.printing import print_paragraph, print_table

if TYPE_CHECKING:
    from lattice_gpu.ensemble.results.agreement import Result

_THEORIES = {
    "lattice": "Exact values on this lattice. Gaps of a few standard errors are chance.",
    "exact": (
        "The exact law, which is for continuous, endless space. Gaps are expected in discs a few "
        "cells wide, and on a torus not much wider than lambda."
    ),
    "theory": (
        "The paper's formulas, which are approximate and for continuous space. A large gap here is "
        "the approximation's, and no fault of the simulation."
    ),
}


def print_verdict(result: Result, about: Mapping[str, Any], subject: str) -> bool:
    """Print whether a result agrees with exact theory, and say whether that could be told."""
    from lattice_gpu.ensemble.results.verdict import verdict_on

    verdict = verdict_on(result, about)
    print_paragraph(f"{subject}: {verdict.text}")
    return verdict.agrees is not None


def print_agreement(result: Result) -> None:
    from lattice_gpu.ensemble.results.agreement import THEORIES, agreement_table
    from lattice_gpu.ensemble.results.verdict import WORDS

    table = agreement_table(result)
    rows = [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]
    for row in rows:
        # The paper's mean is exact on any lattice.
        row["theory"] = THEORIES["lattice"] if row["quantity"] == "cell_mean" else row["theory"]
    for theory, explained in _THEORIES.items():
        if own := [row for row in rows if row["theory"] == THEORIES[theory]]:
            offs = [row["theory_off_percent"] for row in own]
            if is_exact := theory == "lattice":
                offs = [-100 * off / (100 + off) if off != -100 else math.nan for off in offs]
            blamed = "simulation" if is_exact else "theory"
            shown = {
                "".ljust(28): [WORDS[row["quantity"]] for row in own],
                "values": [row["points"] for row in own],
                "largest gap, in std. errors": [f"{row['worst_stderrs']:.1f}" for row in own],
                f"{blamed} there is off by": list(map(_percent, offs)),
            }
            print_table(shown, heading=explained)


def _percent(value: float) -> str:
    decimals = 2 if abs(value) < 1 else 1 if abs(value) < 100 else 0
    return f"{value:+.{decimals}f}%" if math.isfinite(value) else "-"
