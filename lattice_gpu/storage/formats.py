"""The header that says what a stored file is, and which version."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lattice_gpu.errors import InputError
from lattice_gpu.version import __version__

FORMAT_VERSION = 1


def file_header(kind: str) -> dict[str, Any]:
    return {"format": kind, "format_version": FORMAT_VERSION, "lattice_gpu_version": __version__}


def check_header(header: Mapping[Any, Any], path: Path, kinds: tuple[str, ...]) -> None:
    if header.get("format") not in kinds or "format_version" not in header:
        raise InputError(f"'{path}' is not a {' or '.join(kinds)}. Give a file that is one.")
    if header["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"'{path}' has format version {header['format_version']}, and this release reads "
            f"version {FORMAT_VERSION}. Upgrade lattice-gpu."
        )
