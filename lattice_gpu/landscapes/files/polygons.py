"""Layers of polygons: a shapefile, a GeoPackage or GeoJSON, through pyogrio."""

import json
import os
import re
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import numpy as np

from lattice_gpu.errors import InputError, LatticeWarning, counted
from lattice_gpu.landscapes.files.gdal_rasters import usable
from lattice_gpu.landscapes.files.grids import leads_elsewhere, require_memory_for
from lattice_gpu.landscapes.files.raster import AGAIN, Choice, from_extra, layer_among
from lattice_gpu.landscapes.files.side_files import MapFile, require_plain_system
from lattice_gpu.tables.foreign import damaged, reporting_damage
from lattice_gpu.tables.headings import named

_NAMED_SYSTEM = re.compile(
    r"(?:urn:ogc:def:crs:|https?://www\.opengis\.net/def/crs/)?(EPSG|OGC|ESRI)[:/](?:[\d.]*[:/])?(\w+)",
    re.IGNORECASE,
)
_POLYGON, _COLLECTIONS = 3, (6, 7)  # as shapely numbers its types


@dataclass(frozen=True)
class Layer:
    """A file's layer of polygons.

    `bounds` are west, south, east and north. `column` holds the polygons' classes, if any.
    """

    path: Path
    staged: str
    name: str
    column: str | None
    crs: Any
    bounds: tuple[float, ...]

    def read(self, bounds: tuple[float, ...] | None = None) -> tuple[Any, Any]:
        """Read the polygons that reach into `bounds`, and their classes."""
        shapely, columns = from_extra("shapely"), [self.column] * bool(self.column)
        with _reading(self.path, self.staged) as pyogrio:
            _, _, stored, fields = pyogrio.raw.read(
                self.staged, layer=self.name, columns=columns, bbox=bounds, force_2d=True
            )
            shapes = shapely.from_wkb(stored, on_invalid="raise")
        owners = np.flatnonzero(~shapely.is_missing(shapes) & ~shapely.is_empty(shapes))
        if shapeless := len(shapes) - len(owners):
            message = f"'{self.path}' has {counted(shapeless, 'row')} with no shape, left out."
            warnings.warn(message, LatticeWarning, stacklevel=2)
        shapes = shapes[owners]
        while np.isin(shapely.get_type_id(shapes), _COLLECTIONS).any():
            shapes, of_parts = shapely.get_parts(shapes, return_index=True)
            owners = owners[of_parts]
        if others := np.count_nonzero(shapely.get_type_id(shapes) != _POLYGON):
            raise InputError(
                f"'{self.path}' holds {others:,} points or lines, which have no area. Give a layer "
                "of polygons alone. A census must be exported as CSV, with its x and y."
            )
        return shapes, fields[0][owners] if self.column else np.ones(len(shapes))


def open_layer(file: MapFile, driver: str, choice: Choice) -> Layer:
    if choice.band is not None:
        raise InputError(f"'{file.path}' holds polygons, which have no band. Use --column.")
    if driver == "GeoJSON":
        (copy := file.scratch / "map.geojson").write_text(_plain_geojson(file))
        staged = f"GeoJSON:{copy}"
    elif driver == "GPKG":
        staged = str(file.staged(".gpkg"))
    else:
        file.required(".shx")
        staged = str(file.staged(".shp", [".prj", ".cpg"], [".shx", ".dbf"]))
    with _reading(file.path, staged) as pyogrio:
        names = [str(name) for name, kind in pyogrio.list_layers(staged) if kind]
        name = layer_among(names, choice.layer if driver == "GPKG" else None, file.path, "layers")
        about = pyogrio.read_info(staged, layer=name, force_total_bounds=True)
    if about["total_bounds"] is None or not np.isfinite(about["total_bounds"]).all():
        raise InputError(f"'{file.path}' holds no polygons. Give a layer that has some.")
    column, columns = choice.column, [str(one) for one in about["fields"]]
    if column is not None:
        column = named(columns, column, "--column")
    crs = None
    if about["crs"]:
        require_plain_system(about["crs"], file.path)
        crs = usable(from_extra("rasterio").CRS.from_string(about["crs"]))
    return Layer(file.path, staged, name, column, crs, tuple(about["total_bounds"]))


