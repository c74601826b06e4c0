"""How long the reference values will take, from a count of the operations that they need.

The unit of work is one cell in a cosine transform and back, which is timed on this machine.
"""

import math
import time
from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.fft

from lattice_gpu.ensemble.results.references import MOST_RADII, PAST_CELLS
from lattice_gpu.ensemble.settings.inputs import Inputs
from theory.solutions.equations import Equations, moment_grids, riccati_grids
from theory.solutions.past import NEARLY_LINEAR, batches_of_windows
from theory.solutions.problem import STATIONARY, Problem
from theory.solutions.species import noise_nodes
from theory.solutions.spreading import is_one_field_on_a_torus

# The exact law solves about this many radii at most, and interpolates the rest.
_SOLVED_RADII, _SECONDS_A_RADIUS = 30, 0.05
# In units of work: a cell in one term of a Chebyshev series, and in the rest of a step.
_TERM, _STEP = 0.6, 0.6
# A step of the Riccati equation is taken once whole and once in halves. One of the moments has
# five parts, each for the mean and for the variance.
_RICCATI_PARTS, _MOMENT_PARTS = 3, 10


def seconds_to_solve(inputs: Inputs, radii: Sequence[float], threads: int | None = None) -> float:
    """Estimate the seconds that a run's reference values take.

    With `threads` every value is counted, as for `solve`. Otherwise `simulate`'s limits apply.
    """
    problem, domain, last = inputs.problem, inputs.problem.domain, inputs.problem.epochs[-1]
    if not problem.is_linear:
        return 0.0
    nodes, equations, times = len(noise_nodes(problem).values), last.equations, last.times
    work, seconds = float(math.prod(problem.output_shape)), 0.0
    if problem.is_unbroken and problem.boundary == "closed":
        # Each radius takes several transforms of the torus of mirror images.
        work *= 1 + 4 * 2 ** len(domain.shape) * len(radii)
    elif problem.is_unbroken:
        seconds = _SECONDS_A_RADIUS * min(len(radii), _SOLVED_RADII)
    for epoch in (one for one in problem.epochs if not one.has_constant_mean):
        work += 2 * _work_of_steps(epoch.equations, [np.array([0, *epoch.stops])])
    if is_one_field_on_a_torus(problem):
        discs = len(radii) if threads or len(radii) <= MOST_RADII else 0
        lagged = 2 * len(times) * _work_of_moments(equations, times[:1])
        work += (1 + discs) * _work_of_moments(equations, times)
        work += discs * (nodes * _work_of_presence(equations, times) + lagged)
    if problem.initial is not None and len(problem.starts) > 1:
        return work * _seconds_a_unit()
    if not domain.is_homogeneous and last.origin != STATIONARY:
        work += nodes * _work_of_adjoints(equations, times)
    if not domain.is_homogeneous and (last.origin == STATIONARY or problem.is_clearing):
        work += nodes * _work_of_presence(equations, [equations.stationary_grid(1.0)[-1]])
    if len(problem.epochs) > 1:
        work += nodes * _work_of_past(problem, threads, PAST_CELLS / nodes)
    return seconds + work * _seconds_a_unit()


def _work_of_adjoints(equations: Equations, times: Sequence[float]) -> float:
    return _work_of_moments(equations, times) + _work_of_presence(equations, times)


def _work_of_moments(equations: Equations, times: Sequence[float]) -> float:
    grids = moment_grids(equations.domain, times)
    return _MOMENT_PARTS * _work_of_steps(equations, [grid / 5 for grid in grids])


def _work_of_presence(equations: Equations, times: Sequence[float]) -> float:
    grids = riccati_grids(equations.domain, 1.0, times)
    return _RICCATI_PARTS * _work_of_steps(equations, [grid / 1.5 for grid in grids])


def _work_of_steps(equations: Equations, grids: Sequence[np.ndarray]) -> float:
    domain, steps = equations.domain, np.concatenate([np.diff(grid) for grid in grids])
    if domain.is_unbroken:
        return domain.size * steps.size * (1 + _STEP)
    # The series of exp(-L t) grows as the root of t, until every mode has decayed.
    spans = domain.fastest_rate * np.minimum(steps, 4 / max(equations.slowest_rate, 1e-300))
    return float(domain.size * (_STEP + _TERM * (5 + 6 * np.sqrt(spans))).sum())


def _work_of_past(problem: Problem, threads: int | None, budget: float) -> float:
    """Count the work of following each window back through the earlier epochs, from each output.

    A stationary start then takes two transforms, and a Riccati equation while u is large.
    """
    crossed = [one for one in problem.epochs[:-1] if one.origin != STATIONARY]
    crossing = sum(_work_of_adjoints(e.equations, [e.duration]) / e.domain.size for e in crossed)
    domain, model = problem.domain, problem.domain.model
    times = np.unique([0, *problem.output_times])
    # With no stationary start, no Riccati equation is solved for one.
    u, scale, steps = 0 * times, 0.0, 0
    if problem.initial is None:
        scale = model.sigma**2 / model.mu
        u = np.exp(-model.mu * times) / (1 - scale * np.expm1(-model.mu * times))
        steps = Equations(domain.unbroken((3,) * len(domain.shape))).stationary_grid(1.0).size
    # A region's variance over its mean lies between one cell's, if small, and the whole's.
    sizes = np.append(domain.size, np.bincount(domain.fragments))
    ratios = np.minimum(scale, model.sigma**2 * np.sqrt(sizes) / domain.fastest_rate)
    works, spent = [], 0.0
    for number, batch in enumerate(batches_of_windows(problem)):
        cells = math.prod(batch[0].shape)
        solved = (np.outer(ratios[[one.regions[0] for one in batch]], u) > NEARLY_LINEAR).sum()
        riccati = solved * _RICCATI_PARTS * steps
        rows = len(batch) * times.size
        works.append(cells * ((3 * rows + riccati) * (1 + _STEP) + rows * crossing))
        spent += cells * (solved + (0.03 + 3 * len(crossed)) * rows) * bool(number)
        if not threads and spent > budget:
            break
    return max(sum(works) / (threads or 1), max(works))


@cache
def _seconds_a_unit() -> float:
    values, fastest = np.ones((500, 500)), math.inf
    for _ in range(5):
        began = time.perf_counter()
        scipy.fft.idctn(scipy.fft.dctn(values))
        fastest = min(fastest, time.perf_counter() - began)
    return fastest / values.size
