"""What the earlier epochs add to each region's variance and presence.

The adjoint equations carry a region's weights back in time: w for its mean, v for its variance and
u for its exponent of presence. A stationary start then adds Var(w . n) + E[v . n] to the variance,
and -log E exp(-u . n) to the exponent. Earlier epochs may join the last epoch's fragments, so each
fragment is followed alone, on a window round it.
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from theory.array_types import Floats
from theory.lattice import chain_correlation_length
from theory.solutions.domain import Domain
from theory.solutions.equations import Equations
from theory.solutions.problem import STATIONARY, Problem

# In lambdas, the distance beyond which a fragment does not feel the ground. Where the mean is
# level, only an effect that goes there and back counts.
_LEVEL_REACH, _REACH = 3.5, 8.0
# Where u . n has a variance below this share of its mean, two moments give the exponent to 0.1%.
NEARLY_LINEAR = 0.04
# Windows' sides are multiples of this, so that many have one shape. A batch stays in cache.
_SIDE_STEP, _BATCH_CELLS = 8, 2**15


class Window(NamedTuple):
    """The ground round some regions that have the same outline and past, and so the same values."""

    corner: tuple[int, ...]
    shape: tuple[int, ...]
    regions: list[int]

    def cells(self, lattice: Sequence[int]) -> Any:
        along = zip(self.corner, self.shape, lattice, strict=True)
        return np.ix_(*((start + np.arange(length)) % side for start, length, side in along))


class Past:
    """All but the last of a problem's epochs. Region 0 is the whole, and then come the fragments.

    `adjoints` is (outputs of the last epoch, 3, cells): w, v and u at the last epoch's start.
    """

    def __init__(self, problem: Problem, adjoints: Floats) -> None:
        self._problem, self._epochs, domain = problem, problem.epochs[:-1], problem.domain
        self._adjoints = domain.scatter(np.broadcast_to(adjoints, (len(adjoints), 3, domain.size)))
        self._adjoints = self._adjoints * self._epochs[-1].domain.surviving(domain)
        self._labels = domain.scatter(domain.fragments + 1)
        self._batches = batches_of_windows(problem)

    def solve(
        self,
        budget: float = math.inf,
        mapper: Callable[..., Iterable[Any]] = map,
        advance: Callable[[int], None] = lambda fragments: None,
    ) -> Floats:
        """Give what the past adds to the variances and the exponents, as (2, 2, outputs, regions).

        The second axis has the part due to an initial field, and the part in proportion to b.
        Once the fragments have cost `budget` cells of Riccati equation, the rest are left as NaN.
        """
        added = np.full((2, 2, len(self._problem.output_times), 1 + self._labels.max()), np.nan)
        for number, (values, cost) in enumerate(mapper(self._solve, self._batches)):
            for window, own in zip(self._batches[number], np.moveaxis(values, -1, 0), strict=True):
                added[..., window.regions] = own[..., None]
                advance(len(window.regions) if number else 0)
            if number and (budget := budget - cost) < 0:
                break
        return added

    def _solve(self, batch: list[Window]) -> tuple[Floats, float]:
        """Give the values of `solve` for each window of a batch, and what they cost."""
        cuts = [window.cells(self._labels.shape) for window in batch]
        regions = (window.regions[0] for window in batch)
        inside = np.array(
            [(self._labels[cut] == n) | (not n) for cut, n in zip(cuts, regions, strict=True)]
        )
        past = [Equations(_cropped(one.domain, cuts[0], batch[0].shape)) for one in self._epochs]
        found = []
        for number, epoch in enumerate(self._epochs):
            weights = np.array([inside, 0 * inside, inside], np.float64)
            found += [self._back(past[: number + 1], weights, t, cuts[0]) for t in epoch.times]
        for maps in self._adjoints:
            weights = np.stack([maps[:, *cut] for cut in cuts], axis=1).clip(0) * inside
            found.append(self._back(past, weights, self._epochs[-1].duration, cuts[0]))
        values, solutions = zip(*found, strict=True)
        return np.stack(values, axis=2), sum(solutions) * math.prod(batch[0].shape)

    def _back(
        self, past: list[Equations], maps: Floats, time: float, cut: Any
    ) -> tuple[Floats, float]:
        """Carry maps of w, v and u back to the start, from a time within the last of `past`.

        The number of Riccati equations that were solved comes too, as a measure of the cost.
        """
        values, solutions = np.zeros((2, 2, maps.shape[1])), 0.03 * maps.shape[1]
        for number, equations in reversed(list(enumerate(past))):
            epoch, domain = self._epochs[number], equations.domain
            w, v, u = domain.gather(maps)
            if not w.any():
                return values, solutions
            if epoch.origin == STATIONARY:
                values[0, 1] += equations.stationary_covariance(w).sum(axis=1)
                values[0, 1] += v @ equations.stationary_mean
                exponents, solved = _stationary_exponents(equations, u)
                values[1, 1] += exponents
                return values, solutions + solved
            lasted = [time if equations is past[-1] else epoch.duration]
            ((mean, variance),) = equations.moments(w, lasted, v)
            (exponent,) = equations.exponents(u, lasted)
            values[:, 1] += variance.supplied.sum(axis=1), exponent.supplied.sum(axis=1)
            maps = domain.scatter(np.array([one.to_start for one in (mean, variance, exponent)]))
            maps = maps.clip(0) * (past[number - 1].domain.surviving(domain) if number else 1)
            solutions += 3 * len(w)
        assert self._problem.initial is not None
        values[:, 0] = np.tensordot(maps[1:], self._problem.initial[cut], len(cut))
        return values, solutions


def _stationary_exponents(equations: Equations, u: Floats) -> tuple[Floats, int]:
    """Give -log E exp(-u . n) for each row of u, and how many rows needed the Riccati equation."""
    mean, variance = u @ equations.stationary_mean, equations.stationary_covariance(u).sum(axis=1)
    exponents = mean / (1 + variance / np.where(mean > 0, mean, 1) / 2)
    if (nonlinear := variance > NEARLY_LINEAR * mean).any():
        exponents[nonlinear] = equations.stationary_exponent(u[nonlinear]).sum(axis=1)
    return exponents, int(nonlinear.sum())


def _cropped(domain: Domain, cut: Any, shape: tuple[int, ...]) -> Domain:
    maps = domain.maps_within(cut)
    if "habitat" in maps and maps["habitat"].all():
        del maps["habitat"]  # so that Fourier modes serve
    return replace(domain.unbroken(shape), absorbing=domain.absorbing, **maps)


def batches_of_windows(problem: Problem) -> list[list[Window]]:
    """Group the regions' windows into batches, within which all have one shape and one past.

    The whole comes first, and the largest fragment next. Any first few of the rest span the sizes.
    """
    domain, reach = problem.domain, _reach(problem)
    labels, windows = domain.scatter(domain.fragments + 1), dict[Any, Window]()
    for region, box in enumerate(ndimage.find_objects(labels), 1):
        along = zip(box, domain.shape, strict=True)
        spans = (_widened(span, reach, side, domain.periodic) for span, side in along)
        corner, shape, offset = zip(*spans, strict=True)
        inside, window = labels[box] == region, Window(corner, shape, [])
        is_plain = domain.mu is None and domain.quality is None
        outline = (offset, inside.shape, inside.tobytes()) if is_plain else region
        past = shape, _digest_of_past(problem, window.cells(domain.shape))
        windows.setdefault((past, outline), window).regions.append(region)
    by_past: dict[Any, list[list[Window]]] = {}
    for (past, _), window in windows.items():
        batches = by_past.setdefault(past, [[]])
        if len(batches[-1]) * math.prod(window.shape) >= _BATCH_CELLS:
            batches.append([])
        batches[-1].append(window)
    largest, *rest = (batch for batches in by_past.values() for batch in batches)
    shuffled = [rest[number] for number in np.random.default_rng(0).permutation(len(rest))]
    return [[Window((0,) * labels.ndim, domain.shape, [0])], largest, *shuffled]


def _reach(problem: Problem) -> int:
    """Count the cells that a window adds on each side. With an initial field, it takes them all."""
    first, *others, last = problem.epochs
    if problem.initial is not None:
        return max(last.domain.shape)
    spacing, is_level = last.domain.spacing, first.domain.is_homogeneous and not others
    models = (replace(one.domain.model, mu=one.domain.least_mu) for one in (first, *others))
    length = max(chain_correlation_length(model, spacing) for model in models) / spacing
    return math.ceil((_LEVEL_REACH if is_level else _REACH) * length)


def _digest_of_past(problem: Problem, cut: Any) -> bytes:
    maps = [one for epoch in problem.epochs[:-1] for one in epoch.domain.maps_within(cut).values()]
    maps += [] if problem.initial is None else [problem.initial[cut]]
    return hashlib.sha256(b"".join(one.tobytes() for one in maps)).digest()


def _widened(span: slice, reach: int, side: int, periodic: bool) -> tuple[int, int, int]:
    """Give a window's start and length along an axis, and how far into the window `span` begins.

    A window of a torus is a smaller torus, and a wall stays a wall.
    """
    steps = -(-(span.stop - span.start + 2 * reach) // _SIDE_STEP)
    length = min(_SIDE_STEP * scipy.fft.next_fast_len(steps, real=True), side)
    start = span.start - reach if periodic else min(max(span.start - reach, 0), side - length)
    return start, length, span.start - start
