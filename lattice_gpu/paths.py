"""Paths as people type them."""

import atexit
import os
from contextlib import suppress
from pathlib import Path

from lattice_gpu.errors import InputError

type PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    """Give a path with ~ as the home folder, unless it names a file in a folder called ~."""
    literal = Path(path)
    expanded = Path(os.path.expanduser(literal))  # noqa: PTH111 (pathlib's raises on ~name.nc)

    def is_used(place: Path) -> bool:
        return place.exists() or Path(f"{place}.parts").exists()

    is_literal = expanded != literal and is_used(literal) and not is_used(expanded)
    return literal if is_literal else expanded


def file_path(path: PathLike) -> Path:
    """Check the path of a file to write, before `Path` drops any slash that marks a folder."""
    if (text := os.fspath(path)).endswith(("/", os.sep)):
        raise InputError(f"'{text}' names a folder, and `out` is a file. Add a file's name to it.")
    return user_path(path)


def give_cupy_a_cache() -> None:
    """Give CuPy a cache that it can write, or xarray's import of it through Dask would fail."""
    if "CUPY_CACHE_DIR" in os.environ:
        return
    cache = Path(os.path.expanduser("~/.cupy/kernel_cache"))  # noqa: PTH111
    nearest = next(one for one in (cache, *cache.parents) if os.path.exists(one))  # noqa: PTH110
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        import shutil
        import tempfile

        with suppress(OSError):
            folder = os.environ["CUPY_CACHE_DIR"] = tempfile.mkdtemp(prefix="cupy-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
