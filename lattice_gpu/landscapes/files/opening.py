"""Opening a map of any kind. The content decides the kind, unless it has no mark of its own."""

import gzip
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files import archives, arrays, gdal_rasters
from lattice_gpu.landscapes.files.grids import NETCDF_MARKS, NPY_MARK, first_bytes, open_netcdf
from lattice_gpu.landscapes.files.labelled import from_labelled
from lattice_gpu.landscapes.files.polygons import Layer, has_polygons, open_layer
from lattice_gpu.landscapes.files.raster import Choice, Raster
from lattice_gpu.landscapes.files.side_files import MapFile

# Kinds are named as GDAL's drivers are.
_BY_MARK: dict[str, bytes | tuple[bytes, ...]] = {
    "GTiff": gdal_rasters.TIFF_MARKS,
    "HFA": gdal_rasters.ERDAS_MARK,
    "GPKG": b"SQLite format 3\0",
    "ESRI Shapefile": b"\0\0\x27\x0a",
    "PNG": b"\x89PNG",
    "netCDF": NETCDF_MARKS,
    "npy": NPY_MARK,
}
_BY_TEXT: dict[str, bytes | tuple[bytes, ...]] = {
    "AAIGrid": (b"ncols", b"nrows", b"xll", b"yll", b"cellsize"),
    "RRASTER": (b"[general]", b"[georeference]"),
    "GeoJSON": b"{",
}
_RAW_SUFFIXES = (".bil", ".bip", ".bsq", ".flt")
# A part of a map, and the suffix of the file to give in its place.
_PARTS = {".gri": ".grd", ".rdc": ".rst", ".hdr": ".bil", ".shx": ".shp", ".dbf": ".shp"}
_WITH_POLYGONS = ("GPKG", "ESRI Shapefile", "GeoJSON")


@contextmanager
def open_map(path: Path, choice: Choice) -> Iterator[Raster | Layer]:
    """Open a map as a raster or a layer of polygons, which can be read only in this context."""
    start = first_bytes(path)
    with tempfile.TemporaryDirectory() as scratch:
        file = MapFile(path, path, (path, path.resolve()), Path(scratch))
        if start.startswith(archives.GZIP_MARK):
            file = archives.gunzipped(file)
        elif start.startswith(archives.ZIP_MARK):
            file, layer = archives.unzipped(file, choice.layer)
            choice = choice._replace(layer=layer)
        kind = _kind_of(file, first_bytes(file.content))
        is_layer = kind in _WITH_POLYGONS and (kind != "GPKG" or has_polygons(file))
        if choice.column is not None and not is_layer:
            raise InputError(f"'{path}' holds cells, which have no column. Leave out --column.")
        if choice.layer is not None and not (kind == "netCDF" or (is_layer and kind == "GPKG")):
            raise InputError(f"'{path}' has no layers to choose from. Leave out --layer.")
        if is_layer:
            yield open_layer(file, kind, choice)
        elif kind == "netCDF":
            with open_netcdf(file.content, mask_and_scale=False) as opened:
                yield from_labelled(opened, file.path, choice)
        elif kind == "PNG":
            yield gdal_rasters.with_place_beside(arrays.from_picture(file, choice.band), file)
        elif kind in ("npy", "text"):
            yield (arrays.from_npy if kind == "npy" else arrays.from_text)(file, choice.band)
        else:
            with gdal_rasters.through_gdal(file, kind, choice.band) as raster:
                yield raster


def map_kind(path: Path) -> str:
    """Name a file's kind of map without unpacking it, or give "text" if it may be no map."""
    start, file = first_bytes(path), MapFile(path, path, (path, path.resolve()), Path())
    # A damaged archive is left to whoever reads it.
    with suppress(OSError, EOFError, zlib.error, zipfile.BadZipFile):
        if start.startswith(archives.ZIP_MARK):
            with zipfile.ZipFile(path) as archive:
                has_table = archives.members_of(archive, (".csv", ".tsv", ".xlsx", ".rds"))
                has_map = archives.members_of(archive, archives.MAP_SUFFIXES)
            return "zip" if has_map and not has_table else "text"
        if start.startswith(archives.GZIP_MARK):
            with gzip.open(path) as stream:
                start = stream.read(len(start))
            file = replace(file, namesakes=(path.with_suffix(""),))
    return _kind_of(file, start) if path.suffix.lower() not in _PARTS else "text"


def is_gis_map(path: Path) -> bool:
    """Say whether the file is a map for a GIS, and not a plain array whose first axis is x."""
    return map_kind(path) not in ("npy", "netCDF", "text")


def _kind_of(file: MapFile, start: bytes) -> str:
    suffix = file.namesakes[0].suffix.lower()
    if suffix in _PARTS:
        raise InputError(f"'{file.path}' is one part of a map. Give its {_PARTS[suffix]} file.")
    if suffix == ".rst" and not start.startswith(gdal_rasters.TIFF_MARKS):
        return "RST"
    marked = [kind for kind, marks in _BY_MARK.items() if start.startswith(marks)]
    header = file.beside(".hdr") or file.beside(".hdr", after_name=True)
    # Whatever the encoding of the text.
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    worded = [kind for kind, marks in _BY_TEXT.items() if text.startswith(marks)]
    if not marked and (suffix in _RAW_SUFFIXES or (header and suffix in ("", ".img", ".dat"))):
        return "ENVI" if first_bytes(file.required(".hdr")).startswith(b"ENVI") else "EHdr"
    return [*marked, *worded, "text"][0]
