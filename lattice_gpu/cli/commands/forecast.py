"""`lattice-gpu forecast`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from lattice_gpu.cli.flags import command, flag_of
from lattice_gpu.cli.printing import say
from lattice_gpu.cli.problem_flags import dated_files, read_maps
from lattice_gpu.cli.values import parse_list, survey_options
from lattice_gpu.errors import InputError
from lattice_gpu.options.declaring import Flag, Group
from lattice_gpu.options.ecology import ForecastOptions
from lattice_gpu.options.readers import CensusOptions, MapOptions

if TYPE_CHECKING:
    from lattice_gpu.census.census import Census
    from lattice_gpu.forecasting.forecasts import PreparedForecast


@command(MapOptions, ForecastOptions, CensusOptions)
def forecast(
    fit: Annotated[Path, Flag(Group.ARGUMENTS, "FIT")],
    maps: Annotated[list[str], Flag(Group.MAP, "YEAR=FILE", ..., spellings=("--map",))],
    out: Annotated[Path | None, Flag(Group.OUTPUT, "FOLDER")],
    years: Annotated[list[str], Flag(Group.TIME, "Y1,Y2,...")],
    seed: int | None,
    dry_run: bool,
    workers: int | None,
    scheduler: str | None,
    progress: bool | None,
    force: bool,
    **options: Any,
) -> None:
    """Forecast species by year, from a fit and dated maps.

    Give at least one --map, and set the pace of change with --mortality, or with --later and
    --interval. The survey's flags say how to read the census of --later.

    Args:
        fit: The folder that fit wrote with --model community.
        maps: A map and its date, as 2013=cover.tif. It holds until the next. Give the maps from the
            earliest.
        out: Where the maps, tables and figure go. The same command resumes the run.
        years: The calendar years to forecast, as 2050,2100. By default, until 95% of the decline is
            over.
    """
    from lattice_gpu.cli.forecasts import print_forecast
    from lattice_gpu.ensemble.execution.cluster import cluster_client
    from lattice_gpu.forecasting.forecasts import prepare_forecast, run_forecast
    from lattice_gpu.forecasting.settings.forest import forest_from
    from lattice_gpu.plots.forecast import forecast_figure
    from lattice_gpu.plots.style import render
    from lattice_gpu.storage.files import write_files

    files = dated_files(maps, "--map", "a year and a file, as 2013=cover.tif")
    chosen = parse_list(years, "--years")
    later = _later_census(options["later"], survey_options(options))
    forest = forest_from(fit, options["mortality"], later, options["interval"])
    landscapes = read_maps(options | {"landscape": files})
    with cluster_client(workers, scheduler, options["backend"]) as client:
        prepared = prepare_forecast(forest, landscapes, chosen, options, seed, out, force, client)
        if dry_run:
            print(f"{_cost(prepared, prepared.run.realisations)} Nothing was run.")
            return
        result = run_forecast(
            prepared, progress, lambda left: say(_cost(prepared, left)), will_draw=True
        )
    print_forecast(result)
    if folder := prepared.path and prepared.path.parent:
        write_files(render(forecast_figure(result), folder / "forecast"), force=True)
        print(f"\nWrote forecast.png, richness.tif, loss.tif, fragments.csv and more in {folder}")


def _later_census(file: Path | None, reading: dict[str, Any]) -> Census | None:
    from lattice_gpu.census.reading import read_census

    if file is None and reading:
        flag = flag_of(next(iter(reading)).removesuffix("_not"))
        raise InputError(
            f"{flag} says how to read a later census. Name one with --later, or leave it out."
        )
    if file is None:
        return None
    census = read_census(file, **reading)
    print(f"The later census: {census.summary()}", file=sys.stderr, flush=True)
    return census


def _cost(prepared: PreparedForecast, left: int) -> str:
    from lattice_gpu.progress import format_duration

    job, count, runner = prepared.job, prepared.run.realisations, prepared.runner
    if not left:
        return f"All {count:,} fields are already sampled."
    fields = f"{count:,} fields" if left == count else f"The last {left:,} of {count:,} fields"
    return (
        f"{fields}, of {job.settings.scheme.updates:.2g} updates each, will take about "
        f"{format_duration(runner.seconds(job, left))} on the {runner.backend} backend."
    )
