"""`lattice-gpu simulate`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from lattice_gpu.cli import flags as flag
from lattice_gpu.cli.summaries import print_agreement, print_paragraph, print_verdict
from lattice_gpu.errors import InputError
from lattice_gpu.options import (
    ResourceOptions,
    RunOptions,
    among,
)

if TYPE_CHECKING:
    from lattice_gpu.ensemble.simulation import Prepared


@flag.shared_flags(RunOptions)
def simulate(
    out: Annotated[
        Path | None, Option(help="NetCDF file. The same command resumes or extends it.  [required]")
    ] = None,
    diffusion: flag.Diffusion = None,
    b: flag.Immigration = None,
    mu: flag.Mortality = None,
    sigma: flag.Noise = None,
    correlation_length: flag.CorrelationLength = None,
    rho: flag.Rho = None,
    density: flag.Density = None,
    shape: Annotated[str, Option(help="Cells along each axis.")] = "200x200",
    dim: Annotated[int | None, Option(help="Dimensions.  [default: as many as --shape]")] = None,
    realisations: flag.Realisations = 1000,
    seed: flag.Seed = None,
    radii: Annotated[
        list[str] | None, Option(help="Disc radii, as 3,10,30, or none.  [default: 2,4,8,...]")
    ] = None,
    keep_fields: flag.KeepFields = False,
    dry_run: flag.DryRun = False,
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    progress: flag.Progress = None,
    force: flag.Force = False,
    **options: Any,
) -> None:
    """Simulate one ensemble and save it."""
    from lattice_gpu.ensemble.cluster import cluster_client
    from lattice_gpu.ensemble.simulation import prepare, run_prepared
    from theory.checks import sides_of

    sides = sides_of(shape)
    model = flag.model_from_flags(
        len(sides) if dim is None else dim,
        diffusion,
        b,
        mu,
        sigma,
        correlation_length,
        rho,
        density,
    )
    if out is None and not dry_run:
        raise InputError("Name the file for the result, as with --out run.nc.")
    planned = partial(
        prepare, model, sides, realisations, seed, options, radii=flag.parse_radii(radii), out=out,
        force=force, keep_fields=keep_fields, observe=None,
    )  # fmt: skip
    if dry_run:
        _print_cost(planned(client=None), options)
        return
    with cluster_client(workers, scheduler, options["backend"]) as client:
        result = run_prepared(planned(client=client), progress)
    record = result.attrs
    is_judged = print_verdict(result, record, _subject(record))
    print()
    _print_record(record, "{backend} backend on {device}, seed {seed}".format(**record))
    if is_judged:
        print_agreement(result)
    print()
    print(f"Wrote {out}")


def _print_cost(prepared: "Prepared", options: dict[str, Any]) -> None:
    from lattice_gpu.ensemble.batches import Resources
    from lattice_gpu.ensemble.costs import Pricer
    from lattice_gpu.machine import format_bytes
    from lattice_gpu.progress import format_duration

    job, count, plan = prepared.job, prepared.run.realisations, prepared.job.settings.plan
    resources = replace(
        Resources(**among(options, ResourceOptions)), backend=prepared.runner.backend
    )
    cost = Pricer(resources).cost(job, count)
    errors = {"variance_error": plan.variance_error, "wave_error": plan.wave_error}
    record = job.arguments() | errors | {"realisations": count, "sweeps": plan.levels[-1].sweeps}
    print(f"{_subject(record)}.")
    _print_record(record, cost.where)
    print_paragraph(
        f"From scratch, with {len(job.radii)} radii: about {format_duration(cost.seconds)} on one "
        f"device here, {format_bytes(cost.memory)} of memory for a batch, and "
        f"{format_bytes(cost.disk)} of disk. {_what_is_stored(prepared)}Nothing was run."
    )


def _what_is_stored(prepared: "Prepared") -> str:
    from lattice_gpu.storage.identity import stored_runs

    if (path := prepared.path) is None:
        return ""
    if prepared.force and path.exists():
        return f"'{path}' would be replaced. "
    try:
        stored = [] if prepared.force else list(stored_runs(path))
        for one in stored:
            prepared.run.require_same(one, path)
    except InputError as error:
        return f"The run would be refused: {error} "
    done = max((one.realisations for one in stored), default=0)
    return f"It would go on from '{path}', which has reached {done:,} realisations. " * bool(done)


def _subject(record: Mapping[str, Any]) -> str:
    from lattice_gpu.ensemble.settings import in_words

    count = record["realisations"]
    return f"{count:,} realisation{'s' * (count != 1)} of {in_words(record['shape'])}"


def _print_record(record: Mapping[str, Any], where: str) -> None:
    accuracy = (
        "The {start} start, with {sweeps:,} sweep{s} at the finest level: variances within "
        "{variance_error:.2%} of stationary in discs and squares, and {wave_error:.2%} in waves."
    ).format(**record, s="s" * int(record["sweeps"] != 1))
    if record["update"] == "synchronous":
        accuracy = "The synchronous rule loses the covariance at odd offsets."
    print(f"The {where}, {record['dtype']}.")
    print_paragraph(accuracy)
