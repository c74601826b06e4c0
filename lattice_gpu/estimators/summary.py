"""Everything that is measured on each simulated field."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array, ArrayLibrary
from lattice_gpu.estimators.classes import CLASS_COUNT, count_classes
from lattice_gpu.estimators.discs import Discs
from lattice_gpu.estimators.pairs import DistanceClasses
from lattice_gpu.estimators.sums import Sums, sum_rows
from lattice_gpu.sampling.species import ALIKE, Species, by_field
from theory.array_types import Floats

# The SAR and the sRSA are ratios of these to presence in the widest disc, so their errors need the
# products with it.
OVER_WIDEST = ("presence", "classes")
# What is averaged over the discs of each radius, in the order that the fused kernels give them.
DISC_MEANS = ("disc_excess", "disc_square", "presence", "presence_counts")


class Baseline(NamedTuple):
    """What one output is measured against: its mean map, whose average is the level."""

    level: Array
    mean_map: Array
    # Turns a class's mean product into a share of the means' own. It is 0 if that is too faint.
    pair_weights: Array
    disc_means: list[Array]
    # Of all the living cells, and then of each fragment.
    region_means: Array
    # In a community, the part of these means that is in proportion to a species' b.
    immigrants: Baseline | None = None

    def of_fields(self, xp: Any, surplus: Array) -> Baseline:
        """Give each field its own means. `surplus` has the field's b over the mean b, less 1."""
        if self.immigrants is None:
            return self
        part, surplus = self.immigrants, surplus[:, None]
        upright = xp.reshape(surplus, (-1, *[1] * part.mean_map.ndim))
        discs = zip(self.disc_means, part.disc_means, strict=True)
        return self._replace(
            mean_map=self.mean_map + xp.astype(upright, part.mean_map.dtype) * part.mean_map,
            disc_means=[means + surplus * supplied for means, supplied in discs],
            immigrants=None,
        )


class Regions(NamedTuple):
    """The living cells' sites, one fragment after another, and where each fragment starts."""

    sites: NDArray[np.intp]
    bounds: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Maps:
    """The regions of a run with maps, and a baseline for each output or one for all."""

    regions: Regions
    baselines: Sequence[Baseline]
    has_fragments: bool
    # Whether the mean is unknown. The baselines are then 0, and the estimates are pooled.
    is_pooled: bool = False
    # How many fields in a row make one sample.
    together: int = 1
    can_die_out: bool = False
    # Each cell's squared distance from the centre of a spreading field.
    squared_distances: Floats | None = None


class FieldSummary:
    """The reduction of a stack of fields to one row of numbers each. Radii are in cells.

    Moments are taken about the model's mean, and in units of it. That leaves them unbiased on a
    lattice of any size, and keeps float32 from overflowing or losing a small variance. In a
    community they are about each species' own mean, in units of the species' average.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        radii: tuple[float, ...],
        periodic: bool,
        missing: NDArray[np.bool_] | None = None,
        dense: bool = False,
    ) -> None:
        """Lay out the pairs and the discs. No disc holds a `missing` cell.

        To add nothing to the other statistics, a missing cell must hold the mean.
        """
        self.pairs = DistanceClasses(shape, periodic=periodic)
        self.discs = Discs(shape, radii, periodic=periodic, missing=missing, dense=dense)
        # Roughly the values held at once for one field.
        self.footprint = math.prod(self.pairs.padded) + self.discs.reads + CLASS_COUNT * len(radii)
        # The same for a fused kernel, which holds each disc's abundance and not its rows.
        self.fused_footprint = self.footprint - self.discs.reads + sum(self.discs.centres)
        # The array code's indices and weights, at 8 bytes each.
        self.table_bytes = 8 * (2 * self.pairs.most_lags + self.discs.all_reads)

    def __call__(
        self, fields: Array, mean: Any, library: ArrayLibrary, immigration: Array | None = None
    ) -> dict[str, Array]:
        """Summarise each field. `immigration` has each field's own mean over `mean`."""
        xp, baseline = library.xp, self.uniform_baseline(mean)
        if immigration is not None:
            own = immigration[:, None]
            baseline = baseline._replace(
                mean_map=xp.reshape(own * mean, (-1, *[1] * (fields.ndim - 1))),
                disc_means=[own * means for means in baseline.disc_means],
            )
        excess = excess_of(xp, fields, baseline)
        rows = {"correlation": self.correlation(excess, library)}
        rows |= disc_rows(xp, self, self.discs.abundances(fields, library), baseline)
        if immigration is not None and self.discs.grids:
            rows["disc_excess"] = rows["disc_excess"] - (own - 1.0)
        flat = xp.reshape(excess, (fields.shape[0], -1))
        total = xp.sum(flat, axis=1, dtype=xp.float64)
        return {"excess": total / flat.shape[1], **rows}

    def correlation(self, excess: Array, library: ArrayLibrary) -> Array:
        """Give the mean of f(x) f(y) over each class of distance."""
        return self.pairs.totals(excess, library) / library.xp.asarray(self.pairs.pairs)

    def uniform_baseline(self, mean: Any) -> Baseline:
        return Baseline(mean, mean, 1.0, [mean * sites for sites in self.discs.sites], None)


