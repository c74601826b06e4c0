"""Bringing what an earlier release stored up to date, in memory. Files are never rewritten.

A record is a JSON file's content, a NetCDF file's attributes or a piece's header. Every reader
passes its record through `upgraded`, so no other code knows of old versions.
"""

import json
import math
from collections.abc import Callable, Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from lattice_gpu.errors import InputError
from lattice_gpu.storage import formats
from lattice_gpu.storage.formats import Format

if TYPE_CHECKING:
    import xarray as xr

Record: TypeAlias = dict[str, Any]


def _add_wave_error(record: Record) -> Record:
    return record | {"wave_error": math.nan}


def _add_start(record: Record) -> Record:
    """The cascade was the default."""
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
    """The flags that repeat the survey's reading were not recorded."""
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
    """The record as this release would have written it. It must be of an expected format."""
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


def with_new_arrays(result: "xr.Dataset") -> "xr.Dataset":
    """Add, in place, the arrays that an earlier version of a NetCDF file lacks."""
    if result.attrs["format"] == formats.STUDY.name:
        added = {"wave_error": math.nan, "presence_error": math.nan, "step_law": "gamma"}
        for name, value in added.items():
            if name not in result:
                result.coords[name] = ("point", [value] * result.sizes["point"])
    return result
