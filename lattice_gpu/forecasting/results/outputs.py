"""A forecast's files for other programs: GeoTIFFs and tables."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lattice_gpu.landscapes.geotiff import geotiff_bytes
from lattice_gpu.landscapes.stored import SYSTEM
from lattice_gpu.storage.files import csv_bytes
from theory.array_types import Floats

if TYPE_CHECKING:
    import xarray as xr

# The suffix of a stage's variables, and its index in them.
type Stage = tuple[str, Any]

# The files that are written beside a forecast's NetCDF file.
NAMES = ("richness.tif", "loss.tif", "fragments.tif", "fragments.csv", "years.csv")
# Only the command draws these.
FIGURES = ("forecast.png", "forecast.pdf")


def forecast_files(result: xr.Dataset, folder: Path) -> dict[Path, bytes]:
    crs = result[SYSTEM].attrs["crs_wkt"] if SYSTEM in result.variables else None
    corner, side = result.attrs["origin"], result.attrs["hectare_side"]
    stages = stages_of(result)
    del stages["final"]
    richness = {label: _at(result, "richness", stage) for label, stage in stages.items()}
    start, *later = richness
    loss = {label: richness[start] - richness[label] for label in later}
    labels = {"fragment": result["fragment_map"].to_numpy()}
    contents = (
        geotiff_bytes(richness, corner, side, crs, np.nan),
        geotiff_bytes(loss, corner, side, crs, np.nan),
        geotiff_bytes(labels, corner, result.attrs["spacing"], crs, 0),
        csv_bytes(fragments_table(result)),
        csv_bytes(years_table(result).round(3)),
    )
    return {folder / name: data for name, data in zip(NAMES, contents, strict=True)}


def stages_of(result: xr.Dataset) -> dict[str, Stage]:
    """Give a forecast's stages by their labels, in the order of time."""
    years = result["year"].to_numpy()
    stages: list[tuple[str, Stage]] = [(f"{year:.10g}", ("", at)) for at, year in enumerate(years)]
    earlier = int(np.searchsorted(years, result["date"][-1].item()))
    stages.insert(earlier, ("at once", ("_at_once", ...)))
    start = "intact" if result.attrs["initial"] == "intact" else "start"
    return {start: ("_start", ...), **dict(stages), "final": ("_final", ...)}


def by_stage(result: xr.Dataset, name: str, end: str = "") -> Floats:
    """Gather one variable at every stage, such as "species" with the end "_low"."""
    return np.array([_at(result, name, stage, end) for stage in stages_of(result).values()])


def _at(result: xr.Dataset, name: str, stage: Stage, end: str = "") -> Floats:
    when, index = stage
    return result[f"{name}{when}{end}"].to_numpy()[index]


def years_table(result: xr.Dataset) -> pd.DataFrame:
    table: dict[str, Any] = {"when": list(stages_of(result))}
    for name in ("species", "species_lost", "mean_fragment_species"):
        table |= {name + end: by_stage(result, name, end) for end in ("", "_low", "_high")}
    return pd.DataFrame(table)


def fragments_table(result: xr.Dataset) -> pd.DataFrame:
    table = {
        "fragment": result["fragment"].to_numpy(),
        "area_ha": (result["fragment_area"].to_numpy() / 1e4).round(8),
    }
    table |= {axis: result[f"fragment_{axis}"].to_numpy().round(3) for axis in "xy"}
    columns = {end: by_stage(result, "fragment_species", end) for end in ("", "_low", "_high")}
    for stage, label in enumerate(stages_of(result)):
        for end, values in columns.items():
            table[f"species_{label.replace(' ', '_')}{end}"] = values[stage].round(3)
    for choice in ("immigration", "edges"):
        name = f"species_final_other_{choice}"
        table[name] = result[f"fragment_{name}"].to_numpy().round(3)
    return pd.DataFrame(table)
