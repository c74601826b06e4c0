"""`lattice-gpu study`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from lattice_gpu.cli import flags as flag
from lattice_gpu.cli.printing import print_table, print_written
from lattice_gpu.options import (
    ResourceOptions,
)


@flag.shared_flags(ResourceOptions)
def study(
    file: Annotated[Path, Argument(help="The study, in TOML.")],
    out: Annotated[Path | None, Option(help="Folder.  [default: the file's name]")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only print the plan and its cost.")] = False,
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    progress: flag.Progress = None,
    force: flag.Force = False,
    **options: Any,
) -> None:
    """Simulate many parameter points, here or on a Dask cluster."""
    from lattice_gpu.ensemble.batches import Resources
    from lattice_gpu.ensemble.cluster import cluster_client
    from lattice_gpu.machine import format_bytes
    from lattice_gpu.plots.study import study_figure
    from lattice_gpu.plots.style import render
    from lattice_gpu.storage.files import write_files
    from lattice_gpu.studies.costs import estimate_costs
    from lattice_gpu.studies.running import run_study
    from lattice_gpu.studies.study_file import read_study

    out = out or Path(file.stem)
    if dry_run:
        costs = estimate_costs(file, out, Resources(**options))
        print_table(
            costs.assign(**{name: costs[name].map(format_bytes) for name in ("memory", "disk")})
        )
        print(
            f"\n{len(costs)} points from scratch: about {costs['seconds'].sum():.0f} s on one "
            "device "
            f"here, at most {format_bytes(costs['memory'].max())} of memory for a batch, and "
            f"{format_bytes(costs['disk'].sum())} of disk."
        )
        return
    read_study(file).points()  # so that a mistake is found before a cluster is started
    with cluster_client(workers, scheduler, options["backend"]) as client:
        result = run_study(file, out, force=force, client=client, progress=progress, **options)
    figures = write_files(render(study_figure(result), out / "study"), force=True)
    failed = int((result["error"] != "").sum())
    print(
        f"{result.sizes['point'] - failed} points done, {failed} failed; seed "
        f"{result.attrs['seed']}."
    )
    print_written([out / "study.nc", out / "summary.csv", *figures])
    if failed:
        raise Exit(1)
