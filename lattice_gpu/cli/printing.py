"""Plain-text output."""

import math
import sys
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def print_table(table: "pd.DataFrame | Mapping[str, list[Any]]", digits: int = 3) -> None:
    def shown(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        if math.isnan(value):
            return "-"
        return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"

    columns = [[str(name), *map(shown, values)] for name, values in table.items()]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        print("  ".join(map(str.rjust, row, widths)))


def say(text: str) -> None:
    """Print a paragraph that is no result, and so goes to standard error."""
    print(textwrap.fill(text, 92, break_on_hyphens=False), file=sys.stderr, flush=True)


def print_written(paths: Iterable[Path]) -> None:
    for path in paths:
        print(f"Wrote {path}")
