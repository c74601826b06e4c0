"""The rasters that GDAL reads, each through its own driver alone."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files.esri_ascii import as_standard
from lattice_gpu.landscapes.files.grids import first_bytes, leads_elsewhere
from lattice_gpu.landscapes.files.raster import (
    AGAIN,
    OnDisk,
    Raster,
    band_among,
    from_extra,
    placed,
)
from lattice_gpu.landscapes.files.side_files import (
    MapFile,
    checked_text,
    link,
    require_own_spill_file,
    require_plain_system,
)
from lattice_gpu.tables.foreign import damaged

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
ERDAS_MARK = b"EHFA_HEADER_TAG"
# The side of the thinned sample by which a fourth band is told from an alpha band.
_SAMPLED_LINES = 64
_RAW = ("EHdr", "ENVI", "RRASTER")


@contextmanager
def through_gdal(file: MapFile, driver: str, band: int | None) -> Iterator[Raster]:
    staged = _staged(file, driver)
    file.stage_place(staged)
    with ExitStack() as stack:
        source = stack.enter_context(_opened(staged, driver, file.path))
        if driver in _RAW:
            _require_whole(source, staged, file.path)
        mask = stack.enter_context(_mask_beside(file, source.shape))
        alpha = _alpha_band(source, band)
        numbers = [number for number in source.indexes if number != alpha]
        number = numbers[band_among(len(numbers), band, file.path) - 1]
        # GDAL's own mask would be that of a band which it wrongly takes for alpha.
        is_masked = "alpha" not in [flag.name for flag in source.mask_flag_enums[number - 1]]

        def read(rows: slice, columns: slice) -> Any:
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            values = np.ma.asarray(source.read(number, window=window, masked=is_masked))
            if alpha:
                values[source.read(alpha, window=window) == 0] = np.ma.masked
            if mask:
                values[mask.read(min(number, mask.count), window=window) == 0] = np.ma.masked
            return values

        packing = source.scales[number - 1], source.offsets[number - 1]
        note = f" Band {alpha} is its transparency." if alpha else ""
        values = OnDisk(source.shape, read)
        yield Raster(file.path, values, *_place(file, source), packing=packing, note=note)


def with_place_beside(raster: Raster, file: MapFile) -> Raster:
    """Give a PNG's raster, read without GDAL, the place and no-data value in its side files."""
    staged = file.staged(".png")
    if not (file.stage_place(staged) or file.beside(".prj")):
        return raster
    with _opened(staged, "PNG", file.path) as source:
        transform, crs = _place(file, source)
        values = raster.values
        if source.nodata is not None and source.count == 1:
            values = np.ma.masked_where(source.read(1) == source.nodata, values)
        packing = source.scales[0], source.offsets[0]
        return replace(raster, values=values, transform=transform, crs=crs, packing=packing)


@contextmanager
def _opened(staged: Path, driver: str, shown: Path) -> Iterator[Any]:
    rasterio = from_extra("rasterio")
    try:
        with ExitStack() as stack:
            stack.enter_context(rasterio.Env(AAIGRID_DATATYPE="Float64"))
            unplaced = rasterio.errors.NotGeoreferencedWarning
            with warnings.catch_warnings(action="ignore", category=unplaced):
                # With its driver named, no file can pose as one that points to others.
                source = stack.enter_context(rasterio.open(staged, driver=driver))
            # GDAL would open it when first asked for a mask.
            if source.tags(ns="OVERVIEWS"):
                raise leads_elsewhere(shown, "it names a file of overviews")
            yield source
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        cause = str(error.__cause__ or error).replace(str(staged), shown.name)
        raise damaged(shown, "a map", ValueError(cause), AGAIN) from error


def _staged(file: MapFile, driver: str) -> Path:
    if driver == "AAIGrid":
        (tidied := file.scratch / "tidied").write_bytes(as_standard(file.content, file.path))
        return replace(file, content=tidied).staged(".asc", [".prj"])
    if driver == "HFA":
        require_own_spill_file(file.content, file.path)
        return file.staged(".img", data=[".ige"])
    if driver == "RRASTER":
        checked_text(file.content)
        file.required(".gri")
        return file.staged(".grd", data=[".gri"])
    if driver == "RST":
        _stage_reference_system(file)
        return file.staged(".rst", [".rdc"])
    if driver in ("EHdr", "ENVI"):
        suffix = file.namesakes[0].suffix.lower()
        return file.staged(suffix if suffix == ".flt" else ".bil", [".hdr", ".prj"])
    if driver == "GTiff":
        return file.staged(".tif", [".tab"])
    return file.staged(f".{driver.lower()}")


def _require_whole(source: Any, staged: Path, shown: Path) -> None:
    """Refuse a raw raster that is cut short, since GDAL would read the missing cells as 0."""
    is_r = source.driver == "RRASTER"
    header = b"" if is_r else staged.with_suffix(".hdr").read_bytes().lower()
    skipped = re.search(rb"(?:skipbytes|header offset)[ \t=]+(\d+)", header)
    bits = int(source.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 0))
    bits = bits or 8 * np.dtype(source.dtypes[0]).itemsize
    offset = int(skipped[1]) if skipped else 0
    needed = offset + source.width * source.height * source.count * bits // 8
    size = (staged.with_suffix(".gri") if is_r else staged).stat().st_size
    if size < needed and not re.search(rb"file compression\s*=\s*1", header):
        raise InputError(
            f"'{shown}' has {size:,} bytes of cells, and its header calls for {needed:,}. Copy it "
            "again, or export the map again."
        )


