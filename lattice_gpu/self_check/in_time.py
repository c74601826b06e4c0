"""Comparisons of time steps and landscapes with the matrix exponential and the Riccati equation."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from lattice_gpu.ensemble.fields import sample_fields
from lattice_gpu.errors import LatticeWarning
from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.self_check.outcomes import Comparison, score
from theory import Model

_MODEL, _SHAPE = Model(D=1, b=0.02, mu=0.1, sigma=0.8), (15, 12)
_PRESENCES = ("presence_counts", "fragment_presence_counts", "total_presence_counts")
_QUANTITIES = (
    "cell_mean", "cell_variance", "disc_variance", "autocorrelation", "total_variance", *_PRESENCES,
)  # fmt: skip
# sigma^2 / Omega.
NOISES = (0.01, 1.0, 100.0, 1e4)


def _point_source(shape: tuple[int, ...]) -> Any:
    field = np.zeros(shape)
    field[tuple(side // 3 for side in shape)] = 50
    return field


def _cases() -> dict[str, dict[str, Any]]:
    x, y = np.indices(_SHAPE)
    habitat = (x % 6 < 4) & ((x + 2 * y) % 11 > 1)
    cleared = Landscape(habitat, "absorbing")
    rates = Landscape(habitat, b=0.004 * x, mu=0.1 + y / 20)
    dated = {0: Landscape(habitat), 2: Landscape(x > 1, quality=(1 + y) / 13)}
    return {
        "a point source": {"times": [0.5, 2, 8], "initial": _point_source(_SHAPE)},
        "turnover": {"times": [0, 1, 6]},
        "turnover within walls": {"times": [0, 1, 6], "boundary": "closed"},
        "a point source with jumps": {"times": [25, 50], "initial": _point_source(_SHAPE) * 20},
        "turnover with jumps": {"times": [0, 9, 30], "boundary": "closed"},
        "a map of rates": {"landscape": rates},
        "a clearing": {"times": [0, 1, 6], "landscape": cleared, "initial": "intact"},
        "dated, graded maps": {"times": [1, 2, 6], "landscape": dated, "initial": "intact"},
    }


def comparisons_in_time(
    simulate: Callable[..., xr.Dataset | None], seeds: Iterator[int]
) -> Iterator[Comparison]:
    """Compare runs in time with exact values. `simulate` gives None for too costly a case."""
    for case, options in _cases().items():
        result = simulate(_MODEL, _SHAPE, [1, 3], next(seeds), **options)
        yield from _compared(case, result, _QUANTITIES)


def presence_comparisons(
    simulate: Callable[..., xr.Dataset | None], seeds: Iterator[int]
) -> Iterator[Comparison]:
    """Compare a rare species' presence in cells, discs and regions, at each strength of noise."""
    (x, y), spacing, hop, mu, exponent = np.indices((8, 8)), 0.7, 3.0, 0.9, 0.4
    fragments = Landscape((x % 4 != 1) & (y % 5 != 2), "absorbing")
    for strength in NOISES:
        noise = strength * (4 * hop + mu)
        # By the mean-field law, the stationary torus then lacks it with chance exp(-exponent).
        b = exponent * noise / math.log1p(noise / mu) / (x.size * spacing**2)
        model = Model(hop * spacing**2, b, mu, math.sqrt(noise))
        cases: dict[str, dict[str, Any]] = {
            "turnover": {"times": [0, 0.7]},
            "a point source": {"times": [0.7], "initial": (x + y == 0) * (0.3 + 0.2 * noise)},
            "a clearing": {"times": [0.2], "initial": "intact", "landscape": fragments},
        }
        for kind, options in cases.items():
            result = simulate(model, x.shape, [0, 1.5], next(seeds), spacing=spacing, **options)
            if result is not None and kind == "turnover":
                result["total_presence_counts_lattice"][:] = -math.expm1(-exponent)
            yield from _compared(f"{kind}, noise {strength:g}", result, _PRESENCES)


def _compared(case: str, result: xr.Dataset | None, names: Iterable[str]) -> Iterator[Comparison]:
    if result is None:
        yield Comparison(case, "all", 0, None)
        return
    for name in (name for name in names if f"{name}_lattice" in result):
        found = score(result, name, result.attrs["tolerance"])
        yield Comparison(case, name, result.attrs["realisations"], found)


def noiseless_comparisons(where: dict[str, Any]) -> Iterator[Comparison]:
    """Compare a field that has next to no noise with the exact mean."""
    side, start = 21, _point_source((21,))
    second_difference = linalg.circulant([2.0, -1, *[0] * (side - 3), -1])
    exact = linalg.expm(-4 * second_difference) @ start

    def field_at(time: float, **options: Any) -> Any:
        model = Model(D=1, b=1e-15, mu=1e-15, sigma=1e-7, dim=1)
        with warnings.catch_warnings(action="ignore", category=LatticeWarning):
            return sample_fields(
                model, side, 1, 1, times=[time], initial=start, **options, **where
            )[0, 0]

    coarse, fine = (np.abs(field_at(4, time_step=step) - exact).max() for step in (0.1, 0.05))
    case = "a point source with no noise"
    yield Comparison(case, "the order", 1, None, math.log2(coarse / fine), (1.9, 2.1))
    yield Comparison(case, "the mass kept", 1, None, field_at(200).sum() / 50, (0.995, 1.005))
