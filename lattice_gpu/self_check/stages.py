"""Where the time of the paper's figure 1 goes on one device."""

import time
from collections.abc import Callable
from contextlib import closing

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend
from lattice_gpu.ensemble.execution.batches import Batches, choose_batch_size
from lattice_gpu.ensemble.execution.running import Work
from lattice_gpu.ensemble.results.references import References
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.ensemble.settings.inputs import checked_radii
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.sampling.stationary.planner import Planner
from lattice_gpu.self_check.quick import FIGURE_1
from theory.many_radii import remembered_presence

REALISATIONS = 1000
_SHAPE = (200, 200)
_TIMED_SECONDS = 0.5


def figure_1_stages(backend: Backend) -> dict[str, float]:
    """Time each stage of figure 1, in seconds for 1,000 realisations with the default radii.

    The times are scaled from whole batches.
    """
    settings = checked_settings(FIGURE_1, _SHAPE)
    job, no_discs = Job(settings, 1, checked_radii(None, settings)), Job(settings, 1, ())
    size = choose_batch_size(backend, settings, None, REALISATIONS, job.summary)
    batches, batch = Batches(backend, settings, job.seed, size), range(size)

    def sample() -> Array:
        (fields,) = batches.map(lambda _, fields: fields, [batch])
        with backend.scope():
            backend.to_host(fields[0, :1, :1])  # waits for the device
        return fields

    with closing(Work(job, batches)) as work:
        first = _seconds(lambda: list(work.pieces([batch])), least=0)
        whole = _seconds(lambda: list(work.pieces([range(size, 2 * size)])))
        sampling, fields = _seconds(sample), sample()

        def measuring(one: Job) -> float:
            def measure() -> None:
                backend.measure(lambda *_: fields, batch, one.measurement, 0)

            with backend.scope():
                measure()
                return _seconds(measure)

        pairs, both = measuring(no_discs), measuring(job)
    remembered_presence.cache_clear()
    scale = REALISATIONS / size
    return {
        "planning": _seconds(Planner(FIGURE_1, _SHAPE, 1, True, settings.tolerance).matched, 0),
        "tables and compiling": max(first - whole, 0),
        "sampling": scale * sampling,
        "the PCF": scale * pairs,
        "the PCF and the discs": scale * both,
        "all of the batches": scale * whole,
        "exact theory": _seconds(lambda: References(settings, job.radii).solve(), least=0),
    }


def _seconds(action: Callable[[], object], least: float = _TIMED_SECONDS) -> float:
    """Time one call of `action`, as the mean of as many calls as fill `least` seconds."""
    began, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - began < least:
        action()
        calls += 1
    return (time.perf_counter() - began) / calls
