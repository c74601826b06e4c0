"""`Instruments`, fused for the CPU. Threads share the fields, or for the maps the cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.backends.cpu.compiling import call, helper, index, summing_helper
from lattice_gpu.backends.cpu.measuring.discs import chance_of_presence, count_class
from lattice_gpu.backends.cpu.measuring.summary import add_to_pair, fused
from lattice_gpu.backends.cpu.threads import CHUNK_CELLS, Team, portion
from lattice_gpu.estimators.instruments import Readings
from lattice_gpu.estimators.maps import DISC_READINGS, map_terms
from lattice_gpu.estimators.summary import Measurement

# Cells whose sums stay in the first-level cache while every field is added to them.
_BLOCK = 256


class CpuInstruments:
    """The CPU's fused version of `Instruments`.

    A mean comes with its immigrants' part, which each field multiplies by its `surplus`.
    """

    def __init__(self, wanted: Measurement, dtype: str, threads: int) -> None:
        assert wanted.maps
        self._wanted, self._maps, self._dtype, self._threads = wanted, wanted.maps, dtype, threads
        self._fused, discs = fused(wanted.summary), wanted.summary.discs
        self._regions = tuple(one.astype(np.uint64) for one in wanted.maps.regions)
        self._disc_bounds = np.cumsum([0, *discs.centres], dtype=np.int64)
        self._cell_means, self._disc_means = [], []
        for one in wanted.maps.baselines:
            parts, level = (one, one.immigrants or one), float(one.level)
            cells = (part.mean_map.astype(dtype).ravel() for part in parts)
            self._cell_means.append((*cells, np.dtype(dtype).type(level)))
            in_discs = (np.concatenate([[], *part.disc_means]) for part in parts)
            self._disc_means.append((*in_discs, level * np.array(discs.sites, np.float64)))

    def read(
        self, fields: NDArray[Any], output: int, surplus: NDArray[Any], first: Any
    ) -> tuple[Readings, Any]:
        count, summary, maps = len(fields), self._wanted.summary, self._maps
        fields, output = np.ascontiguousarray(fields), output % len(self._cell_means)
        regions, radii = len(maps.regions.bounds) if maps.has_fragments else 1, summary.discs.grids
        shapes: dict[str, tuple[int, ...]] = {"correlation": (summary.pairs.count,)}
        shapes["totals"] = (regions,)
        if radii:
            shapes["discs"] = (len(DISC_READINGS), len(radii))
            shapes["classes"] = (len(radii), self._wanted.class_count)
        readings = {name: np.zeros((count, *shape)) for name, shape in shapes.items()}
        earliest = first or (np.empty((count, self._disc_bounds[-1])), self._disc_means[output])

        def read_some(some: slice) -> None:
            flat, own = fields[some].reshape(-1, fields[0].size), surplus[some]
            excess, totals = np.empty_like(flat), readings["totals"][some]
            means = self._cell_means[output]
            call(_read_cells, self._dtype, flat, means, own, self._regions, excess, totals)
            excess = excess.reshape(fields[some].shape)
            readings["correlation"][some] = self._fused.correlation(excess, workers)
            if self._fused.discs is None:
                return
            discs = self._fused.discs.abundances(fields[some])
            if first is None:
                earliest[0][some] = discs
            now, then = (discs, self._disc_means[output]), (earliest[0][some], earliest[1])
            found = readings["discs"][some], readings["classes"][some]
            bits = discs.view(np.int64)
            call(_read_discs, "float64", now, bits, then, own, self._disc_bounds, *found)

        size = max(min(CHUNK_CELLS // fields[0].size, -(-count // self._threads)), 1)
        chunks = [slice(start, start + size) for start in range(0, count, size)]
        with Team(min(self._threads, len(chunks))) as team:
            workers = self._threads // team.size
            team.map(read_some, chunks)
        return readings, earliest

    def sum_maps(
        self, fields: NDArray[Any], output: int, surplus: NDArray[Any], strata: int
    ) -> NDArray[np.float64]:
        sites, means = self._regions[0], self._cell_means[output % len(self._cell_means)]
        sums = np.zeros((2, strata, len(map_terms(self._maps)), len(sites)))
        flat = np.ascontiguousarray(fields).reshape(len(fields), -1)

        def sum_some(part: int) -> None:
            scratch, share = np.empty((sums.shape[2], _BLOCK)), (part, team.size)
            call(_sum_maps, self._dtype, flat, means, surplus, sites, scratch, share, sums)

        with Team(min(self._threads, flat.size // CHUNK_CELLS + 1)) as team:
            team.each(sum_some)
        return sums


@helper
def _excess(value: Any, means: Any, site: Any, surplus: Any) -> Any:
    mean, immigrants, level = means
    return (value - (mean[site] + surplus * immigrants[site])) / level


def _read_cells(
    fields: Any, means: Any, surplus: Any, regions: Any, excess: Any, totals: Any
) -> None:
    sites, bounds = regions
    for number in range(len(fields)):
        cells, relative, own = fields[number], excess[number], fields.dtype.type(surplus[number])
        for site in range(index(len(cells))):
            relative[site] = _excess(cells[site], means, site, own)
        for fragment in range(len(bounds) - 1):
            total = _total_at(cells, sites[bounds[fragment] : bounds[fragment + 1]])
            totals[number, 0] += total
            if totals.shape[1] > 1:
                totals[number, fragment + 1] = total


@summing_helper
def _total_at(cells: Any, sites: Any) -> float:
    total = 0.0
    for i in range(index(len(sites))):
        total += cells[sites[i]]
    return total


def _read_discs(
    now: Any, bits: Any, then: Any, surplus: Any, bounds: Any, readings: Any, classes: Any
) -> None:
    """Fill in each field's `DISC_READINGS` and abundance classes, for each radius.

    `now` and `then` hold the discs' abundances and means, at this output and at the first. `bits`
    are those of the abundances in `now`.
    """
    for number in range(len(surplus)):
        for radius in range(len(bounds) - 1):
            low, high = bounds[radius], bounds[radius + 1]
            found, own = readings[number, :, radius], surplus[number]
            discs = _of_radius(now, number, radius, low, high)
            _compare(discs, _of_radius(then, number, radius, low, high), own, found)
            counts = classes[number, radius]
            for disc in range(index(low), index(high)):
                if now[0][number, disc] >= 1:
                    count_class(bits[number, disc], counts)
            for kind in range(len(found)):
                found[kind] /= high - low
            found[0] -= 1


@helper
def _of_radius(discs: Any, number: int, radius: int, low: int, high: int) -> Any:
    abundances, (means, immigrants, units) = discs
    return abundances[number, low:high], means[low:high], immigrants[low:high], 1 / units[radius]


@summing_helper
def _compare(now: Any, then: Any, surplus: float, found: Any) -> None:
    """Fill `found` with the sums of `DISC_READINGS` over the discs of one radius."""
    total = square = present = counted = lag = first_square = first_present = kept = 0.0
    for i in range(index(len(now[0]))):
        excess, before = _departure(now, i, surplus), _departure(then, i, surplus)
        is_there, was_there = np.float64(now[0][i] >= 1), np.float64(then[0][i] >= 1)
        total += now[0][i]
        square += excess * excess
        present += is_there
        counted += chance_of_presence(now[0][i])
        lag += excess * before
        first_square += before * before
        first_present += was_there
        kept += is_there * was_there
    found[0], found[1], found[2], found[3] = total * now[3], square, present, counted
    found[4], found[5], found[6] = lag, first_square, first_present
    found[7], found[8] = first_present - kept, present - kept


@helper
def _departure(discs: Any, i: Any, surplus: float) -> float:
    abundances, means, immigrants, per_unit = discs
    return (abundances[i] - (means[i] + surplus * immigrants[i])) * per_unit


def _sum_maps(
    fields: Any, means: Any, surplus: Any, sites: Any, terms: Any, share: Any, sums: Any
) -> None:
    """Add the fields' `MAP_TERMS` to `sums`. `terms` has room for those of a block of cells."""
    low, high = portion(len(sites), share)
    for start in range(low, high, _BLOCK):
        block = sites[start : min(start + _BLOCK, high)]
        for number in range(len(fields)):
            cells, own = fields[number], fields.dtype.type(surplus[number])
            for i in range(index(len(block))):
                excess = np.float64(_excess(cells[block[i]], means, block[i], own))
                square = excess * excess
                terms[0, i], terms[1, i], terms[2, i] = excess, square, square * square
            for i in range(len(block) if len(terms) > 3 else 0):
                counted = chance_of_presence(np.float64(cells[block[i]]))
                terms[3, i], terms[4, i] = cells[block[i]] >= 1, counted
                terms[5, i] = counted * counted
            stratum = number % sums.shape[1]
            for kind in range(len(terms)):
                highs, lows = sums[0, stratum, kind, start:], sums[1, stratum, kind, start:]
                _add_all(terms[kind, : len(block)], highs, lows)


@helper
def _add_all(terms: Any, highs: Any, lows: Any) -> None:
    for i in range(index(len(terms))):
        highs[i], lows[i] = add_to_pair(highs[i], lows[i], terms[i])
