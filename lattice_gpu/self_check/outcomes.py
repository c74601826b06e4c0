"""The outcome of one comparison with exact theory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lattice_gpu.ensemble.results.agreement import exact_value
from lattice_gpu.sampling.stepping.presence import PRESENCE_TOLERANCES

ALLOWED_STDERRS = 5.0
MOMENTS = ("cell_mean", "cell_variance", "pcf", "disc_variance")
# The error of the Riccati equation's own solution.
_SOLVED = 1e-3


@dataclass(frozen=True)
class Comparison:
    """One quantity's worst difference from its exact value, in standard errors.

    A quantity with no sampling error has a `value` instead. A case that was too costly has neither.
    """

    case: str
    quantity: str
    samples: int
    stderrs: float | None
    value: float | None = None
    allowed: tuple[float, float] = (0, ALLOWED_STDERRS)

    @property
    def failed(self) -> bool:
        found = self.stderrs if self.value is None else self.value
        return found is not None and not self.allowed[0] <= found <= self.allowed[1]

    @property
    def in_words(self) -> str:
        low, high = self.allowed
        if self.value is None:
            return f"{self.stderrs:.1f} standard errors from exact, and {high:g} are allowed"
        return f"{self.value:.3g}, and from {low:g} to {high:g} is allowed"


def score(result: xr.Dataset, name: str, tolerance: float) -> float:
    """Give a variable's worst gap from exact, in standard errors beyond the tolerance.

    For presence, the gap is counted beyond the run's recorded error instead.
    """
    found, error = result[name].to_numpy(), result[f"{name}_stderr"].to_numpy()
    exact = exact_value(result, name)
    allowed: Any = tolerance * exact
    if "presence" in name:
        # A front's greater error is in cells that are not compared.
        limit = PRESENCE_TOLERANCES * result.attrs["tolerance"]
        allowed = (min(result.attrs["presence_error"], limit) + _SOLVED) * exact
        # A region that few fields reach has too small a standard error.
        error = np.hypot(error, 2 / result.attrs["realisations"])
    elif name in ("pcf", "autocorrelation"):
        allowed = tolerance * (exact.max() - 1 if name == "pcf" else 1)
    return float(((np.abs(found - exact) - allowed).clip(0) / np.maximum(error, 1e-300)).max())
