"""A study's points, gathered into one Dataset and one table."""

import numpy as np
import pandas as pd
import xarray as xr

from lattice_gpu.model_parameters import SCALES
from lattice_gpu.studies.study_file import Point

_COLUMNS = {
    "": "value",
    "_stderr": "stderr",
    "_theory": "theory",
    "_lattice": "lattice",
    "_exact": "exact",
}
_SUMMARISED = ("cell_mean", "cell_variance", "pcf", "disc_variance", "presence", "sar")


def combine_points(points: list[Point], results: list[xr.Dataset], errors: list[str]) -> xr.Dataset:
    rows = []
    for point, error in zip(points, errors, strict=True):
        settings = point.job.settings
        row = point.job.arguments() | {name: getattr(settings.model, name) for name in SCALES}
        del row["radii"]
        row |= {
            "shape": "x".join(map(str, settings.shape)),
            "sweeps": settings.plan.levels[-1].sweeps,
        }
        row |= {"realisations": point.realisations, "variance_error": settings.plan.variance_error}
        row["wave_error"] = settings.plan.wave_error
        rows.append(row | {"label": point.label, "name": point.name, "error": error})
    coordinates = {key: ("point", [row[key] for row in rows]) for key in rows[0]}

    aligned = xr.align(*(result.reset_coords() for result in results), join="outer")
    variables = {}
    for name, like in {name: one[name] for one in aligned for name in one.data_vars}.items():
        stacked = np.stack(
            [one[name] if name in one else np.full(like.shape, np.nan) for one in aligned]
        )
        variables[name] = xr.DataArray(
            stacked, like.coords, ("point", *like.dims), attrs=like.attrs
        )
    return xr.Dataset(variables, coords={"point": np.arange(1, len(points) + 1), **coordinates})


def summary_table(study: xr.Dataset) -> pd.DataFrame:
    """One row for each point, quantity, and distance or radius. A failed point has one row."""
    parameters = {
        name: values for name, values in study.coords.items() if values.dims == ("point",)
    }
    blocks = [pd.DataFrame(columns=["point", "quantity", "distance", "radius", *_COLUMNS.values()])]
    for name in (name for name in _SUMMARISED if name in study):
        names = {
            f"{name}{end}": column for end, column in _COLUMNS.items() if f"{name}{end}" in study
        }
        block = study.reset_coords()[list(names)].rename(names).to_dataframe().reset_index()
        blocks.append(block.dropna(subset="value").assign(quantity=name))
    values = pd.concat(blocks, ignore_index=True).infer_objects().astype({"point": int})
    return pd.DataFrame(parameters).merge(values, on="point", how="left")
