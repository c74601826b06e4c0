"""Opening a census file of any kind. The content decides the kind, not the name."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from lattice_gpu.errors import InputError
from lattice_gpu.tables import foreign, limits, workbooks
from lattice_gpu.tables.delimited import read_delimited
from lattice_gpu.tables.parquet import read_parquet
from lattice_gpu.tables.sheets import Sheet

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_R_MARKS = (
    *(
        b"RD%c%c" % (form, version) + end
        for form in b"XAB"
        for version in b"23"
        for end in (b"\n", b"\r\n")
    ),
    *(b"X\n\0\0", b"B\n\2\0", b"B\n\3\0", b"A\n2\n", b"A\n3\n", b"A\r\n2\r\n", b"A\r\n3\r\n"),
)
_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_MOST_MEMBERS = 100
_UNPACKING_ERRORS = (
    OSError, EOFError, ValueError, OverflowError, zlib.error, lzma.LZMAError, zipfile.BadZipFile,
)  # fmt: skip


def read_sheets(path: Path, fewest_columns: int) -> dict[str, Sheet]:
    """Read the file's tables, by name."""
    if path.is_dir():
        raise InputError(f"'{path}' is a folder. Give the file in it that holds the table.")
    if not path.is_file():
        raise InputError(f"There is no file '{path}'. Check the path.")
    limits.require_within("bytes", path.stat().st_size, limits.FILE_BYTES, limits.TOO_LARGE)
    return _sheets(path.read_bytes(), path.name, fewest_columns, in_archive=False)


def _sheets(data: bytes, name: str, fewest_columns: int, in_archive: bool) -> dict[str, Sheet]:
    data = _unpacked(data, name)
    if data.startswith(_R_MARKS):
        from lattice_gpu.tables.r_tables import read_r  # slow to import

        return read_r(data, name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return workbooks.read_workbook(data, name)
    if data.startswith(b"PAR1\x15"):
        return {name: read_parquet(data, name)}
    if data.startswith(_ZIP_MARKS):
        with unpacking(name, "a zip file or a spreadsheet"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            size = sum(member.file_size for member in archive.infolist())
            limits.require_within("bytes", size, limits.FILE_BYTES, limits.TOO_LARGE)
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise foreign.locked(name)
            if is_workbook := workbooks.is_workbook(archive):
                workbooks.require_small_sheets(archive)
        if is_workbook:
            return workbooks.read_workbook(data, name)
        if in_archive:
            raise InputError(f"'{name}' is an archive within an archive. Unpack it.")
        return _members(archive, name, fewest_columns)
    foreign.refuse_by_start(data, name)
    notes: list[str] = []
    return {name: Sheet(read_delimited(data, notes, fewest_columns), False, notes=notes)}


def _unpacked(data: bytes, name: str) -> bytes:
    for mark, module in _COMPRESSED.items():
        if data.startswith(mark):
            with unpacking(name, "a compressed file"):
                # Measured first, so that a small file cannot fill the memory.
                with module.open(io.BytesIO(data)) as stream:
                    size = stream.seek(limits.FILE_BYTES + 1)
                limits.require_within("bytes or more", size, limits.FILE_BYTES, limits.TOO_LARGE)
                return module.decompress(data)
    return data


def _members(archive: zipfile.ZipFile, name: str, fewest_columns: int) -> dict[str, Sheet]:
    """Read the tables in an archive. Its other files are named in a note and passed over."""
    members = [
        member
        for member in archive.namelist()
        if not member.endswith("/") and not PurePosixPath(member).name.startswith(".")
    ]
    if not any(member.lower().endswith((".csv", ".tsv")) for member in members):
        foreign.refuse_by_members(members, name)
    limits.require_within("files", len(members), _MOST_MEMBERS, "Unpack it, and give one.")
    sheets, faults = {}, {}
    for member in members:
        with unpacking(name, "a zip file"):
            data = archive.read(member)
        try:
            found = _sheets(data, member, fewest_columns, in_archive=True)
        except InputError as error:
            faults[member] = f"In '{member}': {error}"
            continue
        for title, sheet in found.items():
            sheets[member if len(found) == 1 else f"{member}/{title}"] = sheet
    if not sheets:
        raise InputError(" ".join([f"'{name}' holds no table.", *list(faults.values())[:3]]))
    unread = [f"Not read as tables: {', '.join(map(repr, faults))}."] if faults else []
    return {key: replace(one, notes=one.notes + unread) for key, one in sheets.items()}


@contextmanager
def unpacking(name: str, kind: str) -> Iterator[None]:
    try:
        with foreign.reporting_damage(name, kind, *_UNPACKING_ERRORS):
            yield
    except NotImplementedError as error:
        raise InputError(f"'{name}' is packed in a way that is not read. Unpack it.") from error
