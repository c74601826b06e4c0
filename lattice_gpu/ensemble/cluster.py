"""Sharing a job among Dask workers. They need no shared disk, and send back only pieces."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from types import ModuleType
from typing import Any

from lattice_gpu.backends.choosing import gpu_count
from lattice_gpu.ensemble.batches import Resources
from lattice_gpu.ensemble.job import Job, LocalRunner
from lattice_gpu.ensemble.settings import Settings
from lattice_gpu.errors import BackendError, InputError, LatticeWarning
from lattice_gpu.machine import available_cores
from lattice_gpu.storage.pieces import Piece, join_pieces
from lattice_gpu.version import __version__
from theory.checks import whole_number

# Tasks in flight for each worker thread: one running, and enough queued to hide the round trip.
TASKS_PER_THREAD = 3


class ClusterRunner:
    """Does a job's work on a Dask cluster, one batch a task."""

    def __init__(self, settings: Settings, resources: Resources, client: Any) -> None:
        if not isinstance(client, _distributed().Client):
            raise InputError(f"client = {client!r} is not a distributed.Client: pass one, or None.")
        self._client = client
        # A worker's threads each run a task, so one thread a task fills its cores exactly.
        resources = replace(resources, threads=resources.threads or 1)
        self.backend, self.device = self._ask(_describe, settings, resources, __version__)
        self._resources = replace(resources, backend=self.backend)

    def batch_size(self, job: Job, realisations: int) -> int:
        fitting = self._ask(_batch_size, job, self._resources, realisations)
        if self._resources.batch_size:
            return fitting
        # Several tasks a thread, so that none is left working alone at the end.
        return min(fitting, math.ceil(realisations / (12 * self._threads())))

    def pieces(self, job: Job, spans: Iterable[range], batch_size: int) -> Iterator[Piece]:
        batches = (s[i : i + batch_size] for s in spans for i in range(0, len(s), batch_size))
        running = _distributed().as_completed(loop=self._client.loop)
        flying: set[Any] = set()
        try:
            while True:
                # Counted afresh, since workers come and go.
                room = max(TASKS_PER_THREAD * self._threads() - len(flying), 0)
                for batch in islice(batches, room):
                    future = self._submit(_work, job, self._resources, batch, batch_size)
                    flying.add(future)
                    running.add(future)
                if not flying:
                    return
                for future in running.next_batch():
                    yield self._result(future)
                    flying.remove(future)
        finally:
            if flying and self._client.status == "running":
                self._client.cancel(list(flying))

    def _threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def _submit(self, function: Any, *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, pure=False)

    def _ask(self, function: Any, *arguments: Any) -> Any:
        return self._result(self._submit(function, *arguments))

    def _result(self, future: Any) -> Any:
        distributed = _distributed()
        try:
            return future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise BackendError(
                f"The cluster failed ({error}). Check the workers' logs and memory, then run the "
                "same command again."
            ) from error


@contextmanager
def cluster_client(workers: int | None, scheduler: str | None, backend: str) -> Iterator[Any]:
    """A client for a new cluster on this machine, or for a running one, or None for neither."""
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one: give only one.")
    if workers is not None:
        cluster = _local_cluster(whole_number("workers", workers), backend)
        with cluster, _distributed().Client(cluster) as client:
            yield client
    elif scheduler is not None:
        try:
            client = _distributed().Client(scheduler, timeout=10)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at '{scheduler}' ({error}). Check the address."
            ) from error
        with client:
            yield client
    else:
        yield None


def worker_options(workers: int, gpus: int) -> list[dict[str, Any]]:
    """Each local worker's share of the machine: one GPU, or some of the cores."""
    if not gpus:
        if workers > (cores := available_cores()):
            message = f"{workers} workers will compete for {cores} cores. Ask for {cores}."
            warnings.warn(message, LatticeWarning, stacklevel=2)
        return [{"nthreads": max(cores // workers, 1)} for _ in range(workers)]
    if workers > gpus:
        raise InputError(f"Each worker takes a GPU, and there are {gpus}. Ask for at most {gpus}.")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",") if visible else map(str, range(gpus))
    return [{"nthreads": 1, "env": {"CUDA_VISIBLE_DEVICES": name}} for name in names][:workers]


def _local_cluster(workers: int, backend: str) -> Any:
    distributed = _distributed()
    loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = worker_options(workers, gpu_count(Resources(backend).backend))
    return distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": {**loopback, "port": 0}},
        workers={
            number: {"cls": distributed.Nanny, "options": {**loopback, **own, "memory_limit": 0}}
            for number, own in enumerate(options)
        },
        silence_logs=40,
    )


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError as error:
        raise BackendError(
            'Dask is not installed. Run in the checkout: pip install ".[dask]"'
        ) from error
    return distributed


def _describe(settings: Settings, resources: Resources, version: str) -> tuple[str, str]:
    if version != __version__:
        raise BackendError(
            f"The workers have lattice-gpu {__version__} and the client {version}: install the "
            "same."
        )
    runner = LocalRunner(settings, resources)
    return runner.backend, runner.device


def _batch_size(job: Job, resources: Resources, realisations: int) -> int:
    return LocalRunner(job.settings, resources).batch_size(job, realisations)


def _work(job: Job, resources: Resources, span: range, batch_size: int) -> Piece:
    return join_pieces(list(LocalRunner(job.settings, resources).pieces(job, [span], batch_size)))
