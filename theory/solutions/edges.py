"""How far the results with absorbing edges depend on the size of the cells.

On the lattice the density falls to 0 at the centre of the first cell outside the habitat. That is
half a cell beyond the edge, which is an error of first order. Doubling the rate of leaving puts the
0 on the edge itself, as the ghost cells of a finite-volume scheme do, and so stands for fine cells.
"""

from dataclasses import replace

import numpy as np

from theory.solutions.domain import Domain
from theory.solutions.equations import Equations


def on_fine_cells(domain: Domain) -> Domain:
    """Give the domain whose absorbing edges lie on the faces of the cells."""
    # The rate of dying or leaving the habitat. As a death rate, it counts the leaving twice.
    mu = domain.loss - domain.hops().sum(axis=1)
    return replace(domain, mu=domain.scatter(mu.clip(domain.least_mu)))


def excess_over_fine_cells(equations: Equations) -> tuple[float, float]:
    """Give the relative excess of the stationary individuals over what fine cells would hold.

    The first is for the whole habitat, and the second for the fragment where it is greatest.
    """
    coarse, fine = (
        np.bincount(equations.domain.fragments, one.rough_stationary_mean())
        for one in (equations, Equations(on_fine_cells(equations.domain)))
    )
    if not (is_held := fine > 0).any():
        return 0.0, 0.0
    return float(coarse.sum() / fine.sum() - 1), float((coarse[is_held] / fine[is_held]).max() - 1)
