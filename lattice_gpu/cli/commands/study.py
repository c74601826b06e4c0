"""`lattice-gpu study`."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit

from lattice_gpu.cli.flags import command
from lattice_gpu.cli.printing import print_paragraph, print_table, print_written
from lattice_gpu.errors import counted
from lattice_gpu.options.declaring import Flag, Group
from lattice_gpu.options.runs import ResourceOptions

if TYPE_CHECKING:
    import xarray as xr


@command(ResourceOptions)
def study(
    file: Annotated[Path, Flag(Group.ARGUMENTS, "FILE")],
    out: Annotated[Path | None, Flag(Group.OUTPUT, "FOLDER")],
    dry_run: bool,
    keep_fields: bool,
    workers: int | None,
    scheduler: str | None,
    progress: bool | None,
    force: bool,
    **options: Any,
) -> None:
    """Simulate many parameter points, here or on a Dask cluster.

    Args:
        file: The study, in TOML. It sets the model, the shape and the realisations, as rho = 30.
            Keys under [grid] take lists, and each combination is a point.
        out: Where the results go. The same command resumes the study. By default, the file's name
            without its suffix.
    """
    from lattice_gpu.ensemble.execution.batches import Resources
    from lattice_gpu.ensemble.execution.cluster import cluster_client
    from lattice_gpu.machine import format_bytes
    from lattice_gpu.plots.study import study_figure
    from lattice_gpu.plots.style import render
    from lattice_gpu.progress import format_duration
    from lattice_gpu.storage.files import write_files
    from lattice_gpu.studies.costs import estimate_costs
    from lattice_gpu.studies.running import run_study
    from lattice_gpu.studies.study_file import read_study

    out = out or Path(file.stem)
    if dry_run:
        costs = estimate_costs(file, out, Resources(**options), keep_fields)
        print_table(
            costs.assign(**{name: costs[name].map(format_bytes) for name in ("memory", "disk")})
        )
        print(
            f"\n{counted(len(costs), 'point')} from scratch, {_on(costs['shape'])}: about "
            f"{format_duration(costs['seconds'].sum())} on one device here, at most "
            f"{format_bytes(costs['memory'].max())} of memory for a batch, and "
            f"{format_bytes(costs['disk'].sum())} of disk."
        )
        return
    if workers is not None or scheduler is not None:
        with warnings.catch_warnings(action="ignore"):
            read_study(file).points()  # so that a mistake is found before a cluster is started
    with cluster_client(workers, scheduler, options["backend"]) as client:
        result = run_study(
            file,
            out,
            force=force,
            keep_fields=keep_fields,
            client=client,
            progress=progress,
            **options,
        )
    figures = write_files(render(study_figure(result), out / "study"), force=True)
    failed = int((result["error"] != "").sum())
    _print_verdicts(result)
    print(
        f"{counted(result.sizes['point'] - failed, 'point')} done, {failed} failed, "
        f"{_on(result['shape'].to_numpy())}; seed {result.attrs['seed']}."
    )
    print_written([out / "study.nc", out / "summary.csv", *figures])
    if failed:
        raise Exit(1)


def _print_verdicts(study: xr.Dataset) -> None:
    from lattice_gpu.ensemble.results.verdict import verdict_on

    points = [study.isel(point=index) for index, error in enumerate(study["error"]) if error == ""]
    verdicts = []
    for point in points:
        about = {str(name): value.item() for name, value in point.coords.items() if not value.ndim}
        verdicts.append(verdict := verdict_on(point, about, among=len(points)))
        if verdict.agrees is False:
            print_paragraph(f"Point {about['point']} ({about['label']}): {verdict.text}")
    agree, disagree, unknown = (
        sum(one.agrees is is_so for one in verdicts) for is_so in (True, False, None)
    )
    print(
        f"Points that agree with exact theory: {agree}. That disagree: {disagree}. With too few "
        f"realisations or no theory to tell by: {unknown}."
    )


def _on(shapes: Iterable[str]) -> str:
    from lattice_gpu.ensemble.settings.inputs import in_words

    distinct = list(dict.fromkeys(map(str, shapes)))
    if len(distinct) == 1:
        return f"on {in_words(distinct[0])}"
    dims = sorted({shape.count("x") for shape in distinct})
    numbers = " and ".join(("one", "two", "three")[dim] for dim in dims)
    return f"in {numbers} dimension{'s' * (dims != [0])}"
