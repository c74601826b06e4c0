"""Opening a census file of any kind. The content decides the kind, not the name."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import pandas as pd

from lattice_gpu.errors import InputError
from lattice_gpu.tables import limits
from lattice_gpu.tables.delimited import read_delimited

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_R_MARKS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0", b"A\n2\n", b"A\n3\n")
_TOO_LARGE = "Keep one plot and one census."


def read_tables(path: Path, notes: list[str]) -> tuple[dict[str, pd.DataFrame], bool]:
    """The file's tables by name, and whether their columns already have names."""
    data = _contents(path)
    if data.startswith(_R_MARKS):
        return _read_r(data, path), True
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(data, path), False
    return {path.name: read_delimited(data, notes)}, False


def _contents(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"There is no file '{path}'. Check the path.")
    limits.require_within("bytes", path.stat().st_size, limits.FILE_BYTES, _TOO_LARGE)
    data = path.read_bytes()
    for mark, module in _COMPRESSED.items():
        if data.startswith(mark):
            try:
                # Measured first, so that a small file cannot fill the memory.
                with module.open(io.BytesIO(data)) as stream:
                    size = stream.seek(limits.FILE_BYTES + 1)
                limits.require_within("bytes or more", size, limits.FILE_BYTES, _TOO_LARGE)
                return module.decompress(data)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise _damaged(path, error) from error
    return data


def _read_r(data: bytes, path: Path) -> dict[str, pd.DataFrame]:
    import rdata

    try:
        with warnings.catch_warnings():
            # It warns of R classes, such as tibbles and dates, that it reads as their base types.
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_data(data, extension=".rda" if data[:1] == b"R" else ".rds")
            content = rdata.conversion.convert(parsed, default_encoding="utf-8")
    except Exception as error:
        raise _damaged(path, error) from error
    objects = content if isinstance(content, dict) else {path.stem: content}
    return {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}


def _read_workbook(data: bytes, path: Path) -> dict[str, pd.DataFrame]:
    import python_calamine

    try:
        if data.startswith(b"PK"):
            _require_small_workbook(zipfile.ZipFile(io.BytesIO(data)))
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        return {
            name: pd.DataFrame(book.get_sheet_by_name(name).to_python(False), dtype=object)
            for name in book.sheet_names
        }
    except (python_calamine.CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise _damaged(path, error) from error


def _require_small_workbook(archive: zipfile.ZipFile) -> None:
    size = sum(member.file_size for member in archive.infolist())
    limits.require_within("bytes", size, limits.FILE_BYTES, _TOO_LARGE)
    for name in archive.namelist():
        with archive.open(name) as member:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
        if corner:
            width = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
            remedy = "Clear the stray cells far from the table."
            limits.require_within("cells", width * int(corner[2]), limits.TABLE_CELLS // 5, remedy)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"'{path}' is damaged or of a kind that cannot be read "
        f"({str(error)[:200] or repr(error)}). Copy it again, or save the table as CSV."
    )
