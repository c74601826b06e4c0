"""Whether a result can be trusted, and whether it agrees with exact theory, in words."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from lattice_gpu.ensemble.results.agreement import Result, exact_value
from lattice_gpu.errors import LatticeWarning
from lattice_gpu.model_parameters import is_nonlinear
from lattice_gpu.sampling.stepping.presence import PRESENCE_TOLERANCES
from theory.array_types import Floats

WORDS = {
    "cell_mean": "the mean",
    "cell_variance": "a cell's variance",
    "pcf": "the PCF",
    "disc_variance": "the variance in discs",
    "presence": "presence",
    "sar": "the SAR",
    "srsa": "the abundance distribution",
    "autocorrelation": "the autocorrelation",
    "presence_counts": "presence of whole individuals",
    "total_variance": "the total's variance",
    "total_presence_counts": "presence in the whole",
    "survival": "survival",
    "mean_square_radius": "the mean square radius",
}
# The estimates whose exact values hold on the very lattice that was simulated.
_EXACT = (
    "cell_mean", "cell_variance", "pcf", "disc_variance", "autocorrelation", "presence_counts",
    "total_variance", "total_presence_counts", "survival", "mean_square_radius",
)  # fmt: skip
_FALSE_ALARM, _ROUNDING, _NEGLIGIBLE_ABSENCE = 1e-3, 1e-6, 5e-4
_FEWEST_REALISATIONS, _SURE_REALISATIONS, _FEWEST_CARRIERS = 20, 100, 10


@dataclass(frozen=True)
class Verdict:
    agrees: bool | None  # None if it cannot be told
    text: str  # to follow the run's name and a colon


def carried_by_few(result: Result, count: int) -> dict[str, str]:
    """Name the estimates that rest almost wholly on a few of the `count` fields."""
    found = {}
    # Or none of them does, since all are empty.
    if (_values(result, "cell_mean") < 0.01 * exact_value(result, "cell_mean").ravel()).any():
        found["cell_mean"] = WORDS["cell_mean"]
    for name in ("cell_mean", "cell_variance", "disc_variance", "presence"):
        if name not in result:
            continue
        value, error = _values(result, name), _values(result, f"{name}_stderr")
        if (few := _carriers(value, error, count) < min(_FEWEST_CARRIERS, count / 3)).any():
            found[name] = WORDS[name]
            if name.startswith("cell"):
                continue
            radii = _values(result, "radius")
            if not (by_radius := few.reshape(-1, radii.size).any(axis=0)).all():
                low, high = radii[by_radius][[0, -1]]
                found[name] += f" (radius {low:g}{f' to {high:g}' * bool(high > low)})"
    return found


def _rare_absences(result: Result, count: int) -> dict[str, str]:
    """Name a landscape's absences, if too few fields lack the species to measure its losses."""
    name = "total_presence_counts"
    if "habitat" not in result:
        return {}
    exact = exact_value(result, name).ravel()
    carriers = _carriers(1 - _values(result, name), _values(result, f"{name}_stderr"), count)
    few = ~(carriers >= min(_FEWEST_CARRIERS, count / 3)) & (exact < 1 - _NEGLIGIBLE_ABSENCE)
    return {name: "the absences from the landscape"} if count > 1 and few.any() else {}


def _carriers(value: Floats, error: Floats, count: int) -> Floats:
    """Give Kish's effective number of fields: the squared sum over the sum of squares."""
    return count / (1 + (count - 1) * (error / np.where(value > 0, value, np.nan)) ** 2)


def warn_if_carried_by_few(result: Result, count: int, stacklevel: int, prefix: str = "") -> None:
    if names := carried_by_few(result, count) | _rare_absences(result, count):
        message = (
            f"A few of the {count:,} realisations, or none, carry nearly all of "
            f"{_listed(names.values())}, "
            "so the standard errors there mean little. Many more realisations are needed."
        )
        warnings.warn(prefix + message, LatticeWarning, stacklevel=stacklevel + 1)


