"""Running a schedule with step.cu."""

from collections.abc import Sequence
from functools import cache, lru_cache, partial

import cupy
import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.cuda.launching import Kernels, upload
from lattice_gpu.sampling.species import by_field
from lattice_gpu.sampling.stepping.schedule import Pass, Schedule, turns
from lattice_gpu.sampling.streams import Key

# Substeps between looks at which fields have died out. A look stays on the device.
_TURNS_A_LOOK = 64


class CudaStepper:
    def __init__(self, schedule: Schedule, key: Key, dtype: str) -> None:
        self._schedule, domain, kernels = schedule, schedule.domain, Kernels(dtype)
        self._draws_poisson = schedule.draws_poisson().astype(np.int32)
        factors = upload(schedule.species.step_factors(), dtype)
        # A batch comes back for each of its intervals.
        self._factors_of = lru_cache(maxsize=1)(partial(by_field, cupy, factors))
        tables = (
            upload(schedule.rules(), dtype),
            upload(schedule.flows(), dtype),
            upload(domain.sites, np.uint32),
            upload(domain.near, np.uint32),
            *(upload(one, dtype) for one in schedule.cell_tables(dtype)),
            upload(key, np.uint32),
            np.int32(domain.quality is not None),
            np.int32(schedule.logistic),
            np.int32(schedule.skips_empty),
            np.int32(len(domain.shape)),
            domain.size,
        )
        self._advance = [
            kernels.bind_drawing("take_step", low, high, *tables) for low, high in schedule.groups
        ]

    def __call__(self, states: Array, passes: Sequence[Pass], first: int) -> Array:
        states, count = cupy.ascontiguousarray(states), states.shape[0]
        factors = peaks = self._factors_of(first, count)
        for turn, (substep, number) in enumerate(turns(passes)):
            if self._schedule.skips_empty and turn % _TURNS_A_LOOK == 0:
                peaks = cupy.max(states, axis=1)
            advance = self._advance[self._schedule.substeps[substep].group]
            address = np.uint32(first), np.uint32(number)
            which = np.int64(substep), self._draws_poisson[substep]
            advance(count, states, factors, peaks, *which, *address)
        return states


class CudaNormals:
    def __init__(self, key: Key, dtype: str) -> None:
        self._dtype, words = dtype, upload(key, np.uint32)
        self._launch_for = cache(lambda sites: Kernels(dtype).bind("draw_normals", sites, words))

    def __call__(self, count: int, sites: int, address: tuple[int, int, int]) -> Array:
        values = cupy.empty((count, sites), self._dtype)
        self._launch_for(sites)(count, values, *map(np.uint32, address))
        return values
