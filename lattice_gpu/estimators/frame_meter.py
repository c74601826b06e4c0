"""Measuring each frame of a batch on its device, and summing over the batch."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.estimators.classes import count_classes
from lattice_gpu.estimators.frames import Baseline, Frames, Regions
from lattice_gpu.estimators.instruments import Instruments
from lattice_gpu.estimators.summary import terms_of
from lattice_gpu.estimators.sums import Sums, cut_into, running_sums

# A term with more columns than this is summed by itself, which spares a copy.
_WIDE = 2**14
_CROSSED = (
    ("lag", "disc_square"),
    ("lag", "first_square"),
    ("disc_square", "first_square"),
    ("lost", "first_presence"),
    ("gained", "presence"),
)


class FrameMeter:
    """Holds the tables on the device, and turns each batch's frames into sums."""

    def __init__(self, frames: Frames, instruments: Instruments, dtype: str) -> None:
        self._instruments, self._xp = instruments, instruments.xp
        upload = instruments.upload
        self._regions = Regions(*map(upload, frames.regions))
        self._baselines = [
            Baseline(
                upload(one.level),
                upload(one.mean_map.astype(dtype)),
                upload(one.pair_weights),
                list(map(upload, one.disc_means)),
                upload(one.region_means),
            )
            for one in frames.baselines
        ]
        self._terms = instruments.prepared(_Terms(frames, instruments).of)
        self._discs = instruments.prepared(instruments.abundances)

    def sums(self, frames: Iterable[Array], intact: Array | None) -> Sums:
        """Each has an axis for the frames. `intact` has the totals before and after clearing."""
        by_frame, earliest = [], None
        for index, fields in enumerate(frames):
            baseline, discs = self._baselines[index % len(self._baselines)], self._discs(fields)
            earliest = earliest or (discs, baseline)
            terms = self._terms(fields, discs, baseline, earliest, self._regions, intact)
            by_frame.append(self._summed(terms))
        return {name: np.stack([one[name] for one in by_frame], axis=1) for name in by_frame[0]}

    def _summed(self, terms: dict[str, Array]) -> Sums:
        xp = self._xp
        sums: Sums = {}
        wide = [name for name, values in terms.items() if math.prod(values.shape[1:]) > _WIDE]
        for names in ([name for name in terms if name not in wide], *([name] for name in wide)):
            columns = [xp.reshape(terms[name], (terms[name].shape[0], -1)) for name in names]
            table = xp.concat(columns, axis=1) if len(columns) > 1 else columns[0]
            shapes = {name: terms[name].shape[1:] for name in names}
            sums |= cut_into(self._instruments.column_sums(table), shapes)
        return sums


class _Terms:
    """What is summed over fields, for one frame."""

    def __init__(self, frames: Frames, instruments: Instruments) -> None:
        self._frames, self._instruments, self._xp = frames, instruments, instruments.xp

    def of(
        self,
        fields: Array,
        discs: list[Array],
        baseline: Baseline,
        earliest: tuple[list[Array], Baseline],
        regions: Regions,
        intact: Array | None,
    ) -> dict[str, Array]:
        xp, count, level = self._xp, fields.shape[0], baseline.level
        excess = (fields - baseline.mean_map) / xp.astype(level, fields.dtype)

        def living(values: Array) -> Array:
            flat = xp.reshape(values, (count, -1))
            return xp.astype(xp.take(flat, regions.sites, axis=1), xp.float64)

        cells, departures = living(fields), living(excess)
        rows = self._of_regions(cells, regions, baseline)
        rows["excess"] = xp.sum(cells, axis=1) / (level * cells.shape[1]) - 1.0
        rows["correlation"] = self._instruments.correlation(excess) * baseline.pair_weights
        rows["map"] = departures
        if self._frames.mapped:
            rows["map_presence_counts"] = -xp.expm1(-cells)
        if intact is not None:
            before, after = (-xp.expm1(-intact[:, column]) for column in range(2))
            rows["lost_at_once"] = before - after
            rows["lost_since"] = after - rows["region_presence_counts"][:, 0]
        products: dict[str, Array] = {}
        if discs:
            by_radius, products = self._of_discs(discs, baseline, *earliest)
            rows |= by_radius
        terms = terms_of(xp, rows) | products
        terms["map_fourth"] = terms["map_square"] * terms["map_square"]
        if self._frames.mapped:
            terms["map_presence"] = xp.astype(cells >= 1.0, xp.float64)
        return terms

    def _of_regions(self, cells: Array, regions: Regions, baseline: Baseline) -> dict[str, Array]:
        xp = self._xp
        totals = xp.sum(cells, axis=1, keepdims=True)
        if self._frames.mapped:
            edges = xp.take(running_sums(xp, cells), regions.bounds, axis=1)
            totals = xp.concat([totals, edges[:, 1:] - edges[:, :-1]], axis=1)
        excess = (totals - baseline.region_means) / baseline.level
        return {
            "region_excess": excess,
            "region_spread": excess * excess,
            "region_presence": xp.astype(totals >= 1.0, xp.float64),
            "region_presence_counts": -xp.expm1(-totals),
        }

    def _of_discs(
        self, discs: list[Array], baseline: Baseline, first_discs: list[Array], first: Baseline
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The rows, and the products of rows that the errors of their ratios need."""
        xp, by_radius = self._xp, []

        def share(truths: Array) -> Array:
            return xp.mean(xp.astype(truths, xp.float64), axis=1)

        for index, sites in enumerate(self._frames.summary.discs.sites):
            now, then = discs[index], first_discs[index]
            is_there, was_there = now >= 1.0, then >= 1.0
            excess = (now - baseline.disc_means[index]) / (baseline.level * sites)
            before = (then - first.disc_means[index]) / (first.level * sites)
            by_radius.append(
                {
                    "disc_excess": xp.mean(now, axis=1) / (baseline.level * sites) - 1.0,
                    "disc_square": xp.mean(excess * excess, axis=1),
                    "presence": share(is_there),
                    "presence_counts": -xp.mean(xp.expm1(-now), axis=1),
                    "classes": count_classes(xp, now)[:, : self._frames.class_count],
                    "lag": xp.mean(excess * before, axis=1),
                    "lost": share(was_there & (now < 1.0)),
                    "gained": share((then < 1.0) & is_there),
                    "first_square": xp.mean(before * before, axis=1),
                    "first_presence": share(was_there),
                }
            )
        rows: dict[str, Any] = {
            name: xp.stack([one[name] for one in by_radius], axis=1) for name in by_radius[0]
        }
        return rows, {f"{a}_by_{b}": rows[a] * rows[b] for a, b in _CROSSED}
