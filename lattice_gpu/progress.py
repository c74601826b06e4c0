"""Progress bars and word of long waits, on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LONG_SECONDS = 60.0
# Work is timed for this long before its pace is trusted.
_SETTLING_SECONDS = 3.0
_UNITS = (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60))


def format_duration(seconds: float) -> str:
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def say_if_long(seconds: float) -> bool:
    if is_long := seconds > _LONG_SECONDS:
        say(f"This will take about {format_duration(seconds)}. Ctrl-C stops it.")
    return is_long


class Pace:
    """A watch on some work, which says once and early if the work will take over a minute."""

    def __init__(self, work: float) -> None:
        self._left, self.is_said = work, False
        self._since: float | None = None
        self._done = 0.0

    def foresee(self, seconds: float) -> None:
        self.is_said = self.is_said or say_if_long(seconds)

    def advance(self, work: float) -> None:
        self._left -= work
        # The first piece is not timed, since it may have had to compile.
        if self._since is None:
            self._since = time.monotonic()
            return
        self._done += work
        if (elapsed := time.monotonic() - self._since) >= _SETTLING_SECONDS and self._left > 0:
            self.foresee(elapsed * (1 + self._left / self._done))


@contextmanager
def said_if_slow(message: str) -> Iterator[None]:
    """Print a message if some work, whose length cannot be foreseen, turns out slow."""
    timer = threading.Timer(2 * _SETTLING_SECONDS, say, [message])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def say(message: str) -> None:
    if sys.stderr is not None:
        print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(
    wanted: bool | None,
    label: str,
    total: int,
    done: int = 0,
    pace: Pace | None = None,
    work_each: int = 1,
) -> Iterator[Callable[[int], None]]:
    """Give a function that advances the bar and the pace. By default only a terminal has a bar."""
    pace = pace or Pace((total - done) * work_each)
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield lambda count: pace.advance(count * work_each)
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    stream = console.Console(stderr=True)
    with progress.Progress(*columns, console=stream, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total, completed=done)

        def advance(count: int) -> None:
            bar.advance(task, count)
            pace.advance(count * work_each)

        yield advance
