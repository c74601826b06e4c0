"""Measuring a job that has times, walls or a landscape, one output after another."""

import threading
from functools import reduce
from weakref import WeakKeyDictionary

import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend, Sampler
from lattice_gpu.backends.evolving import Evolver
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.estimators.frame_meter import FrameMeter
from lattice_gpu.estimators.frames import Frames, Regions, baseline_of
from lattice_gpu.estimators.sums import Sums, add_sums
from lattice_gpu.sampling.stepping.errors import INTACT

# The mean maps cost as much as a realisation, and the sums and the result both need them.
_made: WeakKeyDictionary[Job, Frames] = WeakKeyDictionary()


def frames_of(job: Job) -> Frames:
    if job in _made:
        return _made[job]
    evolution, mapped = job.settings.evolution, job.settings.landscape is not None
    assert evolution
    domain = evolution.domain
    # A fragment's cells lie together, in the lattice's order.
    labels = domain.scatter(domain.fragments, -1)[evolution.window].ravel()
    sites = np.flatnonzero(labels >= 0)
    sites = sites[np.argsort(labels[sites], kind="stable")]
    regions = Regions(sites, np.append(0, np.cumsum(np.bincount(labels[sites]))))
    baselines = [
        baseline_of(
            domain.scatter(mean)[evolution.window], job.summary, regions, mapped, domain.cell_mean
        )
        for mean in evolution.means()
    ]
    _made[job] = Frames(job.summary, job.class_count, regions, baselines, mapped)
    return _made[job]


class FrameWork:
    """A Dask worker's threads share one."""

    def __init__(self, job: Job, backend: Backend) -> None:
        self._job, self._backend = job, backend
        self._meter: FrameMeter | None = None
        self._lock = threading.Lock()

    def measure(self, sampler: Sampler, batch: range, keep: int) -> tuple[Sums, Array]:
        """As `Backend.measure`."""
        assert isinstance(sampler, Evolver)
        meter, xp, intact = self._ready_meter(), self._backend.xp, None
        states, forest = sampler.start(batch.start, len(batch))
        if self._job.settings.options.get("initial") == INTACT:
            totals = [xp.sum(one, axis=1, dtype=xp.float64) for one in (forest, states)]
            intact = xp.stack(totals, axis=1)
        del forest
        frames = list(sampler.frames(states, batch.start))

        def sums_of(part: slice) -> Sums:
            return meter.sums(
                (one[part] for one in frames), None if intact is None else intact[part]
            )

        sums = reduce(add_sums, self._backend.share(sums_of, len(batch)))
        return sums, sampler.joined([one[:keep] for one in frames]) if keep else None

    def close(self) -> None:
        self._meter = None

    def _ready_meter(self) -> FrameMeter:
        with self._lock:
            if self._meter is None:
                dtype = self._job.settings.dtype
                instruments = self._backend.instruments(self._job.summary, dtype)
                self._meter = FrameMeter(frames_of(self._job), instruments, dtype)
            return self._meter
