"""Letting one process at a time write a result."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from lattice_gpu.errors import InputError
from lattice_gpu.storage.files import prepare_folder


@contextmanager
def sole_writer(folder: Path, output: Path) -> Iterator[None]:
    """Hold a lock in `folder`. The system lets go of it if this process is killed."""
    prepare_folder(folder)
    lock = filelock.FileLock(folder / "lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"Another process is writing '{output}'. Wait for it, or choose another `out`."
        ) from None
    try:
        yield
    finally:
        lock.release()
