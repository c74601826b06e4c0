"""The wording that the summaries of the paper's fit and the community's fit share."""

import math
from collections.abc import Iterator

import pandas as pd

from lattice_gpu.census.census import Census


def in_metres(length: float) -> str:
    if math.isnan(length):
        return "unknown"
    return f"{length:,.0f}" if length >= 100 else f"{length:.3g}"


def about_smaller_cells(census: Census) -> str:
    """Advise on clumps that are smaller than a cell, in a sentence with no full stop."""
    if (census.pitch or 0) >= census.cell:
        return "The file's own cells allow no smaller --cell"
    return f"Try a smaller one, such as --cell {census.pitch or census.cell / 5:g}"


def extrapolation_lines(extrapolation: pd.DataFrame) -> Iterator[str]:
    for area, species, low, high in extrapolation.to_numpy():
        yield f"In {area / 1e4:g} ha: {species:.0f} species ({low:.0f} to {high:.0f})"
