"""A study's points: each one's job, name and seed."""

import hashlib
import inspect
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from lattice_gpu.ensemble.settings.checking import (
    checked_realisations,
    checked_settings,
    in_whole_communities,
)
from lattice_gpu.ensemble.settings.inputs import checked_radii
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.ensemble.settings.starts import checked_initial, first_map, with_initial_opened
from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.classes import WHOLES
from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.landscapes.reading import MAP_KEYS, landscape_from
from lattice_gpu.model_parameters import RATES
from lattice_gpu.options.declaring import among, defaults
from lattice_gpu.options.runs import USUAL_DEFAULTS, SamplerOptions
from lattice_gpu.paths import user_path
from lattice_gpu.storage.identity import latest_run
from lattice_gpu.storage.migrations import as_begun, naming_a_point
from lattice_gpu.storage.models import SOURCES, named_model
from theory.solutions.problem import INTACT, STATIONARY
from theory.validation import plain, sides_of

# These are in every point's name. Any other option enters it only when it is not at its default,
# so that a new one leaves the names, and so the seeds, of stored points as they are.
_ALWAYS_NAMED = (
    *RATES, "shape", "spacing", "boundary", "start", "tolerance", "sweeps", "update", "dtype",
)  # fmt: skip
_FILES = ("initial", "landscape", "b_map", "mu_map", "quality", "within", *SOURCES)
_WORDS = {"initial": (INTACT, STATIONARY), "quality": tuple(WHOLES)}


@dataclass(frozen=True)
class Point:
    job: Job
    realisations: int
    # What sets this point apart from the others, for messages and legends.
    label: str

    @cached_property
    def name(self) -> str:
        """Name the point by a digest of its own settings, so that no other point can change it."""
        settings = self.job.settings
        has_steps = (
            settings.scheme.steps or settings.problem.output_times[-1] or settings.plan.ending
        )
        arguments = naming_a_point(self.job.arguments(), bool(has_steps))
        unusual = [
            key for key, usual in defaults(SamplerOptions).items() if arguments.get(key) != usual
        ]
        unusual += [key for key in ("community", "competition") if key in arguments]
        arguments |= {"term": _term_named(settings.problem.term)} if settings.term else {}
        stable = {key: arguments[key] for key in (*_ALWAYS_NAMED, *unusual)}
        if any(epoch.domain.known is not None for epoch in settings.problem.epochs):
            stable |= settings.known_record
        return hashlib.sha256(json.dumps(stable, sort_keys=True).encode()).hexdigest()[:16]

    def file_in(self, folder: Path) -> Path:
        return folder / "points" / f"{self.name}.nc"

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
    # Files that the study names are looked for here.
    folder: Path

    def points(
        self, usual: Mapping[str, str] = USUAL_DEFAULTS, out: Path | None = None
    ) -> list[Point]:
        """Check and plan each point, as it goes on in `out`. `usual` is as `settings_for` takes."""
        points: dict[str, Point] = {}
        for number, own in enumerate(self.variations, 1):
            label = (
                ", ".join(f"{key} = {_named(value, number)}" for key, value in own.items())
                or "the only one"
            )
            try:
                values = self._with_files(self.shared | own)
                point = _as_stored(_point(values, label, usual), values, usual, out)
            except (ValueError, TypeError) as error:
                raise InputError(f"Point {number} ({label}): {error}") from error
            if (twin := points.setdefault(point.name, point)) is not point:
                hint = " Terms are told apart by their names and numbers." * ("term" in values)
                raise InputError(
                    f"Point {number} ({label}) would sample the same fields as an earlier one "
                    f"({twin.label}). Remove one of them.{hint}"
                )
        if len({point.job.settings.times is None for point in points.values()}) > 1:
            raise InputError("Only some points have times. Give times to all, or make two studies.")
        return list(points.values())

    def _with_files(self, values: dict[str, Any]) -> dict[str, Any]:
        for key in _FILES:
            name = values.get(key)
            is_word = str(name).lower() in _WORDS.get(key, ())
            if isinstance(name, str | os.PathLike) and not is_word:
                values[key] = self.folder / user_path(name)
        files = [values.get("landscape")]
        if isinstance(dated := files[0], Mapping):
            files = [
                self.folder / user_path(one) if isinstance(one, str | os.PathLike) else one
                for one in dated.values()
            ]
            values["landscape"] = dict(zip(map(_time_in, dated), files, strict=True))
        reading = tuple(repr(values.get(key)) for key in ("landscape", "spacing", *MAP_KEYS))
        if not all(isinstance(one, Path) for one in files) or reading not in self._maps:
            self._maps[reading] = landscape_from(values)
        return values | {"landscape": self._maps[reading]}

    @cached_property
    def _maps(self) -> dict[tuple[str, ...], Any]:
        """Hold each map that has been read, since many points share one."""
        return {}


