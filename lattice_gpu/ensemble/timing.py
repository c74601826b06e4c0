"""How fast a backend samples on this machine."""

import time
from contextlib import closing

from lattice_gpu.backends.base import Backend
from lattice_gpu.ensemble.batches import Batches, choose_batch_size
from lattice_gpu.ensemble.settings import Settings

_TIMED_SECONDS = 0.3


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
    return count * settings.plan.updates / seconds
