"""A study's description, read from TOML and checked whole."""

import difflib
import itertools
import math
import os
import tomllib
import warnings
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from charset_normalizer import from_bytes

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.landscapes.reading import MAP_KEYS
from lattice_gpu.options.declaring import defaults
from lattice_gpu.options.runs import SamplerOptions
from lattice_gpu.paths import user_path
from lattice_gpu.seeds import checked_seed
from lattice_gpu.storage.models import MODEL_KEYS
from lattice_gpu.studies.points import Study
from theory import Community

type StudySource = str | os.PathLike[str] | Mapping[str, Any]

_POINT_KEYS = (
    *MODEL_KEYS,
    "shape",
    "realisations",
    "radii",
    "keep_fields",
    *defaults(SamplerOptions),
    *MAP_KEYS,
)
# These are lists by nature, so only a list of lists is a sweep.
_LISTS = ("shape", "radii", "times", "habitat", "within", "nodata")
_ONE_SEED = (
    "A study has one seed, on a line above [grid] and [[points]], and each point's follows from "
    "it. For more replicates, raise realisations."
)
_MOST_POINTS = 100_000
_MOST_BYTES = 2**24


def read_study(source: StudySource, keep_fields: bool = False) -> Study:
    """Read and check a study's file. `keep_fields` is for the points that do not say."""
    shared = dict(source if isinstance(source, Mapping) else _read_toml(user_path(source)))
    _require_known(shared, ("seed", "grid", "points", *_POINT_KEYS), "the study")
    if isinstance(shared.get("seed"), list):
        raise InputError(_ONE_SEED)
    seed = checked_seed(shared.pop("seed")) if "seed" in shared else None
    variations = _variations(shared.pop("grid", {}), shared.pop("points", [{}]))
    _require_single_values(shared, "")
    folder = Path() if isinstance(source, Mapping) else user_path(source).parent
    return Study(seed, {"keep_fields": keep_fields} | shared, variations, folder)


def _require_single_values(table: Mapping[str, Any], place: str) -> None:
    for key, value in table.items():
        if isinstance(value, Community | Landscape):
            continue
        listed = isinstance(value, list | tuple | range) or np.ndim(value) > 0
        # The names of a layer's classes are text.
        parts = list | tuple if key == "habitat" else list | tuple | str
        nested = listed and any(isinstance(one, parts) for one in value)
        if key == "initial":
            listed = listed and any(isinstance(one, str | os.PathLike) for one in value)
        if nested if key in _LISTS else listed:
            raise InputError(
                f"{key} = {value}{place} is a list of values. To run each, move that line under a "
                "line that says [grid]."
            )


def _read_toml(path: Path) -> dict[str, Any]:
    if not path.is_file() or path.stat().st_size > _MOST_BYTES:
        raise InputError(f"'{path}' is not a file of at most 16 MB. Give a study's TOML file.")
    data = path.read_bytes()
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Keys and values are ASCII, so a wrong guess can only garble a comment.
        text = str(from_bytes(data).best() or "\0")
    try:
        return tomllib.loads("\n".join(text.replace("\N{NO-BREAK SPACE}", " ").splitlines()))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"'{path}' is not valid TOML: {error}. Correct that line.") from error


def _variations(grid: Any, listed: Any) -> list[dict[str, Any]]:
    """Combine every listed point with every combination from the grid."""
    if not isinstance(grid, Mapping):
        raise InputError(
            "`grid` must be a table: write [grid], then lines such as mu = [0.1, 0.2]."
        )
    if not (
        isinstance(listed, list | tuple) and listed and all(isinstance(p, Mapping) for p in listed)
    ):
        raise InputError("`points` must be a list of tables: start each one with [[points]].")
    _require_known(grid, _POINT_KEYS, "[grid]")
    for key, values in grid.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or len(values) == 0:
            raise InputError(f"{key} = {values!r} in [grid] is no list of values: write [1, 2].")
    if any(isinstance(side, Real) for side in grid.get("shape", ())):
        sides = list(grid["shape"])
        message = (
            f"shape = {sides} under [grid] runs a one-dimensional chain of each length. For one "
            f"lattice with those sides, move that line above [grid]. For chains, write "
            f"shape = {[[side] for side in sides]} to stop this warning."
        )
        warnings.warn(message, LatticeWarning, stacklevel=4)
    for key in ("times", "habitat"):
        if len(values := grid.get(key, ())) > 1 and all(isinstance(one, Real) for one in values):
            message = (
                f"{key} = {list(values)} under [grid] runs a separate point for each. For one "
                "point with them all, move that line above [grid]."
            )
            warnings.warn(message, LatticeWarning, stacklevel=4)
    for own in listed:
        _require_known(own, _POINT_KEYS, "[[points]]")
        _require_single_values(own, " in [[points]]")
        if both := sorted(own.keys() & grid.keys()):
            raise InputError(f"'{both[0]}' is in both [grid] and [[points]]: keep it in one.")
    if (count := len(listed) * math.prod(map(len, grid.values()))) > _MOST_POINTS:
        raise InputError(f"The study has {count} points. Split it into studies of {_MOST_POINTS}.")
    combinations = [dict(zip(grid, row, strict=True)) for row in itertools.product(*grid.values())]
    return [{**own, **combination} for own in listed for combination in combinations]


def _require_known(table: Mapping[str, Any], known: tuple[str, ...], place: str) -> None:
    folded = {key.lower(): key for key in known} | {"lambda": "correlation_length"}
    for key in table:
        if key == "seed" and key not in known:
            raise InputError(_ONE_SEED)
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), folded, n=1)
            hint = f"Did you mean '{folded[close[0]]}'?" if close else f"Use {', '.join(known)}."
            raise InputError(f"Unknown key '{key}' in {place}. {hint}")
