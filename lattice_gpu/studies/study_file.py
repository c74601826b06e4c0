"""A study's description, read from TOML and checked whole."""

import difflib
import hashlib
import itertools
import json
import math
import os
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from charset_normalizer import from_bytes

from lattice_gpu.ensemble.job import Job
from lattice_gpu.ensemble.settings import (
    USUAL_START,
    checked_radii,
    checked_realisations,
    checked_settings,
)
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.model_parameters import RATES, SCALES, model_from
from lattice_gpu.options import SamplerOptions, among, defaults
from lattice_gpu.paths import user_path
from lattice_gpu.seeds import checked_seed
from theory.checks import plain, sides_of

StudySource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_POINT_KEYS = (
    *RATES,
    *SCALES,
    "shape",
    "realisations",
    "radii",
    "keep_fields",
    *defaults(SamplerOptions),
)
# These are in every point's name. Any other option enters it only when it is not at its default,
# so that a new one leaves the names, and so the seeds, of stored points as they are.
_ALWAYS_NAMED = (
    *RATES, "shape", "spacing", "boundary", "start", "tolerance", "sweeps", "update", "dtype",
)  # fmt: skip
_ONE_SEED = (
    "A study has one seed, on a line above [grid] and [[points]], and each point's follows from "
    "it. For more replicates, raise realisations."
)
_MOST_POINTS = 100_000
_MOST_BYTES = 2**24


@dataclass(frozen=True)
class Point:
    job: Job
    realisations: int
    # What sets this point apart from the others, for messages and legends.
    label: str

    @property
    def name(self) -> str:
        """A digest of the model and the sampler's settings: no other point can change it."""
        arguments = self.job.arguments()
        unusual = [
            key for key, usual in defaults(SamplerOptions).items() if arguments[key] != usual
        ]
        stable = {key: arguments[key] for key in (*_ALWAYS_NAMED, *unusual)}
        return hashlib.sha256(json.dumps(stable, sort_keys=True).encode()).hexdigest()[:16]

    def seeded(self, study_seed: int) -> Job:
        state = np.random.SeedSequence([study_seed, int(self.name, 16)]).generate_state(
            1, np.uint64
        )
        return replace(self.job, seed=int(state[0]) % 2**63)


@dataclass(frozen=True)
class Study:
    seed: int | None
    shared: dict[str, Any]
    variations: list[dict[str, Any]]

    def points(self, usual_start: str = USUAL_START) -> list[Point]:
        """Each one checked and planned. `usual_start` is for those that name no start."""
        points: dict[str, Point] = {}
        for number, own in enumerate(self.variations, 1):
            label = ", ".join(f"{key} = {value}" for key, value in own.items()) or "the only one"
            try:
                point = _point(self.shared | own, label, usual_start)
            except (ValueError, TypeError) as error:
                raise InputError(f"Point {number} ({label}): {error}") from error
            if (twin := points.setdefault(point.name, point)) is not point:
                raise InputError(
                    f"Point {number} ({label}) would sample the same fields as an earlier one "
                    f"({twin.label}). Remove one of them."
                )
        return list(points.values())


def read_study(source: StudySource, keep_fields: bool = False) -> Study:
    """`keep_fields` is for the points that do not say."""
    shared = dict(source if isinstance(source, Mapping) else _read_toml(user_path(source)))
    _require_known(shared, ("seed", "grid", "points", *_POINT_KEYS), "the study")
    if isinstance(shared.get("seed"), list):
        raise InputError(_ONE_SEED)
    seed = checked_seed(shared.pop("seed")) if "seed" in shared else None
    variations = _variations(shared.pop("grid", {}), shared.pop("points", [{}]))
    _require_single_values(shared, "")
    return Study(seed, {"keep_fields": keep_fields} | shared, variations)


def _require_single_values(table: Mapping[str, Any], place: str) -> None:
    for key, value in table.items():
        listed = isinstance(value, list | tuple | range) or np.ndim(value) > 0
        # These two are lists by nature, so only a list of lists is a sweep.
        nested = listed and any(isinstance(one, list | tuple | str) for one in value)
        if nested if key in ("shape", "radii") else listed:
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
    """Every listed point with every combination from the grid."""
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
    for own in listed:
        _require_known(own, _POINT_KEYS, "[[points]]")
        _require_single_values(own, " in [[points]]")
        if both := sorted(own.keys() & grid.keys()):
            raise InputError(f"'{both[0]}' is in both [grid] and [[points]]: keep it in one.")
    if (count := len(listed) * math.prod(map(len, grid.values()))) > _MOST_POINTS:
        raise InputError(f"The study has {count} points. Split it into studies of {_MOST_POINTS}.")
    combinations = [dict(zip(grid, row, strict=True)) for row in itertools.product(*grid.values())]
    return [{**own, **combination} for own in listed for combination in combinations]


def _point(values: dict[str, Any], label: str, usual_start: str) -> Point:
    for key, example in (("shape", "[64, 64]"), ("realisations", "100")):
        if key not in values:
            raise InputError(f"it has no {key}. Add a line such as {key} = {example}.")
    shape = sides_of(values["shape"])
    model = model_from({key: values[key] for key in (*RATES, *SCALES) if key in values}, len(shape))
    settings = checked_settings(model, shape, usual_start, **among(values, SamplerOptions))
    if not isinstance(keep_fields := plain(values["keep_fields"]), bool):
        raise InputError(f"keep_fields = {keep_fields!r} is not allowed: write true or false.")
    job = Job(settings, 0, checked_radii(values.get("radii"), settings), keep_fields)
    return Point(job, checked_realisations(values["realisations"]), label)


def _require_known(table: Mapping[str, Any], known: tuple[str, ...], place: str) -> None:
    folded = {key.lower(): key for key in known} | {"lambda": "correlation_length"}
    for key in table:
        if key == "seed" and key not in known:
            raise InputError(_ONE_SEED)
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), folded, n=1)
            hint = f"Did you mean '{folded[close[0]]}'?" if close else f"Use {', '.join(known)}."
            raise InputError(f"Unknown key '{key}' in {place}. {hint}")
