"""One band of a map, as it is stored."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.files.grids import require_memory_for
from theory.validation import whole_number

AGAIN = "export the map again"
BYTES_A_CELL = 32


class Choice(NamedTuple):
    """Which part of a file is the map."""

    band: int | None = None
    layer: str | None = None
    column: str | None = None


class OnDisk(NamedTuple):
    """Values that are read a window at a time."""

    shape: tuple[int, ...]
    read: Callable[[slice, slice], Any]


@dataclass(frozen=True)
class Raster:
    """One band of a map, with `values` in rows from the top, masked where there is no data.

    A map with no `transform` does not say where it is, or how large its cells are.
    """

    path: Path
    values: Any
    transform: Any = None
    crs: Any = None
    # What some of the values look like in a picture, or are called in a layer of polygons.
    labels: dict[int, str] = field(default_factory=dict)
    # The scale and the offset that turn what is stored into what is meant.
    packing: tuple[float, float] = (1.0, 0.0)
    note: str = ""

    def cut(self, rows: slice = slice(None), columns: slice = slice(None)) -> Self:
        """Read a window of the raster into memory."""
        sides = zip((rows, columns), self.values.shape, strict=True)
        rows, columns = (slice(*span.indices(side)) for span, side in sides)
        cells = (rows.stop - rows.start) * (columns.stop - columns.start)
        require_memory_for(BYTES_A_CELL * cells, self.path)
        on_disk = isinstance(self.values, OnDisk)
        values = self.values.read(rows, columns) if on_disk else self.values[rows, columns]
        if values.dtype.kind not in "biuf":
            raise InputError(f"'{self.path}' holds {values.dtype}. Give a map of real numbers.")
        plain = np.ma.getdata(values)
        values = np.ma.array(plain, mask=np.ma.getmaskarray(values) | ~np.isfinite(plain))
        transform = self.transform and moved(self.transform, columns.start, rows.start)
        return replace(self, values=values, transform=transform)

    def unpacked(self, stored: Any) -> Any:
        """Scale and offset stored values to the decimals meant: 50 times a float32 0.01 is 0.5."""
        if self.packing == (1, 0):
            return stored
        scale, offset = (_as_written(number) for number in self.packing)
        values = stored * scale + offset
        if stored.dtype.kind == "f":
            return values
        return np.round(values, 9 - math.floor(math.log10(abs(scale) or 1)))


class SeveralBandsError(InputError):
    pass


def band_among(count: int, band: int | None, path: Path) -> int:
    if band is None and count > 1:
        raise SeveralBandsError(
            f"'{path}' has {count} bands. Choose one, as with --band 1 (band=1)."
        )
    band = whole_number("band", 1 if band is None else band)
    if band > count:
        raise InputError(f"'{path}' has no band {band}. Choose from 1 to {count}.")
    return band


def layer_among(names: list[str], layer: str | None, path: Path, kind: str) -> str:
    """Choose `layer` among the names, or else the only one. Errors call the names `kind`."""
    if layer in names or (layer is None and len(names) == 1):
        return layer or names[0]
    if not names:
        raise InputError(f"'{path}' holds no map. Give a file that has one.")
    shown = ", ".join(repr(name[:60]) for name in names[:20]) + ", ..." * (len(names) > 20)
    problem = f"has {len(names)} {kind}" if layer is None else f"has no '{layer}' among its {kind}"
    raise InputError(f"'{path}' {problem}: {shown}. Choose one, with --layer (layer=...).")


def from_extra(name: str) -> Any:
    """Import a module that the extra "maps" installs."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f'This map needs {name.partition(".")[0]}. Run in the checkout: pip install ".[maps]"'
        ) from error


def square_cells(west: float, north: float, side: float) -> Any:
    """Give the transform of upright square cells, from the grid's north-western corner."""
    return from_extra("rasterio").Affine(side, 0, west, 0, -side, north)


def placed(transform: Any, column: Any, row: Any) -> tuple[Any, Any]:
    """Give the x and y of a column and row. Versions of `affine` differ on the operator for it."""
    a, b, west, d, e, north = transform[:6]
    return west + a * column + b * row, north + d * column + e * row


def moved(transform: Any, column: int, row: int) -> Any:
    """Give the transform with its corner moved to the cell at `column` and `row`."""
    west, north = placed(transform, column, row)
    return type(transform)(transform.a, transform.b, west, transform.d, transform.e, north)


def _as_written(number: float) -> float:
    with np.errstate(over="ignore"):
        single = np.float32(number)
    return float(str(single)) if math.isclose(single, number, rel_tol=1e-12) else float(number)
