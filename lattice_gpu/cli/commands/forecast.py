"""`lattice-gpu forecast`."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from lattice_gpu.cli import flags as flag
from lattice_gpu.cli.census_flags import CENSUS_FLAGS, read_with_flags
from lattice_gpu.cli.forecasts import print_forecast
from lattice_gpu.cli.groups import Group
from lattice_gpu.cli.printing import say
from lattice_gpu.cli.problem_flags import dated_files, read_maps
from lattice_gpu.errors import InputError
from lattice_gpu.options import ResourceOptions, among, spell_out

if TYPE_CHECKING:
    from lattice_gpu.census.census import Census
    from lattice_gpu.forecasting.execution.job import ForecastJob
    from lattice_gpu.forecasting.forecasts import PreparedForecast

_MAP_FLAGS = flag.flag_table(*flag.MAP_READING, "edges")


@partial(spell_out, options=_MAP_FLAGS | flag.flag_table(*flag.RESOURCES) | CENSUS_FLAGS)
def forecast(
    fit: Annotated[
        Path, Argument(metavar="FIT", help="The folder that fit wrote with --model community.")
    ],
    maps: Annotated[
        list[str],
        Group.MAP.option(
            "YEAR=FILE",
            "A map and its date, as 2013=cover.tif. It holds until the next. Repeat the flag "
            "for each map, from the earliest.",
            "--map",
        ),
    ],
    out: Annotated[
        Path | None,
        Group.OUTPUT.option(
            "FOLDER", "Where the maps, tables and figure go. The same command resumes the run."
        ),
    ] = None,
    years: Annotated[
        list[str] | None,
        Group.TIME.option(
            "Y1,Y2,...",
            "The calendar years to forecast, as 2050,2100. Repeatable.",
            default="until 95% of the decline is over",
        ),
    ] = None,
    mortality: Annotated[
        float | None,
        Group.TIME.option(
            "FRACTION",
            "The share of trees that die in a year, as 0.02. It sets the slowest likely pace.",
        ),
    ] = None,
    later: Annotated[
        Path | None,
        Group.TIME.option(
            "FILE",
            "In place of --mortality: a later census of the fitted plot, whose changes set "
            "the pace.",
        ),
    ] = None,
    interval: Annotated[
        float | None,
        Group.TIME.option("YEARS", "The years from the fitted census to that of --later."),
    ] = None,
    immigration: Annotated[
        float | None,
        Group.MODEL.option(
            "FACTOR",
            "The factor on immigration and on mu from the first date on. 1 keeps them as they "
            "were.",
            default="the share of the known ground that is habitat",
        ),
    ] = None,
    initial: Annotated[
        str,
        Group.TIME.option(
            "STATE",
            "Before the first date: intact (unbroken forest) or stationary (the first map has "
            "always been so).",
        ),
    ] = "intact",
    spacing: Annotated[
        float | None,
        Group.MAP.option(
            "METRES", "Resample the maps to cells of this side.", default="the first map's"
        ),
    ] = None,
    realisations: Annotated[
        int | None,
        Group.ACCURACY.option(
            "N",
            "How many independent fields to sample.",
            "--realisations",
            "--realizations",
            default="2000, or fewer on a large map",
        ),
    ] = None,
    tolerance: Annotated[
        float,
        Group.ACCURACY.option(
            "FRACTION", "The relative error allowed in the simulated means and variances."
        ),
    ] = 0.02,
    seed: flag.Seed = None,
    dry_run: flag.DryRun = False,
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    progress: flag.Progress = None,
    force: flag.Force = False,
    **options: Any,
) -> None:
    """Forecast species by year, from a fit and dated maps.

    Give at least one --map, and set the pace of change with --mortality, or with --later and
    --interval. The survey's flags say how to read the census of --later.
    """
    from lattice_gpu.ensemble.execution.batches import Resources
    from lattice_gpu.ensemble.execution.cluster import cluster_client
    from lattice_gpu.forecasting.forecasts import prepare_forecast, run_forecast
    from lattice_gpu.forecasting.settings.forest import forest_from
    from lattice_gpu.plots.forecast import forecast_figure
    from lattice_gpu.plots.style import render
    from lattice_gpu.storage.files import write_files

    files, chosen = (
        dated_files(maps, "--map", "a year and a file, as 2013=cover.tif"),
        flag.parse_list(years, "--years"),
    )
    resources = Resources(**among(options, ResourceOptions))
    forest = forest_from(fit, mortality, _later_census(later, options), interval)
    landscapes = read_maps(options | {"landscape": files, "spacing": spacing})
    with cluster_client(workers, scheduler, resources.backend) as client:
        prepared = prepare_forecast(
            forest, landscapes, chosen, immigration, initial, realisations, tolerance, seed, out,
            force, client, resources,
        )  # fmt: skip
        if dry_run:
            print(f"{_cost(prepared, prepared.job, prepared.run.realisations)} Nothing was run.")
            return
        result = run_forecast(
            prepared, progress, lambda job, left: say(_cost(prepared, job, left)), will_draw=True
        )
    print_forecast(result)
    if folder := prepared.folder:
        write_files(render(forecast_figure(result), folder / "forecast"), force=True)
        print(f"\nWrote forecast.png, richness.tif, loss.tif, fragments.csv and more in {folder}")


def _later_census(file: Path | None, options: dict[str, Any]) -> "Census | None":
    reading = {name: options[name] for name in CENSUS_FLAGS}
    if file is None:
        for name in (name for name, (_, usual) in CENSUS_FLAGS.items() if reading[name] != usual):
            raise InputError(
                f"--{name.replace('_', '-')} says how to read a later census. Name one with "
                "--later, or leave it out."
            )
        return None
    census = read_with_flags(file, reading)
    print(f"The later census: {census.summary()}", file=sys.stderr, flush=True)
    return census


def _cost(prepared: "PreparedForecast", job: "ForecastJob", left: int) -> str:
    from lattice_gpu.progress import format_duration

    count, runner = prepared.run.realisations, prepared.runner
    if not left:
        return f"All {count:,} fields are already sampled."
    fields = f"{count:,} fields" if left == count else f"The last {left:,} of {count:,} fields"
    return (
        f"{fields}, of {job.settings.scheme.updates:.2g} updates each, will take about "
        f"{format_duration(runner.seconds(job, left))} on the {runner.backend} backend."
    )
