"""Which rows count: one census of one plot, the living, the large enough, and each tree once."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lattice_gpu.census import cells, columns
from lattice_gpu.census.table import Table
from lattice_gpu.errors import InputError
from theory.checks import Floats

CENTIMETRES = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54, "inch": 2.54, "inches": 2.54}

_LIVING = {"a", "alive", "live", "living", "l", "vivo", "viva", "vivant"}
_NOT_LIVING = {
    "d", "dead", "g", "gone", "m", "missing", "p", "prior", "stemdead", "deadstem", "stemgone",
    "loststem", "brokenbelow", "muerto", "morto", "mort",
}  # fmt: skip
_YES, _NO = {"1", "10", "true", "t", "yes", "y"}, {"0", "00", "false", "f", "no", "n"}
# Rows of one tag that lie farther apart than this, in metres, are different trees.
_CROWN = 20.0


def apply_where(table: Table, where: Mapping[str, Any]) -> list[str]:
    """Keep the rows with the wanted values. Returns the columns that the user has settled."""
    settled = []
    for name, wanted in where.items():
        column = columns.named(table.columns, name, "--where")
        settled.append(column)
        values = wanted if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]
        if list(values) == ["*"]:
            continue
        codes, names = table.labels(column)
        keys = [_comparable(text) for text in names]
        if cells.tidy(wanted if isinstance(wanted, str) else "").casefold() not in keys:
            values = [part for value in values for part in cells.tidy(value).split(",")]
        targets = [_comparable(cells.tidy(value)) for value in values]
        for value, target in zip(values, targets, strict=True):
            if target not in keys:
                raise InputError(
                    f"--where {column}={value} matches no row. Its values are "
                    f"{columns.listed(names)}."
                )
        chosen = [code for code, key in enumerate(keys) if key in targets]
        table.leave_out(~np.isin(codes, chosen), f"with another {column}")
    return settled


def require_one_survey(table: Table, settled: list[str]) -> None:
    chosen = [table.labels(column)[0] for column in settled]
    for column in columns.matching(table.columns, columns.SURVEYS):
        codes, names = table.labels(column)
        repeats = any(np.array_equal(pd.factorize(codes)[0], pd.factorize(c)[0]) for c in chosen)
        # A value of its own for every row names cells, not surveys.
        if 1 < len(names) < len(codes) and not repeats:
            raise InputError(
                f"The column '{column}' has {len(names)} values ({columns.listed(names)}), so the "
                "file stacks several censuses or plots. Choose one with --where "
                f"{column}={names[-1]}, "
                f"or say that they are one survey with --where '{column}=*'."
            )
    identifiers = [columns.matching(table.columns, keys) for keys in (columns.TREE, columns.STEM)]
    if all(identifiers) and not settled:
        stems = table.frame[[names[0] for names in identifiers]]
        stems = stems[table.labels(identifiers[1][0])[0] >= 0]
        if stems.duplicated().sum() > 0.25 * len(table.frame):
            raise InputError(
                "Many stems appear more than once, so the file stacks several censuses. Choose one "
                "with --where COLUMN=VALUE."
            )


def keep_living(table: Table, settled: list[str]) -> str | None:
    """Returns the status column, if there is one."""
    found = columns.matching(table.columns, columns.STATUS)
    if chosen := [column for column in found if column in settled]:
        return chosen[0]
    for column in found:
        codes, names = table.labels(column)
        if not names:
            continue
        key, words = columns.key_of(column), [columns.key_of(name) for name in names]
        living, others = _LIVING, _NOT_LIVING
        if "status" not in key:
            yes, no = (_NO, _YES) if "dead" in key else (_YES, _NO)
            living, others = living | yes, others | no
        if unknown := [n for n, w in zip(names, words, strict=True) if w not in living | others]:
            raise InputError(
                f"Cannot tell whether {columns.listed(unknown)} in the column '{column}' means "
                f"alive. Name the values to keep with --where {column}=VALUE,VALUE."
            )
        alive = np.array([*(word in living for word in words), False])[codes]
        table.leave_out(codes < 0, "with no status")
        table.leave_out(~alive[codes >= 0], "not alive")
        return column
    return None


def keep_sized(
    table: Table, column: str | None, unit: str | None, least: float | None, status: str | None
) -> str | None:
    """Apply the least diameter. With no status, only a measured stem is known to be alive.

    Returns a description of the column used. A choice is asked for only where it matters.
    """
    if not least and status:
        return None
    candidates = [column] if column else columns.size_columns(table.columns)
    sizes = {name: _sizes(table, name) for name in candidates}
    sizes = {name: size for name, size in sizes.items() if column or np.isfinite(size).any()}
    if not sizes:
        if least:
            raise InputError("--min-dbh needs a column of diameters. Name it with --dbh.")
        return None
    choose = (
        f"The columns {columns.listed(list(sizes))} give different trees. Choose one with --dbh."
    )
    (name, size), *others = sizes.items()
    if any(not np.array_equal(np.isnan(size), np.isnan(other)) for _, other in others):
        raise InputError(choose)
    description, small = name, np.zeros(len(size), bool)
    if least:
        units = {key: unit or _unit(table, key, value, status) for key, value in sizes.items()}
        small, *rest = (sizes[key] * CENTIMETRES[units[key]] < least * (1 - 1e-9) for key in sizes)
        if any(not np.array_equal(small, other) for other in rest):
            raise InputError(choose)
        description += f" ({'girth, ' * columns.is_girth(name)}{units[name]})"
    table.leave_out(np.isnan(size), f"with no {name}")
    table.leave_out(small[~np.isnan(size)], f"under {least or 0:g} cm")
    return description


def keep_one_stem(table: Table, species: NDArray[np.intp], points: Floats) -> str | None:
    """Keep each tree's first row. Returns the column that identifies trees, if there is one."""
    for column in columns.matching(table.columns, columns.TREE):
        tags = table.labels(column)[0]
        if (tags < 0).all():
            continue
        # Tags are sometimes used again in another quadrat or on another species.
        keys = tags * (species.max() + 1) + species
        further, open_rows = np.zeros(len(tags), bool), np.flatnonzero(tags >= 0)
        while open_rows.size:
            _, first, group = np.unique(keys[open_rows], return_index=True, return_inverse=True)
            leaders = open_rows[first][group]
            near = np.hypot(*(points[open_rows] - points[leaders]).T) <= _CROWN
            further[open_rows[near & (leaders != open_rows)]] = True
            open_rows = open_rows[~near]
        repeated = pd.Series(tags).duplicated().to_numpy() & (tags >= 0)
        # A database's own key is to be trusted over a rare slip in a name or a position.
        if columns.key_of(column) in ("treeid", "idtree") and (repeated & ~further).mean() < 0.01:
            further = repeated
        table.leave_out(further, "further stems of a tree")
        return column
    return None