def _time_in(key: Any) -> Any:
    """Give the number in a map's key, since TOML's keys are always text."""
    with suppress(ValueError):
        return float(key) if isinstance(key, str) else key
    return key


def _term_named(term: Any) -> str:
    """Name a term by its function, and by the numbers that it was made with or closes over."""
    numbers: dict[Any, Any] = {}
    while isinstance(term, partial):
        numbers |= dict(enumerate(term.args)) | term.keywords
        term = term.func
    if inspect.isfunction(term):
        usual = {name: one.default for name, one in inspect.signature(term).parameters.items()}
        numbers = usual | dict(inspect.getclosurevars(term).nonlocals) | numbers
    else:
        numbers |= getattr(term, "__dict__", {})
    listed = [f"{name}={one}" for name, one in numbers.items() if isinstance(one, Real)]
    return f"{getattr(term, '__name__', type(term).__name__)}({', '.join(listed)})"


def _named(value: Any, number: int) -> str:
    if callable(value):
        return _term_named(value)
    if isinstance(value, Mapping):
        return " ".join(f"{key}={_named(one, number)}" for key, one in value.items())
    if isinstance(value, Landscape) or (isinstance(value, np.ndarray) and value.size > 20):
        return f"that of point {number}"
    return str(value)


def _as_stored(
    point: Point, values: dict[str, Any], usual: Mapping[str, str], out: Path | None
) -> Point:
    """Give the point as the folder holds it, which may be of another reading of its map."""

    def is_stored(one: Point) -> bool:
        stored = latest_run(one.file_in(out), finished=True) if out else None
        return bool(stored and one.job.run("", one.realisations).has_map_of(stored))

    def read_as(landscape: Landscape) -> Point:
        return _point(values | {"landscape": landscape}, point.label, usual)

    if len(point.job.settings.maps) != 1 or not (out and (out / "points").exists()):
        return point
    return (
        point
        if latest_run(point.file_in(out), True)
        else as_begun(point, point.job.settings.landscape, read_as, is_stored)
    )


def _point(values: dict[str, Any], label: str, usual: Mapping[str, str]) -> Point:
    values = with_initial_opened(values)
    if "shape" not in values:
        land = first_map(values["landscape"])
        initial = values["initial"] = checked_initial(
            values["initial"], land, values.get("spacing")
        )
        if isinstance(given := getattr(land, "habitat", initial), np.ndarray) and given.ndim:
            values["shape"] = given.shape
    for key, example in (("shape", "[64, 64]"), ("realisations", "100")):
        if key not in values:
            raise InputError(f"it has no {key}. Add a line such as {key} = {example}.")
    shape = sides_of(values["shape"])
    model = named_model(values, len(shape))
    settings = checked_settings(model, shape, usual, **among(values, SamplerOptions))
    if not isinstance(keep_fields := plain(values["keep_fields"]), bool):
        raise InputError(f"keep_fields = {keep_fields!r} is not allowed: write true or false.")
    job = Job(settings, 0, checked_radii(values.get("radii"), settings), keep_fields)
    realisations = in_whole_communities(settings, checked_realisations(values["realisations"]), 4)
    job.require_room(realisations)
    return Point(job, realisations, label)
