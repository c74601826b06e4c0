"""The costly part of measuring one output of a run with maps, as array code.

This is the definition. The CPU and CUDA have fused versions.
"""

from typing import Any

from lattice_gpu.arrays import Array, ArrayLibrary
from lattice_gpu.estimators.by_species import sums_by_stratum
from lattice_gpu.estimators.maps import DISC_READINGS, fragment_totals, map_terms
from lattice_gpu.estimators.summary import Baseline, Measurement, Regions, disc_rows, excess_of
from lattice_gpu.estimators.sums import sum_pairwise

# Each has a row for each field: "correlation", "totals" of the whole and of each fragment, and
# with radii "discs", which is (fields, DISC_READINGS, radii), and "classes".
type Readings = dict[str, Array]


class Instruments:
    """The measuring of a run's outputs. `surplus` has each field's b over the mean b, less 1."""

    def __init__(self, wanted: Measurement, library: ArrayLibrary, dtype: str) -> None:
        assert wanted.maps
        self._wanted, self._maps, self._library, self._dtype = wanted, wanted.maps, library, dtype
        self._regions = Regions(*map(library.xp.asarray, wanted.maps.regions))
        self._baselines = list(map(self._uploaded, wanted.maps.baselines))

    def read(self, fields: Array, output: int, surplus: Array, first: Any) -> tuple[Readings, Any]:
        """Give an output's readings, and what is kept of the first output.

        Pass what is kept to the next call as `first`, which starts as None.
        """
        return self._read(fields, self._baseline(output), self._regions, surplus, first)

    def sum_maps(self, fields: Array, output: int, surplus: Array, strata: int) -> Array:
        """Sum an output's maps over a batch, as (2, strata, terms, living cells).

        Field i of the batch counts in stratum i % strata.
        """
        terms = self._map_terms(fields, self._baseline(output), self._regions, surplus)
        return sums_by_stratum(self._library.xp, self._summed, terms, strata)

    def _summed(self, table: Array) -> Array:
        return sum_pairwise(self._library.xp, table)

    def _baseline(self, output: int) -> Baseline:
        return self._baselines[output % len(self._baselines)]

    def _uploaded(self, one: Baseline) -> Baseline:
        upload = self._library.xp.asarray
        return Baseline(
            upload(one.level),
            upload(one.mean_map.astype(self._dtype)),
            None,
            list(map(upload, one.disc_means)),
            None,
            one.immigrants and self._uploaded(one.immigrants),
        )

    def _read(
        self, fields: Array, baseline: Baseline, regions: Regions, surplus: Array, first: Any
    ) -> tuple[Readings, Any]:
        xp, summary = self._library.xp, self._wanted.summary
        baseline, cells = baseline.of_fields(xp, surplus), _living(xp, fields, regions)
        totals = xp.sum(cells, axis=1, keepdims=True)
        if self._maps.has_fragments:
            totals = xp.concat([totals, fragment_totals(xp, cells, regions)], axis=1)
        correlation = summary.correlation(excess_of(xp, fields, baseline), self._library)
        readings = {"correlation": correlation, "totals": totals}
        if not (discs := summary.discs.abundances(fields, self._library)):
            return readings, None
        radii = zip(discs, baseline.disc_means, summary.discs.sites, strict=True)
        now = [((one - mean) / (baseline.level * sites), one >= 1.0) for one, mean, sites in radii]
        rows = disc_rows(xp, summary, discs, baseline) | _turnover(xp, now, first or now)
        readings["discs"] = xp.stack([rows[name] for name in DISC_READINGS], axis=1)
        readings["classes"] = rows["classes"][..., : self._wanted.class_count]
        return readings, first or now

    def _map_terms(
        self, fields: Array, baseline: Baseline, regions: Regions, surplus: Array
    ) -> Array:
        xp = self._library.xp
        excess = _living(xp, excess_of(xp, fields, baseline.of_fields(xp, surplus)), regions)
        square = excess * excess
        terms = [excess, square, square * square]
        if len(map_terms(self._maps)) > len(terms):
            cells = _living(xp, fields, regions)
            counted = -xp.expm1(-cells)
            terms += [xp.astype(cells >= 1.0, xp.float64), counted, counted * counted]
        return xp.stack(terms, axis=1)


def _living(xp: Any, fields: Array, regions: Regions) -> Array:
    flat = xp.reshape(fields, (fields.shape[0], -1))
    return xp.astype(xp.take(flat, regions.sites, axis=1), xp.float64)


def _turnover(xp: Any, now: list[Any], first: list[Any]) -> dict[str, Array]:
    """Give the means over each radius's discs that compare an output with the first.

    Each list has, for each radius, the discs' excess and whether they hold an individual.
    """
    by_radius = []
    for (excess, is_there), (before, was_there) in zip(now, first, strict=True):
        there, was = (xp.astype(one, xp.float64) for one in (is_there, was_there))
        each = {
            "lag": excess * before,
            "first_square": before * before,
            "first_presence": was,
            "lost": was * (1.0 - there),
            "gained": (1.0 - was) * there,
        }
        by_radius.append({name: xp.mean(values, axis=1) for name, values in each.items()})
    return {name: xp.stack([one[name] for one in by_radius], axis=1) for name in by_radius[0]}
