"""A map and the files beside it, in a folder of our own.

GDAL opens any file that it finds beside a map, as any format, and some formats name other files or
addresses. So GDAL never sees the user's folder. It gets the map, and only those side files that
have been checked.
"""

import re
import shutil
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files.grids import leads_elsewhere

# A coordinate system may name a file of datum shifts, or one of its own definition.
_NAMES_A_FILE = re.compile(
    r"grids\s*=\s*(?!@?null\b)|\b(init\s*=(?!\s*(epsg|esri):)|file\s*=)|PARAMETERFILE|PROJ4_GRIDS",
    re.IGNORECASE,
)
_WELL_KNOWN = re.compile(r"\s*([A-Z_]+\[|EPSG:\d+\s*$|$)", re.IGNORECASE)
_PLACE_AND_BANDS = {"SRS", "GeoTransform", "GCPList", "PAMRasterBand"}
_OF_A_BAND = {"NoDataValue", "Offset", "Scale", "ColorInterp"}
_MOST_TEXT_BYTES, _MOST_ENTRIES = 2**26, 10**5


@dataclass(frozen=True)
class MapFile:
    """A map's file, which messages call `path`. `content` is the file or its unpacked copy."""

    path: Path
    content: Path
    # What its side files are named after: itself and, if it is a link, its target.
    namesakes: tuple[Path, ...]
    scratch: Path

    def beside(self, *suffixes: str, after_name: bool = False) -> Path | None:
        """Find the side file with the first of the suffixes, in place of the map's or after it."""
        for namesake in self.namesakes:
            stem = namesake.name if after_name else namesake.stem
            for suffix in (case(one) for one in suffixes for case in (str.lower, str.upper)):
                if (found := namesake.with_name(stem + suffix)).is_file():
                    return found
        return None

    def required(self, suffix: str) -> Path:
        if found := self.beside(suffix) or self.beside(suffix, after_name=True):
            return found
        raise InputError(f"'{self.path}' needs its {suffix} file beside it. Copy that too.")

    def staged(self, suffix: str, texts: Sequence[str] = (), data: Sequence[str] = ()) -> Path:
        """Put the map in `scratch` under a plain name, with the side files of these suffixes."""
        for one in texts:
            if found := self.beside(one) or self.beside(one, after_name=True):
                (self.scratch / f"map{one}").write_bytes(checked_text(found))
        for one in data:
            if found := self.beside(one):
                link(found, self.scratch / f"map{one}")
        return link(self.content, self.scratch / f"map{suffix}")

    def stage_place(self, staged: Path) -> bool:
        """Put any world file and .aux.xml beside the staged map, and say whether there was one."""
        own = self.namesakes[0].suffix
        usual = (f"{own[:2]}{own[-1:]}w", f"{own}w") if len(own) > 2 else ()
        if world := self.beside(*usual, ".wld"):
            staged.with_suffix(".wld").write_bytes(checked_text(world))
        if notes := self.beside(".aux.xml", after_name=True):
            Path(f"{staged}.aux.xml").write_bytes(_place_and_bands(notes))
        return bool(world or notes)


def link(target: Path, name: Path) -> Path:
    try:
        name.symlink_to(target.resolve())
    except OSError:
        shutil.copyfile(target, name)  # Windows allows few users to link
    return name


def checked_text(path: Path) -> bytes:
    if path.stat().st_size > _MOST_TEXT_BYTES:
        raise InputError(f"'{path}' is too large for a file of its kind. Move it away.")
    data = path.read_bytes()
    require_plain_system(data.decode("latin-1"), path)
    return data


def require_plain_system(text: str, path: Path) -> None:
    if _NAMES_A_FILE.search(text):
        raise leads_elsewhere(path, "its coordinate system names a file")


def require_well_known(text: str, path: Path) -> None:
    """Refuse a system that is not WKT or an EPSG code: GDAL would take it for a file or address."""
    if not _WELL_KNOWN.match(text):
        raise leads_elsewhere(path, f"its coordinate system is {text[:60]!r}")
    require_plain_system(text, path)


def _place_and_bands(path: Path) -> bytes:
    """Give just the place and the bands of an .aux.xml, since any other item may name a file."""
    try:
        stored = ElementTree.fromstring(checked_text(path))
    except (ElementTree.ParseError, LookupError, UnicodeError) as error:
        raise InputError(
            f"'{path}' is not whole XML ({error}). Mend it, or move it away."
        ) from error
    kept = ElementTree.Element("PAMDataset")
    # ArcGIS keeps a picture's place in a domain of its own.
    for esri in stored.findall("Metadata[@domain='xml:ESRI']/GeodataXform"):
        ElementTree.SubElement(kept, "Metadata", domain="xml:ESRI", format="xml").append(esri)
    kept.extend(one for one in stored if one.tag in _PLACE_AND_BANDS)
    for band in kept.findall("PAMRasterBand"):
        band[:] = [one for one in band if one.tag in _OF_A_BAND]
    for element in kept.iter():
        # GDAL matches names in any case, and takes an attribute or a child alike.
        for name, text in [(element.tag, element.text or ""), *element.attrib.items()]:
            if name.lower() in ("srs", "wkt", "projection"):
                require_well_known(text, path)
    return ElementTree.tostring(kept)


def require_own_spill_file(path: Path, shown: Path) -> None:
    """Refuse an Erdas map if it names an .ige, the file of its cells, through a parent folder."""
    with path.open("rb") as file:

        def read(place: int, layout: str) -> tuple:
            file.seek(place)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        try:
            waiting, seen = list(read(read(16, "<I")[0] + 8, "<I")), {0}
            while waiting and len(seen) < _MOST_ENTRIES:
                if (place := waiting.pop()) in seen:
                    continue
                seen.add(place)
                following, _, _, child, start, size, name = read(place, "<6I64s")
                waiting += [following, child]
                if name.lower().startswith(b"externalraster"):
                    file.seek(start)
                    if re.search(rb"\.\.[/\\]", file.read(size)):
                        raise leads_elsewhere(shown, "its cells lie in another folder")
        except struct.error as error:
            raise InputError(f"'{shown}' is damaged or cut short. Copy it again.") from error
    if waiting:
        raise InputError(f"'{shown}' has too many entries for an Erdas map. Export a GeoTIFF.")
