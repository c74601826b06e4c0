"""The costly parts of measuring a field, which a backend may replace with fused versions."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from lattice_gpu.arrays import Array, ArrayLibrary
from lattice_gpu.estimators.summary import FieldSummary
from lattice_gpu.estimators.sums import sum_pairwise
from theory.array_types import Floats


class Instruments:
    def __init__(self, summary: FieldSummary, library: ArrayLibrary) -> None:
        self.summary, self.xp, self._library = summary, library.xp, library

    def upload(self, table: NDArray[Any]) -> Array:
        return self.xp.asarray(table)

    def correlation(self, excess: Array) -> Array:
        """The mean of f(x) f(y) over each class of distance."""
        pairs = self.summary.pairs
        return pairs.totals(excess, self._library) / self.xp.asarray(pairs.pairs)

    def abundances(self, fields: Array) -> list[Array]:
        return self.summary.discs.abundances(fields, self._library)

    def column_sums(self, table: Array) -> Floats:
        """On the host, as (2, columns): each sum, and what it rounded off."""
        return sum_pairwise(self.xp, table)

    def prepared(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A function of arrays, made ready to be called many times."""
        return function
