"""A forecast as a problem: the intact forest, and then an epoch for each map."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from lattice_gpu.ensemble.settings.checking import Settings, checked_settings, settings_for
from lattice_gpu.ensemble.settings.inputs import checked_inputs, origin_between
from lattice_gpu.forecasting.execution.hectares import SIDE
from lattice_gpu.forecasting.settings.history import History
from lattice_gpu.landscapes.landscape import Landscape
from theory.solutions.problem import INTACT, Epoch

# In lambdas. A wall this far from a cell changes its variance by under 0.2%.
_REACH = 2.5
# In lifetimes. A field has then forgotten its start, so a longer gap is not stepped through.
_MEMORY = 7.0


def plan_epochs(
    history: History, years: Sequence[float], tolerance: float
) -> tuple[Settings, dict[float, int]]:
    """Plan how a history is sampled, and give the number of the output for each year and date.

    Output 0 is the start. A map's date has the output just after that map takes over.
    """
    epochs = [_intact_forest(history, tolerance)] if history.initial == INTACT else []
    outputs, before, origin = dict[float, int](), None, history.initial
    ends = [*(period.date for period in history.periods[1:]), math.inf]
    for period, end in zip(history.periods, ends, strict=True):
        own = sorted({period.date, *(year for year in years if period.date < year < end)})
        done, domain = sum(len(one.times) for one in epochs), period.stationary.domain
        outputs |= {year: done + number for number, year in enumerate(own)}
        gaps = np.diff([*own, end], prepend=period.date).clip(max=_MEMORY / domain.least_mu)
        *times, duration = np.cumsum(gaps).tolist()
        origin = origin_between(before, period.landscape) if before else origin
        epochs.append(Epoch(domain, origin, tuple(times), duration if end < math.inf else end))
        before = period.landscape
    inputs = checked_inputs(history.last.intact, None, {"landscape": before})
    problem = replace(inputs.problem, epochs=tuple(epochs), timed=True)
    return settings_for(replace(inputs, problem=problem), {"tolerance": tolerance}), outputs


def _intact_forest(history: History, tolerance: float) -> Epoch:
    """Choose the cheaper of all the known ground, and only the part that the habitat can feel."""
    land, community = history.last.landscape, history.last.intact
    reach = max(_REACH * community.correlation_length, 2 * SIDE) + land.spacing
    distances = ndimage.distance_transform_edt(~history.ever_habitat, land.spacing)
    near = land.known & (distances <= reach)

    def updates(forest: Landscape) -> int:
        settings = checked_settings(community, None, landscape=forest, tolerance=tolerance)
        return settings.scheme.updates

    forest = Landscape(near, spacing=land.spacing)
    if land.known.all() and not near.all():
        forest = min(forest, Landscape(land.known, spacing=land.spacing), key=updates)
    domain = checked_inputs(community, None, {"landscape": forest}).problem.domain
    return Epoch(domain, duration=0.0)
