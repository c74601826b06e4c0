"""A run's output on disk: taking up what is there, refusing what differs, and finishing it."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from lattice_gpu.errors import InputError
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.machine import format_bytes
from lattice_gpu.storage.contents import Contents
from lattice_gpu.storage.files import OVERWRITE_REMEDY, prepare_file
from lattice_gpu.storage.identity import Run
from lattice_gpu.storage.journal import Journal
from lattice_gpu.storage.locks import sole_writer
from lattice_gpu.storage.netcdf import parts_folder, save_result, stored_fields, stored_piece
from lattice_gpu.storage.pieces import Piece
from lattice_gpu.storage.tally import Tally

_BLOCK_BYTES = 2**26


class Overwrite(Enum):
    """Which finished result may be replaced."""

    NONE = auto()
    DIFFERENT = auto()
    ANY = auto()


class Output:
    """A run's file and its saved pieces, as `open_output` gives them.

    `field_bytes` is the size of a field if all are kept, or else 0.
    """

    def __init__(self, path: Path, run: Run, overwrite: Overwrite, field_bytes: int) -> None:
        self.path, self.run = path, run
        self.journal = Journal(parts_folder(path))
        # Realisations in the finished result that this run goes on from.
        self._finished = 0
        self._overwrite, self._field_bytes = overwrite, field_bytes

    def take_up(self) -> Tally:
        """Count the work already done. That settles the seed of `run`, if it had none."""
        tally = Tally()
        self.journal.sweep_up(self.path)
        if (whole := self._open_finished()) is not None:
            tally.add(whole)
        for path in self.journal.files():
            if stored := self.journal.read(path):
                identity, piece = stored
                if self._accept(Run(identity, piece.span.stop)) and not tally.overlaps(piece.span):
                    tally.add(piece)
                else:
                    path.unlink()
        if tally.done < self.run.realisations:
            # The pieces and the final file exist side by side for a moment.
            self._require_disk(2 * self.run.realisations - tally.done)
        return tally

    def add(self, piece: Piece) -> None:
        self.journal.add(piece, self.run.identity)

    def flush(self) -> None:
        self.journal.flush(self.run.identity)

    def finish(self, result: Contents, sums: Sums) -> None:
        count = self.run.realisations
        if self._finished < count:
            if self._field_bytes:
                self.flush()
                self._require_disk(count)
            save_result(result, self.path, sums, self._fields() if self._field_bytes else None)
        self.journal.clear()

    def _open_finished(self) -> Piece | None:
        if self._overwrite is Overwrite.ANY or not self.path.exists():
            return None
        try:
            stored = Run.of_result(self.path)
            whole = stored_piece(self.path, stored.realisations)
        except InputError as error:
            if self._overwrite is Overwrite.DIFFERENT:
                return None
            raise InputError(f"{error} {OVERWRITE_REMEDY}") from error
        if not self._accept(stored):
            return None
        self._finished = stored.realisations
        return whole

    def _accept(self, stored: Run) -> bool:
        if self._overwrite is not Overwrite.NONE and self.run.differences(stored):
            return False
        self.run.require_same(stored, self.path)
        self.run = self.run.continuing(stored)
        return True

    def _fields(self) -> Iterator[tuple[int, NDArray[Any]]]:
        if self._finished:
            try:
                yield from stored_fields(self.path, _BLOCK_BYTES)
            except InputError as error:
                raise InputError(f"{error} {OVERWRITE_REMEDY}") from error
        for path in self.journal.files():
            if (stored := self.journal.read(path)) is None:
                raise InputError(
                    f"A piece of '{self.path}' was damaged. Run the same command again."
                )
            yield stored[1].span.start, stored[1].rows["fields"]

    def _require_disk(self, fields: int) -> None:
        needed = fields * self._field_bytes
        if needed > (free := shutil.disk_usage(self.path.parent).free):
            raise InputError(
                f"Keeping the fields needs {format_bytes(needed)} of disk, and only "
                f"{format_bytes(free)} is free beside '{self.path}'. Free some, or leave out "
                "keep_fields."
            )


@contextmanager
def open_output(path: Path, run: Run, overwrite: Overwrite, field_bytes: int) -> Iterator[Output]:
    if path.suffix.lower() in (".csv", ".txt", ".json", ".npy", ".npz", ".png", ".pdf", ".zarr"):
        raise InputError(f"The result is a NetCDF file: end '{path}' in .nc.")
    prepare_file(path)
    output = Output(path, run, overwrite, field_bytes)
    try:
        with sole_writer(parts_folder(path), path):
            try:
                yield output
            finally:
                output.flush()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(
            error.errno,
            f"There is no room left to write '{path}'. What was saved is safe: free some disk "
            "space and run the same command again.",
        ) from error
