"""Maps of several dates, checked and put on one grid with one known ground."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import InputError, LatticeWarning, counted
from lattice_gpu.landscapes.landscape import Landscape, as_later_date, digest_of_maps, redrawn


def require_dates(dates: Sequence[Any]) -> None:
    for date in dates:
        if isinstance(date, bool) or not isinstance(date, Real) or not math.isfinite(date):
            raise InputError(f"The date {date!r} is not a year or a time. Give a number.")
    require_rising("maps' dates", dates)


def require_rising(name: str, times: Sequence[float]) -> None:
    for before, after in pairwise(times):
        if after <= before:
            problem = f"{after:g} twice" if before == after else f"{after:g} after {before:g}"
            raise InputError(f"The {name} have {problem}. Give each once, from the earliest.")


def checked_maps(maps: Mapping[Any, Any], dim: int) -> dict[float, Landscape]:
    """Check maps by their dates, and give them one known ground.

    A map that is the same as the one before is left out.
    """
    require_dates(list(maps))
    for date, given in maps.items():
        name = f"The map of {date:g}" if len(maps) > 1 or date else "The landscape"
        if not isinstance(given, Landscape):
            raise InputError(
                f"{name} is a {type(given).__name__}. Give lg.Landscape(habitat, spacing=...), or "
                "what read_landscape returns."
            )
        if given.habitat.ndim != dim:
            axes = counted(given.habitat.ndim, "axis", "axes")
            raise InputError(
                f"{name} has {axes}, and the model has dim = {dim}. Make them the same."
            )
    dated = {date + 0.0: given for date, given in maps.items()}
    if len(dated) == 1:
        return dated
    habitats, grounds = zip(*_on_one_grid(dated), strict=True)
    known, first = _common_ground(grounds), next(iter(dated.values()))
    kept, before = {}, None
    for (date, given), habitat in zip(dated.items(), habitats, strict=True):
        if not (habitat & known).any():
            raise InputError(
                f"The map of {date:g} has no habitat on the ground that every map knows. Give maps "
                "of the same place."
            )
        landscape = redrawn(given, place=first, habitat=habitat & known, known=known)
        if before != (before := digest_of_maps(landscape)):
            kept[date] = landscape
    return kept


def _on_one_grid(maps: Mapping[float, Landscape]) -> Iterator[tuple[NDArray[np.bool_], ...]]:
    """Yield each map's habitat and known ground, with no change that is due to resampling."""
    (earliest, first), *later = maps.items()
    yield first.habitat, first.known
    for date, landscape in later:
        _require_one_grid(first, landscape, f"The maps of {earliest:g} and {date:g}")
        habitat, known = as_later_date(landscape, first)
        if changed := int(((habitat != landscape.habitat) & known).sum()):
            fault = f"The map of {date:g} was resampled alone, which would invent changes."
            if landscape._has_rates or landscape.quality is not None:
                raise InputError(f"{fault} Read it with read_landscape(..., within=first).")
            message = (
                f"{fault} It is given the first map's cutoff for habitat, as with "
                f"read_landscape(..., within=first). That changes {counted(changed, 'cell')}."
            )
            warnings.warn(message, LatticeWarning, stacklevel=6)
        yield habitat, known


def _common_ground(grounds: Sequence[NDArray[np.bool_]]) -> NDArray[np.bool_]:
    known = np.logical_and.reduce(grounds)
    if not known.any():
        raise InputError(
            "The maps do not overlap: no cell has data in all of them. Give maps of the same place."
        )
    if partly := int(np.logical_or.reduce(grounds).sum() - known.sum()):
        message = (
            f"{counted(partly, 'cell')} ({partly / (partly + known.sum()):.1%} of the ground) are "
            "known at some dates and not at others. They are left out at all dates, so that a gap "
            "in the data is not taken for a clearing."
        )
        warnings.warn(message, LatticeWarning, stacklevel=5)
    return known


def _require_one_grid(first: Landscape, other: Landscape, both: str) -> None:
    shapes = np.array([first.habitat.shape, other.habitat.shape])
    corners = np.array([one.origin or [0] * shapes.shape[1] for one in (first, other)])
    if first.crs == other.crs:
        ends = corners + shapes * [[first.spacing], [other.spacing]]
        if (corners.max(axis=0) >= ends.min(axis=0)).any():
            raise InputError(f"{both} do not overlap. Give maps of the same place.")
        gap = max(np.ptp(corners, axis=0).max(), np.ptp(ends, axis=0).max())
        if gap < 0.01 * first.spacing and not np.ptp(shapes, axis=0).any():
            return
    grids = [
        f"{' x '.join(map(str, shape))} cells of {one.spacing:g} from "
        f"({', '.join(format(along, 'g') for along in corner)})"
        for one, shape, corner in zip((first, other), shapes, corners, strict=True)
    ]
    raise InputError(
        f"{both} are on different grids, of {grids[0]} and {grids[1]}. Give arrays of one shape. "
        "Read a map that has a place on the first one's grid, with read_landscape(..., "
        "within=first)."
    )