@contextmanager
def _reading(path: Path, staged: str) -> Iterator[Any]:
    pyogrio, shapely = from_extra("pyogrio"), from_extra("shapely")
    faults = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError)
    try:
        # Heights and measures are dropped with a warning, and mean nothing here.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Measured")
            yield pyogrio
    except (*faults, shapely.errors.ShapelyError, NotImplementedError, UnicodeError) as error:
        cause = ValueError(str(error).replace(staged, path.name))
        raise damaged(path, "a layer of polygons", cause, AGAIN) from error


def _plain_geojson(file: MapFile) -> str:
    """Give the GeoJSON with each coordinate system, at any depth, as a code: GDAL fetches links."""
    from lattice_gpu.tables.delimited import plain_text

    def checked(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        # GDAL matches these names in any case.
        lowered = {key.lower(): value for key, value in pairs}
        for key, value in pairs:
            if key.lower() == "crs" and isinstance(value, dict):
                _name_by_code(value, file.path)
        if "spatialreference" in lowered or str(lowered.get("type")).lower() == "topology":
            raise InputError(f"'{file.path}' is ESRI JSON or TopoJSON. Export it as GeoJSON.")
        return dict(pairs)

    require_memory_for(20 * file.content.stat().st_size, file.path)
    with reporting_damage(file.path, "GeoJSON", ValueError, RecursionError, remedy=AGAIN):
        text = plain_text(file.content.read_bytes(), [])
        return json.dumps(json.loads(text, object_pairs_hook=checked))


def _name_by_code(system: dict[str, Any], path: Path) -> None:
    """Rewrite a GeoJSON coordinate system in place as its code, and refuse one that has none."""
    about = system.get("properties")
    about = about if isinstance(about, dict) else {}
    name = about.get("name") or f"{system.get('type')}:{about.get('code')}"
    if not (found := _NAMED_SYSTEM.fullmatch(str(name))):
        raise leads_elsewhere(path, "its coordinate system is a link, or has no code")
    system.clear()
    system.update(type="name", properties={"name": f"urn:ogc:def:crs:{found[1]}::{found[2]}"})


def has_polygons(file: MapFile) -> bool:
    """Say whether a GeoPackage holds features, and not just a raster.

    Views and virtual tables could open any file, so all but the harmless ones are refused.
    """
    with (
        reporting_damage(file.path, "a GeoPackage", sqlite3.Error, remedy=AGAIN),
        closing(sqlite3.connect(_read_only_uri(file.content.resolve()), uri=True)) as store,
    ):
        store.execute("PRAGMA trusted_schema = OFF")
        query = "SELECT name, rootpage, sql FROM sqlite_master WHERE type IN ('table', 'view')"
        for name, page, definition in store.execute(query).fetchall():
            if not page and not _is_harmless(str(definition)):
                raise leads_elsewhere(file.path, f"its table '{name}' is computed")
        systems = store.execute("SELECT * FROM gpkg_spatial_ref_sys").fetchall()
        kinds = store.execute("SELECT data_type FROM gpkg_contents").fetchall()
    require_plain_system(str(systems), file.path)
    return ("features",) in kinds


def _read_only_uri(path: PurePath) -> str:
    """Give SQLite's URI to read a file. It allows no host, so a Windows server goes in the path."""
    text = path.as_posix()
    return f"file://{'/' * (not text.startswith('/'))}{quote(os.fsencode(text), '/:')}?mode=ro"


def _is_harmless(definition: str) -> bool:
    """Say whether the SQL defines a spatial index, or a view that calls no function."""
    index = r'CREATE VIRTUAL TABLE\s+("[^"]*"|\w+)\s+USING rtree\([\w, ]*\)'
    return bool(re.fullmatch(rf"{index}|CREATE VIEW[^(]*", definition, re.IGNORECASE))