def _comparable(text: str) -> str | float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return text.casefold()


def _sizes(table: Table, column: str) -> Floats:
    """Diameters in the column's unit, NaN where there is none or only a placeholder."""
    values = table.numbers(column)
    values = np.where((values > 0) & ~np.isin(values, (9999, 99999, 999999)), values, np.nan)
    return values / math.pi if columns.is_girth(column) else values


def _unit(table: Table, column: str, sizes: Floats, status: str | None) -> str:
    if (stated := columns.unit_of(column)) in CENTIMETRES:
        return str(stated)
    if not np.isfinite(sizes).any():
        return "cm"
    low, middle, high = np.nanquantile(sizes, [0.02, 0.5, 0.999])
    forestgeo = status and all(
        columns.matching(table.columns, k) for k in (["treeid"], ["gx", "px"])
    )
    # Censuses start at a diameter of 1 cm or more, and no tree is 12 m thick.
    if low >= 9 and (high > 1200 or middle > 150 or (forestgeo and high > 250)):
        return "mm"
    if 0.5 <= low < 5 and 15 < high < 400:
        return "cm"
    raise InputError(
        f"The column '{column}' could be in mm or in cm: its diameters run from about {low:.3g} to "
        f"{high:.4g}. Say which with --dbh-unit mm or --dbh-unit cm."
    )
