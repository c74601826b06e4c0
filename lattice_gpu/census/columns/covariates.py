"""Noticing a column of a matrix that does not behave as the others do."""

import re
from collections import Counter

import numpy as np
from scipy import special

from lattice_gpu.census.columns import names
from lattice_gpu.census.doubts import Doubt, Remedy
from lattice_gpu.census.groups import distinct
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.tables import headings
from theory.array_types import Floats

_FEWEST_ROWS = 12


def require_only_counts(survey: SurveyTable, counts: Floats, is_cover: bool) -> None:
    columns, occupied = survey.roles["matrix"], (counts > 0).mean(axis=0)
    odd, even = _too_steady(counts, is_cover, distinct(survey.places))
    odd |= np.apply_along_axis(_is_balanced, 0, counts) & (len(counts) >= _FEWEST_ROWS)
    # A dominant species can be as even as chance, so one named like the rest is trusted.
    alike = _named_alike(columns)
    odd &= ~alike | (counts.var(axis=0) == 0)
    odd &= (occupied > 0.8) & (counts.max(axis=0) > 1)
    totals = counts.sum(axis=1, keepdims=True)
    is_total = (2 * counts == totals) & (totals > 2)
    odd |= (is_total.mean(axis=0) > 0.6) & (len(counts) >= _FEWEST_ROWS)
    # Among presences, nothing is counted in most rows.
    binary, counted = counts.max(axis=0) <= 1, (counts > 1).mean(axis=0) > 0.4
    odd |= counted & (binary | counted).all() & (binary.mean() > 0.75)
    odd |= _named_like_the_site(columns, counts)
    # A column that is merely as even as chance is likelier a species, unless its name stands out.
    for suspect, is_weak in ((odd, False), (even & ~alike & (occupied == 1), not alike.any())):
        found = [one for one in np.array(columns)[suspect].tolist() if one not in survey.settled]
        if found:
            values = counts[:, columns.index(found[0])]
            raise Doubt(
                f"Unlike the other columns, {headings.listed(found)} may not count a species or a "
                f"plot. The first runs from {values.min():g} to {values.max():g}.",
                Remedy("If it does not", ignore=found),
                Remedy("If it does", where=dict.fromkeys(found, "*")),
                reverse=is_weak,
            )


def require_only_species_rows(survey: SurveyTable) -> None:
    """Stop at rows that may describe the plots, as the first often do where plots are columns."""
    labels, column = np.array(survey.names)[survey.species], survey.roles["species"][-1]
    found = labels[_named_like_the_site(labels.tolist(), survey.counts.T)].tolist()
    ways = [Remedy("If not", where_not={column: found}), Remedy("If so", where={column: "*"})]
    if found and column not in survey.settled:
        raise Doubt(
            f"The rows {headings.listed(found)} may not count species. Remove any that do not.",
            *([] if survey.found.get("species") else ways),
        )


def _named_like_the_site(labels: list[str], counts: Floats) -> np.ndarray:
    """Find the labels such as RAIN or SOIL that are in most places, as few species would be."""
    named = headings.with_word(labels, names.ENVIRONMENT)
    named += [name for name in labels if headings.unit_of(name) and "(" in name]
    return np.isin(labels, named) & ((counts > 0).mean(axis=0) > 0.8)


def _named_alike(columns: list[str]) -> np.ndarray:
    """Find the headings that share the form of most, as six capitals, "Genus species" or "sp12"."""
    forms = [re.sub(r"(?i)^(sp[a-z]*[ ._]?)\d+$", r"\1", name) for name in columns]
    forms = [re.sub(r"[^\W\d_]", lambda m: "A" if m[0].isupper() else "a", name) for name in forms]
    forms = [re.sub("a+", "a", form) if re.search("a[ ._]a", form) else form for form in forms]
    common, count = Counter(forms).most_common(1)[0]
    return (np.array(forms) == common) & (count >= max(0.6 * len(columns), 5))


def _is_balanced(values: Floats) -> bool:
    """Say whether each value is as common as the rest, as the levels of a treatment are."""
    sizes = np.unique(values, return_counts=True)[1]
    return bool(len(sizes) > 1 and sizes.min() > 1 and np.ptp(sizes) <= 1)


def _too_steady(counts: Floats, is_cover: bool, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the columns that vary less than counts would by chance, and those that vary no more."""
    means = np.maximum(counts.mean(axis=0), 1e-9)
    dispersion = counts.var(axis=0) / means
    steady = dispersion / means < (0.25 if is_cover else 0.12) ** 2
    if is_cover or rows < _FEWEST_ROWS:
        return steady & (rows > 4), steady & False
    usual = np.median(dispersion[means >= min(0.5, means.max())])
    steady |= (special.chdtr(rows - 1, rows * dispersion) < 1e-4) & (means > 1.4)
    return steady, (dispersion < 1.3) & (means > 10) & (usual > 2)
