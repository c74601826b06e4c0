"""Comparisons of competition, extinction and terms with the exact results that there are."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from lattice_gpu.self_check.outcomes import Comparison, score
from theory import Model

_SIDE, _SPACING = 12, 0.7
_LINEAR = Model(D=0.3, b=2.4, mu=1.1, sigma=0.8, dim=1)
# The rate of jumping half way round the ring, and the variance of the environment's noise.
_FAR, _ENVIRONMENT = 0.9, 0.5


def nonlinear_comparisons(
    simulate: Callable[..., xr.Dataset | None], seeds: Iterator[int]
) -> Iterator[Comparison]:
    """Compare runs that have no known stationary state. `simulate` gives None if one is costly."""
    for case, (model, options, exact) in _cases().items():
        result = simulate(model, (_SIDE,), [], next(seeds), spacing=_SPACING, **options)
        if result is None:
            yield Comparison(case, "all", 0, None)
            continue
        for name, value in exact.items():
            if value is not None:
                result[f"{name}_lattice"] = xr.full_like(result[name], value)
            # Steps that are chosen by the rates aim at twice the tolerance.
            found = score(result, name, 2 * result.attrs["tolerance"])
            yield Comparison(case, name, result.attrs["realisations"], found)


def _cases() -> dict[str, tuple[Model, dict[str, Any], dict[str, float | None]]]:
    """By name: a model, its options and exact values. None stands for the run's own exact value."""
    alone = Model(D=1e-12, b=0.9, mu=-0.8, sigma=0.7, dim=1, competition=0.6)
    mean, noise = _LINEAR.density * _SPACING, _LINEAR.sigma**2
    waves = np.arange(_SIDE)
    rates = _LINEAR.mu + 4 * _LINEAR.D / _SPACING**2 * np.sin(np.pi * waves / _SIDE) ** 2
    far = noise * mean * np.mean(1 / (rates + 2 * _FAR * (waves % 2)))
    kept = float(np.mean(1 / (2 * rates)))
    varying = (2 * noise * mean + _ENVIRONMENT * mean**2) * kept / (1 - _ENVIRONMENT * kept)
    level, source = {"initial": mean, "times": [4]}, {"initial": waves == 3, "times": [0.6, 2]}
    dying = dict.fromkeys(("survival", "cell_mean", "mean_square_radius"))
    return {
        "cells alone with competition": (alone, level | {"times": [6]}, _moments_alone(alone)),
        "extinction": (Model(0.3, 0, 0.4, 0.8, 1), source, dying),
        "extinction despite growth": (Model(0.3, 0, -0.4, 0.8, 1), source, dying),
        "a term of far jumps": (_LINEAR, level | {"term": _far_jumps}, {"cell_variance": far}),
        "a term of noise": (
            _LINEAR,
            level | {"term": _environment},
            {"cell_mean": mean, "cell_variance": varying},
        ),
    }


def _moments_alone(model: Model) -> dict[str, float | None]:
    """Give a lone cell's stationary moments, which are ratios of parabolic cylinder functions.

    Its law is in proportion to n^(b / sigma^2 - 1) exp(-(mu n + c n^2 / 2) / sigma^2).
    """
    shape = model.b * _SPACING / model.sigma**2
    scale = model.sigma / math.sqrt(model.competition / _SPACING)
    orders = shape + np.arange(3)
    cylinder, _ = special.pbdv(-orders, model.mu * scale / model.sigma**2)
    whole, first, second = special.gamma(orders) * scale**orders * cylinder
    return {"cell_mean": first / whole, "cell_variance": second / whole - (first / whole) ** 2}


def _far_jumps(n: Any, step: Any) -> Any:
    moved = -math.expm1(-2 * _FAR * step.dt) / 2
    return n * (1 - moved) + step.xp.roll(n, _SIDE // 2, axis=1) * moved


def _environment(n: Any, step: Any) -> Any:
    variance = _ENVIRONMENT * step.dt
    return n * step.xp.exp(step.normal() * math.sqrt(variance) - variance / 2)
