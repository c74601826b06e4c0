"""The one way from a batch's outputs to sums over the batch. Only the sums leave the device."""

import math
from typing import NamedTuple

import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend
from lattice_gpu.backends.sampler import Sampler
from lattice_gpu.estimators.by_species import (
    BY_SPECIES,
    by_species,
    keeps_maps,
    stratified_terms,
    sums_by_stratum,
)
from lattice_gpu.estimators.instruments import Readings
from lattice_gpu.estimators.maps import Levels, map_terms, outputs_at_once, terms_of_outputs
from lattice_gpu.estimators.summary import Measurement, terms_of
from lattice_gpu.estimators.sums import Sums, cut_into, sum_of_sums
from lattice_gpu.sampling.species import by_field
from theory.array_types import Floats


class Measured(NamedTuple):
    """A batch's sums, and at least as many of its first realisations as were asked for."""

    sums: Sums
    fields: Array
    # The sums of the maps, if they are still on the device. They can be added up there, and
    # `Meter.fetch` brings them back.
    maps: Array | None = None


class Meter:
    """The measuring of a job's batches, which must be done in the backend's scope.

    Where there are maps, each sum has an axis for the outputs.
    """

    def __init__(self, backend: Backend, wanted: Measurement, dtype: str) -> None:
        self._backend, self._wanted, self._dtype = backend, wanted, dtype
        cells, species = len(wanted.maps.regions.sites) if wanted.maps else 0, wanted.strata
        self._stratified = stratified_terms(species, cells)
        if wanted.maps is None:
            return
        self._cells, self._strata = cells, species if keeps_maps(species, cells) else 1
        self._instruments = backend.instruments(wanted, dtype)
        self._levels = Levels(*map(backend.xp.asarray, Levels.of(wanted.maps.baselines)))
        self._surplus = backend.xp.asarray(wanted.species.table[0] - 1)
        distances = wanted.maps.squared_distances
        self._distances = None if distances is None else backend.xp.asarray(distances.ravel())

    def measure(self, sampler: Sampler, batch: range, keep: int) -> Measured:
        """Sample a batch and sum over it."""
        backend, wanted, xp = self._backend, self._wanted, self._backend.xp
        # Each backend has this part fused, and on the CPU fused with the sampling too.
        if wanted.maps is None and not self._stratified:
            return Measured(*backend.measure(sampler.stationary, batch, wanted, keep))
        if wanted.maps is None:
            rows, fields = backend.sampled_rows(sampler.stationary, batch, wanted, keep)
            sums = self._summed(terms_of(xp, rows), batch)
            return Measured({name: pair[:, 0] for name, pair in sums.items()}, fields)
        totals: list[Array] = []
        outputs = list(sampler.outputs(batch.start, len(batch), totals))
        sums, maps = self.sums_of(outputs, xp.stack(totals, axis=1) if totals else None, batch)
        kept = sampler.joined([fields[:keep] for fields in outputs]) if keep else None
        return Measured(sums, kept, maps)

    def sums_of(
        self, outputs: list[Array], clearing: Array | None, batch: range
    ) -> tuple[Sums, Array | None]:
        """Sum over a batch's outputs, and give too any sums of maps that stay on the device.

        `clearing` has each field's totals just before a clearing and just after.
        """
        backend, wanted, xp = self._backend, self._wanted, self._backend.xp
        assert wanted.maps
        surplus = by_field(xp, self._surplus, batch.start, len(batch))
        sums = self._without_maps(outputs, clearing, surplus, batch)
        maps = (
            self._instruments.sum_maps(fields, output, surplus, self._strata)
            for output, fields in enumerate(outputs)
        )
        # Stratum i of the batch is of the species that its field i is.
        turn = batch.start % self._strata
        size = 16 * len(outputs) * self._strata * len(map_terms(wanted.maps)) * self._cells
        if size > backend.held_map_bytes:
            on_host = np.stack(list(map(backend.to_host, maps)), axis=2)
            return sums | self._named(np.roll(on_host, turn, axis=1)), None
        held = xp.stack(list(maps), axis=2)
        return sums, xp.roll(held, turn, axis=1) if turn else held

    def fetch(self, maps: Array) -> Sums:
        return self._named(self._backend.to_host(maps))

    def _named(self, maps: Floats) -> Sums:
        """Name the sums of maps, which come as (2, strata, outputs, terms, cells)."""
        assert self._wanted.maps
        sums = {}
        for number, name in enumerate(map_terms(self._wanted.maps)):
            sums[name] = sum_of_sums(maps[:, :, :, number])
            if name in self._stratified:
                sums[name + BY_SPECIES] = maps[:, :, :, number].swapaxes(1, 2)
        return sums

    def _without_maps(
        self, outputs: list[Array], clearing: Array | None, surplus: Array, batch: range
    ) -> Sums:
        """Sum all but the maps, making the terms of several outputs at once, in few calls."""
        assert self._wanted.maps
        xp, first, found = self._backend.xp, None, []
        size = outputs_at_once(self._wanted.summary, self._levels.region_means.shape[1])
        for start in range(0, len(outputs), size):
            group: list[Readings] = []
            for output in range(start, min(start + size, len(outputs))):
                readings, first = self._instruments.read(outputs[output], output, surplus, first)
                group.append(readings | self._moment(outputs[output]))
            stacked = {name: xp.stack([one[name] for one in group], axis=1) for name in group[0]}
            levels = self._levels
            if levels.level.shape[0] > 1:
                levels = Levels(*(table[start : start + len(group), :] for table in levels))
            terms = terms_of_outputs(xp, stacked, levels, self._wanted.maps, surplus, clearing)
            found.append(self._summed(terms, batch))
        return {name: np.concatenate([one[name] for one in found], axis=1) for name in found[0]}

    def _moment(self, fields: Array) -> Readings:
        """Sum each field's individuals times their squared distances, if it is spreading."""
        if self._distances is None:
            return {}
        xp = self._backend.xp
        flat = xp.reshape(fields, (fields.shape[0], -1))
        return {"moment": xp.sum(flat * self._distances, axis=1, keepdims=True)}

    def _summed(self, terms: dict[str, Array], batch: range) -> Sums:
        """Sum over a batch the terms, which have a row for each field and each output."""
        table, shapes = self._table(terms, len(batch))
        sums = cut_into(self._by_stratum(table, 1)[:, 0], shapes)
        if names := [name for name in self._stratified if name in terms]:
            species = len(self._wanted.species)
            table, shapes = self._table({n + BY_SPECIES: terms[n] for n in names}, len(batch))
            found = self._by_stratum(table, min(len(batch), species))
            sums |= cut_into(by_species(found, batch.start, species).swapaxes(1, 2), shapes)
        return sums

    def _table(self, terms: dict[str, Array], count: int) -> tuple[Array, dict[str, tuple]]:
        """Set the terms side by side as (fields, outputs, columns), and give each term's shape."""
        xp, shapes = self._backend.xp, {name: one.shape[1:] for name, one in terms.items()}
        columns = [
            one if one.ndim == 2 else xp.reshape(one, (one.shape[0], math.prod(one.shape[1:])))
            for one in terms.values()
        ]
        table = xp.concat(columns, axis=1)
        return xp.reshape(table, (count, -1, table.shape[1])), shapes

    def _by_stratum(self, table: Array, strata: int) -> Floats:
        backend = self._backend
        summed = backend.column_summer(self._dtype)
        return backend.to_host(sums_by_stratum(backend.xp, summed, table, strata))
