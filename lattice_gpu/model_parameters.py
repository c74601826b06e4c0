"""A model from named values, as flags and study files give them."""

from collections.abc import Mapping

from lattice_gpu.errors import InputError
from theory import Model

RATES = ("D", "b", "mu", "sigma")
SCALES = ("correlation_length", "rho", "density")


def model_from(values: Mapping[str, float], dim: int) -> Model:
    if set(values) == set(RATES):
        return Model(**values, dim=dim)
    if set(values) - {"mu"} == set(SCALES):
        return Model.from_scales(**values, dim=dim)
    raise InputError(
        f"The model needs either all of {', '.join(RATES)} or all of {', '.join(SCALES)} "
        f"(which may have mu beside them); got {', '.join(values) or 'none of them'}."
    )


def about_time(mu: float) -> str:
    if mu == 1:
        return (
            "Times are in units of 1/mu, since mu = 1. To have others, give mu beside the scales."
        )
    return f"The model forgets its past over a time of 1/mu = {1 / mu:g}."
