"""Commands that run ensembles."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from lattice_gpu.cli import options as flag
from lattice_gpu.cli.printing import print_table, print_written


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


def simulate(
    out: Annotated[Path, Option(help="NetCDF file. The same command resumes or extends it.")],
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
        str | None, Option(help="Disc radii, as 3,10,30, or none.  [default: 2,4,8,...]")
    ] = None,
    spacing: Annotated[float, Option(help="Side of a cell.")] = 1.0,
    boundary: Annotated[
        str, Option(help="periodic, or open for a window on the plane.")
    ] = "periodic",
    start: flag.Start = None,
    tolerance: flag.Tolerance = 0.005,
    sweeps: Annotated[int | None, Option(help="Sweeps, in place of --tolerance.")] = None,
    update: Annotated[
        str, Option(help="checkerboard, or the paper's flawed rule, synchronous.")
    ] = "checkerboard",
    dtype: flag.Dtype = "auto",
    keep_fields: Annotated[bool, Option("--keep-fields", help="Store every field.")] = False,
    backend: flag.Backend = "auto",
    device: flag.Device = None,
    threads: flag.Threads = None,
    batch_size: flag.BatchSize = None,
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    progress: flag.Progress = None,
    force: flag.Force = False,
) -> None:
    """Simulate one ensemble and save it."""
    import lattice_gpu
    from lattice_gpu.ensemble.agreement import agreement_table
    from lattice_gpu.ensemble.cluster import cluster_client
    from lattice_gpu.ensemble.settings import parse_shape

    sides = parse_shape(shape)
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
    discs = [] if radii == "none" else flag.parse_numbers(radii, "--radii")
    with cluster_client(workers, scheduler, backend) as client:
        result = lattice_gpu.simulate(
            model, sides, realisations, seed, radii=discs, out=out, force=force,
            keep_fields=keep_fields, spacing=spacing, boundary=boundary, start=start,
            tolerance=tolerance, sweeps=sweeps, update=update, dtype=dtype, backend=backend,
            device=device, threads=threads, batch_size=batch_size, client=client, progress=progress,
        )  # fmt: skip
    record = result.attrs
    print("{realisations} realisations of {shape}, seed {seed}".format(**record), end=", ")
    print("{backend} backend on {device}, {dtype}.".format(**record))
    if update == "synchronous":
        print("The synchronous rule loses the covariance at odd offsets.\n")
    else:
        print("{sweeps} sweeps at the finest level".format(**record), end="; ")
        print("variances within {variance_error:.2%} of stationary.\n".format(**record))
    print_table(agreement_table(result))
    print_written([out])


def study(
    file: Annotated[Path, Argument(help="The study, in TOML.")],
    out: Annotated[Path | None, Option(help="Folder.  [default: the file's name]")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only print the plan and its cost.")] = False,
    backend: flag.Backend = "auto",
    device: flag.Device = None,
    threads: flag.Threads = None,
    batch_size: flag.BatchSize = None,
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    progress: flag.Progress = None,
    force: flag.Force = False,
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

    if dry_run:
        costs = estimate_costs(file, Resources(backend, device, threads, batch_size))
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
    read_study(file)  # so that a mistake is found before a cluster is started
    out = out or Path(file.stem)
    with cluster_client(workers, scheduler, backend) as client:
        result = run_study(
            file, out, force=force, backend=backend, device=device, threads=threads,
            batch_size=batch_size, client=client, progress=progress,
        )  # fmt: skip
    figures = write_files(render(study_figure(result), out / "study"), force=True)
    failed = int((result["error"] != "").sum())
    print(
        f"{result.sizes['point'] - failed} points done, {failed} failed; seed "
        f"{result.attrs['seed']}."
    )
    print_written([out / "study.nc", out / "summary.csv", *figures])
    if failed:
        raise Exit(1)