def _stage_reference_system(file: MapFile) -> None:
    """Copy the .ref file that an Idrisi header names into the scratch folder, if it is safe."""
    header = file.required(".rdc")
    names = re.findall(rb"(?i)ref\. *system *:(.*)", checked_text(header))
    for name in (one.decode("latin-1").strip() for one in names):
        if not re.fullmatch(r"[\w -][\w .+()-]*|", name):
            raise leads_elsewhere(header, f"its reference system is {name[:60]!r}")
        if (system := header.with_name(f"{name}.ref")).is_file():
            (file.scratch / system.name).write_bytes(checked_text(system))


@contextmanager
def _mask_beside(file: MapFile, shape: tuple[int, int]) -> Iterator[Any]:
    if not (path := file.beside(".msk", after_name=True)):
        yield None
        return
    if not first_bytes(path).startswith(TIFF_MARKS):
        raise InputError(
            f"'{path}' should be the map's mask, and is not a TIFF. It could point to other files, "
            "so it is not read. Move it away."
        )
    with _opened(link(path, file.scratch / "mask.tif"), "GTiff", path) as mask:
        if mask.shape != shape:
            raise InputError(f"'{path}' is the mask of a map of another size. Move it away.")
        yield mask


def _alpha_band(source: Any, band: int | None) -> int | None:
    """Give the number of the band that holds transparency, if there is one.

    GDAL writes any four bands of bytes as red, green, blue and alpha, so their values are tested.
    """
    kinds = [kind.name for kind in source.colorinterp]
    if "alpha" not in kinds or len(kinds) == 1:
        return None
    if kinds != ["red", "green", "blue", "alpha"] or source.dtypes[0] != "uint8":
        return kinds.index("alpha") + 1
    if band == 4 or source.nodata is not None:
        return None
    rows = np.unique(np.linspace(0, source.height - 1, _SAMPLED_LINES).astype(int)).tolist()
    lines = [source.read(window=((row, row + 1), (0, source.width))) for row in rows]
    *colours, last = np.concatenate(lines, axis=2).reshape(4, -1)
    hidden = np.transpose(colours)[last == 0]
    # Dates share their classes, and differ where the last has none.
    is_dated = np.isin(colours, np.append(last, 0)).all() and (hidden != hidden[:1]).any()
    return 4 if last.max() == 255 and not is_dated else None


def _place(file: MapFile, source: Any) -> tuple[Any, Any]:
    transform, crs = None if source.transform.is_identity else source.transform, source.crs
    if transform is None and source.gcps[0]:
        transform, crs = _through_points(source.gcps[0], file.path), source.gcps[1] or crs
    if transform is None and source.rpcs:
        raise InputError(f"'{file.path}' is placed by a sensor's model. Warp it in a GIS first.")
    if transform is None and (older := _erdas_notes(file)):
        with _opened(link(older, file.scratch / "notes.img"), "HFA", older) as notes:
            transform = None if notes.transform.is_identity else notes.transform
            crs = crs or notes.crs
    if not crs and (system := file.beside(".prj")):
        crs = _system_in(system)
    if crs:
        require_plain_system(crs.to_wkt(), file.path)
    return transform, usable(crs)


def _erdas_notes(file: MapFile) -> Path | None:
    """Find the map's Erdas .aux file, the forerunner of .aux.xml, if it has one."""
    found = file.beside(".aux") or file.beside(".aux", after_name=True)
    if not (found and first_bytes(found).startswith(ERDAS_MARK)):
        return None
    require_own_spill_file(found, found)
    return found


def _through_points(points: list[Any], path: Path) -> Any:
    cells = np.array([(one.col, one.row, 1) for one in points])
    ground = np.array([(one.x, one.y) for one in points])
    numbers, _, rank, _ = np.linalg.lstsq(cells, ground)
    side = np.sqrt(abs(np.linalg.det(numbers[:2])))
    # Rounding would leave an upright map a hair askew.
    tidy = [float(f"{one:.12g}") * (abs(one) > 1e-9 * side) for one in numbers.T.ravel().tolist()]
    transform = from_extra("rasterio").Affine(*tidy)
    gaps = np.hypot(*(np.array(placed(transform, *cells.T[:2])) - ground.T))
    if rank < 3 or not gaps.max() < side / 2:
        raise InputError(
            f"'{path}' is placed by control points that no even grid fits. Warp it in a GIS, as "
            "with gdalwarp, and give that."
        )
    return transform


def _system_in(path: Path) -> Any:
    from lattice_gpu.tables.delimited import plain_text

    rasterio, text = from_extra("rasterio"), plain_text(checked_text(path), []).decode().strip()
    require_plain_system(text, path)
    try:
        return rasterio.CRS.from_wkt(text) if text else None
    except rasterio.errors.CRSError as error:
        raise InputError(
            f"'{path}' holds no coordinate system that can be read. Move it away, and give --crs."
        ) from error


def usable(crs: Any) -> Any:
    """Give the coordinate system, or None for a local one that would wrongly pass for metres."""
    if not crs or crs.is_geographic or crs.is_projected:
        return crs or None
    return crs if crs.units_factor[1] == 1 else None
