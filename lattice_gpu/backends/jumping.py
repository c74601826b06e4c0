"""Making a scheme's jumps, in array code on any backend."""

import numpy as np

from lattice_gpu.arrays import Array
from lattice_gpu.backends.base import Backend
from lattice_gpu.sampling.scheme import EpochSteps
from lattice_gpu.sampling.stepping.transfers import Transfer
from lattice_gpu.sampling.streams import Key


class Jumper:
    def __init__(self, backend: Backend, steps: EpochSteps, key: Key, dtype: str) -> None:
        self._take, self._moves = backend.take, steps.jumps.moves
        if not self._moves:
            return
        self._schedules = steps.jumps.schedules
        self._steppers = [backend.stepper(one, key, dtype) for one in self._schedules]
        self._resamplers = {
            transfer: [backend.resampler(one, dtype) for one in transfer.resamplings()]
            for transfer in steps.jumps.transfers
        }
        # Time steps keep the cells sorted by colour, and transfers in the lattice's own order.
        domain = steps.schedule.domain
        self._places, self._sites = (
            backend.xp.asarray(np.append(order, domain.size).astype(np.intp))
            for order in (domain.places(), domain.sites)
        )

    def __call__(self, states: Array, output: int, first: int) -> Array:
        """Give the states after an output's jump, if it has one."""
        if output not in self._moves:
            return states
        states = self._take(states, self._places)
        for move in self._moves[output]:
            if isinstance(move, Transfer):
                for resampler in self._resamplers[move]:
                    states = resampler(states)
            else:
                passes = self._schedules[move.level].intervals[move.interval]
                states = self._steppers[move.level](states, passes, first)
        return self._take(states, self._sites)
