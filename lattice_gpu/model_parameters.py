"""A model from named values, as flags and study files give them."""

from collections.abc import Mapping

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
