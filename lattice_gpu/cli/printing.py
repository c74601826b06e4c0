"""Plain-text output."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def print_table(table: "pd.DataFrame", digits: int = 3) -> None:
    if table.empty:
        print("Too few realisations to compare with theory.")
        return

    def shown(number: float) -> str:
        return f"{number:.0f}" if 10**digits <= abs(number) < 1e9 else f"{number:.{digits}g}"

    print(table.to_string(index=False, float_format=shown, na_rep="-"))


def print_written(paths: Iterable[Path]) -> None:
    for path in paths:
        print(f"Wrote {path}")
