"""Comparisons of a rare species' presence with the Riccati equation and the mean-field law."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.self_check.outcomes import Comparison
from theory import Model

# sigma^2 / Omega.
NOISES = (0.01, 1.0, 100.0, 1e4)
_SHAPE, _SPACING, _HOP, _MU = (8, 8), 0.7, 3.0, 0.9
# -log of the chance that the stationary lattice lacks the species.
_EXPONENT = 0.4
# The error of the Riccati equation's own solution.
_SOLVED = 1e-3


def presence_comparisons(
    simulate: Callable[..., xr.Dataset | None], seeds: Iterator[int]
) -> Iterator[Comparison]:
    """`simulate` gives None for a case that is too costly."""
    x, y = np.indices(_SHAPE)
    fragments = Landscape((x % 4 != 1) & (y % 5 != 2), "absorbing")
    for strength in NOISES:
        noise = strength * (4 * _HOP + _MU)
        # The total of a torus is gamma distributed, which gives its presence in closed form.
        b = _EXPONENT * noise / math.log1p(noise / _MU) / (x.size * _SPACING**2)
        model = Model(_HOP * _SPACING**2, b, _MU, math.sqrt(noise))
        cases: dict[str, dict[str, Any]] = {
            "turnover": {"times": [0, 0.7]},
            "a release": {"times": [0.7], "initial": (x + y == 0) * (0.3 + 0.2 * noise)},
            "a clearing": {"times": [0.2], "initial": "intact", "landscape": fragments},
        }
        for kind, options in cases.items():
            case = f"{kind}, noise {strength:g}"
            result = simulate(model, _SHAPE, [0, 1.5], next(seeds), spacing=_SPACING, **options)
            if result is None:
                yield Comparison(case, "all", 0, None)
                continue
            if kind == "turnover":
                result["total_presence_counts_lattice"][:] = -math.expm1(-_EXPONENT)
            for name in ("presence_counts", "fragment_presence_counts", "total_presence_counts"):
                if f"{name}_lattice" in result:
                    yield Comparison(case, name, result.attrs["realisations"], _score(result, name))


def _score(result: xr.Dataset, name: str) -> float:
    """Standard errors beyond the recorded error."""
    found, error, exact = (result[name + end].to_numpy() for end in ("", "_stderr", "_lattice"))
    beyond = np.abs(found - exact) - (result.attrs["presence_error"] + _SOLVED) * exact
    # A region that few fields reach has too small a standard error.
    return float((beyond.clip(0) / np.hypot(error, 2 / result.attrs["realisations"])).max())
