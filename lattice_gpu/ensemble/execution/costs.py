"""What an ensemble will cost on one device of this machine, before it is run."""

from dataclasses import dataclass

from lattice_gpu.backends.sampler import memory_needed
from lattice_gpu.ensemble.execution.batches import Resources, choose_batch_size
from lattice_gpu.ensemble.execution.timing import probed_rate, seconds_for
from lattice_gpu.ensemble.settings.job import SNAPSHOTS, Job
from lattice_gpu.estimators.classes import CLASS_COUNT

# The exact theory solves about this many radii at most, and interpolates the rest.
_SOLVED_RADII, _SECONDS_A_RADIUS = 30, 0.05


@dataclass(frozen=True)
class Cost:
    seconds: float
    memory: int  # bytes, for a batch
    disk: int
    where: str


class Pricer:
    """Times each backend once, however many jobs it is asked about."""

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
        seconds += realisations * outputs * summary.footprint / self._rates[kind]
        fields = SNAPSHOTS + realisations * job.keep_fields
        return Cost(
            seconds=seconds + _SECONDS_A_RADIUS * min(len(job.radii), _SOLVED_RADII),
            memory=memory_needed(backend, settings.scheme, settings.dtype, summary).for_batch(size),
            disk=fields * job.field_bytes
            + 10**5
            + 25 * outputs * CLASS_COUNT * len(job.radii)
            + job.map_bytes,
            where=f"{backend.name} backend on {backend.device}",
        )
