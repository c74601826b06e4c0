"""Writing maps for a GIS."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from lattice_gpu.landscapes.files.raster import from_extra, square_cells


def geotiff_bytes(
    bands: Mapping[str, NDArray[Any]],
    corner: Sequence[float],
    spacing: float,
    crs: str | None,
    nodata: float,
) -> bytes:
    """Encode named bands as a GeoTIFF. Each band is (y, x), from the south-western `corner`."""
    rasterio, first = from_extra("rasterio"), next(iter(bands.values()))
    (rows, columns), (west, south) = first.shape, corner
    layout = {"width": columns, "height": rows, "count": len(bands), "dtype": first.dtype}
    transform = square_cells(west, south + rows * spacing, spacing)
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", crs=crs, transform=transform, nodata=nodata, compress="deflate",
            interleave="band", **layout,
        ) as file:  # fmt: skip
            for number, (name, values) in enumerate(bands.items(), 1):
                file.write(values[::-1], number)
                file.set_band_description(number, name)
        return bytes(memory.read())
