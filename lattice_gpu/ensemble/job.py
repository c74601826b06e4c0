"""One ensemble's work, and the pieces that it is done in."""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from lattice_gpu.backends.base import Backend, Sampler
from lattice_gpu.ensemble.batches import Batches, Resources, busy_batch_size, choose_batch_size
from lattice_gpu.ensemble.observing import Observe, observed_rows
from lattice_gpu.ensemble.settings import Settings
from lattice_gpu.ensemble.timing import seconds_if_slow
from lattice_gpu.estimators.classes import CLASS_COUNT, CLASSES_PER_OCTAVE
from lattice_gpu.estimators.summary import FieldSummary, Measurement, summary_for
from lattice_gpu.storage.pieces import Piece
from theory.abundance import octaves_needed

SNAPSHOTS = 3


@dataclass(frozen=True)
class Job:
    settings: Settings
    seed: int
    radii: tuple[float, ...]
    keep_fields: bool = False
    observe: Observe | None = None

    @property
    def summary(self) -> FieldSummary:
        cells = tuple(radius / self.settings.spacing for radius in self.radii)
        return summary_for(self.settings.shape, cells, self.settings.periodic)

    @property
    def class_count(self) -> int:
        """Abundance classes enough for the far tail of the widest disc."""
        radius = max(self.radii, default=0) + self.settings.spacing
        return min(CLASSES_PER_OCTAVE * octaves_needed(self.settings.model, radius), CLASS_COUNT)

    @property
    def measurement(self) -> Measurement:
        return Measurement(self.summary, self.settings.cell_mean, self.class_count)

    @property
    def field_bytes(self) -> int:
        return math.prod(self.settings.shape) * np.dtype(self.settings.dtype).itemsize

    def arguments(self) -> dict[str, Any]:
        """The arguments of `simulate` that decide the result, with the model's in its place."""
        settings = dict(vars(self.settings))
        del settings["plan"]
        model = asdict(settings.pop("model"))
        return {**model, **settings, "seed": self.seed, "radii": self.radii}


class LocalRunner:
    """Does a job's work in this process."""

    def __init__(self, settings: Settings, resources: Resources) -> None:
        self._backend = resources.open(settings)
        self._wanted = resources.batch_size
        self.backend, self.device = self._backend.name, self._backend.device

    def batch_size(self, job: Job, realisations: int) -> int:
        return choose_batch_size(
            self._backend, job.settings, self._wanted, realisations, job.summary
        )

    def busy_batch_size(self, job: Job) -> int:
        return busy_batch_size(self._backend, job.settings, job.summary)

    def seconds_if_slow(self, job: Job, batch_size: int, realisations: int) -> float:
        return seconds_if_slow(self._backend, job.settings, batch_size, realisations)

    def begin(self, job: Job, batch_size: int) -> "Work":
        return Work(job, Batches(self._backend, job.settings, job.seed, batch_size))

    def pieces(self, job: Job, spans: Iterable[range], batch_size: int) -> Iterator[Piece]:
        with closing(self.begin(job, batch_size)) as work:
            yield from work.pieces(spans)


class Work:
    """A job under way. Its sampler and tables are made once, and last until it is closed."""

    def __init__(self, job: Job, batches: Batches) -> None:
        self._batches = batches
        self._reduce = partial(_reduce_batch, job, job.measurement, batches.backend)

    def pieces(self, spans: Iterable[range]) -> Iterator[Piece]:
        return self._batches.run(self._reduce, spans)

    def close(self) -> None:
        self._batches.close()


def _reduce_batch(
    job: Job, wanted: Measurement, backend: Backend, batch: range, sampler: Sampler
) -> Piece:
    count = len(batch)
    snapshots = min(max(SNAPSHOTS - batch.start, 0), count)
    keep = count if job.keep_fields or job.observe is not None else snapshots
    sums, fields = backend.measure(sampler, batch, wanted, keep)

    rows = {}
    if job.keep_fields:
        rows["fields"] = backend.to_host(fields)[:count].copy()
    if snapshots:
        rows["snapshots"] = backend.to_host(fields[:SNAPSHOTS])[:snapshots].copy()
    if job.observe is not None:
        rows |= observed_rows(job.observe, backend, fields[:count])
    return Piece(batch, sums, rows)
