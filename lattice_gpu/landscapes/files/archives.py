"""A map that is zipped or gzipped."""

import gzip
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files.raster import layer_among
from lattice_gpu.landscapes.files.side_files import MapFile
from lattice_gpu.machine import format_bytes

GZIP_MARK, ZIP_MARK = b"\x1f\x8b", b"PK\x03\x04"
MAP_SUFFIXES = (
    ".tif", ".tiff", ".asc", ".img", ".grd", ".rst", ".bil", ".bip", ".bsq", ".flt", ".nc", ".shp",
    ".gpkg", ".geojson",
)  # fmt: skip
# These are as often a picture or a document that comes with a map.
_LESS_SURE = ((".png", ".npy"), (".json",), (".txt", ".csv"))
_BLOCK = 2**22


def members_of(archive: zipfile.ZipFile, suffixes: tuple[str, ...]) -> list[str]:
    paths = ((name, PurePosixPath(name)) for name in archive.namelist())
    return [name for name, one in paths if one.suffix.lower() in suffixes and one.name[0] != "."]


def gunzipped(file: MapFile) -> MapFile:
    from lattice_gpu.tables.file_kinds import unpacking

    with unpacking(str(file.path), "a compressed file"), gzip.open(file.content) as stream:
        content = _copied(stream, file.scratch / "unpacked", file.path)
    names = tuple(
        one.with_suffix("") if one.suffix.lower() == ".gz" else one for one in file.namesakes
    )
    return replace(file, content=content, namesakes=names)


def unzipped(file: MapFile, layer: str | None) -> tuple[MapFile, str | None]:
    """Unpack a zip's one map and its side files. Also give `layer`, unless it chose the map."""
    from lattice_gpu.tables.file_kinds import unpacking

    with unpacking(str(file.path), "a zip file"), zipfile.ZipFile(file.content) as archive:
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError(f"'{file.path}' is protected by a password. Unpack it yourself.")
        by_kind = (members_of(archive, suffixes) for suffixes in (MAP_SUFFIXES, *_LESS_SURE))
        maps = next(filter(None, by_kind), list[str]())
        named = [one for one in archive.namelist() if layer in (one, PurePosixPath(one).name)]
        named = named or [one for one in maps if layer == PurePosixPath(one).stem]
        if len(named) == 1:
            maps, layer = named, None
        wanted = layer if len(maps) > 1 else None
        chosen = PurePosixPath(layer_among(maps, wanted, file.path, "maps"))
        (folder := file.scratch / "unpacked").mkdir()
        for name in archive.namelist():
            member = PurePosixPath(name)
            belongs = member.name.startswith(f"{chosen.stem}.") or member.suffix.lower() == ".ref"
            # Only its last name is used, so no member can be written anywhere else.
            if belongs and member.parent == chosen.parent and not name.endswith("/"):
                with archive.open(name) as stream:
                    _copied(stream, folder / Path(member.name).name, file.path)
    content = folder / Path(chosen.name).name
    return replace(file, path=file.path / chosen.name, content=content, namesakes=(content,)), layer


def _copied(stream: IO[bytes] | gzip.GzipFile, target: Path, shown: Path) -> Path:
    room = shutil.disk_usage(target.parent).free // 2
    with target.open("wb") as copy:
        while block := stream.read(_BLOCK):
            if copy.tell() > room:
                raise InputError(
                    f"'{shown}' unpacks to over {format_bytes(room)}, which is half the free "
                    "scratch space. Unpack it yourself."
                )
            copy.write(block)
    return target
