"""A model's formulas as a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import theory
from lattice_gpu.ensemble.settings.inputs import require_few_radii
from lattice_gpu.progress import progress_bar
from theory import Community, Model


def formulas_table(
    model: Model | Community, radii: Sequence[float] | None, counts: bool
) -> pd.DataFrame:
    """Tabulate the formulas by radius, by default from a tenth of lambda to ten times lambda."""
    radius = (
        model.correlation_length * np.geomspace(0.1, 10, 21) if radii is None else np.unique(radii)
    )
    require_few_radii(len(radius))
    table = {
        "radius": radius,
        "pcf": theory.pcf(model, radius),
        "mean": theory.disc_mean(model, radius),
        "variance": theory.disc_variance(model, radius),
    }
    if isinstance(model, Model):
        table["alpha"] = theory.gamma_shape(model, radius)
        table["beta"] = theory.gamma_scale(model, radius)
    table["presence_gamma"] = theory.presence(model, radius, "gamma", counts)
    exact = np.empty((len(radius), 2))
    with progress_bar(None, "Radii", len(radius)) as advance:
        for index, one in enumerate(radius):
            exact[index] = theory.presence(model, one, "exact", counts)
            # A number of species is always of those that have a whole individual.
            if isinstance(model, Community) and not counts:
                exact[index, 1] = theory.presence(model, one, "exact", counts=True)
            advance(1)
    table["presence_exact"] = exact[:, 0]
    # The SAR, as a share of the species in the widest disc.
    for method in ("gamma", "exact"):
        presence = table[f"presence_{method}"]
        table[f"sar_{method}"] = presence / (presence[-1] or np.nan)
    if isinstance(model, Community):
        table["species"] = len(model) * exact[:, 1]
    return pd.DataFrame(table)
