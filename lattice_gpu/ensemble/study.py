"""Running every point of a study, and gathering the results."""

import json
import math
import os
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lattice_gpu.ensemble.batches import Resources, choose_batch_size, field_bytes
from lattice_gpu.ensemble.diagnostics import updates_per_second
from lattice_gpu.ensemble.job import SNAPSHOTS
from lattice_gpu.ensemble.journal import sole_writer
from lattice_gpu.ensemble.results import AXES, STUDY, save
from lattice_gpu.ensemble.resuming import open_output
from lattice_gpu.ensemble.settings import checked_seed, checked_settings, warn_about_scales
from lattice_gpu.ensemble.simulation import open_runner, run_job
from lattice_gpu.ensemble.study_file import Point, StudySource, read_study
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.files import (
    OVERWRITE_REMEDY,
    check_header,
    csv_bytes,
    file_header,
    json_bytes,
    write_files,
)
from lattice_gpu.models import SCALES
from theory import Model

_SEED_FILE = "lattice-gpu study seed"
_COLUMNS = {
    "": "value",
    "_stderr": "stderr",
    "_theory": "theory",
    "_lattice": "lattice",
    "_exact": "exact",
}
_SUMMARISED = ("cell_mean", "cell_variance", "pcf", "disc_variance", "presence", "sar")


