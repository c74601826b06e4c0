"""Sampling in batches that fit the device."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend, Sampler
from lattice_gpu.backends.choosing import BACKENDS, open_backend
from lattice_gpu.ensemble.settings import Settings
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.machine import format_bytes
from lattice_gpu.sampling.streams import key_from_seed
from theory.checks import one_of, whole_number

T = TypeVar("T")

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
        one_of("backend", self.backend, ("auto", *BACKENDS))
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


def field_bytes(backend: Backend, settings: Settings, footprint: int) -> int:
    """Memory for one field while it is sampled, and while `footprint` values summarise it."""
    itemsize = 4 if settings.dtype == "float32" else 8
    return backend.copies_of_field * itemsize * settings.plan.largest + 48 * footprint


def choose_batch_size(
    backend: Backend, settings: Settings, wanted: int | None, realisations: int, footprint: int = 0
) -> int:
    with backend.scope():
        free = backend.free_memory()
    each = field_bytes(backend, settings, footprint)
    if each > free:
        raise InputError(
            f"One field needs about {format_bytes(each)} of memory on {backend.device}, and "
            f"{format_bytes(free)} is free. Choose a smaller shape, or another device."
        )
    if wanted is None:
        plan = settings.plan
        effort = min(plan.updates // _TYPICAL_SWEEPS, 16 * plan.largest)
        ample = backend.ample_cells // max(plan.largest, effort, footprint, 1024)
        turns = max(ample // backend.parallel_fields, 1)
        return max(min(turns * backend.parallel_fields, free // each // 2, realisations), 1)
    wanted = min(wanted, realisations)
    if wanted > free // each:
        _warn(f"batch_size = {wanted} would not fit in memory; using {free // each}.")
    return min(wanted, free // each)


class Batches:
    """Runs spans of realisations on one backend, halving the batch if memory runs out."""

    def __init__(self, backend: Backend, settings: Settings, seed: int, size: int) -> None:
        self.backend, self.size = backend, size
        self._settings, self._key = settings, key_from_seed(seed)
        self._sampler: Sampler | None = None

    def map(self, use: Callable[[range, Array], T], spans: Iterable[range]) -> Iterator[T]:
        """Call `use` on each batch, in the backend's scope. Padding may follow the fields."""
        return self.run(lambda batch, sample: use(batch, sample(batch.start, len(batch))), spans)

    def run(self, use: Callable[[range, Sampler], T], spans: Iterable[range]) -> Iterator[T]:
        """The same, but `use` gets the sampler and calls it."""
        for span in spans:
            while span:
                batch = span[: self.size]
                try:
                    result = self._run(use, batch)
                except MemoryError:
                    self._shrink(len(batch))
                    continue
                span = span[len(batch) :]
                yield result

    def _run(self, use: Callable[[range, Sampler], T], batch: range) -> T:
        with self.backend.scope():
            if self._sampler is None:
                plan, dtype = self._settings.plan, self._settings.dtype
                self._sampler = self.backend.sampler(plan, self._key, dtype, self.size)
            return use(batch, self._sampler)

    def _shrink(self, failed: int) -> None:
        if self.size == 1:
            raise MemoryError(
                f"Even one field does not fit on {self.backend.device}. Free some memory, or "
                "choose a smaller shape."
            )
        self.size, self._sampler = max(failed // 2, 1), None
        _warn(f"Out of memory on {self.backend.device}; going on with batches of {self.size}.")


def _warn(message: str) -> None:
    warnings.warn(f"{message} The result is the same.", LatticeWarning, stacklevel=3)
