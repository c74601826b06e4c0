"""Simulate the spatial neutral model of Peruzzo & Azaele (arXiv:1609.02721) and fit it to forests.

The formulas are in the companion package `theory`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lattice_gpu.errors import BackendError as BackendError
from lattice_gpu.errors import LatticeWarning as LatticeWarning
from lattice_gpu.paths import give_cupy_a_cache
from lattice_gpu.version import __version__ as __version__

if TYPE_CHECKING:
    from lattice_gpu.census.reading import read_census as read_census
    from lattice_gpu.ensemble.fields import iter_batches as iter_batches
    from lattice_gpu.ensemble.fields import sample_fields as sample_fields
    from lattice_gpu.ensemble.measuring import measure as measure
    from lattice_gpu.ensemble.simulation import simulate as simulate
    from lattice_gpu.ensemble.solving import solve as solve
    from lattice_gpu.fitting.fit_census import fit_census as fit_census
    from lattice_gpu.fitting.richness.upscaling import upscale as upscale
    from lattice_gpu.fitting.synthetic import synthesize as synthesize
    from lattice_gpu.forecasting.forecasts import forecast as forecast
    from lattice_gpu.landscapes.landscape import Landscape as Landscape
    from lattice_gpu.landscapes.reading import read_landscape as read_landscape
    from lattice_gpu.plots.plotting import plot as plot
    from lattice_gpu.storage.netcdf import load as load
    from lattice_gpu.studies.running import run_study as run_study

# Loaded on first use, so that `lattice-gpu --help` does not wait for NumPy and pandas.
_HOMES = {
    "Landscape": "landscapes.landscape",
    "fit_census": "fitting.fit_census",
    "forecast": "forecasting.forecasts",
    "iter_batches": "ensemble.fields",
    "load": "storage.netcdf",
    "measure": "ensemble.measuring",
    "plot": "plots.plotting",
    "read_census": "census.reading",
    "read_landscape": "landscapes.reading",
    "run_study": "studies.running",
    "sample_fields": "ensemble.fields",
    "simulate": "ensemble.simulation",
    "solve": "ensemble.solving",
    "synthesize": "fitting.synthetic",
    "upscale": "fitting.richness.upscaling",
}

give_cupy_a_cache()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(["BackendError", "LatticeWarning", "__version__", *_HOMES])


# Type checkers cannot follow a computed list, and take the "as" imports for the public names.
if not TYPE_CHECKING:
    __all__ = __dir__()
