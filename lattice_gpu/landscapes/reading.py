"""`read_landscape`: from a map file to a Landscape."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.landscapes import classes
from lattice_gpu.landscapes.cutting import Cut, cut_out
from lattice_gpu.landscapes.dates import FirstDate
from lattice_gpu.landscapes.files.grids import NETCDF_MARKS, first_bytes, open_netcdf, read_netcdf
from lattice_gpu.landscapes.files.labelled import from_labelled
from lattice_gpu.landscapes.files.opening import open_map
from lattice_gpu.landscapes.files.raster import Choice, Raster, placed
from lattice_gpu.landscapes.landscape import Landscape, Resampled, as_read_alone, first_date_of
from lattice_gpu.landscapes.resampling import graded_on_the_grid, on_the_grid
from lattice_gpu.landscapes.stored import is_result, maps_in
from lattice_gpu.landscapes.value_maps import read_rates
from lattice_gpu.options.declaring import declared, defaults, require_known, takes_options
from lattice_gpu.options.readers import MapKeywords, MapOptions
from lattice_gpu.paths import PathLike, user_path
from theory.array_types import Floats
from theory.validation import positive_number

# The keys of a study that say how to read its map. Its spacing is also the lattice's.
MAP_KEYS = tuple(name for name in declared(MapOptions) if name != "spacing")


@takes_options(MapOptions)
def read_landscape(
    source: Any,
    habitat: float | str | Sequence[float | str] | None = None,
    nodata: float | Sequence[float] | None = None,
    crs: Any = None,
    within: Sequence[float] | PathLike | Landscape | None = None,
    spacing: float | None = None,
    **options: Unpack[MapKeywords],
) -> Landscape:
    """Read a map of habitat. Where the map has no data, the ground is unknown.

    A map in degrees is projected to equal-area metres, with a warning that says so.

    Args:
        source: A file of cells or of polygons, an xarray, or a result that holds a map.

    Returns:
        A Landscape, whose `summary()` tells what was read. A result of a run on maps of several
            times gives a dictionary of them by time.

    Examples:
        >>> import numpy as np
        >>> import lattice_gpu as lg
        >>> np.save("cover.npy", [[3, 3, 1], [1, 2, 3]])
        >>> landscape = lg.read_landscape("cover.npy", habitat=3, spacing=30)
        >>> int(landscape.habitat.sum()), landscape.spacing
        (3, 30.0)
    """
    require_known(read_landscape, options)
    spacing = None if spacing is None else positive_number("spacing", spacing)
    given: dict[str, Any] = defaults(MapOptions) | dict(options) | {"habitat": habitat}
    given |= {"nodata": nodata, "crs": crs, "within": within, "spacing": spacing}
    if not isinstance(is_cleared := given["nodata_is_cleared"], bool | np.bool_):
        raise InputError(f"nodata_is_cleared = {is_cleared!r} is not True or False.")
    is_labelled = hasattr(source, "dims")
    if not is_labelled and not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A map is the path of a file, not {type(source).__name__}. For an array, use "
            "Landscape(habitat)."
        )
    if (result := _result_in(source)) is not None:
        others = given.keys() - {"edges", "spacing", "nodata_is_cleared"}
        is_changed = is_cleared or any(given[name] is not None for name in others)
        if is_changed or spacing not in (None, result.attrs.get("spacing")):
            raise InputError("A result's map is read as it is. Leave out all but edges.")
        return maps_in(result, given["edges"])
    reading = _Reading(source=source if is_labelled else user_path(source), **given)
    return reading.landscape(first_date_of(within) if isinstance(within, Landscape) else None)


class _Reading(SimpleNamespace):
    """The arguments of `read_landscape` as attributes, for a map that is not a stored result."""

    def landscape(self, first: FirstDate | None = None) -> Landscape:
        """Read the map alone, or as a date that follows `first`."""
        cut = self._cut()
        raster, suspects = classes.without_nodata(cut.raster, self.nodata)
        asked = replace(raster, values=np.ma.masked_where(~cut.wanted, raster.values))
        has_data, is_file = ~np.ma.getmaskarray(raster.values), is_quality_file(self.quality)
        known = cut.on_map if self.nodata_is_cleared else has_data
        if self.quality is None or is_file:
            own = self._habitat(asked, suspects, cut) & has_data
            cells = on_the_grid(cut, own, known, first)
        else:
            qualities = self._qualities(asked, suspects, cut)
            if not qualities.any():
                raise InputError("quality is 0 everywhere on this map. Give some of it more.")
            own, cells = qualities > 0, graded_on_the_grid(cut, qualities, known)
        spacing = cut.grid.transform.a if cut.grid else self.spacing
        if not cells.habitat.any():
            raise InputError(f"No habitat is left at a spacing of {spacing:g}. Choose a finer one.")

        place = dict[str, Any](spacing=spacing, known=cells.known)
        if grid := cut.grid:
            place["crs"] = grid.crs and grid.crs.to_wkt()
            place["origin"] = placed(grid.transform, 0, grid.shape[0])

        def rates(file: Any, is_signed: bool = False) -> Floats | None:
            if file is None:
                return None
            return read_rates(user_path(file), raster, own, grid, is_signed)[::-1].T

        b, mu = rates(self.b_map), rates(self.mu_map, is_signed=True)
        quality = rates(self.quality) if is_file else cells.quality
        landscape = Landscape(
            cells.habitat, self.edges or "reflecting", b, mu, quality=quality, **place
        )
        if cells.shares and first:
            landscape._resampled = Resampled(first=first, read_alone=self._quietly_alone)
        else:
            landscape._resampled = Resampled(cells.shares)
        chosen = np.unique(asked.values[own].compressed())
        by_value = f"where the file holds {classes.in_words(chosen, raster, cut.is_named, 8)}"
        has_gaps = bool((cut.wanted & cut.on_map & ~has_data).any())
        where = "within the polygons" if cut.is_all_habitat else by_value
        about_gaps = _about_nodata(self.nodata_is_cleared) * has_gaps
        landscape._account = f" Habitat is {where}.{raster.note}{about_gaps}{cells.remark}"
        return landscape

    def _habitat(self, raster: Raster, suspects: dict[float, Any], cut: Cut) -> NDArray[np.bool_]:
        """Find the file's cells that are habitat. With a map of shares, any but 0 is by default."""
        if self.quality and self.habitat is None and self.threshold is None:
            return raster.values.data != 0
        chosen = classes.habitat_values(
            raster, self.habitat, self.threshold, suspects, cut.is_named
        )
        return np.isin(raster.values.data, chosen)

    def _qualities(self, raster: Raster, suspects: dict[float, Any], cut: Cut) -> Floats:
        by_class = isinstance(self.quality, Mapping)
        if self.habitat is not None or (by_class and self.threshold is not None):
            other = "threshold" if self.habitat is None else "habitat"
            raise InputError(f"quality already says what is habitat. Leave out {other}.")
        if by_class:
            return classes.qualities_by_class(raster, self.quality, suspects, cut.is_named)
        return classes.qualities_by_value(raster, self.quality.lower(), self.threshold)

    def _quietly_alone(self) -> Landscape:
        with warnings.catch_warnings(action="ignore", category=LatticeWarning):
            return _Reading(**vars(self) | {"within": as_read_alone(self.within)}).landscape()

    def _cut(self) -> Cut:
        choice = Choice(self.band, self.layer, self.column)
        if isinstance(self.source, Path):
            opening: Any = open_map(self.source, choice)
        else:
            opening = nullcontext(from_labelled(self.source, Path("the array"), choice))
        with opening as opened:
            cut = cut_out(opened, self.crs, self.within, self.spacing)
        graded = None if is_quality_file(self.quality) else self.quality
        by_class = self.habitat, self.threshold, graded
        if cut.is_all_habitat and any(one is not None for one in by_class):
            raise InputError(
                f"Say which column of '{cut.raster.path}' holds the classes, with --column "
                "(column=...). Or leave out habitat and threshold, and every polygon is habitat."
            )
        return cut


