"""Plain-text output. Every table that a command prints goes through `print_table`."""

import math
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

_MOST_ROWS = 20


def print_table(
    table: Any, digits: int = 3, heading: str | None = None, thin: bool = False
) -> None:
    """Print a DataFrame, or a dictionary of columns, after a blank line and any heading.

    With `thin`, a long table shows only some evenly spaced rows, from the first to the last.
    """

    def shown(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        if math.isnan(value):
            return "-"
        return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"

    header, *rows = zip(
        *([str(name), *map(shown, one)] for name, one in table.items()), strict=True
    )
    count, kept = len(rows), min(len(rows), _MOST_ROWS) if thin else len(rows)
    rows = [header, *(rows[round(n * (count - 1) / max(kept - 1, 1))] for n in range(kept))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    if heading:
        print_paragraph(heading)
    for row in rows:
        print("  ".join(map(str.rjust, row, widths, strict=True)))
    if kept < count:
        print(f"{kept} of the {count:,} rows are shown.")


def print_paragraph(text: str, file: TextIO | None = None) -> None:
    print(textwrap.fill(text, 92, break_on_hyphens=False), file=file, flush=True)


def print_remarks(*remarks: str) -> None:
    """Print sentences as one paragraph, after a blank line. An empty one is left out."""
    print()
    print_paragraph(" ".join(filter(None, remarks)))


def say(text: str) -> None:
    """Print a paragraph that is no result, and so goes to standard error."""
    print_paragraph(text, sys.stderr)


def print_written(paths: Iterable[Path]) -> None:
    for path in paths:
        print(f"Wrote {path}")
