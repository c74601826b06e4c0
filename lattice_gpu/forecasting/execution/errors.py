"""The sampling errors of a forecast's loss and of its maps, from the scatter of its fields.

Fields at one place in a round are of like species. So a hectare's variance is summed within places,
as in stratified sampling. That takes a map for each place, so only some hectares are watched.
"""

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.estimators.by_species import by_species, sums_by_stratum
from lattice_gpu.estimators.sums import Sums, sum_pairwise
from lattice_gpu.forecasting.execution.strata import Strata
from theory.array_types import Floats

_MOST_WATCHED = 256


def watched_hectares(cover: Floats) -> NDArray[np.intp]:
    """Choose hectares with every amount of habitat, both evenly by rank and evenly by amount."""
    order = np.argsort(cover.round(6), kind="stable")
    if len(order) <= _MOST_WATCHED:
        return order
    shares = np.linspace(0, 1, _MOST_WATCHED // 2)
    by_amount = np.searchsorted(cover[order].round(6), (shares * cover.max()).round(6))
    return order[np.union1d((shares * (len(order) - 1)).astype(np.intp), by_amount)]


def scatter_sums(losses: Floats, hectares: Floats, batch: range, places: int) -> Sums:
    """Sum the fields at each place, their values and their squares.

    `losses` is (fields, stages) and `hectares` is (fields, stages, watched). Both are weighted.
    """
    values = np.concatenate([losses[..., None], hectares], axis=2)
    terms = {"fields": np.ones(len(batch)), "values": values, "squares": values**2}
    strata, sums = min(len(batch), places), {}
    for name, rows in terms.items():
        found = sums_by_stratum(np, lambda table: sum_pairwise(np, table), rows, strata)
        sums[f"place_{name}"] = by_species(found, batch.start, places)
    return sums


def loss_stderr(sums: Sums, count: int, rounds: int, stderr: Floats) -> Floats:
    """Give the standard error of the loss by each stage. `stderr` is that of the species.

    With too few fields to tell, it is the sum of the two ends' errors, which is a bound.
    """
    if (fields := sums["place_fields"][0]).min() < 2:
        return np.append(0, stderr[0] + stderr[1:])
    total = sums["place_values"][0, ..., 0].sum(axis=0)
    squares = sums["place_squares"][0, ..., 0].sum(axis=0)
    return np.sqrt(count * variance_of(total, squares, fields.sum())) / rounds


def hectare_stderr(sums: Sums, strata: Strata, rounds: int) -> float:
    """Give the greatest standard error of a watched hectare's richness, at any stage.

    With too few fields to tell, each presence is given its greatest variance, which is 1/4.
    """
    if (fields := sums["place_fields"][0]).min() < 2:
        return float(np.sqrt(strata.weights @ strata.weights / 4 / rounds))
    total, squares = (sums[name][0, ..., 1:] for name in ("place_values", "place_squares"))
    variances = variance_of(total, squares, fields[:, None, None]).sum(axis=0)
    return float(np.sqrt(variances.max() / rounds))


def variance_of(total: Floats, squares: Floats, count: Floats | int) -> Floats:
    return (squares - total**2 / count).clip(0) / (count - 1)
