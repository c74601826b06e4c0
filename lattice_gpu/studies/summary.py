"""A study's points, gathered into one Dataset and one table."""

import numpy as np
import pandas as pd
import xarray as xr

from lattice_gpu.model_parameters import scales_of
from lattice_gpu.studies.points import Point
from theory.community import average_species

_COLUMNS = {
    "": "value",
    "_stderr": "stderr",
    "_theory": "theory",
    "_lattice": "lattice",
    "_exact": "exact",
}
_SUMMARISED = (
    "cell_mean",
    "cell_variance",
    "pcf",
    "disc_variance",
    "presence",
    "sar",
    "autocorrelation",
    "lost",
    "gained",
    "survival",
    "mean_square_radius",
    "total_mean",
    "total_presence_counts",
    "species",
    "total_species",
    "species_lost_at_once",
    "species_lost_since",
    "extinction_debt",
)


def combine_points(points: list[Point], results: list[xr.Dataset], errors: list[str]) -> xr.Dataset:
    rows = []
    for point, error in zip(points, errors, strict=True):
        settings = point.job.settings
        row = point.job.arguments() | scales_of(average_species(settings.model))
        del row["radii"]
        row.pop("times", None)
        row |= settings.record | {"shape": "x".join(map(str, settings.shape))}
        row["realisations"] = point.realisations
        if settings.landscape:
            row["edges"] = settings.landscape.edges
        rows.append(row | {"label": point.label, "name": point.name, "error": error})
    # What only some points have is blank for the others.
    blanks = {
        key: "" if isinstance(one, str) else np.nan for row in rows for key, one in row.items()
    }
    blanks |= dict.fromkeys(blanks.keys() & {"competition", "halvings"}, 0)
    coordinates = {
        key: ("point", [row.get(key, blank) for row in rows]) for key, blank in blanks.items()
    }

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
    """Tabulate a study by point, quantity, time, and distance or radius, with any failures."""
    parameters = {
        name: values for name, values in study.coords.items() if values.dims == ("point",)
    }
    along = ["time"] * ("time" in study.dims) + ["distance", "radius"]
    blocks = [pd.DataFrame(columns=["point", "quantity", *along, *_COLUMNS.values()])]
    for name in (name for name in _SUMMARISED if name in study):
        names = {
            f"{name}{end}": column for end, column in _COLUMNS.items() if f"{name}{end}" in study
        }
        block = study.reset_coords()[list(names)].rename(names).to_dataframe().reset_index()
        blocks.append(block.dropna(subset="value").assign(quantity=name))
    values = pd.concat(blocks, ignore_index=True).infer_objects().astype({"point": int})
    return pd.DataFrame(parameters).merge(values, on="point", how="left")
