"""A community's exact values, from those of a few single species.

Means, variances and exponents of presence are all linear in the start and in the immigration, and
smooth in sigma. So each is solved at a few values of sigma, and interpolated to every species.
"""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from theory.array_types import Floats
from theory.community import NoiseNodes, relative_rates
from theory.solutions.problem import Problem

# That of the solutions themselves.
_ACCURACY = 1e-3
_BLOCK = 2**20


def noise_nodes(problem: Problem) -> NoiseNodes:
    return NoiseNodes(relative_rates(problem.species)[1], _ACCURACY)


class BySpecies:
    """Averages over a community, from `solve`, which takes one species' problem.

    `solve` gives arrays of (2, ...) by name: the part that comes from an initial field, and the
    part that is in proportion to b.
    """

    def __init__(self, problem: Problem, solve: Callable[[Problem], Mapping[str, Floats]]) -> None:
        self._immigration, _ = relative_rates(problem.species)
        self._nodes = noise_nodes(problem)
        solved = [solve(problem.of_one_species(noise=noise)) for noise in self._nodes.values]
        self._solved = {name: np.array([one[name] for one in solved]) for name in solved[0]}

    def mean(self, name: str) -> Floats:
        return self._average(self._blocks(name))

    def presence(self, name: str) -> Floats:
        """Give the species' average presence, from the exponent of this name."""
        return self._average(-np.expm1(-exponents) for exponents in self._blocks(name))

    def _average(self, blocks: Iterator[Floats]) -> Floats:
        return np.sum([block.sum(axis=0) for block in blocks], axis=0) / len(self._immigration)

    def _blocks(self, name: str) -> Iterator[Floats]:
        """Yield the values of this name as (species, ...), a few species at a time."""
        solved = self._solved[name]
        step = max(_BLOCK // math.prod(solved.shape[1:]), 1)
        for start in range(0, len(self._immigration), step):
            species = slice(start, start + step)
            given, supplied = np.moveaxis(self._nodes.interpolate(solved, species), 1, 0)
            yield given + (supplied.T * self._immigration[species]).T
