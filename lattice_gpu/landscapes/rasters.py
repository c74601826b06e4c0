"""One band of a map file, as it is stored. The content decides the kind, not the name."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.tables.foreign import damaged
from lattice_gpu.tables.grids import NPY_MARK, first_bytes, read_npy, require_memory_for
from theory.validation import whole_number

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ASCII_KEYS = (b"ncols", b"nrows", b"xll", b"yll", b"cellsize")
_WORLD_FILES = (".pgw", ".pngw", ".wld", ".PGW")
_BYTES_A_CELL = 32
_AGAIN = "export the map again"


@dataclass(frozen=True)
class Raster:
    """`values` are in rows from the top, and masked where there is no data.

    A map with no `transform` does not say where it is, or how large its cells are.
    """

    values: np.ma.MaskedArray
    transform: Any = None
    crs: Any = None
    # What some of the values look like, in a picture.
    colours: dict[int, str] = field(default_factory=dict)


class SeveralBandsError(InputError):
    pass


def read_raster(path: Path, band: int | None) -> Raster:
    start = first_bytes(path)
    if start.startswith(NPY_MARK):
        return _from_array(path, band)
    if start.startswith(b"\x89PNG"):
        return _from_picture(path, band)
    if start.startswith(_TIFF_MARKS):
        return _through_gdal(path, "GTiff", band)
    if start.removeprefix(b"\xef\xbb\xbf").lstrip().lower().startswith(_ASCII_KEYS):
        from lattice_gpu.landscapes.esri_ascii import as_standard

        with as_standard(path) as tidied:
            return _through_gdal(tidied, "AAIGrid", band, path)
    raise InputError(
        f"'{path}' is not a GeoTIFF, an ESRI ASCII grid, a PNG or a .npy file. Export the map as a "
        "GeoTIFF. A map of polygons must be rasterised first."
    )


def rasterio_module() -> ModuleType:
    try:
        import rasterio
        import rasterio.warp
    except ImportError as error:
        raise InputError(
            'This map needs rasterio. Run in the checkout: pip install ".[maps]"'
        ) from error
    return rasterio


def _band_among(count: int, band: int | None, path: Path) -> int:
    if band is None and count > 1:
        raise SeveralBandsError(
            f"'{path}' has {count} bands. Choose one, as with --band 1 (band=1)."
        )
    band = whole_number("band", 1 if band is None else band)
    if band > count:
        raise InputError(f"'{path}' has no band {band}. Choose from 1 to {count}.")
    return band


def _masked(values: Any, path: Path, missing: Any = False) -> np.ma.MaskedArray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"'{path}' holds {values.dtype}. Give a map of real numbers.")
    plain = np.ma.getdata(values)
    return np.ma.array(plain, mask=np.ma.getmaskarray(values) | ~np.isfinite(plain) | missing)


def _from_array(path: Path, band: int | None) -> Raster:
    values = read_npy(path)
    if values.ndim != 2 or not values.size:
        raise InputError(
            f"'{path}' has the shape {values.shape}. Give a map with two axes, x and y."
        )
    _band_among(1, band, path)
    return Raster(_masked(values.T[::-1], path))


def _from_picture(path: Path, band: int | None) -> Raster:
    """A palette's numbers are its classes, and what is transparent has no data."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["PNG"]) as picture:
            require_memory_for(_BYTES_A_CELL * picture.width * picture.height, path)
            clear = (
                picture.has_transparency_data and np.asarray(picture.convert("RGBA"))[..., 3] == 0
            )
            values = np.atleast_3d(np.asarray(picture))
            names = {0: "black", 1 if picture.mode == "1" else 255: "white"}
            if picture.mode == "P":
                seen = np.asarray(picture.convert("RGB"))
                if np.isin(seen, (0, 255)).all() and _is_grey(seen):
                    values = seen
                else:
                    names = _palette(picture)
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise damaged(str(path), "a PNG", error, _AGAIN) from error
    channels = values[..., : 3 if values.shape[-1] > 2 else 1]
    if band is None and _is_grey(channels):
        band = 1
    chosen = _masked(channels[..., _band_among(channels.shape[-1], band, path) - 1], path, clear)
    names = names if _is_grey(channels) else {}
    if not any(path.with_suffix(suffix).is_file() for suffix in _WORLD_FILES):
        return Raster(chosen, colours=names)
    placed = _through_gdal(path, "PNG", 1)
    return Raster(chosen, placed.transform, placed.crs, names)


def _palette(picture: Any) -> dict[int, str]:
    entries = np.reshape(picture.getpalette("RGB"), (-1, 3))
    return {number: "#{:02x}{:02x}{:02x}".format(*colour) for number, colour in enumerate(entries)}


def _is_grey(channels: Any) -> bool:
    return bool((channels == channels[..., :1]).all())


def _through_gdal(path: Path, driver: str, band: int | None, shown: Path | None = None) -> Raster:
    rasterio, shown = rasterio_module(), shown or path
    try:
        with (
            warnings.catch_warnings(
                action="ignore", category=rasterio.errors.NotGeoreferencedWarning
            ),
            rasterio.Env(AAIGRID_DATATYPE="Float64"),
            # With its driver named, no file can pose as one that points to other files or hosts.
            rasterio.open(path.resolve(), driver=driver) as source,
        ):
            alphas = [kind.name for kind in source.colorinterp].count("alpha")
            number = _band_among(source.count - alphas, band, shown)
            require_memory_for(_BYTES_A_CELL * source.width * source.height, shown)
            values = source.read(number, masked=True)
            scale, offset = source.scales[number - 1], source.offsets[number - 1]
            if (scale, offset) != (1, 0):
                values = values * scale + offset
            placed = not source.transform.is_identity
            transform = source.transform if placed else None
            return Raster(_masked(values, shown), transform, _usable(source.crs))
    except rasterio.errors.RasterioError as error:
        raise damaged(str(shown), "a map", error.__cause__ or error, _AGAIN) from error


def _usable(crs: Any) -> Any:
    """A local system in feet cannot be projected, and must not pass for metres."""
    if not crs or crs.is_geographic or crs.is_projected:
        return crs or None
    return crs if crs.units_factor[1] == 1 else None