def run_study(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    backend: str = "auto",
    device: int | None = None,
    threads: int | None = None,
    batch_size: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate each point of a study: a TOML file, or a dictionary with the same keys.

    The result has a "point" dimension, with the parameters as coordinates. A point that fails
    is warned of, and has NaN for results and its message in "error". With `out`, a folder,
    the study is saved there and resumes from there.
    """
    points, seed = read_study(study)
    resources = Resources(backend, device, threads, batch_size)
    folder = None if out is None else Path(out)
    runner = open_runner(points[0].job, resources, client)
    with ExitStack() as stack:
        if folder is not None:
            stack.enter_context(sole_writer(folder / "points", folder))
            seed = _stored_seed(folder, seed, force)
        seed = checked_seed(seed)
        points = [replace(point, job=point.seeded(seed)) for point in points]
        paths = [folder and folder / "points" / f"{point.name}.nc" for point in points]
        redo = [
            _is_outdated(point, path, open_runner(point.job, resources, client).backend, force)
            for point, path in zip(points, paths, strict=True)
        ]

        results, errors = [], []
        for number, (point, path) in enumerate(zip(points, paths, strict=True)):
            warn_about_scales(point.job.settings)
            try:
                result = run_job(
                    point.job, point.realisations, resources, client, path, force=redo[number],
                    any_seed=False, progress=progress, label=f"Point {number + 1}/{len(points)}",
                )  # fmt: skip
                results.append(result.drop_vars(["snapshots", *AXES], errors="ignore"))
                errors.append("")
            except Exception as error:
                results.append(xr.Dataset())
                errors.append(f"{type(error).__name__}: {error}")
                message = f"Point {number + 1} ({point.label}) failed. {errors[-1]}"
                warnings.warn(message, LatticeWarning, stacklevel=2)

        combined = _combine(points, results, errors)
        combined.attrs = {**file_header(STUDY), "seed": seed, "backend": runner.backend}
        if folder is not None:
            save(combined, folder / "study.nc")
            write_files({folder / "summary.csv": csv_bytes(summary_table(combined))}, force=True)
    return combined


def summary_table(study: xr.Dataset) -> pd.DataFrame:
    """One row for each point, quantity, and distance or radius. A failed point has one row."""
    parameters = {
        name: values for name, values in study.coords.items() if values.dims == ("point",)
    }
    blocks = [pd.DataFrame(columns=["point", "quantity", "distance", "radius", *_COLUMNS.values()])]
    for name in (name for name in _SUMMARISED if name in study):
        names = {
            f"{name}{end}": column for end, column in _COLUMNS.items() if f"{name}{end}" in study
        }
        block = study.reset_coords()[list(names)].rename(names).to_dataframe().reset_index()
        blocks.append(block.dropna(subset="value").assign(quantity=name))
    values = pd.concat(blocks, ignore_index=True).infer_objects().astype({"point": int})
    return pd.DataFrame(parameters).merge(values, on="point", how="left")


def estimate_costs(study: StudySource, resources: Resources) -> pd.DataFrame:
    """Each point's plan, with its time on one device of this machine, its memory and its disk."""
    points, _ = read_study(study)
    rates: dict[tuple[str, str], float] = {}
    rows = []
    for point in points:
        settings, footprint = point.job.settings, point.job.summary.footprint
        backend = resources.open(settings)
        if (kind := (backend.name, settings.dtype)) not in rates:
            probe = checked_settings(Model(1, 0.1, 0.01, 1), (128, 128), dtype=settings.dtype)
            rates[kind] = updates_per_second(backend, probe)
        size = choose_batch_size(
            backend, settings, resources.batch_size, point.realisations, footprint
        )
        # Reducing a field costs about three updates for each value that it holds.
        updates = point.realisations * (settings.plan.updates + 3 * footprint)
        snapshots = SNAPSHOTS * math.prod(settings.shape) * np.dtype(settings.dtype).itemsize
        rows.append(
            {
                "point": point.label,
                "realisations": point.realisations,
                "sweeps": "+".join(str(level.sweeps) for level in settings.plan.levels[1:]),
                "seconds": updates / rates[kind] + 0.05 * len(point.job.radii),
                "memory": size * field_bytes(backend, settings, footprint),
                "disk": snapshots + 10**5 + 100 * point.job.class_count * len(point.job.radii),
            }
        )
    return pd.DataFrame(rows)


def _stored_seed(folder: Path, seed: int | None, force: bool) -> int:
    """The seed that the folder was begun with. It is recorded before any work starts."""
    path = folder / "seed.json"
    try:
        stored = json.loads(path.read_bytes())
        check_header(stored, path, (_SEED_FILE,))
        if seed in (None, stored["seed"]):
            return stored["seed"]
        conflict = f"'{folder}' holds a study with seed {stored['seed']}, not {seed}."
    except FileNotFoundError:
        others = [other for name in ("study.*", "summary.csv") for other in folder.glob(name)]
        others = [other for other in others if other.suffix != ".toml"]
        conflict = f"'{others[0]}' is from another run." if others else ""
    except (ValueError, AttributeError, KeyError) as error:
        conflict = f"'{path}' cannot be read ({error})."
    if conflict and not force:
        raise InputError(f"{conflict} {OVERWRITE_REMEDY}")
    seed = checked_seed(seed)
    write_files({path: json_bytes({**file_header(_SEED_FILE), "seed": seed})}, force=True)
    return seed


def _is_outdated(point: Point, path: Path | None, backend: str, force: bool) -> bool:
    """Whether the point's file holds a different run. That is an error, unless `force`."""
    if path is None:
        return False
    try:
        with open_output(path, force=False) as output:
            output.take_up(point.job, backend, point.realisations, any_seed=False)
    except InputError as error:
        if not force:
            raise InputError(f"Point ({point.label}): {error}") from error
        return True
    return False


def _combine(points: list[Point], results: list[xr.Dataset], errors: list[str]) -> xr.Dataset:
    rows = []
    for point, error in zip(points, errors, strict=True):
        settings = point.job.settings
        row = point.job.arguments() | {name: getattr(settings.model, name) for name in SCALES}
        del row["radii"]
        row |= {
            "shape": "x".join(map(str, settings.shape)),
            "sweeps": settings.plan.levels[-1].sweeps,
        }
        row |= {"realisations": point.realisations, "variance_error": settings.plan.variance_error}
        rows.append(row | {"label": point.label, "name": point.name, "error": error})
    coordinates = {key: ("point", [row[key] for row in rows]) for key in rows[0]}

    aligned = xr.align(*(result.reset_coords() for result in results), join="outer")
    variables = {}
    for name, like in {name: one[name] for one in aligned for name in one.data_vars}.items():
        stacked = np.stack(
            [one[name] if name in one else np.full(like.shape, np.nan) for one in aligned]
        )
        variables[name] = xr.DataArray(
            stacked, like.coords, ("point", *like.dims), attrs=like.attrs
        )
    return xr.Dataset(variables, coords={"point": np.arange(1, len(points) + 1), **coordinates})
