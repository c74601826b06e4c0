"""Doing a job's work in this process, a batch at a time."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend
from lattice_gpu.backends.sampler import Sampler
from lattice_gpu.ensemble.execution.batches import (
    Batches,
    Resources,
    busy_batch_size,
    choose_batch_size,
)
from lattice_gpu.ensemble.execution.observing import observed_rows
from lattice_gpu.ensemble.execution.timing import seconds_for, seconds_if_slow, updates_per_second
from lattice_gpu.ensemble.settings.checking import Settings
from lattice_gpu.ensemble.settings.job import Job, Measures
from lattice_gpu.estimators.sums import add_pairs
from lattice_gpu.storage.journal import seconds_to_next_save
from lattice_gpu.storage.pieces import TERM_CHECK, Piece, join_pieces


class LocalRunner:
    """A runner that does a job's work in this process."""

    def __init__(self, settings: Settings, resources: Resources) -> None:
        self._backend = resources.open(settings)
        self._wanted = resources.batch_size
        self.backend, self.device = self._backend.name, self._backend.device

    def batch_size(self, job: Job, realisations: int) -> int:
        return choose_batch_size(
            self._backend, job.settings, self._wanted, realisations, job.summary, job.meter_memory
        )

    def busy_batch_size(self, job: Job) -> int:
        return busy_batch_size(self._backend, job.settings, job.summary)

    def seconds_if_slow(self, job: Job, batch_size: int, realisations: int) -> float:
        return seconds_if_slow(self._backend, job.settings, batch_size, realisations)

    def seconds(self, job: Job, realisations: int) -> float:
        """Estimate a job's seconds, by timing a few of its own fields."""
        rate = updates_per_second(self._backend, job.settings)
        return seconds_for(self._backend, job.settings, realisations, rate)

    def begin(self, job: Job, batch_size: int) -> Work:
        return Work(job, Batches(self._backend, job.settings, job.seed, batch_size))

    def pieces(self, job: Job, spans: Iterable[range], batch_size: int) -> Iterator[Piece]:
        with closing(self.begin(job, batch_size)) as work:
            yield from work.pieces(spans)


class Work:
    """A job under way. Its sampler and tables are made once, and last until it is closed."""

    def __init__(self, job: Job, batches: Batches) -> None:
        self._job, self._batches, self._lock = job, batches, threading.Lock()
        self._meter: Measures | None = None

    def pieces(self, spans: Iterable[range]) -> Iterator[Piece]:
        """Yield a piece for each batch or, where maps stay on the device, for each save."""
        held = _HeldMaps(self._batches.backend)

        def reduce(batch: range, sampler: Sampler) -> tuple[Piece, Array | None]:
            piece, maps = self._reduce(batch, sampler)
            return piece, None if maps is None else held.plus(maps)

        for span in spans:
            try:
                for piece, maps in self._batches.run(reduce, [span]):
                    if maps is None:
                        yield piece
                        continue
                    held.keep(piece, maps)
                    if held.is_due or self._job.keep_fields:
                        yield from held.fetched(self._meter)
            except Exception, KeyboardInterrupt:
                # The batches that were finished are saved, unless the device itself has failed.
                with suppress(Exception):
                    yield from held.fetched(self._meter)
                raise
            yield from held.fetched(self._meter)

    def close(self) -> None:
        self._meter = None
        self._batches.close()

    def _reduce(self, batch: range, sampler: Sampler) -> tuple[Piece, Array | None]:
        job, backend, count = self._job, self._batches.backend, len(batch)
        with self._lock:  # a Dask worker's threads share one
            meter = self._meter = self._meter or job.meter(backend)
        snapshots = min(max(job.snapshots - batch.start, 0), count)
        needs_all = job.keep_fields or job.observe is not None or job.settings.term
        keep = count if needs_all else snapshots
        sums, fields, maps = meter.measure(sampler, batch, keep)
        rows = {}
        if job.keep_fields:
            rows["fields"] = backend.to_host(fields)[:count].copy()
        if snapshots:
            rows["snapshots"] = backend.to_host(fields[: job.snapshots])[:snapshots].copy()
        if job.settings.term:
            flat = backend.xp.reshape(fields, (count, -1))
            rows[TERM_CHECK] = backend.to_host(
                backend.xp.sum(flat, axis=1, dtype=backend.xp.float64)
            )
        if job.observe is not None:
            rows |= observed_rows(job.observe, backend, fields[:count])
        return Piece(batch, sums, rows), maps


class _HeldMaps:
    """Consecutive batches whose maps are added up on the device until the next save is due."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._maps = backend, None
        self._piece: Piece | None = None
        self._began = self._due = time.monotonic()

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def plus(self, maps: Array) -> Array:
        """Add a batch's maps to those held, without keeping the sum: the batch may yet fail."""
        return add_pairs(self._backend.xp, self._maps, maps) if self._piece else maps

    def keep(self, piece: Piece, maps_so_far: Array) -> None:
        joined = join_pieces([self._piece, piece]) if self._piece else piece
        self._piece, self._maps = joined, maps_so_far

    def fetched(self, meter: Any) -> list[Piece]:
        """Bring the held batches to the host as one piece, if there are any."""
        if self._piece is None:
            return []
        with self._backend.scope():
            piece = replace(self._piece, sums=self._piece.sums | meter.fetch(self._maps))
        self._piece, self._maps, now = None, None, time.monotonic()
        self._due = now + seconds_to_next_save(now - self._began)
        return [piece]
