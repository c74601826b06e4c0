"""Sharing work among threads."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Self

from lattice_gpu.backends.cpu.compiling import inlined

# Cells that a thread takes at once: enough to dwarf Python's overhead, few enough for its cache.
CHUNK_CELLS = 2**17
# The least part of a field that is worth waking a thread for.
SHARED_CELLS = 2**16


class Team:
    """A pool for one piece of work. A team of one works in the calling thread.

    It is our own and short-lived: Numba's threading layers break under fork, or when they are
    called from several threads. After an error or Ctrl-C, long work should stop at `is_abandoned`.
    """

    def __init__(self, size: int) -> None:
        self.size, self.is_abandoned = size, False
        self._pool = ThreadPoolExecutor(size) if size > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.is_abandoned = True
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map[T](self, work: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        return list(self._pool.map(work, items) if self._pool else map(work, items))

    def each[T](self, work: Callable[[int], T], members: int | None = None) -> list[T]:
        """Call `work` with each member's number. The calling thread is the first member."""
        others = self._pool.map(work, range(1, members or self.size)) if self._pool else ()
        return [work(0), *others]


class Pool[T]:
    """Working arrays that threads borrow and give back, since fresh memory is slow to touch."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._idle: list[T] = []

    @contextmanager
    def borrowed(self) -> Iterator[T]:
        try:
            one = self._idle.pop()
        except IndexError:
            one = self._make()
        yield one
        self._idle.append(one)


@inlined
def portion(count: int, share: Any) -> tuple[int, int]:
    """Give the range of `count` things that falls to a `share`, which is (part, parts)."""
    part, parts = share
    return count * part // parts, count * (part + 1) // parts
