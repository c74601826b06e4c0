"""The fields themselves, for users who do their own analysis."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Unpack

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.ensemble.batches import Batches, Resources, choose_batch_size
from lattice_gpu.ensemble.settings import (
    Settings,
    checked_realisations,
    checked_seed,
    checked_settings,
    warn_about_scales,
)
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.machine import available_memory, format_bytes
from lattice_gpu.options import (
    ResourceOptions,
    RunOptions,
    SamplerOptions,
    among,
    require_known,
    takes_options,
)
from lattice_gpu.progress import progress_bar
from theory import Model


@takes_options(RunOptions)
def sample_fields(
    model: Model,
    shape: int | Sequence[int],
    realisations: int,
    seed: int | None = None,
    *,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> NDArray[np.floating]:
    """Independent stationary fields of individuals per cell, as (realisations, *shape).

    On one backend and machine, field i depends only on the seed, the model and the settings
    from `spacing` to `dtype`. It is realisation i of `simulate`.

    Args:
        model: A `theory.Model`.
        shape: Cells along each axis.
        realisations: How many fields to sample.
        seed: If None, one is drawn and reported in a warning, since an array cannot record it.
        progress: Whether to show a bar. By default, only on a terminal.
    """
    require_known(sample_fields, options)
    resources = Resources(**among(options, ResourceOptions))
    realisations = checked_realisations(realisations)
    settings = checked_settings(model, shape, **among(options, SamplerOptions))
    needed = realisations * math.prod(settings.shape) * np.dtype(settings.dtype).itemsize
    if needed > (free := available_memory()):
        raise InputError(
            f"{realisations} fields need {format_bytes(needed)} of memory, and "
            f"{format_bytes(free)} is free. Ask for fewer, or use iter_batches or simulate."
        )
    batches = _batches(settings, resources, realisations, seed)
    fields = np.empty((realisations, *settings.shape), settings.dtype)

    def store(batch: range, values: Array) -> int:
        nonlocal fields
        on_host = batches.backend.to_host(values)
        if len(batch) == len(on_host) == realisations and on_host.flags.carray:
            fields = on_host  # one batch is the whole answer, so it need not be copied
        else:
            fields[batch.start : batch.stop] = on_host[: len(batch)]
        return len(batch)

    with closing(batches), progress_bar(progress, "Realisations", realisations) as advance:
        for count in batches.map(store, [range(realisations)]):
            advance(count)
    return fields


@takes_options(RunOptions)
def iter_batches(
    model: Model,
    shape: int | Sequence[int],
    realisations: int,
    seed: int | None = None,
    *,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> Iterator[Array]:
    """The fields of `sample_fields`, with its arguments, in order and a batch at a time.

    Each batch is the backend's own kind of array, and stays on its device.

    Args:
        model: A `theory.Model`.
        shape: Cells along each axis.
        realisations: How many fields to sample.
        seed: If None, one is drawn and reported in a warning, since an array cannot record it.
        progress: Whether to show a bar. By default, only on a terminal.
    """
    require_known(iter_batches, options)
    resources = Resources(**among(options, ResourceOptions))
    realisations = checked_realisations(realisations)
    checked = checked_settings(model, shape, **among(options, SamplerOptions))
    batches = _batches(checked, resources, realisations, seed)
    if not batches.backend.keeps(checked.dtype):
        raise InputError(
            "JAX would cut these float64 fields to float32 as soon as you used them. Iterate "
            "inside `with jax.enable_x64(True):`, or pass your function to simulate as `observe`."
        )

    def generate() -> Iterator[Array]:
        with closing(batches), progress_bar(progress, "Realisations", realisations) as advance:
            for fields in batches.map(lambda batch, all: all[: len(batch)], [range(realisations)]):
                yield fields
                advance(fields.shape[0])

    return generate()


def _batches(
    settings: Settings, resources: Resources, realisations: int, seed: int | None
) -> Batches:
    drawn = checked_seed(seed)
    backend = resources.open(settings)
    size = choose_batch_size(backend, settings, resources.batch_size, realisations)
    warn_about_scales(settings)
    if seed is None:
        warnings.warn(
            f"No seed was given; seed={drawn} repeats this.", LatticeWarning, stacklevel=3
        )
    return Batches(backend, settings, drawn, size)
