"""`lattice-gpu reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from lattice_gpu.cli import flags as flag
from lattice_gpu.cli.printing import print_table


def reproduce(
    out: Annotated[Path, Option(help="Folder for the figures and their data.")] = Path("figures"),
    realisations: flag.Realisations = 1000,
    seed: Annotated[int, Option(help="Random seed of the first ensemble.")] = 1,
    start: flag.Start = None,
    tolerance: flag.Tolerance = 0.005,
    dtype: flag.Dtype = "auto",
    backend: flag.Backend = "auto",
    device: flag.Device = None,
    threads: flag.Threads = None,
    batch_size: flag.BatchSize = None,
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    progress: flag.Progress = None,
    force: flag.Force = False,
) -> None:
    """Run the paper's ensembles and draw its figures 1 to 3."""
    from lattice_gpu import reproduction
    from lattice_gpu.ensemble.cluster import cluster_client

    with cluster_client(workers, scheduler, backend) as client:
        table = reproduction.reproduce(
            out, realisations, seed, force, start=start, tolerance=tolerance, dtype=dtype,
            backend=backend, device=device, threads=threads, batch_size=batch_size, client=client,
            progress=progress,
        )  # fmt: skip
    print_table(table)
    print(
        "\nA theory that is right differs by about 1 standard error (rms). theory_off_percent is "
        "at the worst point.\nThe paper and the exact law are for continuous space, so small "
        f"discs and distances differ from both.\nWrote figures 1 to 3 and their data in {out}"
    )
