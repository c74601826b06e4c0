"""A plan's error at every wavelength and in every direction, in closed form.

Run backwards through a level, a mode stays one mode, so its variance is a short sum. That is exact
on even sides. On odd and open ones it holds away from the seams, which `probes` looks at.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from lattice_gpu.sampling.splits import SmoothSplit, Split
from lattice_gpu.sampling.stationary.accuracy import planned_variance
from lattice_gpu.sampling.stationary.plan import Plan, Rule
from theory import Model
from theory.array_types import Floats

_SHELLS_AN_OCTAVE = 6
# Directions are the whole points on the surface of a cube of this half-side, by dimension.
_CUBE = {1: 1, 2: 4, 3: 3}
_SIZES_AN_OCTAVE = 2
# On a small torus the worst and the longest modes are followed across its seams exactly. On a large
# one a seam counts as so many rows of doubled error, up to a limit.
_PROBED_CELLS, _PROBED_MODES = 2**13, 5
_SEAM_WIDTH, _SEAM_LIMIT = 3, 0.3


class FourierModes:
    """Modes that span all of a lattice's wavelengths, with each one's part in discs and squares."""

    def __init__(
        self, model: Model, shape: tuple[int, ...], spacing: float, periodic: bool
    ) -> None:
        self._model, self._spacing, self._periodic = model, spacing, periodic
        longest = max(shape) if periodic else max(*shape, 10 * model.correlation_length / spacing)
        numbers, volumes = _shells(len(shape), math.pi / longest / 2)
        if periodic:
            numbers, volumes = _on_torus(numbers, volumes, shape)
        # Radians a cell, as (axes, modes).
        self.numbers = numbers
        hopping = 4 * model.D / spacing**2 * (np.sin(numbers / 2) ** 2).sum(axis=0)
        self._stationary = model.sigma**2 / (model.mu + hopping)
        parts = _form_factors(numbers, shape) * volumes * self._stationary
        self._parts = parts / parts.sum(axis=1, keepdims=True)

    def errors(self, plan: Plan) -> Floats:
        """Give the relative error in each mode's variance."""
        return mode_variance(self._model, plan, self.numbers) / self._stationary - 1

    def region_errors(self, errors: Floats) -> Floats:
        """Give the relative errors in the variances of discs and squares, from the modes'."""
        return (self._parts * errors).sum(axis=1)

    def worst_error(self, plan: Plan) -> float:
        """Give the worst relative error of any mode, allowing for the seams of an odd torus."""
        errors = np.abs(self.errors(plan))
        worst = float(errors.max())
        odd = [[n for n in level.shape if n % 2 and n > 1] for level in plan.levels]
        if not (self._periodic and any(odd)):
            return worst
        if math.prod(plan.shape) > _PROBED_CELLS:
            return worst * (1 + min(sum(_SEAM_WIDTH / side for side in odd[-1]), _SEAM_LIMIT))
        longest = np.argsort(-self._stationary)[:_PROBED_MODES]
        chosen = np.union1d(np.argsort(-errors)[:_PROBED_MODES], longest)
        return max(worst, self._at_worst_phase(plan, chosen))

    def _at_worst_phase(self, plan: Plan, chosen: NDArray[np.intp]) -> float:
        """Give the chosen modes' worst error at any phase, by the exact recursion.

        A seam makes the error a sinusoid in the mode's phase.
        """
        dim = len(plan.shape)
        angles = np.einsum("aw,a...->w...", self.numbers[:, chosen], np.indices(plan.shape))
        shifted = np.concatenate([np.cos(angles + third * np.pi / 3) for third in range(3)])
        planned = planned_variance(self._model, plan, shifted, [0] * dim)
        power = (shifted**2).reshape(len(shifted), -1).sum(axis=1)
        cell_mean = self._model.density * self._spacing**dim
        exact = cell_mean * power * np.tile(self._stationary[chosen], 3)
        errors = (planned / exact - 1).reshape(3, -1)
        return float((np.abs(errors.mean(axis=0)) + math.sqrt(2) * errors.std(axis=0)).max())


