"""Writing files so that a crash never leaves half of one, and no result is lost."""

import json
import os
import re
import secrets
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from lattice_gpu.errors import InputError
from lattice_gpu.storage.formats import FORMATS
from lattice_gpu.storage.migrations import upgraded

if TYPE_CHECKING:
    import pandas as pd

UNFINISHED_SUFFIX = ".unfinished"
OVERWRITE_REMEDY = "Choose another `out`, or overwrite it with --force (force=True)."


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Give a scratch path to write to. It becomes `path` only if the block succeeds."""
    writer = f"{os.getpid()}-{secrets.token_hex(4)}"
    scratch = path.with_name(f".{path.name}.{writer}{UNFINISHED_SUFFIX}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            _remove_side_files(path)
        scratch.replace(path)
        _sync_folder(path.parent)
    finally:
        scratch.unlink(missing_ok=True)


def write_files(
    contents: Mapping[Path, bytes], *, force: bool, outdated: Sequence[Path] = ()
) -> list[Path]:
    """Write all of the files or, if one would replace something different, none of them.

    `outdated` are the other files of the result that is replaced. They are removed.
    """
    for path, data in contents.items():
        prepare_file(path)
        if not force and path.exists() and not _holds(path, data):
            raise InputError(f"'{path}' already holds something different. {OVERWRITE_REMEDY}")
    for path in (*contents, *outdated):
        remove_scratch_of(path)
    # Every file is written before any is renamed, so a kill seldom leaves two results mixed.
    with ExitStack() as renames:
        for path, data in contents.items():
            if not (path.exists() and path.read_bytes() == data):
                renames.enter_context(atomic_path(path)).write_bytes(data)
        for path in outdated:
            _remove_side_files(path)
            path.unlink(missing_ok=True)
    return list(contents)


def remove_scratch_of(path: Path) -> None:
    """Remove what a killed process left half written for `path`."""
    pattern = re.compile(rf"\.{re.escape(path.name)}\.(?:(\d+)-)?[0-9a-f]{{8}}{UNFINISHED_SUFFIX}")
    for other in path.parent.glob(f".*{UNFINISHED_SUFFIX}"):
        if found := pattern.fullmatch(other.name):
            # In a container, each process may have the same number.
            writer = int(found[1] or os.getpid())
            if writer == os.getpid() or not psutil.pid_exists(writer):
                other.unlink(missing_ok=True)


def _remove_side_files(path: Path) -> None:
    """Remove a GIS's overviews, mask and statistics, which it would show for the new file."""
    for suffix in (".ovr", ".msk", ".aux.xml", ".ovr.aux.xml"):
        path.with_name(path.name + suffix).unlink(missing_ok=True)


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


def json_bytes(content: Mapping[Any, Any]) -> bytes:
    return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()


def with_nulls(content: Mapping[str, Any]) -> dict[str, Any]:
    """Give the content as JSON would hold it, with None for each NaN or infinity."""
    return json.loads(json.dumps(content), parse_constant=lambda _: None)


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Write a table as CSV. Text that a spreadsheet would run as a formula gets a leading quote."""

    def as_text(cell: object) -> object:
        runs = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if runs else cell

    words = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{name: words[name].map(as_text) for name in words})
    # With CRLF line ends, the writer quotes a cell that holds either character.
    return safe.to_csv(index=False, lineterminator="\r\n").encode()


def _holds(path: Path, data: bytes) -> bool:
    """Say whether the file has this content, even if another release wrote it."""
    stored = path.read_bytes()
    if stored == data:
        return True
    if path.suffix != ".json":
        return False
    try:
        before, now = (upgraded(json.loads(text), path, *FORMATS) for text in (stored, data))
    except ValueError, AttributeError, RecursionError:
        return False
    any_release = {"lattice_gpu_version": None}
    if json.loads(stored)["format_version"] < now["format_version"]:
        # Nothing is lost if a later version only adds to it.
        now = {key: now.get(key) for key in before}
    return before | any_release == now | any_release


def _sync_folder(folder: Path) -> None:
    # Windows and some network file systems cannot sync a folder; the rename is atomic anyway.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
