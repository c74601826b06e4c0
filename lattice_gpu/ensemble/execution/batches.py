"""Sampling in batches that fit the device."""

import math
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend, Memory
from lattice_gpu.backends.choosing import BACKENDS, open_backend
from lattice_gpu.backends.sampler import Sampler, memory_needed
from lattice_gpu.ensemble.settings.checking import Settings
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.estimators.summary import FieldSummary
from lattice_gpu.machine import available_memory, format_bytes
from lattice_gpu.sampling.streams import key_from_seed
from theory.validation import one_of, whole_number

# Updates per cell in a typical plan. Longer plans get smaller batches, so that progress is saved.
_TYPICAL_SWEEPS = 32


@dataclass(frozen=True)
class Resources:
    """Where and in what portions the work is done."""

    backend: str = "auto"
    device: int | None = None
    threads: int | None = None
    batch_size: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "backend", one_of("backend", self.backend, ("auto", *BACKENDS)))
        for name, least in (("device", 0), ("threads", 1), ("batch_size", 1)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, value, least))

    def open(self, settings: Settings) -> Backend:
        name = self.backend
        if settings.plan.synchronous:
            if name not in ("auto", "reference"):
                raise InputError(f"The {name} backend has no synchronous update: use 'reference'.")
            name = "reference"
        return open_backend(name, self.device, self.threads)


def choose_batch_size(
    backend: Backend,
    settings: Settings,
    wanted: int | None,
    realisations: int,
    summary: FieldSummary | None = None,
    meter: Memory | None = None,
) -> int:
    """Choose a batch that fits. `meter` is what a job's own meter needs, partly on the host."""
    with backend.scope():
        free = backend.free_memory()
    memory = memory_needed(backend, settings.scheme, settings.dtype, summary, streamed=bool(meter))
    if meter:
        memory, free = memory + meter, min(free, available_memory())
    together = settings.problem.together
    if (fitting := (free - memory.fixed) // memory.field) < together:
        raise InputError(
            f"One {'community' if together > 1 else 'field'} needs about "
            f"{format_bytes(memory.for_batch(together))} of memory on "
            f"{backend.device}, and {format_bytes(free)} is free. Choose a smaller shape, or "
            "another device."
        )
    if wanted is None:
        ample = _fields_in(
            backend.ample_cells, settings, backend.footprint(summary) if summary else 0
        )
        turns = max(ample // backend.parallel_fields, 1)
        return whole_samples(
            min(turns * backend.parallel_fields, fitting // 2, realisations), settings
        )
    wanted = min(wanted, realisations)
    if wanted > fitting:
        _warn(f"batch_size = {wanted} would not fit in memory; using {fitting}.")
    return whole_samples(min(wanted, fitting), settings)


def whole_samples(size: int, settings: Settings) -> int:
    """Round a batch's size down to whole communities, where they go together, or up to one."""
    together = settings.problem.together
    return max(size // together, 1) * together


def busy_batch_size(backend: Backend, settings: Settings, summary: FieldSummary) -> int:
    """Give the fewest fields in a batch that keep the device from waiting for the host."""
    return max(
        _fields_in(backend.busy_cells, settings, backend.footprint(summary) if summary else 0), 1
    )


def _fields_in(cells: int, settings: Settings, footprint: int) -> int:
    largest = max(settings.plan.largest, math.prod(settings.problem.output_shape))
    effort = min(settings.scheme.updates // _TYPICAL_SWEEPS, 16 * largest)
    return cells // max(largest, effort, footprint, 1024)


class Batches:
    """A sampler on one backend, whose batch is halved if memory runs out.

    A Dask worker's threads share one. Realisation `first` has the first of several initial fields.
    """

    def __init__(
        self, backend: Backend, settings: Settings, seed: int, size: int, first: int = 0
    ) -> None:
        self.backend, self.size, self._first = backend, size, first
        self.settings, self._key = settings, key_from_seed(seed)
        self._sampler: Sampler | None = None
        self._lock = threading.Lock()

    def map[T](self, use: Callable[[range, Array], T], spans: Iterable[range]) -> Iterator[T]:
        """Call `use` on each batch, in the backend's scope. Padding may follow the fields."""
        return self.run(lambda batch, sample: use(batch, sample(batch.start, len(batch))), spans)

    def run[T](self, use: Callable[[range, Sampler], T], spans: Iterable[range]) -> Iterator[T]:
        """Call `use` with each batch's numbers and the sampler, in the backend's scope."""
        for span in spans:
            while span:
                try:
                    batch, result = self._run_first(use, span)
                except MemoryError:
                    self._shrink(len(span))
                    continue
                span = span[len(batch) :]
                yield result

    def close(self) -> None:
        self._sampler = None
        self.backend.release()

    def _run_first[T](self, use: Callable[[range, Sampler], T], span: range) -> tuple[range, T]:
        with self.backend.scope():
            with self._lock:
                if self._sampler is None:
                    scheme, dtype = self.settings.scheme, self.settings.dtype
                    self._sampler = Sampler(
                        self.backend, scheme, self._key, dtype, self.size, self._first
                    )
                batch, sampler = span[: self.size], self._sampler
            return batch, use(batch, sampler)

    def _shrink(self, left: int) -> None:
        with self._lock:
            if self.size <= self.settings.problem.together:
                raise MemoryError(
                    f"Even one field does not fit on {self.backend.device}. Free some memory, or "
                    "choose a smaller shape."
                )
            self.size, self._sampler = whole_samples(min(left, self.size) // 2, self.settings), None
        _warn(f"Out of memory on {self.backend.device}; going on with batches of {self.size}.")


def _warn(message: str) -> None:
    warnings.warn(f"{message} The result is the same.", LatticeWarning, stacklevel=3)
