"""All that is known of earlier releases: their files, their defaults and their readings of maps.

No other code knows of old versions. A record is a JSON file's content, a NetCDF file's attributes
or a piece's header. Every reader passes its record through `upgraded`, and no file is rewritten.
A stored run goes on as it began, so its earlier defaults and readings are resolved here too.
"""

import json
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.landscapes.landscape import Landscape, as_read_alone
from lattice_gpu.storage import formats
from lattice_gpu.storage.formats import Format

if TYPE_CHECKING:
    import xarray as xr

type Record = dict[str, Any]

# Of release 0.1, and of the releases before 0.3.
_EARLIER_DEFAULTS = {"start": "cascade", "step_law": "gamma"}
_UNKNOWN_AS_CLEARED = (
    "The stored run took the map's unknown ground for cleared forest, and goes on so. Its "
    "losses may be far too high. For the right ones, run it anew under another name."
)
_RESAMPLED_ALONE = (
    "The stored run resampled each date's map alone, and goes on so. That invents clearing and "
    "regrowth between dates. For the right result, run it anew under another name."
)


def _add_wave_error(record: Record) -> Record:
    return record | {"wave_error": math.nan}


def _add_start(record: Record) -> Record:
    """Record the cascade as the start, since it was the default."""
    return record | {"start": "cascade"}


def _add_abundances(record: Record) -> Record:
    return record | {"abundances": "model"}


def _add_step_law(record: Record) -> Record:
    """Time steps were gamma draws, and no plan ended with any."""
    return record | {"step_law": "gamma"}


def _add_step_law_to_ensemble(record: Record) -> Record:
    texts = {
        name: json.dumps(_add_step_law(json.loads(record[name])))
        for name in record.keys() & {"arguments", "identity"}
    }
    return _add_step_law(record) | texts | {"presence_error": math.nan}


def _add_step_law_to_piece(record: Record) -> Record:
    return record | {"identity": _add_step_law(record["identity"])}


def _add_flags(record: Record) -> Record:
    """Mark as unknown the flags that repeat the survey's reading."""
    return record | {"flags": None}


def _add_fine_cells(record: Record) -> Record:
    return record | {"trees_kept_other_cells": math.nan}


# For each format's name, the steps from version 1 to 2, from 2 to 3, and so on.
STEPS: dict[str, tuple[Callable[[Record], Record], ...]] = {
    # The first `dict` of the first two adds time and maps, which no earlier file has.
    formats.ENSEMBLE.name: (_add_wave_error, dict, _add_step_law_to_ensemble, dict),
    # The last step of a solution or an ensemble adds maps by date, and quality.
    formats.SOLUTION.name: (dict,),
    # The last step of these two adds the sums for a forecast's errors, which may be missing.
    formats.PIECE.name: (dict, _add_step_law_to_piece, dict),
    formats.FORECAST.name: (_add_fine_cells,),
    # Version 3 adds time and maps. For the others, see `with_new_arrays`.
    formats.STUDY.name: (dict, dict, dict),
    # Version 2 adds comparisons that have a value in place of standard errors.
    formats.CHECK_REPORT.name: (dict,),
    # Version 2 adds "corrected", "species_abundances" and "test".
    formats.FIT.name: (dict, _add_flags),
    formats.UPSCALING.name: (_add_flags,),
    formats.STUDY_SEED.name: (_add_start, _add_step_law),
    formats.SYNTHETIC_CENSUS.name: (_add_start, _add_abundances, _add_step_law),
}


def upgraded(stored: Mapping[Any, Any], path: Path, *expected: Format) -> Record:
    """Give a record as this release would have written it. It must be of an expected format."""
    kind = next((one for one in expected if one.name == str(stored.get("format"))), None)
    version = stored.get("format_version")
    if kind is None or not isinstance(version, Integral) or int(version) < 1:
        names = " or ".join(one.name for one in expected)
        raise InputError(f"'{path}' is not a {names}. Give a file that is one.")
    if int(version) > kind.version:
        raise InputError(
            f"'{path}' has format version {version}, and this release reads up to version "
            f"{kind.version}. Upgrade lattice-gpu."
        )
    record = dict(stored)
    for step in STEPS.get(kind.name, ())[int(version) - 1 :]:
        record = step(record)
    return record | {"format_version": kind.version}


