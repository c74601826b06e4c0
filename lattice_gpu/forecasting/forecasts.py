"""`forecast`: from a fit and dated maps to its Dataset and its files."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from lattice_gpu.census.census import Census
from lattice_gpu.ensemble.execution.batches import Resources
from lattice_gpu.ensemble.execution.resumable import Runner, meanwhile, open_runner, under_way
from lattice_gpu.ensemble.settings.earlier_maps import RESAMPLED_ALONE
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.fitting.community.result import CommunityFit
from lattice_gpu.forecasting.execution.job import ForecastJob
from lattice_gpu.forecasting.execution.planning import plan_job, years_of_decline
from lattice_gpu.forecasting.results.dataset import build_forecast, exact_values
from lattice_gpu.forecasting.results.outputs import FIGURES, NAMES, forecast_files
from lattice_gpu.forecasting.settings.cautions import cautions
from lattice_gpu.forecasting.settings.forest import Forest, forest_from
from lattice_gpu.forecasting.settings.history import History, checked_history, checked_years
from lattice_gpu.landscapes.files.raster import from_extra
from lattice_gpu.landscapes.landscape import Landscape, as_read_alone, digest_of, own_spacing
from lattice_gpu.options import ResourceOptions, require_known, takes_options
from lattice_gpu.paths import user_path
from lattice_gpu.progress import Pace
from lattice_gpu.seeds import Seed, checked_seed
from lattice_gpu.storage.files import OVERWRITE_REMEDY, prepare_file, write_files
from lattice_gpu.storage.identity import Run, latest_run
from lattice_gpu.storage.netcdf import FORECAST_FILE
from lattice_gpu.storage.resuming import Overwrite
from theory import Community

if TYPE_CHECKING:
    import xarray as xr


@takes_options(ResourceOptions)
def forecast(
    fit: CommunityFit | Community | str | os.PathLike[str],
    maps: Mapping[float, Landscape],
    years: ArrayLike | None = None,
    *,
    mortality: float | None = None,
    later: Census | None = None,
    interval: float | None = None,
    immigration: float | None = None,
    initial: str = "intact",
    realisations: int | None = None,
    tolerance: float = 0.02,
    seed: Seed | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    client: Any = None,
    progress: bool | None = None,
    **options: Unpack[ResourceOptions],
) -> xr.Dataset:
    """Forecast the species that a landscape and each of its fragments will hold, by year.

    The immediate loss has been checked against real plots, and the loss in later years has not.

    Args:
        fit: A community's fit, or its folder. Or a `theory.Community`, whose rates are in years and
            metres.
        maps: Each Landscape by its calendar year, from the earliest, all on one grid in metres. A
            map holds until the next map. Ground that grows back starts empty.
        years: Calendar years. By default, enough to show the whole decline.
        mortality: The share of trees that die in a year, which gives a fit its time scale. This is
            the slowest time scale that births and deaths allow.
        later: A later census of the fitted plot, which gives the time scale in place of
            `mortality`.
        interval: The years between the two censuses.
        immigration: The factor on b and mu from the first date on. By default, the share of the
            known ground that is habitat.
        initial: "intact" for unbroken forest on the known ground until the first date, or
            "stationary" for the first map's own stationary state.
        realisations: How many fields to sample. By default 2,000, or fewer on a large map.
        tolerance: The relative error allowed in the sampler's means and variances.
        seed: A whole number, a Generator, a SeedSequence or a JAX key. If None, a seed is drawn
            and recorded, or taken from the run already at `out`.
        out: A folder for the result, GeoTIFFs and tables. The same call resumes or extends it.
        force: Overwrite a different result at `out`.
        client: A `distributed.Client` whose workers do the work.
        progress: Whether to show a bar. By default, only on a terminal.

    Returns:
        A Dataset of numbers of species. It has "species", "species_low" and "species_high" along
            "year", and the single numbers "species_intact", "species_at_once" and "species_final".
            The fragments have "fragment_species", "fragment_species_final" and so on. "richness"
            holds maps of the species in a hectare.

    Examples:
        >>> import numpy as np
        >>> import lattice_gpu as lg
        >>> import theory
        >>> community = theory.Community(D=25, mu=0.02, b=[2e-6, 2e-5], sigma=0.2)
        >>> habitat = np.zeros((12, 12), bool)
        >>> habitat[:6] = True  # the eastern half is cleared in 2000
        >>> maps = {2000: lg.Landscape(habitat, spacing=10)}
        >>> result = lg.forecast(
        ...     community, maps, years=[2010, 2050], realisations=96, seed=1, backend="reference"
        ... )
        >>> result["species"].round(1).values.tolist()
        [1.3, 1.2]
    """
    require_known(forecast, options)
    prepared = prepare_forecast(
        forest_from(fit, mortality, later, interval), maps, years, immigration, initial,
        realisations, tolerance, seed, out, force, client, Resources(**options),
    )  # fmt: skip
    return run_forecast(prepared, progress)


@dataclass(frozen=True)
class PreparedForecast:
    """It has been checked and planned, and nothing is written yet."""

    forest: Forest
    history: History
    years: tuple[float, ...]
    job: ForecastJob
    run: Run
    runner: Runner
    folder: Path | None
    force: bool


def prepare_forecast(
    forest: Forest,
    maps: Mapping[float, Landscape],
    years: ArrayLike | None,
    immigration: float | None,
    initial: str,
    realisations: int | None,
    tolerance: float,
    seed: Seed | None,
    out: str | os.PathLike[str] | None,
    force: bool,
    client: Any,
    resources: Resources,
) -> PreparedForecast:
    history = checked_history(maps, forest.community, immigration, initial)
    if forest.plot and not all(map(own_spacing, maps.values())):
        raise InputError(
            "A fit's lengths are in metres, and the map does not say how large its cells are. "
            "Give their side in metres, as with --spacing 30 (spacing=30)."
        )
    if folder := None if out is None else user_path(out):
        from_extra("rasterio")
        if folder.is_file():
            raise InputError(f"'{folder}' is a file, and `out` is a folder. Choose another name.")
    stored = latest_run(folder / FORECAST_FILE, finished=True) if folder and not force else None
    if stored and stored.identity.get("maps") != history.digest:
        alone = {date: as_read_alone(landscape) for date, landscape in maps.items()}
        earlier = checked_history(alone, forest.community, immigration, initial)
        if stored.identity.get("maps") == earlier.digest:
            warnings.warn(RESAMPLED_ALONE, LatticeWarning, stacklevel=3)
            history = earlier
    chosen = years_of_decline(history) if years is None else checked_years(years, history)
    job, count = plan_job(history, chosen, realisations, checked_seed(seed), tolerance)
    runner = open_runner(job.settings, resources, client)
    identity = _identity(forest, history, chosen, job, runner.backend)
    run = Run(identity, count, seed is None, job.place)
    for caution in cautions(forest, history):
        warnings.warn(caution, LatticeWarning, stacklevel=3)
    return PreparedForecast(forest, history, chosen, job, run, runner, folder, force)


def run_forecast(
    prepared: PreparedForecast,
    progress: bool | None,
    announce: Callable[[ForecastJob, int], None] | None = None,
    will_draw: bool = False,
) -> xr.Dataset:
    """Sample a forecast and write its files. `announce` is told the fields that are left."""
    forest, history, runner = prepared.forest, prepared.history, prepared.runner
    path = prepared.folder / FORECAST_FILE if prepared.folder else None
    if path:
        _require_own_files(path, NAMES + FIGURES * will_draw, prepared.force)
    replaces_one = bool(prepared.force and path and path.exists())
    overwrite = Overwrite.ANY if prepared.force else Overwrite.NONE
    with under_way(prepared.job, prepared.run, runner, path, overwrite) as work:
        job, pace = work.job, Pace(work.left * work.job.settings.scheme.updates)
        if announce:
            announce(job, work.left)
            pace.is_said = True
        solving = meanwhile(partial(exact_values, forest, history, prepared.years))
        whole = work.sample(progress, "Fields", pace)
        record = {
            "seed": job.seed,
            "tolerance": job.settings.tolerance,
            "backend": runner.backend,
            "device": runner.device,
            "identity": json.dumps(prepared.run.identity | {"seed": job.seed}),
        }
        exact = work.wait_for(solving)
        contents = build_forecast(forest, history, prepared.years, job, whole, exact, record)
        work.finish(contents, whole)
        result = contents.to_dataset()
        if path:
            figures = [path.with_name(name) for name in FIGURES if replaces_one]
            write_files(forecast_files(result, path.parent), force=True, outdated=figures)
    return result


def _identity(
    forest: Forest, history: History, years: tuple[float, ...], job: ForecastJob, backend: str
) -> dict[str, Any]:
    """What two forecasts must share for one to continue the other."""
    community, scheme = forest.community, job.settings.scheme
    steps: list[Any] = [[[], one.describe()] for one in reversed(scheme.epochs)]
    steps[-1][0] = scheme.plan.describe()
    identity = {
        "dates": [period.date for period in history.periods],
        "maps": history.digest,
        "years": years,
        "initial": history.initial,
        "immigration": [period.immigration for period in history.periods],
        "mu": community.mu,
        "community": digest_of(community.correlation_length, community.density, community.rho),
        "fit": forest.digest,
        "tolerance": job.settings.tolerance,
        "seed": job.seed,
        "backend": backend,
        "plan": [job.strata.sizes.tolist(), steps],
    }
    return json.loads(json.dumps(identity))


def _require_own_files(path: Path, names: tuple[str, ...], force: bool) -> None:
    """They are written again whenever the forecast beside them is, and must be its own."""
    for name in names:
        prepare_file(other := path.with_name(name))
        if other.exists() and not (force or path.exists()):
            raise InputError(f"'{other}' is not of this forecast. {OVERWRITE_REMEDY}")
