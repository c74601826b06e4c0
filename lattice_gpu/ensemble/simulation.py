"""`simulate`: one ensemble, from the user's arguments to its Dataset."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from lattice_gpu.ensemble.execution.batches import Resources
from lattice_gpu.ensemble.execution.resumable import Prepared, carry_out, open_runner
from lattice_gpu.ensemble.results.dataset import build_result
from lattice_gpu.ensemble.results.references import References
from lattice_gpu.ensemble.results.verdict import warn_if_carried_by_few
from lattice_gpu.ensemble.settings.cautions import warn_about_scales
from lattice_gpu.ensemble.settings.checking import (
    checked_realisations,
    checked_settings,
    in_whole_communities,
)
from lattice_gpu.ensemble.settings.inputs import checked_radii
from lattice_gpu.ensemble.settings.job import Job, Observe
from lattice_gpu.errors import InputError
from lattice_gpu.options.declaring import among, require_known, takes_options
from lattice_gpu.options.runs import ResourceOptions, RunOptions, SamplerOptions, Shared
from lattice_gpu.paths import file_path
from lattice_gpu.progress import Pace
from lattice_gpu.seeds import Seed, checked_seed
from lattice_gpu.storage.contents import Contents
from lattice_gpu.storage.identity import latest_run
from lattice_gpu.storage.migrations import run_as_begun
from lattice_gpu.storage.netcdf import load
from lattice_gpu.storage.pieces import Piece
from lattice_gpu.storage.resuming import Overwrite
from theory import Community, Model

if TYPE_CHECKING:
    import xarray as xr


@takes_options(RunOptions, Shared)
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
        realisations: How many fields to sample, which must be given. The number is raised to a
            multiple of a community's size.
        out: A NetCDF file. Work is saved on the way, and the same call resumes or extends it.
        observe: Takes a batch of fields on the device, and returns one row for each. The rows
            become the variable "observed". From a dictionary of rows come "observed_<name>".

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
) -> Prepared[Job]:
    """Check and plan a call of `simulate`, as it goes on from any run that is stored at `out`."""
    resources = Resources(**among(options, ResourceOptions))
    path = None if out is None else file_path(out)
    realisations = checked_realisations(realisations)
    if keep_fields and out is None:
        raise InputError("keep_fields needs a file to keep them in: give `out` too.")
    if observe is not None and not callable(observe):
        raise InputError(f"observe = {observe!r} is not a function: give one that takes a batch.")
    sampling, drawn = among(options, SamplerOptions), checked_seed(seed)

    def planned(kept: dict[str, Any]) -> Prepared[Job]:
        settings = checked_settings(model, shape, **sampling | kept)
        job = Job(settings, drawn, checked_radii(radii, settings), bool(keep_fields), observe)
        count = in_whole_communities(settings, realisations, stacklevel=5)
        job.require_room(count)
        runner = open_runner(settings, resources, client)
        run = job.run(runner.backend, count, any_seed=seed is None)
        return Prepared(job, run, runner, path, Overwrite.ANY if force else Overwrite.NONE)

    # With `force` and no seed, a finished result gives way to a new draw.
    stored = latest_run(path, finished=not (force and seed is None)) if path else None
    prepared = run_as_begun(planned, stored, sampling, force)
    warn_about_scales(prepared.job.settings, stacklevel=4)
    return prepared


def run_prepared(
    prepared: Prepared[Job], progress: bool | None, point: str = "", pace: Pace | None = None
) -> Contents:
    """Sample, solve and save an ensemble. A study names the `point`, and gives its own pace."""
    settings, runner = prepared.job.settings, prepared.runner
    if settings.problem.epochs[0].needs_burn_in:
        _ = settings.problem.starts  # found once, since both threads need it
    references = References(settings, prepared.job.radii)

    def build(job: Job, whole: Piece, solved: References) -> Contents:
        return build_result(job, whole, solved.values, runner.backend, runner.device)

    label = point.partition(" (")[0] or "Realisations"
    result = carry_out(prepared, references.solve, build, progress, label, pace)
    references.warn_of_failures()
    warn_if_carried_by_few(result, prepared.run.realisations, 3, point and f"{point}: ")
    return result
