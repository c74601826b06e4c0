"""What runs on a Dask worker. A job's sampler is built once there, and kept between its tasks."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from lattice_gpu.backends.choosing import choose
from lattice_gpu.ensemble.execution.batches import Resources
from lattice_gpu.ensemble.execution.running import LocalRunner, Work
from lattice_gpu.ensemble.settings.checking import Settings
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.errors import BackendError
from lattice_gpu.storage.pieces import Piece, join_pieces
from lattice_gpu.version import __version__

# A client that is killed never says that its job is over.
IDLE_SECONDS = 120.0


@dataclass(frozen=True)
class Order:
    """What every task of one run shares. `token` tells it from any other run."""

    token: str
    job: Job
    resources: Resources
    batch_size: int


@dataclass
class _Held:
    work: Work
    tasks: int = 0
    over: bool = False
    timer: threading.Timer | None = None


# By worker and token, since workers may share a process.
_held: dict[tuple[str, str], _Held] = {}
# A cancelled task can still arrive after its job has finished.
_finished: deque[str] = deque(maxlen=100)
_lock = threading.RLock()


def describe(settings: Settings, resources: Resources, version: str) -> tuple[str, str, str | None]:
    """Give the backend, its device, and any warning, which the client must be the one to show."""
    if version != __version__:
        raise BackendError(
            f"The workers have lattice-gpu {__version__} and the client {version}: install the "
            "same."
        )
    name, warning = resources.backend, None
    if not settings.plan.synchronous:
        name, warning = choose(name, resources.device)
    runner = LocalRunner(settings, replace(resources, backend=name))
    return runner.backend, runner.device, warning


def batch_sizes(job: Job, resources: Resources, realisations: int) -> tuple[int, int]:
    """Give the batch size that the device would choose, and the least that keeps it busy."""
    runner = LocalRunner(job.settings, resources)
    return runner.batch_size(job, realisations), runner.busy_batch_size(job)


def seconds_alone(job: Job, resources: Resources, batch_size: int, realisations: int) -> float:
    return LocalRunner(job.settings, resources).seconds_if_slow(job, batch_size, realisations)


def timed_alone(job: Job, resources: Resources, realisations: int) -> float:
    return LocalRunner(job.settings, resources).seconds(job, realisations)


def as_it_is(order: Order) -> Order:
    return order


def do_batch(order: Order, span: range) -> Piece:
    from distributed import get_worker

    with _work_for(order, get_worker().address) as work:
        return join_pieces(list(work.pieces([span])))


def finish(token: str, dask_worker: Any) -> None:
    _finished.append(token)
    _let_go((dask_worker.address, token))


@contextmanager
def _work_for(order: Order, worker: str) -> Iterator[Work]:
    key = (worker, order.token)
    with _lock:
        if key not in _held:
            runner = LocalRunner(order.job.settings, order.resources)
            _held[key] = _Held(runner.begin(order.job, order.batch_size))
        held = _held[key]
        held.tasks += 1
        if held.timer:
            held.timer.cancel()
    try:
        yield held.work
    finally:
        with _lock:
            held.tasks -= 1
            if held.over or order.token in _finished:
                _let_go(key)
            elif not held.tasks:
                held.timer = threading.Timer(IDLE_SECONDS, _let_go, [key])
                held.timer.daemon = True
                held.timer.start()


def _let_go(key: tuple[str, str]) -> None:
    """Free a job's work at once, or else when the tasks that are still running end."""
    with _lock:
        if (held := _held.get(key)) is None:
            return
        held.over = True
        if held.timer:
            held.timer.cancel()
        if not held.tasks:
            _held.pop(key).work.close()
