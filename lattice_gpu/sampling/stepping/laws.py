"""The laws that a time step may draw from, each with what it allows the planners to do."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lattice_gpu.sampling.stepping.presence import PresenceErrors
from lattice_gpu.sampling.stepping.step_control import StepControl
from theory.solutions.problem import STATIONARY, Epoch

# The longest gap that is stepped, in the slowest mode's lifetimes: in a stationary state, and from
# any other start. The second leaves under 1e-30 of an initial cell as great as 1e100.
_STATIONARY_MEMORY, _MEMORY = 20.0, 300.0


class StepLaw:
    """The Poisson-gamma law, whose form is exact for a cell with its neighbours held fixed.

    Its coefficients come from the trapezoid rule. The draws are made in `sampling/chain.py`, and
    this class only tells the planners what they may do.
    """

    draws_poisson = True

    def stepped_times(self, epoch: Epoch) -> Sequence[float]:
        """Give the times of an epoch's stops, less any time that would change nothing.

        A stationary state is the same at any time, so its first stop needs no steps. And no gap
        need last longer than a field takes to forget its start.
        """
        times, is_stationary = np.array(epoch.stops), epoch.origin == STATIONARY
        gaps = np.diff(times, prepend=times[0] * is_stationary)
        lifetimes = _STATIONARY_MEMORY if is_stationary else _MEMORY
        return np.cumsum(gaps.clip(max=lifetimes / epoch.equations.slowest_rate)).tolist()

    def adaptive(self, control: StepControl) -> StepControl:
        """Give the control that serves where the user has fixed no time step."""
        return replace(control, full_steps=True)

    def presence_error(
        self, errors: PresenceErrors, control: StepControl, step_error: float
    ) -> float:
        return errors.of(control, step_error)


class GammaLaw(StepLaw):
    """The gamma law with the same mean and variance. It has no exact transform, and no jumps."""

    draws_poisson = False

    def stepped_times(self, epoch: Epoch) -> Sequence[float]:
        return epoch.stops

    def adaptive(self, control: StepControl) -> StepControl:
        return control

    def presence_error(self, *_: object) -> float:
        return math.nan


LAWS = {"poisson-gamma": StepLaw(), "gamma": GammaLaw()}
