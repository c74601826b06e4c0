"""The long comparison of simulation with exact theory, on one device."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from lattice_gpu.backends.choosing import BACKENDS, open_backend
from lattice_gpu.ensemble.fields import iter_batches
from lattice_gpu.ensemble.results.agreement import residuals, with_exact_srsa
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.ensemble.simulation import simulate
from lattice_gpu.errors import LatticeWarning
from lattice_gpu.self_check.in_time import (
    comparisons_in_time,
    noiseless_comparisons,
    presence_comparisons,
)
from lattice_gpu.self_check.nonlinear import nonlinear_comparisons
from lattice_gpu.self_check.outcomes import MOMENTS, Comparison, score
from theory import Model

# Shape, lambda, rho and density. Sides are odd and even, and each case is strongly non-Gaussian.
_LATTICES = (((301,), 6.0, 5.0, 0.2), ((36, 31), 3.0, 9.0, 0.05), ((11, 12, 10), 1.5, 9.0, 0.05))
_FIGURE_3 = Model(100, 0.005, 1, 2.1)
_FOREST = Model.from_scales(correlation_length=2500, rho=2500 / 0.35, density=0.019)
_LINE = Model.from_scales(correlation_length=30, rho=12, density=0.03, dim=1)
_SPACE = Model.from_scales(correlation_length=4, rho=30, density=0.002, dim=3)
# The discs are wide enough to be continuous.
_LAWS: dict[str, tuple[Model, tuple[int, ...], list[int], dict[str, str]]] = {
    "figure 3": (_FIGURE_3, (128, 128), [5, 10, 20], {}),
    "figure 3, paper's start": (_FIGURE_3, (100, 100), [5, 10], {"start": "paper"}),
    "lambda 2500, open": (_FOREST, (64, 64), [8, 15, 30], {"boundary": "open"}),
    "1-D, open": (_LINE, (400,), [15, 40], {"boundary": "open"}),
    "3-D": (_SPACE, (40, 40, 40), [5, 8], {}),
}
_GAMMA_SHAPES = (1e-8, 1e-6, 1e-3, 0.3, 5.0, 1e3, 1e7)
# With fewer, a standard error is itself too uncertain.
_FEWEST_REALISATIONS = 200


@dataclass(frozen=True)
class Trial:
    """The comparisons of one device with exact theory.

    Each case gets about `updates` site updates, and is left out if it needs over `most`.
    """

    backend: str
    device: int
    updates: float
    most: float = np.inf
    seed: int = 1
    # Called with each case that is compared with the exact law, and its result.
    show: Callable[[str, xr.Dataset], None] | None = None

    def comparisons(self) -> Iterator[Comparison]:
        seeds = itertools.count(1000 * self.seed + 100 * BACKENDS.index(self.backend))
        yield from self._moments(seeds)
        yield from self._laws(seeds)
        yield from self._gamma_draws(seeds)
        yield from comparisons_in_time(self._simulate, seeds)
        yield from presence_comparisons(self._simulate, seeds)
        yield from noiseless_comparisons(self._where)
        yield from nonlinear_comparisons(self._simulate, seeds)

    def _moments(self, seeds: Iterator[int]) -> Iterator[Comparison]:
        """Compare the mean, PCF and variances with their exact values on the same lattice."""
        for (shape, length, rho, density), start, boundary in itertools.product(
            _LATTICES, ("matched", "cascade", "paper"), ("periodic", "open")
        ):
            dim = len(shape)
            model = Model.from_scales(correlation_length=length, rho=rho, density=density, dim=dim)
            dtype = "float64" if (dim + (start == "paper")) % 2 else "float32"
            case, options = f"{dim}-D {start} {boundary}", {"start": start, "boundary": boundary}
            result = self._simulate(model, shape, [1, 2, 4], next(seeds), dtype=dtype, **options)
            if result is None:
                yield Comparison(case, "all", 0, None)
                continue
            for name in MOMENTS:
                # A stationary mean is exact.
                found = score(result, name, result.attrs["tolerance"] * (name != "cell_mean"))
                yield Comparison(case, name, result.attrs["realisations"], found)

    def _laws(self, seeds: Iterator[int]) -> Iterator[Comparison]:
        """Compare presence and the sRSA with the exact law."""
        for case, (model, shape, radii, options) in _LAWS.items():
            if (result := self._simulate(model, shape, radii, next(seeds), **options)) is None:
                yield Comparison(case, "all", 0, None)
                continue
            result = with_exact_srsa(result)
            for name in ("presence", "presence_counts", "srsa"):
                yield Comparison(case, name, result.attrs["realisations"], _law_score(result, name))
            if self.show:
                self.show(case, result)

    def _gamma_draws(self, seeds: Iterator[int]) -> Iterator[Comparison]:
        """Check the mean of the gamma draws, on a lattice whose cells are all but independent."""
        backend, cells = open_backend(self.backend, self.device), 2**16
        for shape in _GAMMA_SHAPES:
            case = f"gamma, shape {shape:g}"
            count = int(self.updates * (8 if shape < 1e-7 else 0.25)) // (2 * cells)
            # Fewer than about 100 draws that matter would say nothing.
            if count * cells * min(shape, 1) < 100:
                yield Comparison(case, "mean", 0, None)
                continue
            model = Model(D=1e-12, b=shape, mu=1, sigma=1, dim=1)
            with warnings.catch_warnings(action="ignore", category=LatticeWarning):
                batches = iter_batches(model, cells, count, next(seeds), sweeps=1, **self._where)
                total = sum(backend.to_host(batch).sum(dtype=np.float64) for batch in batches)
            # A sum of gamma variates is a gamma variate.
            below = stats.gamma.cdf(total, count * cells * shape)
            yield Comparison(case, "mean", count * cells, float(abs(stats.norm.ppf(below))))

    @property
    def _where(self) -> dict[str, Any]:
        return {"backend": self.backend, "device": self.device, "progress": False}

    def _simulate(
        self, model: Model, shape: tuple[int, ...], radii: list[Any], seed: int, **options: Any
    ) -> xr.Dataset | None:
        each = checked_settings(model, shape, **options).scheme.updates
        if _FEWEST_REALISATIONS * each > self.most:
            return None
        count = max(int(self.updates / each), _FEWEST_REALISATIONS)
        with warnings.catch_warnings(action="ignore", category=LatticeWarning):
            return simulate(model, shape, count, seed, radii=radii, **options, **self._where)


def _law_score(result: xr.Dataset, name: str) -> float:
    scores = residuals(result, name, "exact")
    if name == "srsa":
        # A class that happens to be low gets too small a standard error, and one that is high too
        # large. Comparing square roots evens that out.
        found, exact = np.sqrt(result["srsa"]), np.sqrt(np.maximum(result["srsa_exact"], 0))
        scores = scores * 2 * found / (found + exact)
    return abs(scores).max().item()
