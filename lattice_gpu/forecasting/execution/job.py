"""A forecast's work, and how a batch of its fields becomes sums.

Two things cut the sampling error. Within reflecting edges a region's total follows the mean-field
equation, so its presence in any later year is known from its total at the map's date. And only the
departure from `Islands` is summed, whose own mean is known.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend, Memory
from lattice_gpu.backends.meter import Measured
from lattice_gpu.backends.sampler import Sampler
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.estimators.maps import fragment_totals, regions_of
from lattice_gpu.estimators.summary import Regions
from lattice_gpu.estimators.sums import Sums, add_sums, sum_pairwise, sum_rows
from lattice_gpu.forecasting.execution.errors import scatter_sums
from lattice_gpu.forecasting.execution.hectares import Hectares, trees_in
from lattice_gpu.forecasting.execution.strata import Strata
from lattice_gpu.forecasting.islands import Islands
from lattice_gpu.sampling.species import by_field
from theory import Community
from theory.array_types import Floats
from theory.solutions.islands import island_exponent


class StageOutputs(NamedTuple):
    """The outputs that serve each stage: the start, the last map's date, and each year."""

    # (stages,): the output that is mapped.
    mapped: NDArray[np.intp]
    # (stages, regions): the output whose total is taken, and the years from that to the stage.
    outputs: NDArray[np.intp]
    lags: Floats
    # The factor on b and mu over that lag, and the area.
    immigration: Floats
    area: Floats
    # Where `Islands` is exact, and nothing is left to sample.
    is_exact: NDArray[np.bool_]


@dataclass(frozen=True, eq=False, kw_only=True)
class ForecastJob(Job):
    snapshots: ClassVar[int] = 0

    community: Community
    strata: Strata
    islands: Islands
    stages: StageOutputs
    hectares: Hectares
    # Whether output 0 is the intact forest, whose total the control variate is given.
    starts_intact: bool
    # The hectares that hold habitat at some date.
    measured: NDArray[np.bool_]
    # The places, among those hectares, of the ones whose sampling error is measured.
    watched: NDArray[np.intp]

    @property
    def summary(self) -> Any:
        """Give no summary, since neither pairs nor discs are measured."""
        return None

    def meter(self, backend: Backend) -> ForecastMeter:
        return ForecastMeter(backend, self)

    @property
    def meter_memory(self) -> Memory:
        """Give the bytes of the meter's tables and sums, and of what it makes of each field."""
        stages, regions = self.stages.outputs.shape
        hectares, itemsize = int(self.measured.sum()), np.dtype(self.settings.dtype).itemsize
        table = hectares * math.prod(one.shape[1] for one in self.hectares.cells)
        cells = self.settings.problem.domain.size
        sums = stages * (2 * regions + hectares + 2 * len(self.strata) * len(self.watched))
        # These follow one another. Each factor counts the arrays that exist at once.
        field = max(
            2 * itemsize * table + 32 * hectares,
            48 * cells,
            8 * stages * (14 * regions + 8 * len(self.watched)),
        )
        return Memory(32 * table + 16 * cells + 96 * sums, field + 16 * stages * regions)


class ForecastMeter:
    """A meter that sums maps of richness on the device, and regions' presence on the host."""

    def __init__(self, backend: Backend, job: ForecastJob) -> None:
        self._backend, self._job, upload = backend, job, backend.xp.asarray
        domain = job.settings.problem.domain
        self._regions = Regions(*map(upload, regions_of(domain.scatter(domain.fragments + 1))))
        sites, shares = job.hectares.table(job.measured)
        self._hectares = upload(sites.ravel()), upload(shares.astype(job.settings.dtype))
        self._weights = upload(job.strata.weights[:, None])
        self._watched = upload(job.watched)

    def measure(self, sampler: Sampler, batch: range, keep: int) -> Measured:
        stages, totals, maps, watched = self._job.stages, {}, {}, {}
        for number, fields in enumerate(sampler.outputs(batch.start, len(batch))):
            flat = self._backend.xp.reshape(fields, (len(batch), -1))
            if number == 0 or number in stages.outputs:
                totals[number] = self._totals(flat)
            if number in stages.mapped:
                maps[number], watched[number] = self._richness(flat, batch)
        departures = self._departures(totals, batch)
        # The mean fragment's error is not the mean of the fragments' errors.
        mean = departures[..., 1:].mean(axis=-1, keepdims=True)
        departures = np.concatenate([departures, mean], axis=-1)
        sums = sum_rows({"departure": departures, "departure_square": departures**2})
        richness = np.stack([maps[number] for number in stages.mapped], axis=1)
        hectares = np.stack([watched[number] for number in stages.mapped], axis=1)
        losses = departures[:, :1, 0] - departures[:, :, 0]
        sums |= scatter_sums(losses, hectares, batch, len(self._job.strata))
        return Measured(sums | {"richness": richness}, None)

    def _totals(self, flat: Array) -> Floats:
        """Sum each field over the whole and over each fragment, as (fields, regions)."""
        xp = self._backend.xp
        cells = xp.astype(xp.take(flat, self._regions.sites, axis=1), xp.float64)
        whole = xp.sum(flat, axis=1, dtype=xp.float64, keepdims=True)
        totals = xp.concat([whole, fragment_totals(xp, cells, self._regions)], axis=1)
        return self._backend.to_host(totals)

    def _richness(self, flat: Array, batch: range) -> tuple[Floats, Floats]:
        """Give the sum over the batch in each hectare, and each field's part in the watched."""
        backend, xp = self._backend, self._backend.xp
        weights = by_field(xp, self._weights, batch.start, len(batch))

        def summed(part: slice) -> tuple[Sums, Floats]:
            presence = -xp.expm1(-trees_in(xp, flat[part, :], *self._hectares)) * weights[part, :]
            watched = backend.to_host(xp.take(presence, self._watched, axis=1))
            return {"map": backend.to_host(sum_pairwise(xp, presence))}, watched

        sums, watched = zip(*backend.share(summed, len(batch)), strict=True)
        return reduce(add_sums, sums)["map"], np.concatenate(watched)

    def _departures(self, totals: dict[int, Floats], batch: range) -> Floats:
        """Give each weighted presence less its approximation, as (fields, stages, regions)."""
        job, stages = self._job, self._job.stages
        species = job.community[job.strata.species_of(batch)]
        held = np.zeros((len(batch), *stages.outputs.shape))
        for number, found in totals.items():
            held += found[:, None, :] * (stages.outputs == number)
        area, factor = stages.area, stages.immigration
        supply, noise = species.b[:, None, None] * factor * area, species.sigma[:, None, None] ** 2
        u, supplied = island_exponent(supply, noise, species.mu * factor, stages.lags)
        presence = -np.expm1(-u * held - supplied)
        intact = totals[0][:, 0] if job.starts_intact else None
        departures = presence - job.islands.presence_given(species, intact)
        weights = job.strata.weights_of(batch)[:, None, None]
        return np.where(stages.is_exact, 0, departures) * weights
