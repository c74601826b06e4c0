"""How well a result agrees with each theory."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lattice_gpu.ensemble.results.dataset import model_of
from lattice_gpu.ensemble.results.variables import described
from lattice_gpu.storage.contents import Contents
from theory.array_types import Floats
from theory.many_radii import srsa_by_class

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# What is computed from one is the same kind of array as it holds.
type Result = xr.Dataset | Contents

THEORIES = {"lattice": "exact lattice", "exact": "exact law", "theory": "paper"}
_QUANTITIES = (
    "cell_mean",
    "pcf",
    "disc_variance",
    "autocorrelation",
    "total_variance",
    "total_presence_counts",
    "presence",
    "sar",
    "srsa",
)
_SHARES = ("presence", "sar", "total_presence_counts")
# An estimate within this many standard errors of 0 (or a probability, of 1) rests on too few
# events for its standard error to mean much.
_FEWEST_ERRORS = 4


def with_exact_srsa(result: xr.Dataset) -> xr.Dataset:
    """Add "srsa_exact", which is too slow to put in every result."""
    if "srsa" not in result or "srsa_exact" in result:
        return result
    edges = np.append(result["abundance_lower"], result["abundance_upper"][-1])
    exact = srsa_by_class(model_of(result), edges, result["equal_area_radius"].to_numpy(), "exact")
    sizes = {str(dim): size for dim, size in result["srsa"].sizes.items()}
    return result.assign(described({"srsa_exact": exact}, sizes))


def exact_value(result: Result, name: str) -> Floats:
    """Give an estimate's exact value on its lattice, or NaN. The paper's mean is one."""
    sources = [f"{name}_lattice", *["cell_mean_theory"] * (name == "cell_mean")]
    # In a study, each point has one of the two, and NaN for the other.
    known = [np.asarray(result[source]) for source in sources if source in result]
    return np.fmax.reduce([np.full(result[name].shape, np.nan), *known])


def as_estimates(solution: xr.Dataset) -> xr.Dataset:
    """Copy a solution's exact values to their estimates' names, with NaN for the errors."""
    added: dict[str, Any] = {}
    for name, values in solution.data_vars.items():
        base, _, suffix = str(name).rpartition("_")
        if (suffix in ("lattice", "exact") or name == "cell_mean_theory") and base not in solution:
            added |= {base: values, f"{base}_stderr": np.nan * values}
    return solution.assign(added)


def well_measured(result: Result, name: str) -> Any:
    value, error = result[name], result[f"{name}_stderr"]
    room = np.minimum(value, abs(1 - value)) if name in _SHARES else value
    return (error > 0) & (room > _FEWEST_ERRORS * error)


def residuals(result: Result, name: str, theory: str) -> Any:
    """Give simulation less theory in standard errors, with NaN where events are too few."""
    error = np.where(well_measured(result, name), result[f"{name}_stderr"], np.nan)
    return (result[name] - result[f"{name}_{theory}"]) / error


def agreement_table(result: Result) -> dict[str, list[Any]]:
    """Tabulate how far each quantity is from each theory, in standard errors and percent."""
    rows = []
    for name in _QUANTITIES:
        for theory, label in THEORIES.items():
            if f"{name}_{theory}" not in result:
                continue
            scores = np.ravel(np.asarray(residuals(result, name, theory)))
            if not (known := np.isfinite(scores)).any():
                continue
            worst = np.nanargmax(np.abs(scores))
            ratio = (
                np.asarray(result[f"{name}_{theory}"]).flat[worst]
                / np.asarray(result[name]).flat[worst]
            )
            rms = np.sqrt(np.mean(scores[known] ** 2))
            rows.append((name, label, known.sum(), rms, abs(scores[worst]), 100 * (ratio - 1)))
    columns = ["quantity", "theory", "points", "rms_stderrs", "worst_stderrs", "theory_off_percent"]
    return {column: [row[index] for row in rows] for index, column in enumerate(columns)}


def tidy_table(result: xr.Dataset, name: str) -> pd.DataFrame:
    """Tabulate one quantity with its error and its theories, in a row for each point."""
    columns = [f"{name}{suffix}" for suffix in ("", "_stderr", *(f"_{key}" for key in THEORIES))]
    return result[[column for column in columns if column in result]].to_dataframe().reset_index()
