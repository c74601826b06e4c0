"""The fit that allows for species which the plot missed, with its intervals.

If the forest holds f times the species seen, each has 1/f of the density and f times the PCF. The
exact law says which f would show just the species that were seen.
"""

import math
from typing import Any

import numpy as np
from scipy import interpolate

import theory
from lattice_gpu.census.census import Census
from lattice_gpu.fitting.pcf_curve import Curves, fit_curves
from lattice_gpu.fitting.plot_shape import like_disc
from theory.array_types import Floats
from theory.transform import laplace_exponent

LARGEST_POOL = 20
_FACTORS = np.geomspace(1, LARGEST_POOL, 7)
_MOST_RESAMPLES = 200
# The steps of the table in `_scaled_exponent`, in the logarithms of its two arguments.
_REACH_STEP, _STRENGTH_STEP = 1.0, 0.5


def corrected_fit(
    census: Census, distance: Floats, pcf: Floats, resampled: tuple[Floats, Floats], longest: float
) -> dict[str, Any]:
    """Fit lambda, rho, their ratio and the number of species, allowing for unseen species.

    `resampled` has each resample's PCF and individuals. Values are NaN if no pool will do.
    """
    pcfs = np.vstack([pcf, resampled[0][:_MOST_RESAMPLES]])
    individuals = np.append(census.individuals, resampled[1][:_MOST_RESAMPLES])
    curves = [fit_curves(distance, factor * pcfs, longest) for factor in _FACTORS]
    radius = like_disc(census, float(curves[0].correlation_length[0]))
    factors = _explaining(curves, individuals / census.species / (math.pi * radius**2), radius)
    fitted = fit_curves(distance, np.minimum(factors, LARGEST_POOL)[:, None] * pcfs, longest)

    values = {name: getattr(fitted, name) for name in ("correlation_length", "rho", "ratio")}
    for name in ("correlation_length", "rho"):
        values[name] = np.where(fitted.correlation_length < 0.99 * longest, values[name], np.inf)
    # A larger pool would have a smaller ratio, with no limit.
    values["ratio"] = np.where(np.isfinite(factors), values["ratio"], 0)
    # Which species happen to be seen adds a binomial error to their number.
    spread = np.sqrt((1 - 1 / factors) / census.species)
    deviates = np.append(0, np.random.default_rng(0).normal(size=len(factors) - 1))
    values["species"] = census.species * np.maximum(factors * np.exp(spread * deviates), 1)
    intervals = {
        name: [float(np.quantile(one[1:], share, method="nearest")) for share in (0.025, 0.975)]
        for name, one in values.items()
    }
    best = {
        name: float(one[0]) if np.isfinite(factors[0]) else math.nan for name, one in values.items()
    }
    return {**best, "intervals": intervals}


def _explaining(curves: list[Curves], densities: Floats, radius: float) -> Floats:
    """Find each resample's least pool factor at which enough species are seen, or else infinity."""
    lengths = np.array([one.correlation_length for one in curves])
    rhos = np.array([one.rho for one in curves])
    strengths = densities / _FACTORS[:, None] * (radius * rhos / lengths) ** 2
    exponents = (radius / rhos) ** 2 * _scaled_exponent(lengths / radius, strengths)
    # The share that is missed falls steeply at first, so the root is sought on a fine grid.
    logs = np.linspace(0, math.log(LARGEST_POOL), 3000)
    smooth = np.exp(interpolate.CubicSpline(np.log(_FACTORS), np.log(exponents))(logs))
    enough = np.exp(logs)[:, None] * -np.expm1(-smooth) >= 1 - 1e-4
    return np.where(enough.any(axis=0), np.exp(logs[enough.argmax(axis=0)]), np.inf)


def _scaled_exponent(reaches: Floats, strengths: Floats) -> Floats:
    """Interpolate presence's exponent over (R / rho)^2, from lambda / R and the strength."""
    logs = np.log(reaches), np.log(strengths)
    grids = [
        np.linspace(one.min() - 0.1, one.max() + 0.1, max(math.ceil(np.ptp(one) / step) + 1, 4))
        for one, step in zip(logs, (_REACH_STEP, _STRENGTH_STEP), strict=True)
    ]
    table = []
    for reach in np.exp(grids[0]):
        model = theory.Model(D=1, b=1, mu=1 / reach**2, sigma=1)
        table.append(np.log(laplace_exponent(model, 1, np.exp(grids[1]) + 0j).real))
    return np.exp(interpolate.RectBivariateSpline(*grids, table).ev(*logs))
