"""Checking an ESRI ASCII grid. GDAL would read a word as 0, and pass over values that are spare."""

import re
from pathlib import Path

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files.grids import require_memory_for

_HEADING = re.compile(
    rb"\s*(ncols|nrows|[xy]ll\w+|cellsize|d[xy]|nodata\w*)\s+(\S+)", re.IGNORECASE
)
_AGAIN = "Export it again, or as a GeoTIFF."


def as_standard(content: Path, path: Path) -> bytes:
    """Give the checked grid in plain ASCII, with points for decimal commas. Errors name `path`."""
    from lattice_gpu.tables.delimited import plain_text  # pandas is slow to import

    require_memory_for(30 * content.stat().st_size, path)
    text = plain_text(content.read_bytes(), []).replace(b",", b".").rstrip(b"\x1a \r\n")
    heading, end = {}, 0
    while found := _HEADING.match(text, end):
        heading[found[1].lower()], end = found[2], found.end()
    try:
        np.array(list(heading.values()), np.float64)
        count = np.array(text[end:].split(), np.float64).size
        expected = int(heading[b"ncols"]) * int(heading[b"nrows"])
    except (ValueError, KeyError) as error:
        raise InputError(f"'{path}' is not a whole ESRI ASCII grid ({error}). {_AGAIN}") from error
    if count != expected:
        raise InputError(
            f"'{path}' has {count:,} values, and its ncols and nrows call for {expected:,}. "
            f"{_AGAIN}"
        )
    lines = [b"%s %s\n" % pair for pair in heading.items()]
    return b"".join([*lines, text[end:].lstrip(), b"\n"])
