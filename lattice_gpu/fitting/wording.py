"""The wording that the summaries of the paper's fit and the community's fit share."""

import math
from collections.abc import Iterator

import pandas as pd


def in_metres(length: float) -> str:
    if math.isnan(length):
        return "unknown"
    return f"{length:,.0f}" if length >= 100 else f"{length:.3g}"


def extrapolation_lines(extrapolation: pd.DataFrame) -> Iterator[str]:
    for area, species, low, high in extrapolation.to_numpy():
        yield f"In {area / 1e4:g} ha: {species:.0f} species ({low:.0f} to {high:.0f})"
