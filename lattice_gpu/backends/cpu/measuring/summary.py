"""`FieldSummary` and its sums over fields, fused for the CPU."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.compiling import call, helper
from lattice_gpu.backends.cpu.measuring.discs import FusedDiscs, total_of
from lattice_gpu.backends.cpu.measuring.pairs import FoldedPairs
from lattice_gpu.estimators.summary import FieldSummary, named_terms
from lattice_gpu.estimators.sums import Sums


class FusedSummary:
    def __init__(self, summary: FieldSummary) -> None:
        self._pairs, self._pair_counts = FoldedPairs(summary.pairs), summary.pairs.pairs
        self.discs = FusedDiscs(summary.pairs.shape, summary.discs) if summary.discs.grids else None

    def rows(
        self,
        fields: NDArray[Any],
        mean: float,
        class_count: int,
        immigration: NDArray[Any],
        workers: int = 1,
    ) -> dict[str, NDArray[np.float64]]:
        count, dtype = len(fields), fields.dtype
        excess, averages = np.empty_like(fields), np.empty(count)
        flat = (fields.reshape(count, -1), excess.reshape(count, -1))
        own = (mean * immigration).astype(dtype)
        call(_measure_excess, dtype.name, *flat, dtype.type(mean), own, averages)
        correlation = self.correlation(excess, workers)
        by_radius = self.discs.rows(fields, mean, class_count, immigration) if self.discs else {}
        return {"excess": averages, "correlation": correlation, **by_radius}

    def correlation(self, excess: NDArray[Any], workers: int = 1) -> NDArray[np.float64]:
        return self._pairs.totals(excess, workers) / self._pair_counts


@lru_cache(maxsize=4)
def fused(summary: FieldSummary) -> FusedSummary:
    return FusedSummary(summary)


def fused_sums(rows: dict[str, NDArray[np.float64]]) -> Sums:
    """Sum the fields' summaries as `sums_of` does."""
    count = len(rows["excess"])
    widest = rows["presence"][:, -1].copy() if "presence" in rows else np.zeros(count)
    totals = {name: np.zeros((3, 2, *values.shape[1:])) for name, values in rows.items()}
    for name, values in rows.items():
        table = values.reshape(count, -1)
        call(_sum_powers, "float64", table, widest, totals[name].reshape(3, 2, -1))
    return named_terms(totals)


def sum_columns(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """Sum a table's columns as `sum_pairwise` does."""
    totals = np.zeros((2, table.shape[1]))
    call(_sum_columns, "float64", np.ascontiguousarray(table), totals)
    return totals


def _measure_excess(fields: Any, excess: Any, mean: Any, means: Any, averages: Any) -> None:
    for number in range(len(fields)):
        cells, relative, own = fields[number], excess[number], means[number]
        for i in range(len(cells)):
            relative[i] = (cells[i] - own) / mean
        averages[number] = total_of(relative) / len(cells)


def _sum_powers(rows: Any, widest: Any, totals: Any) -> None:
    for number in range(len(rows)):
        for i in range(rows.shape[1]):
            value = rows[number, i]
            for kind, term in enumerate((value, value * value, value * widest[number])):
                pair = add_to_pair(totals[kind, 0, i], totals[kind, 1, i], term)
                totals[kind, 0, i], totals[kind, 1, i] = pair


def _sum_columns(table: Any, totals: Any) -> None:
    for number in range(len(table)):
        for i in range(table.shape[1]):
            totals[0, i], totals[1, i] = add_to_pair(totals[0, i], totals[1, i], table[number, i])


@helper
def add_to_pair(high: float, low: float, term: float) -> tuple[float, float]:
    """Add a term to a sum that is held with what it rounded off, as in `estimators.sums`."""
    total = high + term
    seen = total - high
    lost = (high - (total - seen)) + (term - seen) + low
    rounded = total + lost
    return rounded, lost - (rounded - total)
