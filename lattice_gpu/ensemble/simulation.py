"""`simulate`: one ensemble, from the user's arguments to its Dataset."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from lattice_gpu.ensemble.execution.batches import Resources
from lattice_gpu.ensemble.execution.resumable import Runner, meanwhile, open_runner, under_way
from lattice_gpu.ensemble.results.dataset import build_result
from lattice_gpu.ensemble.results.references import References
from lattice_gpu.ensemble.results.verdict import warn_if_carried_by_few
from lattice_gpu.ensemble.settings.cautions import warn_about_scales
from lattice_gpu.ensemble.settings.checking import (
    checked_realisations,
    checked_settings,
    in_whole_communities,
)
from lattice_gpu.ensemble.settings.earlier_maps import earlier_readings
from lattice_gpu.ensemble.settings.inputs import checked_radii
from lattice_gpu.ensemble.settings.job import Job, Observe
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.options import (
    EARLIER_DEFAULTS,
    ResourceOptions,
    RunOptions,
    SamplerOptions,
    among,
    require_known,
    takes_options,
)
from lattice_gpu.paths import file_path
from lattice_gpu.progress import Pace
from lattice_gpu.seeds import Seed, checked_seed
from lattice_gpu.storage.contents import Contents
from lattice_gpu.storage.identity import Run, latest_run
from lattice_gpu.storage.netcdf import load
from lattice_gpu.storage.resuming import Overwrite
from theory import Community, Model

if TYPE_CHECKING:
    import xarray as xr


@takes_options(RunOptions)
def simulate(
    model: Model | Community,
    shape: int | str | Sequence[int] | None = None,
    realisations: int | None = None,
    seed: Seed | None = None,
    *,
    radii: ArrayLike | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    keep_fields: bool = False,
    observe: Observe | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Sample independent fields, and estimate their spatial patterns.

    The patterns are the pair correlation function (PCF), presence, the abundance distribution
    (sRSA) and the species-area relation (SAR). The fields are stationary unless `initial` is given.

    Args:
        model: A `theory.Model`, or a `theory.Community`. Field i is then of species i % len(model),
            estimates are averages over the species, and presence is also given as a number of
            species.
        shape: Cells along each axis. By default, the landscape's or the initial field's.
        realisations: How many fields to sample, which must be given. The number is raised to a
            multiple of a community's size.
        seed: A whole number, a Generator, a SeedSequence or a JAX key. If None, one is drawn
            and recorded, or taken from the run already at `out`.
        radii: The radii of the discs, in the model's unit of length. By default they double from 2
            cells up to a quarter of the shortest side, and at most 128 cells.
        out: A NetCDF file. Work is saved on the way, and the same call resumes or extends it.
        force: Overwrite a different result at `out`.
        keep_fields: Store every field in `out`, as the variable "fields".
        observe: Takes a batch of fields on the device, and returns one row for each. The rows
            become the variable "observed". From a dictionary of rows come "observed_<name>".
        client: A `distributed.Client` whose workers do the work.
        progress: Whether to show a bar. By default, only on a terminal.

    Returns:
        A Dataset of estimates, such as "pcf" along "distance", and "presence" and "sar" along
            "radius". The suffix "_stderr" marks a standard error, "_theory" the paper's formula,
            "_lattice" the exact value on this lattice, and "_exact" the exact value in continuous
            space. Each estimate has its "units" as an attribute and, with `times`, a "time" axis.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model(D=1, b=0.01, mu=0.04, sigma=0.4)
        >>> result = lg.simulate(model, (32, 32), 100, seed=1, radii=[1, 2], backend="reference")
        >>> result["pcf"][:3].round(1).values.tolist()
        [1.2, 1.1, 1.1]
        >>> result["sar"].dims, result["sar_stderr"].dims
        (('radius',), ('radius',))
    """
    require_known(simulate, options)
    prepared = prepare(
        model, shape, realisations, seed, options, radii=radii, out=out, force=force,
        keep_fields=keep_fields, observe=observe, client=client,
    )  # fmt: skip
    result = run_prepared(prepared, progress)
    return load(out) if keep_fields and out is not None else result.to_dataset()


