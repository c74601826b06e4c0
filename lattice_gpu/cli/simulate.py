"""`lattice-gpu simulate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from lattice_gpu.cli import flags as flag
from lattice_gpu.cli.printing import print_table, print_written
from lattice_gpu.options import (
    RunOptions,
)


@flag.shared_flags(RunOptions)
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
    keep_fields: Annotated[bool, Option("--keep-fields", help="Store every field.")] = False,
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    progress: flag.Progress = None,
    force: flag.Force = False,
    **options: Any,
) -> None:
    """Simulate one ensemble and save it."""
    from lattice_gpu.ensemble.agreement import agreement_table
    from lattice_gpu.ensemble.cluster import cluster_client
    from lattice_gpu.ensemble.settings import parse_shape
    from lattice_gpu.ensemble.simulation import run_ensemble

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
    with cluster_client(workers, scheduler, options["backend"]) as client:
        result = run_ensemble(
            model, sides, realisations, seed, options, radii=discs, out=out, force=force,
            keep_fields=keep_fields, observe=None, client=client, progress=progress,
        )  # fmt: skip
    record = result.attrs
    print("{realisations} realisations of {shape}, seed {seed}".format(**record), end=", ")
    print("{backend} backend on {device}, {dtype}.".format(**record))
    if record["update"] == "synchronous":
        print("The synchronous rule loses the covariance at odd offsets.\n")
    else:
        print(
            "The {start} start, with {sweeps} sweeps at the finest level".format(**record),
            end=":\n",
        )
        print("variances within {variance_error:.2%} of stationary".format(**record), end=" ")
        print("in discs and squares, and {wave_error:.2%} in waves.\n".format(**record))
    print_table(agreement_table(result))
    print_written([out])
