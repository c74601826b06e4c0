"""One ensemble's work: what is sampled, and what is measured on it."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol

import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend, Memory
from lattice_gpu.backends.meter import Measured, Meter
from lattice_gpu.backends.sampler import Sampler
from lattice_gpu.ensemble.settings.checking import Settings, require_a_start_each
from lattice_gpu.estimators.maps import maps_for, pooled_maps_for
from lattice_gpu.estimators.summary import FieldSummary, Measurement
from lattice_gpu.landscapes.stored import Place
from lattice_gpu.machine import require_memory
from lattice_gpu.storage.identity import Run

type Observe = Callable[[Array], Array | Mapping[str, Array]]

SNAPSHOTS = 3
# Sums are added into new arrays, and a file is built in memory.
_COPIES_OF_MAPS = 3


class Measures(Protocol):
    def measure(self, sampler: Sampler, batch: range, keep: int) -> Measured: ...


@dataclass(frozen=True, eq=False)
class Job:
    snapshots: ClassVar[int] = SNAPSHOTS

    settings: Settings
    seed: int
    radii: tuple[float, ...]
    keep_fields: bool = False
    observe: Observe | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the job without its measurement, whose tables a worker makes again."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return partial(type(self), **values), ()

    @property
    def summary(self) -> FieldSummary:
        return self.settings.summary(self.radii)

    @cached_property
    def measurement(self) -> Measurement:
        problem, scheme = self.settings.problem, self.settings.scheme
        summary, maps = self.summary, None
        if not problem.is_linear:
            maps = pooled_maps_for(problem, summary)
        elif not problem.is_snapshot:
            immigrants = replace(scheme, problem=problem.immigrants())
            parts = immigrants.means() if problem.community else None
            maps = maps_for(problem, summary, scheme.means(), parts)
        classes = self.settings.class_count(self.radii)
        mean = math.nan if problem.lack_of_stationary_law else problem.domain.cell_mean
        return Measurement(summary, mean, classes, maps, scheme.plan.species)

    def meter(self, backend: Backend) -> Measures:
        return Meter(backend, self.measurement, self.settings.dtype)

    @property
    def meter_memory(self) -> Memory | None:
        """Give what a meter needs that has no `summary`."""
        return None

    @property
    def field_bytes(self) -> int:
        cells = math.prod(self.settings.problem.output_shape)
        return cells * np.dtype(self.settings.dtype).itemsize

    @property
    def map_bytes(self) -> int:
        """Count the bytes of a result's maps, and of their sums."""
        if (problem := self.settings.problem).is_snapshot:
            return 0
        living = problem.measured_cells * len(problem.output_times)
        maps, sums = (10, 6) if problem.mapped else (6, 3)
        return 8 * maps * math.prod(problem.output_shape) + 16 * sums * living

    @property
    def species_bytes(self) -> int:
        """Count the bytes of a community's sums by species, apart from those of small maps."""
        if (problem := self.settings.problem).community is None:
            return 0
        fragments = problem.domain.fragments.max() + 1 if problem.mapped else 0
        columns = self.summary.pairs.count + 3 * int(fragments)
        columns += len(self.radii) * self.settings.class_count(self.radii)
        return 16 * len(problem.community) * len(problem.output_times) * columns

    def require_room(self, realisations: int) -> None:
        require_a_start_each(self.settings, realisations)
        remedy = "Ask for fewer times or a coarser spacing, or use iter_batches."
        require_memory(_COPIES_OF_MAPS * self.map_bytes, "The maps of this result need", remedy)
        remedy = "Ask for fewer times or radii, or use iter_batches."
        require_memory(_COPIES_OF_MAPS * self.species_bytes, "The species' sums need", remedy)

    def arguments(self) -> dict[str, Any]:
        """List the arguments of `simulate` that decide the result, with the model's rates."""
        settings = self.settings
        own = {"seed": self.seed, "radii": self.radii}
        return {**settings.model_record, "shape": settings.shape, **settings.options, **own}

    def identity(self, backend: str) -> dict[str, Any]:
        """Give what two runs must share for one to continue the other."""
        scheme, observe = self.settings.scheme, self.observe is not None
        identity = {"backend": backend, "keep_fields": self.keep_fields, "observe": observe}
        identity["plan"] = scheme.plan.describe()
        steps = [one.describe() for one in scheme.stepped]
        if scheme.problem.is_clearing and not scheme.plan.levels:
            identity["plan"] = steps.pop(0)
        if steps:
            identity["steps"] = [passes for epoch in steps for passes in epoch]
        return json.loads(json.dumps(self.arguments() | identity | self.settings.known_record))

    def run(self, backend: str, realisations: int, any_seed: bool = False) -> Run:
        """Describe what a stored run must match in order to go on as this one."""
        return Run(self.identity(backend), realisations, any_seed, self.place)

    @property
    def place(self) -> Place:
        return Place.of(self.settings.landscape, self.settings.spacing)
