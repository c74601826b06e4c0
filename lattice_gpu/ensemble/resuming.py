"""A run's output on disk: taking up what is there, refusing what differs, and finishing it."""

import errno
import json
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lattice_gpu.ensemble.job import Job
from lattice_gpu.ensemble.results import identity_of
from lattice_gpu.errors import InputError
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.machine import format_bytes
from lattice_gpu.options import SamplerOptions, defaults
from lattice_gpu.storage import formats
from lattice_gpu.storage.files import OVERWRITE_REMEDY, prepare_file
from lattice_gpu.storage.journal import Journal
from lattice_gpu.storage.locks import sole_writer
from lattice_gpu.storage.migrations import upgraded
from lattice_gpu.storage.netcdf import load, parts_folder, piece_from, save
from lattice_gpu.storage.pieces import Piece
from lattice_gpu.storage.tally import Tally

_BLOCK_BYTES = 2**26


class Output:
    """Use `open_output`."""

    def __init__(self, path: Path, force: bool) -> None:
        self.path, self._force = path, force
        self.journal = Journal(parts_folder(path))
        self.finished: xr.Dataset | None = None
        self._identity: dict[str, Any] = {}

    def take_up(
        self, job: Job, backend: str, realisations: int, any_seed: bool
    ) -> tuple[Job, Tally]:
        """Count the work already done. With `any_seed`, the job takes on the stored seed."""
        self._identity, self._any_seed = identity_of(job, backend), any_seed
        tally = Tally()
        self.journal.sweep_up(self.path)
        if self.path.exists() and not self._force:
            try:
                self.finished = load(self.path)
                upgraded(self.finished.attrs, self.path, formats.ENSEMBLE)
                whole = piece_from(self.finished, self.path)
            except InputError as error:
                raise InputError(f"{error} {OVERWRITE_REMEDY}") from error
            self._accept(json.loads(self.finished.attrs["identity"]), whole, realisations)
            tally.add(whole)
        for path in self.journal.files():
            if stored := self.journal.read(path):
                if self._accept(*stored, realisations) and not tally.overlaps(stored[1].span):
                    tally.add(stored[1])
                else:
                    path.unlink()
        job = replace(job, seed=self._identity["seed"])
        if job.keep_fields and tally.done < realisations:
            # The pieces and the final file exist side by side for a moment.
            self._require_disk(job, 2 * realisations - tally.done)
        return job, tally

    def add(self, piece: Piece) -> None:
        self.journal.add(piece, self._identity)

    def flush(self) -> None:
        self.journal.flush(self._identity)

    def finish(self, job: Job, result: xr.Dataset, sums: Sums) -> xr.Dataset:
        count = result.attrs["realisations"]
        if self.finished is None or self.finished.attrs["realisations"] < count:
            if job.keep_fields:
                self.flush()
                self._require_disk(job, count)
            save(result, self.path, sums, self._fields() if job.keep_fields else None)
        self.journal.clear()
        return load(self.path) if job.keep_fields else result

    def _accept(self, stored: dict[str, Any], piece: Piece, realisations: int) -> bool:
        # An option that did not exist yet was at its default.
        stored = defaults(SamplerOptions) | stored
        wanted = self._identity | ({"seed": stored["seed"]} if self._any_seed else {})
        changed = [name for name in wanted if stored.get(name) != wanted[name]]
        # The plan follows from the rest, so it is news only when nothing else differs.
        differences = [
            f"{name} is {stored.get(name)} there and {wanted[name]} here"
            for name in changed
            if name != "plan" or changed == ["plan"]
        ]
        if piece.span.stop > realisations:
            differences.append(f"it has {piece.span.stop} realisations, more than {realisations}")
        if differences and not self._force:
            raise InputError(
                f"'{self.path}' holds a different run: {'; '.join(differences)}. {OVERWRITE_REMEDY}"
            )
        if not differences:
            self._identity, self._any_seed = wanted, False
        return not differences

    def _fields(self) -> Iterator[tuple[int, NDArray[Any]]]:
        if self.finished is not None:
            earlier = self.finished["fields"]
            step = max(_BLOCK_BYTES // earlier[0].nbytes, 1)
            for start in range(0, len(earlier), step):
                yield start, earlier[start : start + step].to_numpy()
            self.finished.close()
        for path in self.journal.files():
            if (stored := self.journal.read(path)) is None:
                raise InputError(
                    f"A piece of '{self.path}' was damaged. Run the same command again."
                )
            yield stored[1].span.start, stored[1].rows["fields"]

    def _require_disk(self, job: Job, fields: int) -> None:
        needed = fields * math.prod(job.settings.shape) * np.dtype(job.settings.dtype).itemsize
        if needed > (free := shutil.disk_usage(self.path.parent).free):
            raise InputError(
                f"Keeping the fields needs {format_bytes(needed)} of disk, and "
                f"{format_bytes(free)} "
                f"is free beside '{self.path}'. Free some, or leave out keep_fields."
            )


@contextmanager
def open_output(path: Path, force: bool) -> Iterator[Output]:
    if path.suffix.lower() in (".csv", ".txt", ".json", ".npy", ".npz", ".png", ".pdf", ".zarr"):
        raise InputError(f"The result is a NetCDF file: end '{path}' in .nc.")
    prepare_file(path)
    output = Output(path, force)
    try:
        with sole_writer(parts_folder(path), path):
            try:
                yield output
            finally:
                try:
                    output.flush()
                finally:
                    output.journal.remove_if_empty()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(
            error.errno,
            f"There is no room left to write '{path}'. What was saved is safe: free some disk "
            "space and run the same command again.",
        ) from error
