"""Letting one process at a time write a result."""

import errno
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from lattice_gpu.errors import InputError
from lattice_gpu.storage.files import prepare_folder

# What Lustre, NFS and others answer when they are mounted without locks. The last is the kernel's
# own ENOTSUPP, which some let through.
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524)


@contextmanager
def sole_writer(folder: Path, output: Path) -> Iterator[None]:
    """Hold a lock in `folder`, and at the end remove the folder if it holds nothing else.

    Where there is flock, the system lets go if this process dies.
    """
    prepare_folder(folder)
    path, native = folder / "lock", _has_flock(folder)
    lock = filelock.FileLock(path) if native else filelock.SoftFileLock(path)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        if native:
            raise InputError(
                f"Another process is writing '{output}'. Wait for it, or choose another `out`."
            ) from None
        raise InputError(
            f"'{output}' is marked as being written, by a run that is still going or one that was "
            "killed. This file system has no flock, so there is no telling which. Make sure that "
            "no such run is alive, on any machine. Then remove the mark and repeat your command, "
            f"which goes on from the saved work: rm {shlex.quote(str(path.absolute()))}"
        ) from None
    try:
        yield
    finally:
        # Once it is released the lock may be another's, so it is removed while it is held.
        # Windows refuses that, but it also refuses to remove a lock that another holds.
        is_stuck = not _removed_if_alone(path)
        lock.release()
        if is_stuck:
            _removed_if_alone(path)


def _removed_if_alone(lock: Path) -> bool:
    """Remove a folder that holds at most its lock. Give False if the system refuses."""
    try:
        if set(lock.parent.iterdir()) <= {lock}:
            lock.unlink(missing_ok=True)
            lock.parent.rmdir()
    except OSError as error:
        return not isinstance(error, PermissionError)
    return True


def _has_flock(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            return False
    return True
