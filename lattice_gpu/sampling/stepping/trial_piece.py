"""The piece of the domain, and the regions on it, where the time steps' errors are measured."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lattice_gpu.sampling.stepping.domain import Domain
from lattice_gpu.sampling.stepping.equations import Equations, propagator

_TRIAL_SIDE = {1: 160, 2: 32, 3: 10}
_RADII, _SINGLE_CELLS = (0, 1, 3), 64

Masks = list[NDArray[np.bool_]]


def trial_piece(domain: Domain) -> Domain:
    """The window of the domain whose cells differ most from their neighbours."""
    widest = _TRIAL_SIDE[max(sum(side > 4 for side in domain.shape), 1)]
    # An odd side stays odd, for the sake of its seam.
    sides = [min(side, widest + side % 2) for side in domain.shape]
    corner = [0] * len(sides)
    if not domain.is_unbroken:
        cells = domain.cells
        interest = np.full(domain.size, 1e-3, np.float32)
        for rates in (cells.loss, cells.supply):
            padded = np.append(rates / (rates.max() or 1), -1).astype(np.float32)
            interest += sum(np.abs(padded[near] - padded[:-1]) for near in cells.near)
        means = ndimage.uniform_filter(domain.scatter(interest), sides, np.float64, "constant")
        middle = np.unravel_index(np.argmax(means.round(9)), domain.shape)
        along = zip(middle, sides, domain.shape, strict=True)
        corner = [min(max(int(at) - side // 2, 0), whole - side) for at, side, whole in along]
    return domain.cropped(tuple(slice(at, at + n) for at, n in zip(corner, sides, strict=True)))


def probe_discs(exact: Equations, fastest: float) -> tuple[Masks, Masks]:
    """Discs round the most and the least sheltered cell of each colour. Then single cells."""
    domain, cells = exact.domain, exact.domain.cells
    (shelter,) = exact.apply(np.ones(domain.size), partial(propagator, 8 / fastest))
    # In a closed box a corner is the odd one out.
    shelter = shelter.round(6) + (cells.near < domain.size).sum(axis=0) * 1e-7
    centres = {
        low + int(choose(shelter[low:high]))
        for low, high in cells.groups
        for choose in (np.argmin, np.argmax)
    }
    positions = np.array(np.unravel_index(cells.sites, domain.shape))
    sides, discs = np.array(domain.shape)[:, None], []
    for centre in sorted(centres):
        apart = np.abs(positions - positions[:, centre, None])
        apart = np.minimum(apart, sides - apart) if domain.periodic else apart
        discs += [(apart**2).sum(axis=0) <= radius**2 for radius in _RADII]
    if domain.is_unbroken:
        return discs, []
    # Of every degree of shelter, since a map has so many kinds.
    ranks = np.linspace(0, domain.size - 1, _SINGLE_CELLS).round().astype(int)
    chosen = np.unique(np.argsort(shelter, kind="stable")[ranks])
    return discs, [np.arange(domain.size) == cell for cell in chosen]
