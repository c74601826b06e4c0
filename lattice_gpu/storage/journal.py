"""Finished pieces of a run, kept in a folder beside its output until the run is whole."""

import hashlib
import io
import json
import time
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lattice_gpu.errors import LatticeWarning
from lattice_gpu.storage import formats
from lattice_gpu.storage.files import UNFINISHED_SUFFIX, atomic_path
from lattice_gpu.storage.migrations import upgraded
from lattice_gpu.storage.pieces import Piece, join_adjacent

# Seconds between saves: a twentieth of the time so far, within these bounds.
_SOONEST, _LATEST = 0.5, 60.0
_SHARE_OF_RUN = 0.02
_PENDING_BYTES = 2**26


def seconds_to_next_save(seconds_so_far: float) -> float:
    return min(max(seconds_so_far / 20, _SOONEST), _LATEST)


class Journal:
    """A run's saved pieces. Each file names its realisations and checksum, and holds the settings.

    So every piece stands alone: damage to one loses no other, and no index can go stale.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pending: list[Piece] = []
        self._began = time.monotonic()
        self._due = self._began + _SOONEST

    def files(self) -> list[Path]:
        return sorted(self._folder.glob("*.npz"))

    def headers(self) -> Iterator[dict[str, Any]]:
        """Yield each piece's header, leaving damaged pieces for `read` to report."""
        for path in self.files():
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                    header = json.loads(archive["header"].item())
            except OSError, EOFError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile:
                continue
            yield upgraded(header, path, formats.PIECE)

    def read(self, path: Path) -> tuple[dict[str, Any], Piece] | None:
        """Give the settings that a piece was made with and the piece, or None if it is damaged."""
        data = path.read_bytes()
        if not path.stem.endswith(_digest(data)):
            warnings.warn(f"'{path}' is damaged; computing it again.", LatticeWarning, stacklevel=2)
            path.unlink()
            return None
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            header = upgraded(json.loads(archive["header"].item()), path, formats.PIECE)
            sums, rows = (
                {name[5:]: archive[name] for name in archive.files if name.startswith(prefix)}
                for prefix in ("sums.", "rows.")
            )
        return header["identity"], Piece(range(*header["span"]), sums, rows)

    def add(self, piece: Piece, identity: dict[str, Any]) -> None:
        self._pending.append(piece)
        held = sum(rows.nbytes for piece in self._pending for rows in piece.rows.values())
        if time.monotonic() >= self._due or held >= _PENDING_BYTES or piece.span.start == 0:
            self.flush(identity)

    def flush(self, identity: dict[str, Any]) -> None:
        started = time.monotonic()
        pending, self._pending = self._pending, []
        for piece in join_adjacent(pending):
            self._write(piece, identity)
        now = time.monotonic()
        pause = seconds_to_next_save(now - self._began)
        self._due = now + max(pause, (now - started) / _SHARE_OF_RUN)

    def sweep_up(self, output: Path) -> None:
        """Remove what a killed run was in the middle of writing."""
        for path in (*self._folder.iterdir(), *output.parent.iterdir()):
            ours = path.parent == self._folder or path.name.rsplit(".", 2)[0] == f".{output.name}"
            if ours and path.suffix == UNFINISHED_SUFFIX:
                path.unlink()

    def clear(self) -> None:
        self._pending = []
        for path in self.files():
            path.unlink()

    def _write(self, piece: Piece, identity: dict[str, Any]) -> None:
        span = [piece.span.start, piece.span.stop]
        arrays: dict[str, Any] = {
            "header": json.dumps({**formats.PIECE.header(), "span": span, "identity": identity}),
            **{f"sums.{name}": values for name, values in piece.sums.items()},
            **{f"rows.{name}": values for name, values in piece.rows.items()},
        }
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        data = buffer.getvalue()
        name = f"{span[0]:010d}-{span[1]:010d}-{_digest(data)}.npz"
        with atomic_path(self._folder / name) as scratch:
            scratch.write_bytes(data)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