@dataclass(frozen=True)
class Prepared:
    """A call of `simulate` that has been checked and planned. Nothing is written yet."""

    job: Job
    run: Run
    runner: Runner
    path: Path | None
    force: bool


def prepare(
    model: Model | Community,
    shape: int | str | Sequence[int] | None,
    realisations: int | None,
    seed: Seed | None,
    options: Mapping[str, Any],
    *,
    radii: ArrayLike | None,
    out: str | os.PathLike[str] | None,
    force: bool,
    keep_fields: bool,
    observe: Observe | None,
    client: Any,
) -> Prepared:
    resources = Resources(**among(options, ResourceOptions))
    path = None if out is None else file_path(out)
    realisations = checked_realisations(realisations)
    if keep_fields and out is None:
        raise InputError("keep_fields needs a file to keep them in: give `out` too.")
    if observe is not None and not callable(observe):
        raise InputError(f"observe = {observe!r} is not a function: give one that takes a batch.")
    sampling, drawn = among(options, SamplerOptions), checked_seed(seed)

    def planned(kept: dict[str, Any]) -> Prepared:
        settings = checked_settings(model, shape, **sampling | kept)
        job = Job(settings, drawn, checked_radii(radii, settings), bool(keep_fields), observe)
        count = in_whole_communities(settings, realisations, stacklevel=4)
        job.require_room(count)
        runner = open_runner(settings, resources, client)
        run = job.run(runner.backend, count, any_seed=seed is None)
        return Prepared(job, run, runner, path, force)

    # With `force` and no seed, a finished result gives way to a new draw.
    stored = latest_run(path, finished=not (force and seed is None)) if path else None
    kept = _defaults_to_keep(stored, sampling) if stored else {}
    prepared = planned({} if force else kept)
    if stored and not force and not prepared.run.has_map_of(stored):
        for landscape, warning in earlier_readings(prepared.job.settings):
            if (earlier := planned(kept | {"landscape": landscape})).run.has_map_of(stored):
                warnings.warn(warning, LatticeWarning, stacklevel=3)
                prepared = earlier
    if force and stored and kept and prepared.run.differs_only_in(kept, stored):
        prepared = planned(kept)
    warn_about_scales(prepared.job.settings, stacklevel=4)
    return prepared


def _defaults_to_keep(stored: Run, sampling: Mapping[str, Any]) -> dict[str, str]:
    """An earlier release's, where the stored run has them and the call names none."""
    if str(sampling.get("update", "checkerboard")).lower() != stored.identity.get("update"):
        return {}  # the run is about to be refused, and these should not be blamed with it
    return {
        name: old
        for name, old in EARLIER_DEFAULTS.items()
        if sampling.get(name) is None and stored.identity[name] == old
    }


def run_prepared(prepared: Prepared, progress: bool | None) -> Contents:
    """`simulate`, short of making a Dataset."""
    overwrite = Overwrite.ANY if prepared.force else Overwrite.NONE
    result = run_job(
        prepared.job, prepared.run, prepared.runner, prepared.path, overwrite, progress
    )
    warn_if_carried_by_few(result, prepared.run.realisations, stacklevel=3)
    return result


def run_job(
    job: Job,
    run: Run,
    runner: Runner,
    path: Path | None,
    overwrite: Overwrite,
    progress: bool | None,
    label: str = "Realisations",
    pace: Pace | None = None,
) -> Contents:
    """`pace` is that of a study which this job is part of, in site updates."""
    with under_way(job, run, runner, path, overwrite) as work:
        job = work.job
        if job.settings.problem.epochs[0].needs_burn_in:
            _ = job.settings.problem.starts  # found once, since both threads need it
        exact = meanwhile(References(job.settings, job.radii).solve)
        whole = work.sample(progress, label, pace)
        references = work.wait_for(exact)
        result = build_result(job, whole, references.values, runner.backend, runner.device)
        work.finish(result, whole)
    references.warn_of_failures()
    return result
