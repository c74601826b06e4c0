"""Doing a job to its end: here or on a cluster, from whatever is stored, and saving on the way."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice_gpu.ensemble.execution.batches import Resources
from lattice_gpu.ensemble.execution.cluster import ClusterRunner
from lattice_gpu.ensemble.execution.running import LocalRunner
from lattice_gpu.ensemble.settings.checking import Settings
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.errors import InputError
from lattice_gpu.progress import Pace, progress_bar
from lattice_gpu.storage.contents import Contents
from lattice_gpu.storage.identity import Run
from lattice_gpu.storage.pieces import TERM_CHECK, Piece, observed_among
from lattice_gpu.storage.resuming import Overwrite, open_output
from lattice_gpu.storage.tally import Tally

type Runner = LocalRunner | ClusterRunner


def open_runner(settings: Settings, resources: Resources, client: Any) -> Runner:
    if client is None:
        return LocalRunner(settings, resources)
    return ClusterRunner(settings, resources, client)


@dataclass(frozen=True)
class Prepared[J: Job]:
    """A job that is checked and planned, with where it runs and goes. Nothing is written yet."""

    job: J
    run: Run
    runner: Runner
    path: Path | None
    overwrite: Overwrite


def carry_out[J: Job, T](
    prepared: Prepared[J],
    solve: Callable[[], T],
    build: Callable[[J, Piece, T], Contents],
    progress: bool | None,
    label: str,
    pace: Pace | None = None,
    announce: Callable[[int], None] | None = None,
) -> Contents:
    """Sample whatever is not yet stored, while another thread solves, and then save the result.

    `build` makes the result from the job, its sums and what `solve` gave. That job has the stored
    run's seed, if the call named none. `announce` is told how many realisations are left, and then
    no other word is given of a long wait.
    """
    job, run, runner, path = prepared.job, prepared.run, prepared.runner, prepared.path
    kept_bytes, count = job.field_bytes if job.keep_fields else 0, run.realisations
    with (
        open_output(path, run, prepared.overwrite, kept_bytes) if path else nullcontext() as output
    ):
        tally = output.take_up() if output else Tally()
        job = replace(job, seed=output.run.identity["seed"]) if output else job
        if tally.done and (job.observe is not None or job.settings.term):
            _require_same_function(job, runner, tally)
        left, updates = count - tally.done, job.settings.scheme.updates
        pace = pace or Pace(left * updates)
        if announce:
            announce(left)
            pace.is_said = True
        solving = _meanwhile(solve)
        if left:
            size = runner.batch_size(job, count)
            if not pace.is_said:
                pace.foresee(runner.seconds_if_slow(job, size, left))
            with progress_bar(progress, label, count, tally.done, pace, updates) as advance:
                for piece in runner.pieces(job, tally.missing(count), size):
                    tally.add(piece)
                    if output:
                        output.add(piece)
                    advance(len(piece.span))
        if output and not solving.done():
            output.flush()  # in case the theory is slow, and the run is killed meanwhile
        result = build(job, whole := tally.whole(count), solving.result())
        if output:
            output.finish(result, whole.sums)
    return result


def _meanwhile[T](solve: Callable[[], T]) -> Future[T]:
    """Start `solve` on a thread of its own, which does not hold up the exit after Ctrl-C."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(solve())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def _require_same_function(job: Job, runner: Runner, tally: Tally) -> None:
    """Refuse a `term` or an `observe` that has changed, by repeating a sample that is done."""
    earliest, together = tally.stretches[0], job.settings.problem.together
    # A field that died at once would be the same with any term.
    fullest = int(np.argmax(earliest.rows.get(TERM_CHECK, 0)))
    chosen = slice(first := fullest - fullest % together, first + together)
    (again,) = runner.pieces(job, [earliest.span[chosen]], together)

    def is_same(name: str) -> bool:
        before, now = earliest.rows[name][chosen], again.rows[name]
        return before.shape == now.shape and np.allclose(before, now, 1e-4, 0, True)

    names = observed_among(again.rows).keys()
    if job.settings.term and not is_same(TERM_CHECK):
        changed = "term"
    elif names != observed_among(earliest.rows).keys() or not all(map(is_same, names)):
        changed = "observe"
    else:
        return
    raise InputError(
        f"`{changed}` no longer gives what it gave for the realisations that are saved. Choose "
        "another `out`, or delete that run."
    )