def is_quality_file(quality: Any) -> bool:
    """Say whether `quality` names a file, and is neither qualities by class nor a word."""
    if not isinstance(quality, Mapping | str | os.PathLike | None):
        raise InputError(
            f"quality is a {type(quality).__name__}. Give one for each class, as {{3: 1, 9: 0.3}}, "
            "or a file of shares, or say 'share' or 'percent'."
        )
    return isinstance(quality, str | os.PathLike) and str(quality).lower() not in classes.WHOLES


def landscape_from(values: Mapping[str, Any]) -> Any:
    """Read the file, or the files by date, that flags or a study's keys name as "landscape".

    The other values say how. Later dates are read on the first date's grid.
    """
    source = values.get("landscape")
    reading = {key: values[key] for key in MAP_KEYS if values.get(key) is not None}
    if isinstance(source, Mapping):
        dated, settings = {}, dict(values)
        for date, one in source.items():
            is_read = isinstance(one, Landscape) and not reading
            dated[date] = read = one if is_read else landscape_from(settings | {"landscape": one})
            if len(dated) == 1 and getattr(read, "origin", None) and read is not one:
                settings |= {"within": read, "spacing": None}
        return dated
    if isinstance(source, str | os.PathLike):
        return read_landscape(source, spacing=values.get("spacing"), **reading)
    if reading:
        raise InputError(
            f"{next(iter(reading))} says how to read the file of a map. Name one as the landscape, "
            "or leave it out."
        )
    return source


def _result_in(source: Any) -> Any:
    if hasattr(source, "dims"):
        return source if is_result(source) else None
    if not first_bytes(path := user_path(source)).startswith(NETCDF_MARKS):
        return None
    with open_netcdf(path) as opened:
        if not is_result(opened):
            return None
    return read_netcdf(path)


def _about_nodata(is_cleared: bool) -> str:
    if is_cleared:
        return " No-data was taken for ground that is not habitat."
    return (
        " No-data was taken for unknown ground, which was never forest. If it stands for ground "
        "that is not habitat, add --nodata-is-cleared."
    )
