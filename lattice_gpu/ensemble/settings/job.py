"""One ensemble's work: what is sampled, and what is measured on it."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lattice_gpu.ensemble.execution.observing import Observe
from lattice_gpu.ensemble.settings.checking import Settings, require_a_start_each
from lattice_gpu.errors import InputError
from lattice_gpu.estimators.classes import CLASS_COUNT, CLASSES_PER_OCTAVE
from lattice_gpu.estimators.summary import FieldSummary, Measurement, summary_for
from lattice_gpu.machine import available_memory, format_bytes
from theory.abundance import octaves_needed

SNAPSHOTS = 3
# Sums are added into new arrays, and a file is built in memory.
_COPIES_OF_MAPS = 3


@dataclass(frozen=True, eq=False)
class Job:
    settings: Settings
    seed: int
    radii: tuple[float, ...]
    keep_fields: bool = False
    observe: Observe | None = None

    @property
    def summary(self) -> FieldSummary:
        cells = tuple(radius / self.settings.spacing for radius in self.radii)
        evolution = self.settings.evolution
        uneven = bool(evolution and not evolution.is_settled)
        return summary_for(self.settings.shape, cells, self.settings.periodic, uneven)

    @property
    def class_count(self) -> int:
        """Abundance classes enough for the far tail of the widest disc."""
        model, evolution = self.settings.model, self.settings.evolution
        radius = max(self.radii, default=0) + self.settings.spacing
        octaves = octaves_needed(model, radius)
        if evolution and evolution.values is not None and self.radii:
            start, sites = evolution.values, self.summary.discs.sites[-1]
            time = min(evolution.times[-1] or math.inf, 1 / evolution.domain.mu_range[0])
            most = min(start.max() * sites, start.sum(axis=1).max())
            most += evolution.domain.cells.supply.max() * sites * time
            octaves = max(octaves, math.ceil(math.log2(64 + 2 * most + 40 * model.sigma**2 * time)))
        return min(CLASSES_PER_OCTAVE * octaves, CLASS_COUNT)

    @property
    def measurement(self) -> Measurement:
        return Measurement(self.summary, self.settings.cell_mean, self.class_count)

    @property
    def field_bytes(self) -> int:
        return math.prod(self.settings.output_shape) * np.dtype(self.settings.dtype).itemsize

    @property
    def map_bytes(self) -> int:
        """The maps of a result, and their sums."""
        if (evolution := self.settings.evolution) is None:
            return 0
        living = min(evolution.domain.size, math.prod(evolution.shape)) * len(evolution.times)
        maps, sums = (10, 6) if self.settings.landscape else (6, 3)
        return 8 * maps * math.prod(self.settings.output_shape) + 16 * sums * living

    def require_room(self, realisations: int) -> None:
        require_a_start_each(self.settings, realisations)
        if (needed := _COPIES_OF_MAPS * self.map_bytes) > (free := available_memory()):
            raise InputError(
                f"The maps of this result need about {format_bytes(needed)} of memory, and "
                f"{format_bytes(free)} is free. Ask for fewer times or a coarser spacing, or use "
                "iter_batches."
            )

    def arguments(self) -> dict[str, Any]:
        """The arguments of `simulate` that decide the result, with the model's in its place."""
        settings = self.settings
        own = {"seed": self.seed, "radii": self.radii}
        return {**asdict(settings.model), "shape": settings.shape, **settings.options, **own}
