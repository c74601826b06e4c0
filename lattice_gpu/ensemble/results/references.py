"""The theories' values that go beside an ensemble's estimates, found while it is being sampled."""

import threading
from concurrent.futures import Future

from lattice_gpu.ensemble.results.exact import add_stationary
from lattice_gpu.ensemble.results.exact_in_time import add_evolving, is_plainly_stationary
from lattice_gpu.ensemble.results.theories import Theory
from lattice_gpu.ensemble.settings.job import Job


def begin_exact(job: Job) -> Future[Theory]:
    """On a thread of its own, which does not hold up the exit after Ctrl-C."""
    future: Future[Theory] = Future()
    # Made here, so that the two threads do not each make their own.
    wanted = job.measurement

    def solve() -> None:
        try:
            found, settings = Theory(), job.settings
            if settings.evolution is None or is_plainly_stationary(settings):
                add_stationary(found, job, wanted)
            if settings.evolution:
                add_evolving(found, job, wanted)
            future.set_result(found)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=solve, daemon=True).start()
    return future
