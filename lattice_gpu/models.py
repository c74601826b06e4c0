"""A model from named values, as flags and study files give them, and its formulas as a table."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

import theory
from lattice_gpu.errors import InputError
from theory import Model

RATES = ("D", "b", "mu", "sigma")
SCALES = ("correlation_length", "rho", "density")


def model_from(values: Mapping[str, float], dim: int) -> Model:
    if set(values) == set(RATES):
        return Model(**values, dim=dim)
    if set(values) == set(SCALES):
        return Model.from_scales(**values, dim=dim)
    raise InputError(
        f"The model needs either all of {', '.join(RATES)} or all of {', '.join(SCALES)}; "
        f"got {', '.join(values) or 'none of them'}."
    )


def formulas_table(model: Model, radii: Sequence[float] | None, counts: bool) -> pd.DataFrame:
    """One row a radius, by default from a tenth of lambda to ten times it."""
    radius = (
        model.correlation_length * np.geomspace(0.1, 10, 21) if radii is None else np.unique(radii)
    )
    table = {
        "radius": radius,
        "pcf": theory.pcf(model, radius),
        "mean": theory.disc_mean(model, radius),
        "variance": theory.disc_variance(model, radius),
        "alpha": theory.gamma_shape(model, radius),
        "beta": theory.gamma_scale(model, radius),
    }
    for method in ("gamma", "exact"):
        table[f"presence_{method}"] = theory.presence(model, radius, method, counts)
    # The SAR, as a share of the species in the widest disc.
    for method in ("gamma", "exact"):
        presence = table[f"presence_{method}"]
        table[f"sar_{method}"] = presence / (presence[-1] or np.nan)
    return pd.DataFrame(table)
