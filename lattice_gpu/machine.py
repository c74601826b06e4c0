"""The cores and memory that this process may use."""

import os
from contextlib import suppress
from pathlib import Path

import psutil


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def available_memory() -> int:
    """Free bytes, or the limit set on a container or a cluster job if that is less."""
    free = psutil.virtual_memory().available
    with suppress(OSError, IndexError):
        group = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                limit = int(Path("/sys/fs/cgroup", folder, "memory.max").read_text())
                free = min(free, limit - psutil.Process().memory_info().rss)
    return max(free, 0)


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
