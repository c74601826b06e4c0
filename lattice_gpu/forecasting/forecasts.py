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

from lattice_gpu.ensemble.execution.batches import Resources
from lattice_gpu.ensemble.execution.resumable import Prepared, carry_out, open_runner
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.fitting.community.result import CommunityFit
from lattice_gpu.forecasting.execution.job import ForecastJob
from lattice_gpu.forecasting.execution.planning import plan_job, years_of_decline
from lattice_gpu.forecasting.results.dataset import Exact, build_forecast, exact_values
from lattice_gpu.forecasting.results.outputs import FIGURES, NAMES, forecast_files
from lattice_gpu.forecasting.settings.cautions import cautions
from lattice_gpu.forecasting.settings.forest import Forest, forest_from
from lattice_gpu.forecasting.settings.history import History, checked_history, checked_years
from lattice_gpu.landscapes.files.raster import from_extra
from lattice_gpu.landscapes.landscape import Landscape, digest_of, own_spacing
from lattice_gpu.options.declaring import among, defaults, require_known, takes_options
from lattice_gpu.options.ecology import ForecastOptions
from lattice_gpu.options.runs import ResourceOptions, Shared
from lattice_gpu.paths import user_path
from lattice_gpu.seeds import Seed, checked_seed
from lattice_gpu.storage.contents import Contents
from lattice_gpu.storage.files import OVERWRITE_REMEDY, prepare_file, write_files
from lattice_gpu.storage.identity import Run, latest_run
from lattice_gpu.storage.migrations import as_begun
from lattice_gpu.storage.netcdf import FORECAST_FILE
from lattice_gpu.storage.pieces import Piece
from lattice_gpu.storage.resuming import Overwrite
from theory import Community

if TYPE_CHECKING:
    import xarray as xr


@takes_options(ForecastOptions, Shared)
def forecast(
    fit: CommunityFit | Community | str | os.PathLike[str],
    maps: Mapping[float, Landscape],
    years: ArrayLike | None = None,
    *,
    seed: Seed | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    client: Any = None,
    progress: bool | None = None,
    **options: Unpack[ForecastOptions],
) -> xr.Dataset:
    """Forecast the species that a landscape and each of its fragments will hold, by year.

    The immediate loss has been checked against real plots, and the loss in later years has not.

    Args:
        fit: A community's fit, or its folder. Or a `theory.Community`, whose rates are in years and
            metres.
        maps: Each Landscape by its calendar year, from the earliest, all on one grid in metres. A
            map holds until the next map. Ground that grows back starts empty.
        years: Calendar years. By default, enough to show the whole decline.
        out: A folder for the result, GeoTIFFs and tables. The same call resumes or extends it.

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
    forest = forest_from(
        fit, options.get("mortality"), options.get("later"), options.get("interval")
    )
    prepared = prepare_forecast(forest, maps, years, options, seed, out, force, client)
    return run_forecast(prepared, progress)


@dataclass(frozen=True)
class PreparedForecast(Prepared[ForecastJob]):
    forest: Forest
    history: History
    years: tuple[float, ...]


def prepare_forecast(
    forest: Forest,
    maps: Mapping[float, Landscape],
    years: ArrayLike | None,
    options: Mapping[str, Any],
    seed: Seed | None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    client: Any = None,
) -> PreparedForecast:
    """Check and plan a forecast, as it goes on from any that is stored at `out`."""
    given = defaults(ForecastOptions) | dict(options)
    resources = Resources(**among(options, ResourceOptions))
    checked = partial(checked_history, forest.community, given["immigration"], given["initial"])
    history = checked(maps)
    if forest.plot and not all(map(own_spacing, maps.values())):
        raise InputError(
            "A fit's lengths are in metres, and the map does not say how large its cells are. "
            "Give their side in metres, as with --spacing 30 (spacing=30)."
        )
    if folder := None if out is None else user_path(out):
        from_extra("rasterio")
        if folder.is_file():
            raise InputError(f"'{folder}' is a file, and `out` is a folder. Choose another name.")
    path = folder / FORECAST_FILE if folder else None
    if path and not force and (stored := latest_run(path, finished=True)):
        history = as_begun(
            history, maps, checked, lambda one: one.digest == stored.identity.get("maps")
        )
    chosen = years_of_decline(history) if years is None else checked_years(years, history)
    job, count = plan_job(
        history, chosen, given["realisations"], checked_seed(seed), given["tolerance"]
    )
    runner = open_runner(job.settings, resources, client)
    identity = _identity(forest, history, chosen, job, runner.backend)
    run = Run(identity, count, seed is None, job.place)
    for caution in cautions(forest, history):
        warnings.warn(caution, LatticeWarning, stacklevel=3)
    overwrite = Overwrite.ANY if force else Overwrite.NONE
    return PreparedForecast(job, run, runner, path, overwrite, forest, history, chosen)


def run_forecast(
    prepared: PreparedForecast,
    progress: bool | None,
    announce: Callable[[int], None] | None = None,
    will_draw: bool = False,
) -> xr.Dataset:
    """Sample a forecast and write its files. `announce` is told the fields that are left."""
    forest, history, years, path = prepared.forest, prepared.history, prepared.years, prepared.path
    force = prepared.overwrite is Overwrite.ANY
    if path:
        _require_own_files(path, NAMES + FIGURES * will_draw, force)
    figures = [path.with_name(name) for name in FIGURES] if force and path and path.exists() else []

    def build(job: ForecastJob, whole: Piece, exact: Exact) -> Contents:
        identity = prepared.run.identity | {"seed": job.seed}
        record = {name: identity[name] for name in ("seed", "tolerance", "backend")}
        record |= {"device": prepared.runner.device, "identity": json.dumps(identity)}
        return build_forecast(forest, history, years, job, whole, exact, record)

    solve = partial(exact_values, forest, history, years)
    result = carry_out(prepared, solve, build, progress, "Fields", announce=announce).to_dataset()
    if path:
        write_files(forecast_files(result, path.parent), force=True, outdated=figures)
    return result


def _identity(
    forest: Forest, history: History, years: tuple[float, ...], job: ForecastJob, backend: str
) -> dict[str, Any]:
    """Give what two forecasts must share for one to continue the other."""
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
    """Refuse to overwrite files of these names, unless they belong to the forecast at `path`."""
    for name in names:
        prepare_file(other := path.with_name(name))
        if other.exists() and not (force or path.exists()):
            raise InputError(f"'{other}' is not of this forecast. {OVERWRITE_REMEDY}")
