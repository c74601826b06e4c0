"""Sharing a job among Dask workers. They need no shared disk, and send back only pieces."""

import math
import multiprocessing
import os
import threading
import uuid
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from types import ModuleType
from typing import Any

from lattice_gpu.backends.choosing import gpu_count, may_use_gpu
from lattice_gpu.ensemble.execution.batches import Resources, whole_samples
from lattice_gpu.ensemble.execution.workers import (
    Order,
    as_it_is,
    batch_sizes,
    describe,
    do_batch,
    finish,
    seconds_alone,
    timed_alone,
)
from lattice_gpu.ensemble.settings.checking import Settings
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.errors import BackendError, InputError, LatticeWarning
from lattice_gpu.machine import available_cores
from lattice_gpu.progress import say
from lattice_gpu.storage.pieces import Piece
from lattice_gpu.version import __version__
from theory.validation import whole_number

# Tasks in flight for each worker thread: one running, and enough queued to hide the round trip.
TASKS_PER_THREAD = 3
_TURNS = 12
_PATIENCE_SECONDS = 5


class ClusterRunner:
    """The runner that does a job's work on a Dask cluster, one batch a task."""

    def __init__(self, settings: Settings, resources: Resources, client: Any) -> None:
        if not isinstance(client, _distributed().Client):
            raise InputError(f"client = {client!r} is not a distributed.Client: pass one, or None.")
        self._client = client
        # A worker's threads each run a task, so one thread a task fills its cores exactly.
        resources = replace(resources, threads=resources.threads or 1)
        self.backend, self.device, warning = self._ask(describe, settings, resources, __version__)
        if warning:
            warnings.warn(f"On the workers: {warning}", LatticeWarning, stacklevel=2)
        self._resources = replace(resources, backend=self.backend)

    def batch_size(self, job: Job, realisations: int) -> int:
        fitting, busy = self._ask(batch_sizes, job, self._resources, realisations)
        if self._resources.batch_size:
            return fitting
        shared = shared_batch_size(realisations, self._threads(), busy)
        return whole_samples(min(fitting, shared), job.settings)

    def seconds_if_slow(self, job: Job, batch_size: int, realisations: int) -> float:
        share = math.ceil(realisations / self._threads())
        return self._ask(seconds_alone, job, self._resources, batch_size, share)

    def seconds(self, job: Job, realisations: int) -> float:
        share = math.ceil(realisations / self._threads())
        return self._ask(timed_alone, job, self._resources, share)

    def pieces(self, job: Job, spans: Iterable[range], batch_size: int) -> Iterator[Piece]:
        batches = (s[i : i + batch_size] for s in spans for i in range(0, len(s), batch_size))
        running = _distributed().as_completed(loop=self._client.loop)
        flying: set[Any] = set()
        order = Order(uuid.uuid4().hex, job, self._resources, batch_size)
        # Sent once, since it may hold maps. Dask passes it on from worker to worker.
        sent = self._submit(as_it_is, order)
        try:
            while True:
                # Counted afresh, since workers come and go.
                room = max(TASKS_PER_THREAD * self._threads() - len(flying), 0)
                for batch in islice(batches, room):
                    future = self._submit(do_batch, sent, batch)
                    flying.add(future)
                    running.add(future)
                if not flying:
                    return
                with self._watching_for_workers():
                    finished = running.next_batch()
                for future in finished:
                    yield self._result(future)
                    flying.remove(future)
        finally:
            if self._client.status == "running":
                self._client.cancel([*flying, sent])
                self._finish(order)

    def _finish(self, order: Order) -> None:
        """Tell the workers to free a job, without waiting long for any that does not answer.

        Such a worker frees the job by itself in time.
        """

        def tell_workers() -> None:
            with suppress(Exception):
                self._client.run(finish, order.token, on_error="ignore")

        telling = threading.Thread(target=tell_workers, daemon=True)
        telling.start()
        telling.join(_PATIENCE_SECONDS)

    def _threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def _submit(self, function: Any, *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, pure=False)

    def _ask(self, function: Any, *arguments: Any) -> Any:
        with self._watching_for_workers():
            return self._result(self._submit(function, *arguments))

    @contextmanager
    def _watching_for_workers(self) -> Iterator[None]:
        """Say so if the cluster has no workers, but go on waiting, since a queue may take hours."""
        over = threading.Event()

        def watch() -> None:
            while not over.wait(_PATIENCE_SECONDS):
                with suppress(Exception):  # the wait itself reports a cluster that has failed
                    if not self._client.nthreads():
                        say("The Dask cluster has no workers. Waiting for one; Ctrl-C stops it.")
                        return

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def _result(self, future: Any) -> Any:
        distributed = _distributed()
        try:
            return future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise BackendError(
                f"The cluster failed ({error}). Check the workers' logs and memory, then run the "
                "same command again."
            ) from error


def shared_batch_size(realisations: int, threads: int, busy: int) -> int:
    """Give a batch size of at least `busy` that makes several equal tasks for each thread.

    Then no thread works alone at the end.
    """
    turns = min(max(realisations // (threads * busy), 1), _TURNS)
    return max(math.ceil(realisations / (threads * turns)), busy)


@contextmanager
def cluster_client(workers: int | None, scheduler: str | None, backend: str) -> Iterator[Any]:
    """Give a client for a new cluster on this machine, or a running one, or None for neither."""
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
    """Give each local worker's share of the machine: one GPU, or some of the cores."""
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
    quiet = {"memory_limit": 0, "silence_logs": 40}
    options = worker_options(workers, _gpus_for(Resources(backend).backend))
    return distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": {**loopback, "port": 0}},
        workers={
            number: {"cls": distributed.Nanny, "options": loopback | own | quiet}
            for number, own in enumerate(options)
        },
        silence_logs=40,
    )


def _gpus_for(backend: str) -> int:
    """Count a backend's GPUs in another process, since looking can take hold of their memory."""
    if not may_use_gpu(backend):
        return 0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(gpu_count, backend).result()
        except BrokenProcessPool as error:
            raise BackendError(
                "Looking for GPUs crashed. Run `lattice-gpu check`, or add --backend numpy."
            ) from error


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError as error:
        raise BackendError(
            'Dask is not installed. Run in the checkout: pip install ".[dask]"'
        ) from error
    return distributed
