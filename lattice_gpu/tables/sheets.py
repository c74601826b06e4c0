"""One table of a file, as it was stored."""

from dataclasses import dataclass, field

import pandas as pd

from theory.array_types import Floats


@dataclass(frozen=True)
class Sheet:
    frame: pd.DataFrame
    # Whether the columns have their names, or the header is still among the rows.
    headed: bool
    row_names: list[str] | None = None
    # The ground that the rows' points lie in: edges (x, y, x, y) in metres, anticlockwise.
    window: Floats | None = None
    # A matrix, a pattern or part of a list, which gives way to a data frame beside it.
    minor: bool = False
    notes: list[str] = field(default_factory=list)


def sheet_of(frame: pd.DataFrame) -> Sheet:
    """Give a DataFrame as a Sheet, with any named levels of its index as columns."""
    named = [level for level in frame.index.names if level and level not in frame.columns]
    if named:
        return Sheet(frame.copy().reset_index(named), headed=True)
    is_numbered = frame.index.equals(pd.RangeIndex(len(frame)))
    return Sheet(frame, headed=True, row_names=None if is_numbered else list(map(str, frame.index)))