def verdict_on(result: Result, about: Mapping[str, Any], among: int = 1) -> Verdict:
    """Judge a result against exact theory, given its settings in `about`.

    The risk of a false alarm is shared `among` so many runs.

    Neighbouring points move together, so no sum of squares has a known law. The worst point is held
    to Bonferroni's limit instead, which is safe whatever their correlation.
    """
    count = int(about["realisations"])
    if is_nonlinear(about):
        return Verdict(None, "the equation is not linear, so there is no exact theory to judge by.")
    if count < _FEWEST_REALISATIONS:
        return Verdict(
            None,
            f"too few to judge against exact theory: it takes {_FEWEST_REALISATIONS}.",
        )
    if names := [words for name, words in carried_by_few(result, count).items() if name in _EXACT]:
        return Verdict(
            None, f"no verdict against exact theory: too few realisations carry {_listed(names)}."
        )
    scores = {name: _scores(result, name, about) for name in _EXACT if name in result}
    if not (scores := {name: values for name, values in scores.items() if values.size}):
        text = "no verdict, since there is no exact value or no error to go by."
        if count == about.get("pool_size"):
            text += f" Standard errors need two fields of each species: ask for {2 * count:,}."
        return Verdict(None, text)
    points = sum(values.size for values in scores.values())
    limit = -special.stdtrit(count - 1, _FALSE_ALARM / 2 / points / among)
    worst = max(scores, key=lambda name: scores[name].max())
    largest = scores[worst].max()
    gap = f"{largest:.1f} standard errors beyond the tolerance, and the limit is {limit:.1f}"
    if largest <= limit:
        judged = _listed(WORDS[name] for name in scores)
        return Verdict(
            True,
            f"the simulation agrees with exact theory on {judged}. The worst of these {points:,} "
            f"estimates is {gap}.",
        )
    cause = _known_cause(about, worst)
    if not cause and _may_lack_rare_clumps(result, worst, count):
        return Verdict(
            None,
            f"no verdict against exact theory: {WORDS[worst]} is low, as it often is in an "
            "ensemble too small to hold the rare large clumps. Ask for more realisations.",
        )
    return Verdict(
        False,
        f"the simulation DISAGREES with exact theory on {WORDS[worst]}. The worst estimate is "
        f"{gap}. {cause or 'Run `lattice-gpu check`, and try more realisations.'}",
    )


def _scores(result: Result, name: str, about: Mapping[str, Any]) -> Floats:
    value, error = _values(result, name), _values(result, f"{name}_stderr")
    exact, count = np.ravel(exact_value(result, name)), int(about["realisations"])
    known = (error > 0) & np.isfinite(exact)
    if name.startswith(("total", "presence", "survival")):
        # Nearly all fields agree on these when a species is very rare or very common.
        room = np.minimum(value, 1 - value) if "presence" in name or name == "survival" else value
        known &= _carriers(room, error, count) >= _FEWEST_CARRIERS
    value, error, exact = value[known], error[known], exact[known]
    stepping = min(about.get("step_error", 0), about["tolerance"])
    # Steps that are chosen by the rates aim at twice the tolerance.
    stepping = 2 * about["tolerance"] if np.isnan(stepping) else stepping
    tolerance = about["tolerance"] + stepping
    if name == "pcf":
        allowed = tolerance * (exact.max(initial=1) - 1)
        value, exact = value - 1, exact - 1
    elif name == "autocorrelation":
        allowed = tolerance
    elif name == "cell_mean":
        allowed = (stepping + _ROUNDING * ("step_error" in about)) * exact
    elif "presence" in name:
        limit = PRESENCE_TOLERANCES * about["tolerance"]
        allowed = (np.fmin(about["presence_error"], limit) + about["tolerance"]) * exact
    else:
        allowed = tolerance * exact
    # A sample that misses the rare large values is low, and so is its standard error.
    growth = np.clip(exact / np.maximum(value, error), 1, None)
    return np.maximum(np.abs(value - exact) - allowed, 0) / (error * growth**0.5)


def _may_lack_rare_clumps(result: Result, name: str, count: int) -> bool:
    """Say whether an estimate is low, in too few fields to have met the rare large clumps."""
    spread = np.nan_to_num(_values(result, "pcf_lattice" if "pcf_lattice" in result else "pcf") - 1)
    gap = np.nansum(_values(result, name) - np.ravel(exact_value(result, name)))
    return bool(gap < 0 and count < _SURE_REALISATIONS * (1 + spread.sum() / max(spread.size, 1)))


def _known_cause(about: Mapping[str, Any], name: str) -> str | None:
    if about["update"] == "synchronous":
        return "That is the known fault of the synchronous update."
    if about["variance_error"] > about["tolerance"]:
        return "The sweeps that were asked for are too few: leave them to the tolerance."
    if "presence" in name and about["step_law"] == "gamma":
        return "That is the known fault of step_law = 'gamma' under strong noise."
    is_presence_off = about["presence_error"] > PRESENCE_TOLERANCES * about["tolerance"]
    if "time_step" in about and (is_presence_off or about["step_error"] > about["tolerance"]):
        return "The time_step that was asked for is too long: leave it to the tolerance."
    return None


def _values(result: Result, name: str) -> Floats:
    return np.ravel(np.asarray(result[name]))


def _listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
