"""Noticing a column of a wide table that does not behave as the species do."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from lattice_gpu.census import columns
from lattice_gpu.errors import InputError
from lattice_gpu.tables import headings
from lattice_gpu.tables.hints import hint, where_hint
from theory.array_types import Floats

_FEWEST_CELLS = 12


def require_only_species(
    names: list[str], counts: Floats, points: Floats, settled: Collection[str]
) -> None:
    """`counts` has a row for each cell, and NaN where it is blank."""
    surveyed = ~np.isnan(counts).all(axis=1)
    counts, points = np.nan_to_num(counts[surveyed]), points[surveyed]
    steady = np.zeros(len(names), bool)
    if len(counts) >= _FEWEST_CELLS:
        # A dominant species can be as even as chance, so one named like the rest is trusted.
        steady = _too_steady(counts) & ~(_named_alike(names) & (counts.var(axis=0) > 0))
        steady |= _follows_an_axis(counts, points) | _nearly_totals(counts)
    # A code such as RAIN or SOIL can be a species too, but few species are in most cells.
    widespread = [
        name for name, share in zip(names, (counts > 0).mean(axis=0), strict=True) if share > 0.8
    ]
    named = headings.with_word(widespread, columns.ENVIRONMENT)
    named += [name for name in widespread if headings.unit_of(name) and "(" in name]
    odd = [name for name, flagged in zip(names, steady, strict=True) if flagged or name in named]
    if odd := [name for name in odd if name not in settled]:
        values = counts[:, names.index(odd[0])]
        leave_out = hint(*(word for name in odd for word in ("--ignore", name)))
        keep = " ".join(where_hint(name, "*").strip() for name in odd)
        raise InputError(
            f"Unlike the other columns, {headings.listed(odd)} may not count a species. The first "
            f"runs from {values.min():g} to {values.max():g}. If not, leave it out:{leave_out}\n"
            f"Or, if it is a species:\n    {keep}"
        )


def _named_alike(names: list[str]) -> np.ndarray:
    """Whether each has the form of most, as six capitals or "Genus species" is a form."""
    forms = [re.sub(r"[^\W\d_]", lambda m: "A" if m[0].isupper() else "a", name) for name in names]
    forms = [re.sub("a+", "a", form) if re.search("a[ ._]a", form) else form for form in forms]
    common, count = Counter(forms).most_common(1)[0]
    return (np.array(forms) == common) & (count >= max(0.6 * len(names), 5))


def _follows_an_axis(counts: Floats, points: Floats) -> np.ndarray:
    """As the number of a row or a column does."""
    found = np.zeros(counts.shape[1], bool)
    for values in points.T:
        _, first, line = np.unique(values, return_index=True, return_inverse=True)
        if len(first) >= 3 and len(values) >= 3 * len(first):
            found |= (counts == counts[first][line]).all(axis=0) & ((counts > 0).mean(axis=0) > 0.6)
    return found & (counts.max(axis=0) > 1)


def _nearly_totals(counts: Floats) -> np.ndarray:
    totals = counts.sum(axis=1, keepdims=True)
    return ((2 * counts == totals) & (totals > 2)).mean(axis=0) > 0.6


def _too_steady(counts: Floats) -> np.ndarray:
    """Counts vary at least as much as chance makes them, and the commoner ones by far more."""
    means, variances = counts.mean(axis=0), counts.var(axis=0, ddof=1)
    dispersion = variances / np.maximum(means, 1e-9)
    clumping = (dispersion - 1) / np.maximum(means, 1e-9)
    # A table of presences has no spread to judge by.
    everywhere = (counts.min(axis=0) > 0) & (means > 1.5)
    noise = np.sqrt(2 / len(counts))
    steady = dispersion < max(min(0.4, 1 - 4 * noise), 0.1)
    steady &= np.median(dispersion[means > 0]) > 0.6 if means.any() else False
    steady |= variances == 0 if variances.any() else False
    for index in np.flatnonzero(everywhere):
        others = (means >= 0.5) & (np.arange(len(means)) != index)
        if others.sum() < 2:
            continue
        usual_excess = np.median(dispersion[others]) - 1
        unclumped = clumping[index] < 0.1 * np.median(clumping[others])
        even = usual_excess > 4 * noise and dispersion[index] - 1 < 0.4 * usual_excess
        steady[index] |= unclumped and (even or means[index] > 2 * (means.sum() - means[index]))
    return steady & everywhere
