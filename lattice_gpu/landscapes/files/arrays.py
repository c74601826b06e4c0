"""Maps that need no GDAL: a .npy file, a PNG, or text with no header."""

import warnings
from typing import Any

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files.grids import read_npy, require_memory_for
from lattice_gpu.landscapes.files.raster import AGAIN, BYTES_A_CELL, Raster, band_among
from lattice_gpu.landscapes.files.side_files import MapFile
from lattice_gpu.tables.foreign import reporting_damage


def from_npy(file: MapFile, band: int | None) -> Raster:
    values = read_npy(file.content)
    if values.ndim != 2 or not values.size:
        raise InputError(
            f"'{file.path}' has the shape {values.shape}. Give a map with two axes, x and y."
        )
    band_among(1, band, file.path)
    return Raster(file.path, values.T[::-1])


def from_text(file: MapFile, band: int | None) -> Raster:
    """Read a grid of text as if it were an ESRI ASCII grid that has lost its header."""
    from lattice_gpu.landscapes.files.text_grids import read_text_grid  # pandas is slow to import

    try:
        values = read_text_grid(file.content, "Give one line of numbers for each row of cells.")
    except InputError as error:
        raise InputError(
            f"'{file.path}' is no kind of map that is read. Export the map as a GeoTIFF. Taken as "
            f"a grid of text: {str(error).replace(str(file.content), str(file.path))}"
        ) from error
    if values.ndim != 2:
        raise InputError(f"'{file.path}' has one line or one column. Give a map with two axes.")
    band_among(1, band, file.path)
    return Raster(file.path, values, note=" The file's first line was taken for the north.")


def from_picture(file: MapFile, band: int | None) -> Raster:
    """Read a PNG. A palette's numbers are its classes, and what is transparent has no data."""
    from PIL import Image

    path = file.path
    faults = (OSError, ValueError, SyntaxError, Image.DecompressionBombError)
    with (
        reporting_damage(path, "a PNG", *faults, remedy=AGAIN),
        warnings.catch_warnings(action="ignore"),
        Image.open(file.content, formats=["PNG"]) as picture,
    ):
        require_memory_for(BYTES_A_CELL * picture.width * picture.height, path)
        clear = picture.has_transparency_data and np.asarray(picture.convert("RGBA"))[..., 3] == 0
        values = np.atleast_3d(np.asarray(picture))
        names = {0: "black", 1 if picture.mode == "1" else 255: "white"}
        if picture.mode == "P":
            seen = np.asarray(picture.convert("RGB"))
            if np.isin(seen, (0, 255)).all() and _is_grey(seen):
                values = seen
            else:
                names = _palette(picture)
    channels = values[..., : 3 if values.shape[-1] > 2 else 1]
    if band is None and _is_grey(channels):
        band = 1
    chosen = channels[..., band_among(channels.shape[-1], band, path) - 1]
    return Raster(path, np.ma.array(chosen, mask=clear), labels=names if _is_grey(channels) else {})


def _palette(picture: Any) -> dict[int, str]:
    entries = np.reshape(picture.getpalette("RGB"), (-1, 3))
    return {number: "#{:02x}{:02x}{:02x}".format(*colour) for number, colour in enumerate(entries)}


def _is_grey(channels: Any) -> bool:
    return bool((channels == channels[..., :1]).all())