def mode_variance(model: Model, plan: Plan, numbers: Floats) -> Floats:
    """Give the variance of each mode's amplitude, per individual in the lattice.

    Follow a weight of amplitude 1 backwards through a level of s sweeps. Undoing a half-sweep adds
    scale * amplitude^2 / 2, and hands r times the amplitude to the other colour, where r is the
    mode's eigenvalue. The last half-sweep meets the amplitude 1. The one before meets 1 + r, and
    each earlier one r times the next one's. So, from the last:

        last     1
        middle   (1 + r)^2 (1 + r^2 + ... + r^(4s - 6)) = (1 + r) (1 - r^(4s - 4)) / (1 - r)
        first    (1 + r)^2 r^(4s - 4), with the opening rule's scale

    The first leaves r times its amplitude on one colour, which the split carries to the next level.
    """
    variance, power = np.zeros(numbers.shape[1]), np.ones(numbers.shape[1])
    for level in reversed(plan.levels[1:]):
        # 1 - r, found so that it never cancels.
        lost = level.rule.scale * (model.mu / model.sigma**2 + 4 * _mixing(level.rule, numbers))
        log_r_squared = np.log1p(-np.minimum(lost * (2 - lost), 1 - 1e-16))
        log_decay = (2 * level.sweeps - 2) * log_r_squared
        middle = -(2 - lost) / lost * np.expm1(log_decay)
        first = (2 - lost) ** 2 * np.exp(log_decay)
        variance += power * ((1 + middle) * level.rule.scale + first * level.first_rule.scale) / 2
        power = power * first * ((1 - lost) * level.opening_memory) ** 2
        if level.splits:
            passed, numbers = _through_splits(level.splits, numbers)
            power *= passed
    # One colour of the start is overwritten unread.
    return variance + power * plan.levels[0].rule.scale / 2


def _mixing(rule: Rule, numbers: Floats) -> Floats:
    return (np.array(rule.weights)[:, None] * np.sin(numbers / 2) ** 2).sum(axis=0)


def _through_splits(splits: tuple[Split, ...], numbers: Floats) -> tuple[Floats, Floats]:
    """Give the share of the power on one colour that reaches the parents, and the modes there."""
    plain: np.ndarray = np.ones(numbers.shape[1])
    alternating: np.ndarray = np.ones(numbers.shape[1])
    coarser = []
    for split, along in zip(splits, numbers, strict=True):
        smooth = isinstance(split, SmoothSplit)
        coarser.append(along * split.children / split.parents)
        if split.children == 2 * split.parents:
            cos, sin = np.cos(along / 2), np.sin(along / 2)
            plain = plain * (cos**3 if smooth else cos)
            alternating = alternating * -1j * (sin**3 if smooth else sin)
        else:
            cell = np.sinc(along / 2 / np.pi) if smooth else 1
            plain = plain * cell * np.sinc(coarser[-1] / 2 / np.pi) ** 2
            alternating = alternating * 0
    return np.abs(plain - alternating) ** 2 / 4, np.array(coarser)


def _shells(dim: int, smallest: float) -> tuple[Floats, Floats]:
    """Give wave numbers on nested cubes, and the volume that each stands for. -k is left to k."""
    half = _CUBE[dim]
    points = itertools.product(range(-half, half + 1), repeat=dim)
    surface = [point for point in points if max(map(abs, point)) == half and point > (0,) * dim]
    count = math.ceil(_SHELLS_AN_OCTAVE * math.log2(math.pi / smallest))
    radii = math.pi * 2 ** (-(np.arange(count) + 0.5) / _SHELLS_AN_OCTAVE)
    volumes = -np.diff(math.pi**dim * 2 ** (-dim * np.arange(count + 1) / _SHELLS_AN_OCTAVE))
    numbers = np.multiply.outer(np.transpose(surface) / half, radii).reshape(dim, -1)
    return numbers, np.tile(volumes, len(surface))


def _on_torus(numbers: Floats, volumes: Floats, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Move each mode to the nearest that fits the torus, and merge those that meet."""
    sides = np.array(shape)[:, None]
    turns = np.rint(numbers * sides / (2 * math.pi)).astype(np.int64)
    flat = np.ravel_multi_index(tuple(turns), shape, mode="wrap")
    _, first, group = np.unique(flat, return_index=True, return_inverse=True)
    return 2 * math.pi * turns[:, first] / sides, np.bincount(group, volumes) * 1.0


def _form_factors(numbers: Floats, shape: tuple[int, ...]) -> Floats:
    """Give the power in each mode of squares, cut to the lattice, and of discs, a row for each."""
    dim, steps = len(shape), math.ceil(_SIZES_AN_OCTAVE * math.log2(max(shape)))
    widths = np.unique(np.geomspace(1, max(shape), steps + 1).round())
    sides = np.minimum(widths[:, None, None], np.array(shape)[:, None])
    turns = numbers / (2 * math.pi)
    squares = (np.sinc(turns * sides) / np.sinc(turns)).prod(axis=1)
    radii = widths[widths <= min(shape)] / 2
    x = np.maximum(np.outer(radii, np.linalg.norm(numbers, axis=0)), 1e-3)
    discs = {1: np.sin(x) / x, 2: special.j1(x) / x, 3: (np.sin(x) - x * np.cos(x)) / x**3}[dim]
    return np.concatenate([squares, discs]) ** 2
