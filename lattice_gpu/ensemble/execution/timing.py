"""How fast a backend samples on this machine, and so what a run will cost."""

import time
from contextlib import closing
from dataclasses import dataclass

from lattice_gpu.backends.base import Backend
from lattice_gpu.backends.sampler import memory_needed
from lattice_gpu.ensemble.execution.batches import Batches, Resources, choose_batch_size
from lattice_gpu.ensemble.results.reference_costs import seconds_to_solve
from lattice_gpu.ensemble.settings.checking import Settings, checked_settings
from lattice_gpu.ensemble.settings.job import SNAPSHOTS, Job
from lattice_gpu.estimators.classes import CLASS_COUNT
from lattice_gpu.progress import Pace
from theory import Model

_TIMED_SECONDS = 0.2
# A batch with fewer updates than this many for each of the backend's ample cells is soon done,
# and then the run times itself.
_QUICK_SWEEPS = 64


def updates_per_second(backend: Backend, settings: Settings) -> float:
    """Time the sampler alone, on more and more fields until the time can be trusted."""
    size = choose_batch_size(backend, settings, None, 2**31)
    batches = Batches(backend, settings, 0, size)

    def timed(count: int) -> float:
        began = time.perf_counter()
        # Reading one value waits for the device.
        corner = (0, *[slice(1)] * len(settings.shape))
        list(batches.map(lambda _, fields: backend.to_host(fields[corner]), [range(count)]))
        return time.perf_counter() - began

    with closing(batches):
        timed(1)
        count = min(backend.parallel_fields, size)
        while (seconds := timed(count)) < _TIMED_SECONDS:
            count *= 4
    return count * settings.scheme.updates / seconds


def probed_rate(backend: Backend, dtype: str) -> float:
    """Time a backend's updates a second, on a small standard lattice."""
    probe = checked_settings(Model(1, 0.1, 0.01, 1), (128, 128), dtype=dtype)
    return updates_per_second(backend, probe)


def seconds_if_slow(backend: Backend, settings: Settings, size: int, realisations: int) -> float:
    """Estimate the sampling's seconds if its first batches will be slow, or else give 0."""
    if size * settings.scheme.updates < _QUICK_SWEEPS * backend.ample_cells:
        return 0.0
    return seconds_for(backend, settings, realisations, probed_rate(backend, settings.dtype))


def seconds_for(backend: Backend, settings: Settings, realisations: int, rate: float) -> float:
    # A thread has a field to itself, so a few fields take as long as one for each thread.
    return max(realisations, backend.parallel_fields) * settings.scheme.updates / rate


def sampling_pace(batches: Batches, realisations: int) -> Pace:
    pace = Pace(realisations)
    pace.foresee(seconds_if_slow(batches.backend, batches.settings, batches.size, realisations))
    return pace


@dataclass(frozen=True)
class Cost:
    seconds: float
    exact_seconds: float  # of the reference values, which are solved meanwhile
    memory: int  # bytes, for a batch
    disk: int
    where: str


class Pricer:
    """An estimator of jobs' costs, which times each backend only once."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._rates: dict[tuple[str, str], float] = {}

    def cost(self, job: Job, realisations: int) -> Cost:
        settings, summary = job.settings, job.summary
        backend = self._resources.open(settings)
        size = choose_batch_size(
            backend, settings, self._resources.batch_size, realisations, summary
        )
        if (kind := (backend.name, settings.dtype)) not in self._rates:
            self._rates[kind] = probed_rate(backend, settings.dtype)
        seconds = seconds_for(backend, settings, realisations, self._rates[kind])
        outputs = len(settings.times or [0])
        # Reducing a field costs about one update for each value that it holds.
        seconds += realisations * outputs * backend.footprint(summary) / self._rates[kind]
        exact_seconds = seconds_to_solve(settings, job.radii)
        fields = SNAPSHOTS + realisations * job.keep_fields
        return Cost(
            seconds=max(seconds, exact_seconds),
            exact_seconds=exact_seconds,
            memory=memory_needed(backend, settings.scheme, settings.dtype, summary).for_batch(size),
            disk=fields * job.field_bytes
            + 10**5
            + 25 * outputs * CLASS_COUNT * len(job.radii)
            + job.map_bytes
            + job.species_bytes,
            where=f"{backend.name} backend on {backend.device}",
        )