def with_new_arrays(result: xr.Dataset) -> xr.Dataset:
    """Add, in place, the arrays that an earlier version of a NetCDF file lacks."""
    if result.attrs["format"] == formats.STUDY.name:
        added = {"wave_error": math.nan, "presence_error": math.nan, "step_law": "gamma"}
        for name, value in added.items():
            if name not in result:
                result.coords[name] = ("point", [value] * result.sizes["point"])
    return result


def with_new_sums(sums: Mapping[str, Any]) -> dict[str, Any]:
    """Add the count of fields that have a forecast's sums for errors, which version 1 lacks."""
    return {"place_fields": np.zeros((2, 1)), **sums}


def kept_defaults(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, str]:
    """Give the earlier defaults that a stored record has, where the call names no other value."""
    earlier = _EARLIER_DEFAULTS.items()
    return {name: old for name, old in earlier if given.get(name) is None and stored[name] == old}


def defaults_of_census(record: Path, seed: int | None, given: Mapping[str, Any]) -> dict[str, str]:
    """Give the earlier defaults of the synthetic census in this JSON, if it has the same seed."""
    try:
        stored = upgraded(json.loads(record.read_bytes()), record, formats.SYNTHETIC_CENSUS)
        return kept_defaults(stored, given) if stored["seed"] == seed else {}
    except OSError, ValueError, AttributeError, KeyError, RecursionError:
        return {}


def defaults_of_study(points: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """Give the earlier defaults that all of a study's points have, where they have a choice."""
    values = {(name, point[name]) for point in points for name in _EARLIER_DEFAULTS}
    others = {name for name, one in values if one not in (_EARLIER_DEFAULTS[name], "paper")}
    return {name: one for name, one in values if one != "paper" and name not in others}


def naming_a_point(arguments: Mapping[str, Any], has_steps: bool) -> Record:
    """Leave out a step law that changes no field, so that a point keeps its name of release 0.2."""
    is_unused = arguments["step_law"] == "gamma" or not has_steps
    return {name: one for name, one in arguments.items() if not (is_unused and name == "step_law")}


def run_as_begun[T](
    plan: Callable[[Record], T], stored: Any, given: Mapping[str, Any], force: bool
) -> T:
    """Prepare a run with the defaults and the reading of its map that any `stored` Run began with.

    `plan` prepares it, with some of the `given` options replaced. With `force`, a stored run
    passes on its defaults only if nothing else differs.
    """
    # A run with another update is about to be refused, and its defaults should not be blamed too.
    update = str(given.get("update", "checkerboard")).lower()
    is_akin = stored and stored.identity.get("update") == update
    kept = kept_defaults(stored.identity, given) if is_akin else {}
    prepared: Any = plan({} if force else kept)
    if force:
        return plan(kept) if kept and prepared.run.differs_only_in(kept, stored) else prepared
    if not stored or len(prepared.job.settings.maps) != 1:
        return prepared
    return as_begun(
        prepared,
        prepared.job.settings.landscape,
        lambda landscape: plan(kept | {"landscape": landscape}),
        lambda one: one.run.has_map_of(stored),
    )


def as_begun[T](usual: T, maps: Any, plan: Callable[[Any], T], is_stored: Callable[[T], Any]) -> T:
    """Give `usual`, unless what is stored was planned from an earlier reading of the same maps."""
    for reading, warning in () if is_stored(usual) else _earlier_readings(maps):
        if is_stored(earlier := plan(reading)):
            warnings.warn(warning, LatticeWarning, stacklevel=5)
            return earlier
    return usual


class _UnknownAsCleared(Landscape):
    """A map as the releases before 0.3 read it. They knew no unknown ground, and recorded none."""

    def __init__(self, landscape: Landscape) -> None:
        vars(self).update(vars(landscape), _known=np.ones_like(landscape.known))

    def _known_record(self) -> dict[str, str]:
        return {}


def _earlier_readings(maps: Any) -> Iterator[tuple[Any, str]]:
    """Yield each earlier reading of a Landscape, or of a forecast's maps, with its warning."""
    if isinstance(maps, Mapping):
        yield {date: as_read_alone(one) for date, one in maps.items()}, _RESAMPLED_ALONE
    elif maps is not None:
        if not maps.known.all():
            yield _UnknownAsCleared(maps), _UNKNOWN_AS_CLEARED
        if (alone := as_read_alone(maps)).habitat is not maps.habitat:
            yield alone, _RESAMPLED_ALONE
