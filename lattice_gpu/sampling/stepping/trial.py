"""The piece of the domain, and the regions on it, where the time steps' errors are measured."""

from functools import partial

import numpy as np
from scipy import ndimage

from lattice_gpu.sampling.colouring import ColouredDomain
from theory.array_types import Floats
from theory.solutions.equations import Equations, propagator
from theory.solutions.problem import STATIONARY, Epoch

# A value is judged against itself, or against this share of the largest if that is more. The
# largest counts as at least this share of a point source.
FLOOR, FADED = 0.1, 1e-3

_TRIAL_SIDE = {1: 160, 2: 32, 3: 10}
_RADII, _SINGLE_CELLS = (0, 1, 3), 64


class Trial:
    """The piece of a domain on which errors are measured.

    The rates `slowest` and `fastest`, and `is_homogeneous`, are the whole domain's.
    """

    def __init__(self, epoch: Epoch, whole: ColouredDomain) -> None:
        self.origin, self.is_homogeneous = epoch.origin, whole.is_homogeneous
        self.slowest, self.fastest = epoch.equations.slowest_rate, float(whole.loss.max())
        self.domain = _most_varied_piece(whole)
        self.exact = Equations(self.domain)
        self.start = self.domain.cell_mean * self.domain.qualities
        if self.origin == STATIONARY:
            self.start = self.exact.stationary_mean

    def probes(self, single_cells: bool) -> Floats:
        """Give discs round the most and least sheltered cell of each colour, and then the whole."""
        domain = self.domain
        (shelter,) = self.exact.apply(np.ones(domain.size), partial(propagator, 8 / self.fastest))
        # In a closed box a corner is the odd one out.
        shelter = shelter.round(6) + (domain.near < domain.size).sum(axis=0) * 1e-7
        shelter += 1e-3 * (domain.qualities - 1)
        centres = {
            low + int(choose(shelter[low:high]))
            for low, high in domain.groups
            for choose in (np.argmin, np.argmax)
        }
        positions = np.array(np.unravel_index(domain.sites, domain.shape))
        sides, discs = np.array(domain.shape)[:, None], []
        for centre in sorted(centres):
            apart = np.abs(positions - positions[:, centre, None])
            apart = np.minimum(apart, sides - apart) if domain.periodic else apart
            discs += [(apart**2).sum(axis=0) <= radius**2 for radius in _RADII]
        if single_cells and not domain.is_unbroken:
            # Of every degree of shelter, since a map has so many kinds.
            ranks = np.linspace(0, domain.size - 1, _SINGLE_CELLS).round().astype(int)
            chosen = np.unique(np.argsort(shelter, kind="stable")[ranks])
            discs += [np.arange(domain.size) == cell for cell in chosen]
        return np.array([*discs, np.ones(domain.size)], np.float64)


def worst_share(gaps: Floats, scale: Floats) -> float:
    return float((np.abs(gaps) / np.where(scale > 1e-250, scale, np.inf)).max())


def _most_varied_piece(domain: ColouredDomain) -> ColouredDomain:
    """Give the window of the domain whose cells differ most from their neighbours."""
    widest = _TRIAL_SIDE[max(sum(side > 4 for side in domain.shape), 1)]
    # An odd side stays odd, for the sake of its seam.
    sides = [min(side, widest + side % 2) for side in domain.shape]
    corner = [0] * len(sides)
    if not domain.is_unbroken:
        interest = np.full(domain.size, 1e-3, np.float32)
        for rates in (domain.loss, domain.supply):
            padded = np.append(rates / (rates.max() or 1), -1).astype(np.float32)
            interest += sum(np.abs(padded[near] - padded[:-1]) for near in domain.near)
        means = ndimage.uniform_filter(domain.scatter(interest), sides, np.float64, "constant")
        middle = np.unravel_index(np.argmax(means.round(9)), domain.shape)
        along = zip(middle, sides, domain.shape, strict=True)
        corner = [min(max(int(at) - side // 2, 0), whole - side) for at, side, whole in along]
    return domain.cropped(tuple(slice(at, at + n) for at, n in zip(corner, sides, strict=True)))
