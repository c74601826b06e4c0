"""One ensemble's work, and the pieces that it is done in."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend
from lattice_gpu.ensemble.batches import Batches, Resources, choose_batch_size
from lattice_gpu.ensemble.settings import Settings
from lattice_gpu.errors import InputError
from lattice_gpu.estimators.classes import CLASS_COUNT, CLASSES_PER_OCTAVE
from lattice_gpu.estimators.summary import FieldSummary, summary_for
from lattice_gpu.estimators.sums import sum_rows
from lattice_gpu.storage.pieces import Piece
from theory.abundance import octaves_needed

SNAPSHOTS = 3


@dataclass(frozen=True)
class Job:
    settings: Settings
    seed: int
    radii: tuple[float, ...]
    keep_fields: bool = False
    observe: Callable[[Array], Array] | None = None

    @property
    def summary(self) -> FieldSummary:
        cells = tuple(radius / self.settings.spacing for radius in self.radii)
        return summary_for(self.settings.shape, cells, self.settings.periodic)

    @property
    def class_count(self) -> int:
        """Abundance classes enough for the far tail of the widest disc."""
        radius = max(self.radii, default=0) + self.settings.spacing
        return min(CLASSES_PER_OCTAVE * octaves_needed(self.settings.model, radius), CLASS_COUNT)

    @property
    def field_bytes(self) -> int:
        return math.prod(self.settings.shape) * np.dtype(self.settings.dtype).itemsize

    def arguments(self) -> dict[str, Any]:
        """The arguments of `simulate` that decide the result, with the model's in its place."""
        settings = dict(vars(self.settings))
        del settings["plan"]
        model = asdict(settings.pop("model"))
        return {**model, **settings, "seed": self.seed, "radii": self.radii}


class LocalRunner:
    """Does a job's work in this process."""

    def __init__(self, settings: Settings, resources: Resources) -> None:
        self._backend = resources.open(settings)
        self._wanted = resources.batch_size
        self.backend, self.device = self._backend.name, self._backend.device

    def batch_size(self, job: Job, realisations: int) -> int:
        footprint = job.summary.footprint
        return choose_batch_size(self._backend, job.settings, self._wanted, realisations, footprint)

    def pieces(self, job: Job, spans: Iterable[range], batch_size: int) -> Iterator[Piece]:
        batches = Batches(self._backend, job.settings, job.seed, batch_size)
        return batches.map(partial(_reduce_batch, job, self._backend), spans)


def _reduce_batch(job: Job, backend: Backend, batch: range, fields: Array) -> Piece:
    count = len(batch)
    measured = backend.reduce(job.summary, fields, job.settings.cell_mean)
    measured = {name: values[:count] for name, values in measured.items()}
    products = {}
    if job.radii:
        measured["classes"] = measured["classes"][..., : job.class_count].astype(np.float64)
        # The SAR and the sRSA are ratios to presence in the widest disc.
        widest = measured["presence"][:, -1:]
        products["presence_cross"] = measured["presence"] * widest
        products["classes_cross"] = measured["classes"] * widest[..., None]
    products |= {f"{name}_square": values * values for name, values in measured.items()}
    sums = sum_rows(measured | products)

    rows = {}
    if job.keep_fields:
        rows["fields"] = backend.to_host(fields)[:count].copy()
    if batch.start < SNAPSHOTS:
        first_few = backend.to_host(fields[:SNAPSHOTS])
        rows["snapshots"] = first_few[: min(SNAPSHOTS - batch.start, count)].copy()
    if job.observe is not None:
        rows["observed"] = _observe(job.observe, backend, fields[:count])
    return Piece(batch, sums, rows)


def _observe(function: Callable[[Array], Array], backend: Backend, fields: Array) -> NDArray[Any]:
    values = np.array(backend.to_host(function(fields)))
    if values.shape[:1] != fields.shape[:1] or values.dtype.kind not in "biuf":
        raise InputError(
            f"`observe` gave {values.dtype} values of shape {values.shape} for {fields.shape[0]} "
            "fields. Return an array of real numbers with one row for each field."
        )
    return values
