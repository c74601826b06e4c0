"""A model from named values, as flags and study files give them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lattice_gpu.errors import InputError
from theory import Model
from theory.model import lack_of_stationary_law

RATES = ("D", "b", "mu", "sigma")
SCALES = ("correlation_length", "rho", "density")


def model_from(values: Mapping[str, float], dim: int) -> Model:
    values = dict(values)
    competition = values.pop("competition", 0)
    if set(values) == set(RATES):
        return Model(**values, dim=dim, competition=competition)
    if set(values) - {"mu"} == set(SCALES):
        return replace(Model.from_scales(**values, dim=dim), competition=competition)
    raise InputError(
        f"The model needs either all of {', '.join(RATES)} or all of {', '.join(SCALES)} "
        f"(which may have mu beside them); got {', '.join(values) or 'none of them'}."
    )


def scales_of(model: Model) -> dict[str, float]:
    """Give the scales of a model's stationary state, or NaN if it has none."""
    is_lacking = lack_of_stationary_law(model)
    return {name: math.nan if is_lacking else getattr(model, name) for name in SCALES}


def is_nonlinear(record: Mapping[Any, Any]) -> bool:
    """Say whether a run's record has competition or a term."""
    return bool(record.get("competition") or record.get("term"))


def about_time(mu: float) -> str:
    if mu <= 0:
        return ""
    if mu == 1:
        return (
            "Times are in units of 1/mu, since mu = 1. To have others, give mu beside the scales."
        )
    return f"The model forgets its past over a time of 1/mu = {1 / mu:g}."
