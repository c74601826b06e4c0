"""`lattice-gpu simulate`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context

from lattice_gpu.cli.dynamics import print_dynamics, print_species
from lattice_gpu.cli.flags import command
from lattice_gpu.cli.printing import print_paragraph
from lattice_gpu.cli.problem_flags import is_typed, problem_from_flags
from lattice_gpu.cli.summaries import print_agreement, print_verdict
from lattice_gpu.cli.values import parse_radii
from lattice_gpu.errors import InputError, counted
from lattice_gpu.options.declaring import Flag, Group, among
from lattice_gpu.options.readers import MapOptions
from lattice_gpu.options.runs import ModelOptions, ResourceOptions, RunOptions

if TYPE_CHECKING:
    from lattice_gpu.ensemble.execution.resumable import Prepared


@command(ModelOptions, MapOptions, RunOptions)
def simulate(
    context: Context,
    out: Annotated[Path | None, Flag(Group.OUTPUT, "FILE")],
    shape: str,
    dim: Annotated[int | None, Flag(Group.LATTICE, "N")],
    realisations: int,
    seed: int | None,
    radii: list[str] | None,
    keep_fields: bool,
    dry_run: bool,
    workers: int | None,
    scheduler: str | None,
    progress: bool | None,
    force: bool,
    **options: Any,
) -> None:
    """Simulate one ensemble and save it.

    Give the model by its rates (--D, --b, --mu and --sigma), by its scales (--correlation-length,
    --rho and --density), or with --fit or --community. Use one unit of length and one of time
    throughout. The result goes to --out.

    Args:
        out: The NetCDF file to write. The same command resumes it, and more `realisations` extend
            it. Required, except with `dry_run`.
        dim: Dimensions: 1, 2 or 3. By default, the shape's number of sides. Give it if `initial`
            holds one field for each realisation.
        realisations: How many independent fields to sample. For a community it is raised to a
            multiple of the number of species.
    """
    from lattice_gpu.ensemble.execution.cluster import cluster_client
    from lattice_gpu.ensemble.simulation import prepare, run_prepared
    from theory import Community

    model, sides, options = problem_from_flags(context, options, shape, dim, realisations)
    if isinstance(model, Community) and not is_typed(context, "realisations"):
        # Whole communities, and enough of them for standard errors.
        realisations = len(model) * max(-(-realisations // len(model)), 2)
    if out is None and not dry_run:
        raise InputError("Name the file for the result, as with --out run.nc.")
    planned = partial(
        prepare, model, sides, realisations, seed, options, radii=parse_radii(radii), out=out,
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
    if "time_steps" in record:
        print_dynamics(result)
    elif is_judged:
        print_agreement(result)
    print_species(result)
    print()
    print(f"Wrote {out}")


def _print_cost(prepared: Prepared, options: dict[str, Any]) -> None:
    from lattice_gpu.ensemble.execution.batches import Resources
    from lattice_gpu.ensemble.execution.timing import Pricer
    from lattice_gpu.machine import format_bytes
    from lattice_gpu.model_parameters import about_time
    from lattice_gpu.progress import format_duration

    job, count = prepared.job, prepared.run.realisations
    resources = replace(
        Resources(**among(options, ResourceOptions)), backend=prepared.runner.backend
    )
    cost = Pricer(resources).cost(job, count)
    record = job.arguments() | job.settings.record | {"realisations": count}
    remarks = (
        f"The exact values, solved meanwhile, take {format_duration(cost.exact_seconds)} of that. "
    )
    if job.settings.times:
        remarks += about_time(job.settings.model.mu) + " "
    print(f"{_subject(record)}.")
    _print_record(record, cost.where)
    print_paragraph(
        f"From scratch, with {counted(len(job.radii), 'radius', 'radii')}: about "
        f"{format_duration(cost.seconds)} on one "
        f"device here, {format_bytes(cost.memory)} of memory for a batch, and "
        f"{format_bytes(cost.disk)} of disk. {remarks}{_what_is_stored(prepared)}Nothing was run."
    )


def _what_is_stored(prepared: Prepared) -> str:
    from lattice_gpu.storage.identity import stored_runs
    from lattice_gpu.storage.resuming import Overwrite

    force = prepared.overwrite is Overwrite.ANY
    if (path := prepared.path) is None:
        return ""
    if force and path.exists():
        return f"'{path}' would be replaced. "
    try:
        stored = [] if force else list(stored_runs(path))
        for one in stored:
            prepared.run.require_same(one, path)
    except InputError as error:
        return f"The run would be refused: {error} "
    done = max((one.realisations for one in stored), default=0)
    return f"It would go on from '{path}', which has reached {done:,} realisations. " * bool(done)


def _subject(record: Mapping[str, Any]) -> str:
    from lattice_gpu.ensemble.settings.inputs import in_words

    return f"{counted(record['realisations'], 'realisation')} of {in_words(record['shape'])}"


def _print_record(record: Mapping[str, Any], where: str) -> None:
    accuracy = (
        "The {start} start, with {sweeps:,} sweep{s} at the finest level: variances within "
        "{variance_error:.2%} of stationary in discs and squares, and {wave_error:.2%} in "
        "Fourier modes."
    ).format(**record, s="s" * int(record["sweeps"] != 1))
    if record["update"] == "synchronous":
        accuracy = "The synchronous rule loses the covariance at odd offsets."
    if not record["sweeps"]:
        burn_in = "A burn-in leaves variances within {variance_error:.2%} of stationary."
        accuracy = burn_in.format(**record) if record["variance_error"] else ""
    if record.get("longest_step"):
        accuracy += (
            " There are {time_steps:,} time steps, of at most {longest_step:.3g}. Their error is "
            "not computed: to check it, add --halvings {more}, name another --out, and compare."
        ).format(**record, more=record.get("halvings", 0) + 1)
    elif record.get("time_steps"):
        accuracy += (
            " There are {time_steps:,} time steps, whose error in means and variances is "
            "{step_error:.2%}."
        ).format(**record)
    if record["presence_error"] > 0:
        accuracy += f" The relative error in presence is {record['presence_error']:.2%}."
    print(f"The {where}, {record['dtype']}.")
    if accuracy:
        print_paragraph(accuracy.strip())
