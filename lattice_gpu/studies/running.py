"""`run_study`: running every point of a study, or taking it up from its folder."""

from __future__ import annotations

import os
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from lattice_gpu.ensemble.execution.batches import Resources
from lattice_gpu.ensemble.execution.resumable import Prepared, open_runner
from lattice_gpu.ensemble.results.variables import AXES
from lattice_gpu.ensemble.settings.cautions import warn_about_scales
from lattice_gpu.ensemble.simulation import run_prepared
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.landscapes.stored import SYSTEM
from lattice_gpu.options.declaring import require_known, takes_options
from lattice_gpu.options.runs import ResourceOptions, Shared
from lattice_gpu.paths import user_path
from lattice_gpu.progress import Pace
from lattice_gpu.seeds import checked_seed
from lattice_gpu.storage import formats
from lattice_gpu.storage.files import csv_bytes, write_files
from lattice_gpu.storage.identity import Run, stored_runs
from lattice_gpu.storage.locks import sole_writer
from lattice_gpu.storage.netcdf import ensemble_attributes, save_study
from lattice_gpu.storage.resuming import Overwrite
from lattice_gpu.studies.earlier import set_earlier_aside
from lattice_gpu.studies.points import Point
from lattice_gpu.studies.seed_file import settle_seed, usual_defaults
from lattice_gpu.studies.study_file import StudySource, read_study
from lattice_gpu.studies.summary import combine_points, summary_table


@takes_options(ResourceOptions, Shared)
def run_study(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    keep_fields: bool = False,
    client: Any = None,
    progress: bool | None = None,
    **options: Unpack[ResourceOptions],
) -> xr.Dataset:
    """Simulate each point of a study, which is a set of parameter combinations.

    Args:
        study: A TOML file, or a dictionary with the same keys. The keys are the model's parameters
            and the sampler's arguments, in the units of `theory.Model` and `simulate`. Under
            "grid", a key has a list of values, and each combination is a point.
        out: A folder. The study is saved there, and resumes from there.
        force: Overwrite the points at `out` that differ.
        keep_fields: Store every field in each point's own file, unless the study says otherwise.

    Returns:
        A Dataset of the estimates of `simulate`, less the maps, along "point". The parameters are
            coordinates. A point that fails gives a warning, and has NaN for results and its message
            in "error".

    Examples:
        >>> import lattice_gpu as lg
        >>> study = dict(D=1, b=0.01, mu=0.04, shape=[32, 32], realisations=20, seed=1)
        >>> result = lg.run_study(study | {"grid": {"sigma": [0.2, 0.4]}}, backend="reference")
        >>> result["sigma"].values.tolist(), result["pcf"].dims
        ([0.2, 0.4], ('point', 'distance'))
    """
    require_known(run_study, options)
    described = read_study(study, bool(keep_fields))
    resources = Resources(**options)
    folder = None if out is None else user_path(out)
    seed = described.seed
    points = described.points(usual_defaults(folder, seed), None if force else folder)
    if folder is None and any(point.job.keep_fields for point in points):
        raise InputError("keep_fields needs a folder to keep them in: give `out` too.")
    # Only the update can change which backend runs a point.
    by_update = {point.job.settings.update: point.job.settings for point in points}
    runners = {update: open_runner(one, resources, client) for update, one in by_update.items()}
    overwrite = Overwrite.DIFFERENT if force else Overwrite.NONE
    with ExitStack() as stack:
        if folder is not None:
            stack.enter_context(sole_writer(folder / "points", folder))
            seed = settle_seed(folder, seed, [point.job.settings for point in points], force)
        seed = checked_seed(seed)
        points = [replace(point, job=point.seeded(seed)) for point in points]
        backends = [runners[point.job.settings.update].backend for point in points]
        runs = [
            point.job.run(backend, point.realisations)
            for point, backend in zip(points, backends, strict=True)
        ]
        if folder is not None and not force:
            _refuse_conflicts(points, runs, folder)

        results, errors, pace = [], [], Pace(sum(_updates_left(one, folder) for one in points))
        for number, (point, run) in enumerate(zip(points, runs, strict=True), 1):
            warn_about_scales(point.job.settings)
            runner, path = runners[point.job.settings.update], folder and point.file_in(folder)
            label = f"Point {number}/{len(points)} ({point.label})"
            try:
                result = run_prepared(
                    Prepared(point.job, run, runner, path, overwrite), progress, label, pace
                )
                # Maps and fields stay in the point's own file.
                large = [*AXES, "pool", "date", "realisation"]
                small = result.to_dataset().drop_dims(large, errors="ignore")
                results.append(small.drop_vars(SYSTEM, errors="ignore"))
                errors.append("")
            except Exception as error:
                results.append(xr.Dataset())
                errors.append(f"{type(error).__name__}: {error}")
                message = f"Point {number} ({point.label}) failed. {errors[-1]}"
                warnings.warn(message, LatticeWarning, stacklevel=2)

        combined = combine_points(points, results, errors)
        combined.attrs = {**formats.STUDY.header(), "seed": seed, "backend": backends[0]}
        if folder is not None:
            set_earlier_aside(folder, combined)
            table, summary = folder / "summary.csv", csv_bytes(summary_table(combined))
            # The command's figure would show the study that is being replaced.
            has_changed = force and table.exists() and table.read_bytes() != summary
            figures = [folder / f"study.{kind}" for kind in ("png", "pdf") if has_changed]
            save_study(combined, folder / "study.nc")
            write_files({table: summary}, force=True, outdated=figures)
    return combined


def _updates_left(point: Point, folder: Path | None) -> int:
    """Count the updates that a point still needs, leaving aside its unfinished pieces."""
    done = 0
    if folder is not None and point.file_in(folder).exists():
        with suppress(InputError):
            done = ensemble_attributes(point.file_in(folder))["realisations"]
    return max(point.realisations - int(done), 0) * point.job.settings.scheme.updates


def _refuse_conflicts(points: list[Point], runs: list[Run], folder: Path) -> None:
    """Refuse a study whose stored points differ, before any work and from the headers alone."""
    for point, run in zip(points, runs, strict=True):
        path = point.file_in(folder)
        try:
            for stored in stored_runs(path):
                run.require_same(stored, path)
        except InputError as error:
            raise InputError(f"Point ({point.label}): {error}") from error
