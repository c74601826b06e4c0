"""The `jax` backend: sampling and estimators under `jit`, on whichever device JAX has."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import jax
import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import (
    HELD_MAP_BYTES,
    UNCHECKED_GPU_STEPS,
    Backend,
    Memory,
    Normals,
    OutputInstruments,
    PlanSampler,
    Resampler,
    Rows,
    Stepper,
)
from lattice_gpu.backends.jax.drawing import Tiling
from lattice_gpu.backends.jax.program import sample
from lattice_gpu.backends.jax.stepping import JaxStepper
from lattice_gpu.backends.jax.summary import JaxInstruments, device_sums, rows_by_field, sum_columns
from lattice_gpu.backends.jax.tables import box_for, table_bytes, tabulate
from lattice_gpu.errors import BackendError, InputError
from lattice_gpu.estimators.summary import FieldSummary, Measurement, first_classes
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.sampling.chain import draw_normals
from lattice_gpu.sampling.species import by_field
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stepping.schedule import Schedule
from lattice_gpu.sampling.stepping.transfers import Resampling, resample
from lattice_gpu.sampling.streams import Key

# A small tile stays in a CPU's cache, and a loop costs it nothing.
CPU_TILING = Tiling(sites=8192)
# A GPU waits for the host at each turn of a loop. These retries settle all but one tile in 20,000.
GPU_TILING = Tiling(sites=2**20, retries=((16, 1), (256, 7)))
_TILE_BYTES_A_SITE = 128

_resample = jax.jit(partial(resample, jax.numpy), static_argnums=1)
_normals = jax.jit(partial(draw_normals, jax.numpy), static_argnums=(1, 2, 3))


def devices() -> list[str]:
    try:
        return [
            f"{device.platform}:{i} {device.device_kind}" for i, device in enumerate(jax.devices())
        ]
    except RuntimeError as error:
        raise BackendError(f"JAX has no device that works ({error}).") from error


def device_of(array: Array) -> int | None:
    """Give the number of the device that holds an array, or None if the array is not JAX's."""
    if not isinstance(array, jax.Array):
        return None
    held = array.devices()
    return next((index for index, device in enumerate(jax.devices()) if device in held), None)


def key_words(seed: object) -> NDArray[np.uint32] | None:
    """Give the bits of one key, as `jax.random.key` or `jax.random.PRNGKey` makes it."""
    if not isinstance(seed, jax.Array):
        return None
    is_typed = jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key)
    words = np.asarray(jax.random.key_data(seed) if is_typed else seed)
    if words.dtype != np.uint32 or words.shape[-1:] not in ((2,), (4,)):
        return None
    if words.ndim > 1:
        raise InputError(
            "seed holds several JAX keys. Give one: each realisation has its own bits."
        )
    return words


class JaxBackend(Backend):
    name = "jax"
    xp = jax.numpy

    def __init__(self, device: int) -> None:
        self._device = jax.devices()[device]
        self.device = devices()[device]
        self._on_cpu = on_cpu = self._device.platform == "cpu"
        self._tiling = CPU_TILING if on_cpu else GPU_TILING
        self.ample_cells = 2**20 if on_cpu else 2**26
        self.busy_cells = 0 if on_cpu else 2**24
        self.held_map_bytes = 0 if on_cpu else HELD_MAP_BYTES
        self.unchecked_steps = 1 if on_cpu else UNCHECKED_GPU_STEPS

    def sampler(self, plan: Plan, key: Key, dtype: str, batch_size: int) -> PlanSampler:
        tables = jax.device_put(tabulate(plan, dtype), self._device)
        program = partial(
            sample,
            box=box_for(plan),
            shape=plan.shape,
            batch_size=batch_size,
            tiling=self._tiling,
        )
        factors = plan.species.sweep_factors().astype(dtype)[:, : 2 + len(plan.shape)]

        def sample_batch(first: int, count: int) -> Array:
            own = by_field(np, factors, first, batch_size)
            # Waiting here makes a lack of memory show in the batch that caused it.
            return program(tables, own, key, np.uint32(first), np.uint32(count)).block_until_ready()

        return sample_batch

    def stepper(self, schedule: Schedule, key: Key, dtype: str) -> Stepper:
        return JaxStepper(schedule, key, dtype, self._tiling)

    def normals(self, key: Key, dtype: str) -> Normals:
        return lambda count, sites, address: _normals(
            list(key), dtype, count, sites, np.array(address, np.uint32)
        )

    def resampler(self, resampling: Resampling, dtype: str) -> Resampler:
        sizes, sources, weights = resampling
        taps = jax.device_put((sources.astype(np.int32), weights.astype(dtype)), self._device)
        return lambda states: _resample(states, sizes, *taps)

    def instruments(self, wanted: Measurement, dtype: str) -> OutputInstruments:
        return JaxInstruments(wanted, dtype)

    def column_summer(self, dtype: str) -> Callable[[Array], Array]:
        return sum_columns

    def measure(
        self, sampler: PlanSampler, batch: range, wanted: Measurement, keep: int
    ) -> tuple[Sums, Array]:
        fields = sampler(batch.start, len(batch))
        sums = device_sums(wanted.summary, self._on_cpu, fields, wanted.mean, len(batch))
        return first_classes(sums, wanted.class_count), fields

    def sampled_rows(
        self, sampler: PlanSampler, batch: range, wanted: Measurement, keep: int
    ) -> tuple[dict[str, Array], Array]:
        fields = sampler(batch.start, len(batch))
        own = wanted.immigration(range(batch.start, batch.start + len(fields)))
        rows = rows_by_field(wanted.summary, self._on_cpu, fields, wanted.mean, own)
        rows = {name: values[: len(batch)] for name, values in rows.items()}
        return first_classes(rows, wanted.class_count), fields

    def rows(self, fields: Array, wanted: Measurement) -> Rows:
        rows = rows_by_field(wanted.summary, self._on_cpu, fields, wanted.mean)
        return first_classes(jax.device_get(rows), wanted.class_count)

    def memory_needed(self, plan: Plan, dtype: str, summary: FieldSummary | None) -> Memory:
        fixed = table_bytes(plan) + _TILE_BYTES_A_SITE * self._tiling.sites
        return super().memory_needed(plan, dtype, summary) + Memory(fixed, 0)

    def free_memory(self) -> int:
        stats = self._device.memory_stats()
        if not stats or "bytes_limit" not in stats:
            return super().free_memory()
        return stats["bytes_limit"] - stats["bytes_in_use"]

    @contextmanager
    def scope(self) -> Iterator[None]:
        # These settings last only for this block, on this thread.
        with (
            jax.enable_x64(True),
            jax.default_device(self._device),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.debug_nans(False),
        ):
            try:
                yield
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" in str(error):
                    raise MemoryError(str(error)) from error
                raise

    def keeps(self, dtype: str) -> bool:
        return jax.dtypes.canonicalize_dtype(dtype) == dtype
