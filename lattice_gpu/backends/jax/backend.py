"""The `jax` backend: sampling and estimators under `jit`, on whichever device JAX has."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array, ArrayLibrary
from lattice_gpu.backends.base import Backend, Reducer, Rows, Sampler
from lattice_gpu.backends.jax import program as jax_program
from lattice_gpu.errors import BackendError
from lattice_gpu.sampling.plan import Plan

_LIBRARY = ArrayLibrary(jnp, jnp.fft)


def devices() -> list[str]:
    try:
        return [
            f"{device.platform}:{i} {device.device_kind}" for i, device in enumerate(jax.devices())
        ]
    except RuntimeError as error:
        raise BackendError(f"JAX has no device that works ({error}).") from error


class JaxBackend(Backend):
    name = "jax"
    library = _LIBRARY

    def __init__(self, device: int) -> None:
        self._device = jax.devices()[device]
        self.device = devices()[device]
        self._on_cpu = on_cpu = self._device.platform == "cpu"
        # A small tile stays in a CPU's cache and has fewer stragglers to draw again.
        self._tile = 4096 if on_cpu else 2**20
        self.ample_cells = 2**20 if on_cpu else 2**26

    def sampler(self, plan: Plan, key: NDArray[np.uint32], dtype: str, batch_size: int) -> Sampler:
        tables = jax.device_put(jax_program.tabulate(plan, dtype), self._device)
        program = partial(
            jax_program.sample,
            box=jax_program.box_for(plan),
            shape=plan.shape,
            batch_size=batch_size,
            tile=self._tile,
        )
        # Waiting here makes a lack of memory show in the batch that caused it.
        return lambda first, count: program(
            tables, key, np.uint32(first), np.uint32(count)
        ).block_until_ready()

    def reduce(self, reducer: Reducer, fields: Array, mean: float) -> Rows:
        return jax.device_get(_reduce(reducer, self._on_cpu, fields, mean))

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


@partial(jax.jit, static_argnums=(0, 1))
def _reduce(reducer: Reducer, one_by_one: bool, fields: Array, mean: Array) -> dict[str, Array]:
    if not one_by_one:
        return reducer(fields, mean, _LIBRARY)
    # On a CPU one field at a time is no slower, and its sums cannot depend on the batch size.
    rows = jax.lax.map(lambda field: reducer(field[None], mean, _LIBRARY), fields)
    return {name: values[:, 0] for name, values in rows.items()}