def excess_of(xp: Any, fields: Array, baseline: Baseline) -> Array:
    """Give each cell's departure from its mean, in units of the level."""
    cast = partial(xp.asarray, dtype=fields.dtype)
    return (fields - cast(baseline.mean_map)) / cast(baseline.level)


def disc_rows(
    xp: Any, summary: FieldSummary, discs: list[Array], baseline: Baseline
) -> dict[str, Array]:
    """Give each radius's `DISC_MEANS` and abundance classes, from its discs' abundances."""
    by_radius, sizes = [], summary.discs.sites
    for abundances, means, sites in zip(discs, baseline.disc_means, sizes, strict=True):
        departures = (abundances - means) / (baseline.level * sites)
        by_radius.append(
            {
                "disc_excess": xp.mean(abundances, axis=1) / (baseline.level * sites) - 1.0,
                "disc_square": xp.mean(departures * departures, axis=1),
                "presence": xp.mean(xp.astype(abundances >= 1.0, xp.float64), axis=1),
                "presence_counts": -xp.mean(xp.expm1(-abundances), axis=1),
                "classes": count_classes(xp, abundances),
            }
        )
    names = by_radius[0] if by_radius else ()
    return {name: xp.stack([one[name] for one in by_radius], axis=1) for name in names}


def terms_of(xp: Any, rows: Mapping[str, Array]) -> dict[str, Array]:
    """Give the terms that are summed over fields: each number, its square, and some products."""
    measured = {
        name: values if values.dtype == xp.float64 else xp.astype(values, xp.float64)
        for name, values in rows.items()
    }
    products = {f"{name}_square": values * values for name, values in measured.items()}
    if "classes" in measured:
        widest = measured["presence"][:, -1:]
        for name in OVER_WIDEST:
            products[f"{name}_cross"] = (measured[name].T * widest.T).T
    return measured | products


def named_terms(totals: Mapping[str, Floats]) -> Sums:
    """Name a fused kernel's plain, square and cross sums as `terms_of` names their terms."""
    sums = {}
    for name, (plain, square, cross) in totals.items():
        sums[name], sums[f"{name}_square"] = plain, square
        if name in OVER_WIDEST:
            sums[f"{name}_cross"] = cross
    return sums


def first_classes(arrays: Mapping[str, Floats], class_count: int) -> dict[str, Floats]:
    """Cut off the abundance classes that the model never reaches."""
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
    maps: Maps | None = None
    species: Species = ALIKE

    @property
    def strata(self) -> int:
        """Count the species that are summed apart. Pooled estimates take a community whole."""
        return 1 if self.maps and self.maps.is_pooled else len(self.species)

    def immigration(self, batch: range) -> Floats:
        """Give each field's b over the mean b."""
        return by_field(np, self.species.table[0], batch.start, len(batch))

    def baseline(self, output: int) -> Baseline:
        if self.maps is None:
            return self.summary.uniform_baseline(self.mean)
        return self.maps.baselines[output % len(self.maps.baselines)]


@lru_cache(maxsize=4)
def summary_for(
    shape: tuple[int, ...], radii: tuple[float, ...], periodic: bool, dense: bool = False
) -> FieldSummary:
    """Give one and the same summary for the same geometry, so that JAX compiles it once."""
    return FieldSummary(shape, radii, periodic, dense=dense)
