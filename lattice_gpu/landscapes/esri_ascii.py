"""Checking an ESRI ASCII grid. GDAL would read a word as 0, and pass over values that are spare."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.tables.grids import require_memory_for

_HEADING = re.compile(
    rb"\s*(ncols|nrows|[xy]ll\w+|cellsize|d[xy]|nodata\w*)\s+(\S+)", re.IGNORECASE
)
_AGAIN = "Export it again, or as a GeoTIFF."


@contextmanager
def as_standard(path: Path) -> Iterator[Path]:
    """A copy with points for decimal commas, no mark at its start, and its .prj beside it."""
    require_memory_for(30 * path.stat().st_size, path)
    text = path.read_bytes().removeprefix(b"\xef\xbb\xbf").replace(b",", b".").rstrip(b"\x1a \r\n")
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
    with tempfile.TemporaryDirectory() as folder:
        lines = [b"%s %s\n" % pair for pair in heading.items()]
        (copy := Path(folder, "map.asc")).write_bytes(
            b"".join([*lines, text[end:].lstrip(), b"\n"])
        )
        for system in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
            if system.is_file():
                shutil.copyfile(system, copy.with_suffix(".prj"))
        yield copy
