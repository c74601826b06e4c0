"""The cores and memory that this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from lattice_gpu.errors import InputError

_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# In cgroup v2 and v1: the limit's file, and the statistics of what the system cannot reclaim.
_MEMORY_FILES = {
    "memory.max": ("anon", "shmem"),
    "memory.limit_in_bytes": ("total_rss", "total_shmem"),
}
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def available_cores() -> int:
    """Count the cores that this process may run on, or a container's or job's quota if less."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for folder in _control_groups("cpu"):
        for names in _QUOTA_FILES:
            # No quota is "max" in v2, and -1 in v1.
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    cores = min(cores, math.ceil(quota / period))
    return cores


def available_memory() -> int:
    """Give the free bytes, or what is left of a limit on the process or on its control group."""
    free = min([psutil.virtual_memory().available, *_left_of_process_limits()])
    for folder in _control_groups("memory"):
        for name, statistics in _MEMORY_FILES.items():
            with suppress(OSError, ValueError):
                limit = int((folder / name).read_text())
                free = min(free, limit - _memory_in_use(folder, statistics))
    return max(free, 0)


def require_memory(needed: float, subject: str, remedy: str) -> None:
    if needed > (free := available_memory()):
        raise InputError(
            f"{subject} about {format_bytes(needed)} of memory, and {format_bytes(free)} is free. "
            f"{remedy}"
        )


def _left_of_process_limits() -> Iterator[int]:
    """Yield what is left under `ulimit -v` and `ulimit -d`, where the system enforces them."""
    process = psutil.Process()
    for name, statistic in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name):
            limit, _ = process.rlimit(getattr(psutil, name))
            if limit != psutil.RLIM_INFINITY:
                yield limit - getattr(process.memory_info(), statistic)


def _memory_in_use(folder: Path, statistics: tuple[str, ...]) -> int:
    """Give the bytes that a whole group uses, since other workers count against the same limit."""
    try:
        lines = map(str.split, (folder / "memory.stat").read_text().splitlines())
        return sum(int(value) for name, value in lines if name in statistics)
    except OSError:
        return psutil.Process().memory_info().rss


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield this process's groups and all above them. A container may have only the topmost."""
    try:
        lines = _MEMBERSHIPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        # Version 2 names no controller.
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                yield _GROUPS / (controller if controllers else "") / folder


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
