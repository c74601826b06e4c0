"""`lattice-gpu reproduce`."""

from pathlib import Path
from typing import Annotated, Any

from lattice_gpu.cli.flags import command
from lattice_gpu.cli.printing import print_paragraph
from lattice_gpu.cli.summaries import print_verdict
from lattice_gpu.options.declaring import Flag, Group
from lattice_gpu.options.runs import ResourceOptions


@command(ResourceOptions)
def reproduce(
    out: Annotated[Path, Flag(Group.OUTPUT, "FOLDER", Path("figures"))],
    realisations: int,
    seed: Annotated[int, Flag(Group.ACCURACY, "N", 1)],
    start: str | None,
    tolerance: float,
    dtype: str,
    workers: int | None,
    scheduler: str | None,
    progress: bool | None,
    force: bool,
    **options: Any,
) -> None:
    """Run the paper's ensembles and draw its figures 1 to 3.

    Args:
        out: Where the figures and their data go.
        seed: The random seed of the first ensemble. The other two take the next numbers.
    """
    from lattice_gpu import reproduction
    from lattice_gpu.ensemble.execution.cluster import cluster_client

    options |= {"start": start, "tolerance": tolerance, "dtype": dtype}
    with cluster_client(workers, scheduler, options["backend"]) as client:
        results = reproduction.reproduce(
            out, realisations, seed, force, client=client, progress=progress, **options
        )
    for name, result in results.items():
        print_verdict(result, result.attrs, name)
    print_paragraph(
        "The paper's own formulas are approximate, so the figures show gaps from them. "
        "agreement.csv lists each gap."
    )
    print(f"Wrote figures 1 to 3 and their data in {out}")
