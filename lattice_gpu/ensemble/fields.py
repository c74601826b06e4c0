"""The fields themselves, for users who do their own analysis."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.ensemble.execution.batches import Batches, Resources, choose_batch_size
from lattice_gpu.ensemble.execution.timing import sampling_pace
from lattice_gpu.ensemble.settings.cautions import warn_about_scales
from lattice_gpu.ensemble.settings.checking import (
    checked_realisations,
    checked_settings,
    require_a_start_each,
)
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.machine import require_memory
from lattice_gpu.options.declaring import among, require_known, takes_options
from lattice_gpu.options.runs import ResourceOptions, RunOptions, SamplerOptions, Shared
from lattice_gpu.progress import progress_bar
from lattice_gpu.seeds import Seed, checked_seed
from theory import Community, Model
from theory.validation import whole_number


@takes_options(RunOptions, Shared)
def sample_fields(
    model: Model | Community,
    shape: int | str | Sequence[int] | None = None,
    realisations: int | None = None,
    seed: Seed | None = None,
    *,
    first: int = 0,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> NDArray[np.floating]:
    """Sample independent fields, and return them as one array.

    The fields are stationary unless `initial` is given. On one backend and machine, field i depends
    only on the seed, the model, the shape and the options from `spacing` to `term`. Field i is
    realisation i of `simulate`.

    Args:
        model: A `theory.Model`, or a `theory.Community`. Field i is then of species i % len(model).
        seed: As for `simulate`. One that is drawn is reported in a warning.
        first: The number of the first realisation. No earlier one has to be drawn.

    Returns:
        A NumPy array of individuals per cell. Its shape is `(realisations, *shape)` or, with
            `times`, `(realisations, len(times), *shape)`.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> lg.sample_fields(model, (32, 32), 3, seed=1, backend="reference").shape
        (3, 32, 32)
        >>> lg.sample_fields(model, (32, 32), 3, seed=1, times=[0, 1], backend="reference").shape
        (3, 2, 32, 32)
    """
    require_known(sample_fields, options)
    batches, span = _batches(model, shape, first, realisations, seed, options)
    output_shape, dtype = batches.settings.problem.output_shape, batches.settings.dtype
    needed = len(span) * math.prod(output_shape) * np.dtype(dtype).itemsize
    remedy = "Ask for fewer, or use iter_batches or simulate."
    require_memory(needed, f"{len(span)} fields need", remedy)
    fields = np.empty((len(span), *output_shape), dtype)

    def store(batch: range, values: Array) -> int:
        nonlocal fields
        on_host = batches.backend.to_host(values)
        if len(batch) == len(on_host) == len(span) and on_host.flags.carray:
            fields = on_host  # one batch is the whole answer, so it need not be copied
        else:
            fields[batch.start - span.start : batch.stop - span.start] = on_host[: len(batch)]
        return len(batch)

    with _progress(batches, progress, len(span)) as advance:
        for count in batches.map(store, [span]):
            advance(count)
    return fields


@takes_options(RunOptions, Shared)
def iter_batches(
    model: Model | Community,
    shape: int | str | Sequence[int] | None = None,
    realisations: int | None = None,
    seed: Seed | None = None,
    *,
    first: int = 0,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> Iterator[Array]:
    """Sample the fields of `sample_fields` in order, a batch at a time.

    Args:
        model: A `theory.Model`, or a `theory.Community`. Field i is then of species i % len(model).
        seed: As for `simulate`. One that is drawn is reported in a warning.
        first: The number of the first realisation. No earlier one has to be drawn.

    Returns:
        An iterator over arrays of individuals per cell, with the realisations along axis 0. Each
            batch is the backend's own kind of array, and stays on its device.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> batches = lg.iter_batches(model, (32, 32), 5, seed=1, batch_size=3, backend="reference")
        >>> [batch.shape for batch in batches]
        [(3, 32, 32), (2, 32, 32)]
    """
    require_known(iter_batches, options)
    batches, span = _batches(model, shape, first, realisations, seed, options)
    if not batches.backend.keeps(batches.settings.dtype):
        raise InputError(
            "JAX would cut these float64 fields to float32 as soon as you used them. Iterate "
            "inside `with jax.enable_x64(True):`, or pass your function to simulate as `observe`."
        )

    def generate() -> Iterator[Array]:
        with _progress(batches, progress, len(span)) as advance:
            for fields in batches.map(lambda batch, all: all[: len(batch)], [span]):
                yield fields
                advance(fields.shape[0])

    return generate()


@contextmanager
def _progress(batches: Batches, wanted: bool | None, count: int) -> Iterator[Callable[[int], None]]:
    """Give a function that advances a progress bar, and free the device at the end."""
    pace = sampling_pace(batches, count)
    with closing(batches), progress_bar(wanted, "Realisations", count, pace=pace) as advance:
        yield advance


def _batches(
    model: Model | Community,
    shape: Any,
    first: int,
    count: int | None,
    seed: Seed | None,
    options: Mapping[str, Any],
) -> tuple[Batches, range]:
    resources = Resources(**among(options, ResourceOptions))
    first = whole_number("first", first, least=0)
    span = range(first, first + checked_realisations(count, first))
    settings = checked_settings(model, shape, **among(options, SamplerOptions))
    require_a_start_each(settings, len(span))
    if settings.term and (first % (size := settings.problem.together) or len(span) % size):
        raise InputError(
            f"A term is given whole communities, so realisations and first must be multiples of "
            f"the {size:,} species."
        )
    drawn = checked_seed(seed)
    backend = resources.open(settings)
    size = choose_batch_size(backend, settings, resources.batch_size, len(span))
    warn_about_scales(settings)
    if seed is None:
        warnings.warn(
            f"No seed was given; seed={drawn} repeats this.", LatticeWarning, stacklevel=3
        )
    return Batches(backend, settings, drawn, size, first), span
