"""Everything that is measured on each simulated field."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array, ArrayLibrary
from lattice_gpu.estimators.classes import CLASS_COUNT, count_classes
from lattice_gpu.estimators.discs import Discs
from lattice_gpu.estimators.pairs import DistanceClasses
from lattice_gpu.estimators.sums import Sums, sum_rows
from theory.array_types import Floats

# The SAR and the sRSA are ratios of these to presence in the widest disc, so their errors need the
# products with it.
OVER_WIDEST = ("presence", "classes")


class FieldSummary:
    """Reduces a stack of fields to one row of numbers each. Radii are in cells.

    Moments are taken about the model's mean, and in units of it. That leaves them unbiased on a
    lattice of any size, and keeps float32 from overflowing or losing a small variance.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        radii: tuple[float, ...],
        periodic: bool,
        missing: NDArray[np.bool_] | None = None,
        dense: bool = False,
    ) -> None:
        """No disc holds a `missing` cell. To add nothing to the rest, it must hold the mean."""
        self.pairs = DistanceClasses(shape, periodic=periodic)
        self.discs = Discs(shape, radii, periodic=periodic, missing=missing, dense=dense)
        # Roughly the values held at once for one field.
        self.footprint = math.prod(self.pairs.padded) + self.discs.reads + CLASS_COUNT * len(radii)
        # The array code's indices and weights, at 8 bytes each.
        self.table_bytes = 8 * (2 * self.pairs.most_lags + self.discs.all_reads)

    def __call__(self, fields: Array, mean: Any, library: ArrayLibrary) -> dict[str, Array]:
        xp = library.xp
        level = xp.asarray(mean, dtype=fields.dtype)
        excess = (fields - level) / level
        flat = xp.reshape(excess, (fields.shape[0], -1))
        rows = {
            "excess": xp.sum(flat, axis=1, dtype=xp.float64) / flat.shape[1],
            "correlation": self.pairs.totals(excess, library) / xp.asarray(self.pairs.pairs),
        }
        by_radius = [
            _summarise_discs(xp, abundances, mean * sites)
            for abundances, sites in zip(
                self.discs.abundances(fields, library), self.discs.sites, strict=True
            )
        ]
        for name in by_radius[0] if by_radius else ():
            rows[name] = xp.stack([one[name] for one in by_radius], axis=1)
        return rows


def terms_of(xp: Any, rows: Mapping[str, Array]) -> dict[str, Array]:
    """What is summed over fields: each number, its square, and some products of two."""
    measured = {name: xp.astype(values, xp.float64) for name, values in rows.items()}
    products = {f"{name}_square": values * values for name, values in measured.items()}
    if "classes" in measured:
        widest = measured["presence"][:, -1:]
        for name in OVER_WIDEST:
            products[f"{name}_cross"] = (measured[name].T * widest.T).T
    return measured | products


def first_classes(arrays: Mapping[str, Floats], class_count: int) -> dict[str, Floats]:
    """Without the abundance classes that the model never reaches."""
    return {
        name: values[..., :class_count] if name.startswith("classes") else values
        for name, values in arrays.items()
    }


def sums_of(rows: Mapping[str, Floats], class_count: int) -> Sums:
    return sum_rows(terms_of(np, first_classes(rows, class_count)))


@dataclass(frozen=True)
class Measurement:
    """The summary to take of each field, about what mean, and with how many abundance classes."""

    summary: FieldSummary
    mean: float
    class_count: int


@lru_cache(maxsize=4)
def summary_for(
    shape: tuple[int, ...], radii: tuple[float, ...], periodic: bool, dense: bool = False
) -> FieldSummary:
    """The same object for the same geometry, so that JAX compiles it once."""
    return FieldSummary(shape, radii, periodic, dense=dense)


def _summarise_discs(xp: Any, abundances: Array, mean: Any) -> dict[str, Array]:
    excess = abundances / mean - 1.0
    return {
        "disc_excess": xp.mean(excess, axis=1),
        "disc_square": xp.mean(excess * excess, axis=1),
        "presence": xp.mean(xp.astype(abundances >= 1.0, xp.float64), axis=1),
        "presence_counts": -xp.mean(xp.expm1(-abundances), axis=1),
        "classes": count_classes(xp, abundances),
    }
