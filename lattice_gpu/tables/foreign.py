"""Kinds of file that are not read, so that each is named for what it is."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from lattice_gpu.errors import InputError

_UNPACK = "Unpack it, and give the table inside."
_NO_TABLE = "It holds no table that can be read. Get the data as CSV or as a spreadsheet."
_COPY_OUT = "Copy the table into a spreadsheet, and save that."
_FROM_GIS = "In QGIS, export the layer as CSV, with GEOMETRY set to AS_XY."
_AS_CSV = "save the table as CSV"
_FROM_PANDAS = "Load it with the program that wrote it, and save the table as CSV."

Kind = tuple[str, str]
_WORD: Kind = ("a word processor's document", _COPY_OUT)
_SLIDES: Kind = ("a presentation", _COPY_OUT)
_SHAPEFILE: Kind = ("a shapefile", _FROM_GIS)
_KML: Kind = ("a Google Earth or GPS file", _FROM_GIS)
_LOCKED: Kind = ("protected by a password", "Save a copy that has none.")
_NUMPY: Kind = ("a NumPy array", "Load it in Python, and give read_census a DataFrame.")

# Patterns for a file's first bytes.
_BY_START: dict[bytes, Kind] = {
    rb"%PDF-": ("a PDF", _NO_TABLE),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II[*+]\x00|MM\x00[*+]": ("an image or a raster", _NO_TABLE),
    rb"\{\\rtf": _WORD,
    rb"SQLite format 3\x00": (
        "an SQLite database or a GeoPackage",
        "Export the table as CSV, with QGIS or DB Browser for SQLite.",
    ),
    rb"....Standard (Jet|ACE) DB": ("an Access database", "In Access, export the table as text."),
    rb"\x00\x00\x27\x0a": _SHAPEFILE,
    rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]...\x00": (
        "a dBase table",
        "Open it in LibreOffice or Excel, and save it as CSV.",
    ),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "In MATLAB, save the table with writetable."),
    rb"\x89HDF|CDF[\x01\x02\x05]": (
        "an HDF5 or NetCDF file",
        "Open it with xarray or h5py, and give read_census a DataFrame.",
    ),
    rb"\$FL[23]": ("an SPSS file", "In SPSS, use File, Export, CSV Data."),
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00": (
        "a Stata file",
        "In Stata, use export delimited.",
    ),
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", "In SAS, use PROC EXPORT."),
    rb"ARROW1\x00|FEA1\x00": ("a Feather or Arrow file", _FROM_PANDAS),
    rb"\x93NUMPY": _NUMPY,
    rb"\x80[\x02-\x05]": ("a Python pickle, which is never safe to open", _FROM_PANDAS),
    rb"LASF.{0,4}\x00": ("a lidar point cloud", _NO_TABLE),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb".{257}ustar[\x00 ]": ("a tar archive", _UNPACK),
    rb"version https://git-lfs": (
        "a Git LFS pointer, and not the data",
        "Run `git lfs pull` where it came from, or download the raw file.",
    ),
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|table)": (
        "a web page",
        "If it was a download, fetch the raw file. Or open it in a spreadsheet, and save as CSV.",
    ),
    rb"(\xef\xbb\xbf)?\s*<\?xml.{0,400}<(kml|gpx)": _KML,
    rb"(\xef\xbb\xbf)?\s*<\?xml": ("an XML file", "Open it in a spreadsheet, and save as CSV."),
    rb'\s*\{.{0,400}"(FeatureCollection|features)"': ("a GeoJSON file", _FROM_GIS),
    rb'(\xef\xbb\xbf)?[\s\[]*\{\s*"[^"]*"\s*:': (
        "a JSON file",
        "Load it with pandas.read_json, and give read_census the DataFrame.",
    ),
}
# Patterns for the names in a zip file.
_BY_MEMBER: dict[str, Kind] = {
    r"word/document\.xml": _WORD,
    r"ppt/presentation\.xml": _SLIDES,
    r"content\.xml": ("an OpenDocument file that is not a spreadsheet", _COPY_OUT),
    r"Index/.*\.iwa": ("an Apple Numbers or Pages file", "There, use File, Export To, CSV."),
    r"(?i).*\.shp": _SHAPEFILE,
    r"(?i).*\.kml": _KML,
    r".*\.npy": _NUMPY,
}
# The streams in an old Office file.
_BY_STREAM: dict[str, Kind] = {
    "EncryptedPackage": _LOCKED,
    "WordDocument": _WORD,
    "PowerPoint Document": _SLIDES,
}


def _refusal(name: str, kind: Kind) -> InputError:
    return InputError(f"'{name}' is {kind[0]}. {kind[1]}")


def refuse_by_start(data: bytes, name: str) -> None:
    for pattern, kind in _BY_START.items():
        if re.match(pattern, data[:1024], re.DOTALL):
            raise _refusal(name, kind)


def refuse_by_members(members: Sequence[str], name: str) -> None:
    for pattern, kind in _BY_MEMBER.items():
        if any(re.fullmatch(pattern, member) for member in members):
            raise _refusal(name, kind)


def refuse_by_streams(data: bytes, name: str) -> None:
    for stream, kind in _BY_STREAM.items():
        if stream.encode("utf-16-le") in data:
            raise _refusal(name, kind)


def locked(name: str) -> InputError:
    return _refusal(name, _LOCKED)


def damaged(name: str | Path, kind: str, error: BaseException, remedy: str = _AS_CSV) -> InputError:
    return InputError(
        f"'{name}' starts like {kind}, but is damaged or cut short "
        f"({str(error)[:200] or repr(error)}). Copy it again, or {remedy}."
    )


@contextmanager
def reporting_damage(
    name: str | Path, kind: str, *faults: type[Exception], remedy: str = _AS_CSV
) -> Iterator[None]:
    """Turn any of the `faults` into an InputError which says that the file is damaged."""
    try:
        yield
    except InputError:
        raise
    except faults as error:
        raise damaged(name, kind, error, remedy) from error
