"""Comparisons of time steps and landscapes with the matrix exponential and the Riccati equation."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from lattice_gpu.ensemble.fields import sample_fields
from lattice_gpu.errors import LatticeWarning
from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.self_check.outcomes import Comparison
from theory import Model

_MODEL, _SHAPE = Model(D=1, b=0.02, mu=0.1, sigma=0.8), (15, 12)
_QUANTITIES = (
    "cell_mean", "cell_variance", "disc_variance", "autocorrelation", "presence_counts",
    "total_variance", "total_presence_counts",
)  # fmt: skip


def _release(shape: tuple[int, ...]) -> Any:
    field = np.zeros(shape)
    field[tuple(side // 3 for side in shape)] = 50
    return field


def _cases() -> dict[str, dict[str, Any]]:
    x, y = np.indices(_SHAPE)
    habitat = (x % 6 < 4) & ((x + 2 * y) % 11 > 1)
    cleared, rates = (
        Landscape(habitat, "absorbing"),
        Landscape(habitat, b=0.004 * x, mu=0.1 + y / 20),
    )
    return {
        "a release": {"times": [0.5, 2, 8], "initial": _release(_SHAPE)},
        "turnover": {"times": [0, 1, 6]},
        "turnover within walls": {"times": [0, 1, 6], "boundary": "closed"},
        "a map of rates": {"landscape": rates},
        "a clearing": {"times": [0, 1, 6], "landscape": cleared, "initial": "intact"},
    }


def comparisons_in_time(
    simulate: Callable[..., xr.Dataset | None], seeds: Iterator[int]
) -> Iterator[Comparison]:
    """`simulate` gives None for a case that is too costly."""
    for case, options in _cases().items():
        if (result := simulate(_MODEL, _SHAPE, [1, 3], next(seeds), **options)) is None:
            yield Comparison(case, "all", 0, None)
            continue
        for name in _QUANTITIES:
            if (exact := result.get(f"{name}_lattice")) is None:
                continue
            slack = result.attrs["tolerance"]
            if "presence" in name:
                slack = max(slack, result.attrs["presence_error"])
            allowed = slack * (1 if name == "autocorrelation" else exact)
            beyond = np.maximum(abs(result[name] - exact) - allowed, 0).to_numpy()
            error = np.maximum(result[f"{name}_stderr"].to_numpy(), 1e-300)
            yield Comparison(
                case, name, result.attrs["realisations"], float((beyond / error).max())
            )


def noiseless_comparisons(where: dict[str, Any]) -> Iterator[Comparison]:
    """With next to no noise, one field is the steps' own mean."""
    side, start = 21, _release((21,))
    second_difference = linalg.circulant([2.0, -1, *[0] * (side - 3), -1])
    exact = linalg.expm(-4 * second_difference) @ start

    def field_at(time: float, **options: Any) -> Any:
        model = Model(D=1, b=1e-15, mu=1e-15, sigma=1e-7, dim=1)
        with warnings.catch_warnings(action="ignore", category=LatticeWarning):
            return sample_fields(
                model, side, 1, 1, times=[time], initial=start, **options, **where
            )[0, 0]

    coarse, fine = (np.abs(field_at(4, time_step=step) - exact).max() for step in (0.1, 0.05))
    case = "a release with no noise"
    yield Comparison(case, "the order", 1, None, math.log2(coarse / fine), (1.9, 2.1))
    yield Comparison(case, "the mass kept", 1, None, field_at(200).sum() / 50, (0.995, 1.005))
