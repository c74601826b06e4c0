"""Writing files so that a crash leaves either the old one or the new one, never half of either."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lattice_gpu.errors import InputError

UNFINISHED_SUFFIX = ".unfinished"


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Give a scratch path to write to. It becomes `path` only if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}{UNFINISHED_SUFFIX}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
        _sync_folder(path.parent)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def prepare_folder(folder: Path) -> None:
    """Create an output folder, and refuse now if files cannot be written in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"Cannot write in the folder '{folder}' ({reason}). Choose another place for `out`."
        ) from error


def prepare_file(path: Path) -> None:
    """Refuse now if `path` could not be written later."""
    prepare_folder(path.parent)
    if path.is_dir():
        raise InputError(f"'{path}' is a folder. Give `out` the name of a file.")


def spreadsheet_text(text: str) -> str:
    """Quote text that a spreadsheet would run as a formula when it opens a CSV file."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _sync_folder(folder: Path) -> None:
    # Windows and some network file systems cannot sync a folder; the rename is atomic anyway.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
