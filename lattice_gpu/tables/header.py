"""Finding a table's header among its titles, and naming its columns."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lattice_gpu.tables import headings
from lattice_gpu.tables.values import is_number

_TITLE_ROWS = 100
_UNITS = {"", "m", "cm", "mm", "ft", "in"}


@dataclass(frozen=True)
class Search:
    """How to tell the header from a title, and the wanted table from the others in a file."""

    # Tests of a row of headings, the surest first, and what they look for.
    tests: Sequence[Callable[[Sequence[str]], object]]
    described: str
    fewest: int = 3  # columns
    # Whether --table can name it.
    nameable: bool = True
    # Whether the wanted table is the one that fails the tests.
    by_lack: bool = False


def below_header(grid: pd.DataFrame, search: Search) -> pd.DataFrame:
    top = [
        ["" if pd.isna(cell) else str(cell).strip() for cell in row]
        for row in grid.head(_TITLE_ROWS).to_numpy()
    ]
    row = _header_row(top, search)
    names, below = top[row], top[row + 1 : row + 30]
    names[0] = names[0].lstrip("# ")
    # A plain list of abundances may have no header.
    if 0 < sum(map(bool, names)) <= 2 and is_number([*filter(None, names)][-1]):
        return numbered(grid.iloc[row:], [""] * len(names), first=row + 1)
    last = max(index for index, name in enumerate(names) if name) if any(names) else 0
    # R's write.table leaves out the heading of its row names.
    if below and names[0] and all(len(cells) > last + 1 and cells[last + 1] for cells in below):
        firsts = [cells[0] for cells in below]
        only_names = not any(map(is_number, firsts)) and all(
            all(map(is_number, cells[1 : last + 2])) for cells in below
        )
        is_numbered = all(first.isdigit() for first in firsts)
        if (is_numbered or (only_names and last > 3)) and len(set(firsts)) == len(firsts):
            names = ["", *names[:-1]]
    units = [cell.strip("()[]").casefold() for cell in below[0]] if below else []
    if any(units) and set(units) <= _UNITS:
        names = [
            f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)
        ]
        row += 1
    return numbered(grid.iloc[row + 1 :], names, first=row + 2)


def _header_row(top: list[list[str]], search: Search) -> int:
    for doubt, accepts in enumerate(search.tests):
        for index, row in enumerate(top):
            # A title such as "Latitude, 9.15, Longitude, -79.85" passes the looser tests.
            if doubt and 3 * sum(map(is_number, row)) > sum(map(bool, row)):
                continue
            keys = {headings.key_of(cell) for cell in row if cell}
            if len(keys) >= search.fewest and accepts(row):
                return index
    widths = [sum(map(bool, row)) for row in top]
    return next(index for index, width in enumerate(widths) if width >= np.median(widths) - 1)


def numbered(frame: pd.DataFrame, names: Sequence[Any], first: int = 1) -> pd.DataFrame:
    """Give a shallow copy of the frame with distinct, tidy headings, indexed by row number."""
    seen: Counter[str] = Counter()
    distinct = []
    for position, raw in enumerate(names, 1):
        name = " ".join(raw.replace("\ufeff", "").split())
        if not name or name.startswith("Unnamed: "):
            name = f"unnamed {position}"
        # The mark keeps the key, so that two columns of one name are seen to be ambiguous.
        distinct.append(name + "*" * seen[name])
        seen[name] += 1
    return frame.set_axis(distinct, axis=1).set_axis(pd.RangeIndex(first, first + len(frame)))
