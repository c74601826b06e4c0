"""Species drawn from the model on a plot's own outline, and their parts in a forest's patterns."""

from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lattice_gpu.census.census import Census
from lattice_gpu.ensemble.execution.batches import Batches, Resources, choose_batch_size
from lattice_gpu.ensemble.execution.timing import sampling_pace
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.estimators.pairs import DistanceClasses
from lattice_gpu.progress import progress_bar
from theory import Community, Model
from theory.array_types import Floats

# Forests differ from one another by far more than this.
_TOLERANCE = 0.02


@dataclass(frozen=True)
class SimulatedPool:
    """Each species' part in the PCF, the SAR and the abundances, which add up over a forest."""

    products: Floats
    occupancy: Floats
    abundances: NDArray[np.int64]


class Tallier:
    """A measurer of counts in a plot's cells, which treats the census and the model alike."""

    def __init__(self, census: Census, reach: float) -> None:
        coverage = census.coverage
        self._classes = DistanceClasses(coverage.shape, periodic=False)
        pairs, distance = self._classes.within(coverage > 0)
        self._usable = (pairs > 0) & (np.arange(len(pairs)) > 0)
        self._usable &= np.nan_to_num(distance) * census.cell <= reach
        self.distance = distance[self._usable] * census.cell
        self._exposure = self._classes.totals(coverage[None])[0, self._usable] / coverage.sum() ** 2
        self._quadrats, areas = [], []
        for side in (2**power for power in range(min(coverage.shape).bit_length())):
            if (members := _whole_squares(coverage, side)).shape[1]:
                self._quadrats.append(members)
                areas.append((side * census.cell) ** 2)
        self.areas = np.array([*(area for area in areas if area < census.area), census.area])

    def tally(self, counts: NDArray[np.int64]) -> SimulatedPool:
        """Measure counts as (species, *cells). Products are scaled so that g = S sum / N^2."""
        flat, totals = counts.reshape(len(counts), -1), counts.sum(axis=(1, 2))
        products = np.zeros((len(counts), len(self.distance)))
        if (paired := totals > 1).any():
            sums = self._classes.totals(counts[paired].astype(np.float64))
            products[paired] = np.rint(sums[:, self._usable]) / self._exposure
        held = sparse.csr_array(flat)
        shares = [((held @ one) > 0).mean(axis=1) for one in self._quadrats[: len(self.areas) - 1]]
        return SimulatedPool(products, np.column_stack([*shares, totals > 0]), totals)


def joined(parts: list[SimulatedPool]) -> SimulatedPool:
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return SimulatedPool(*map(np.concatenate, columns))


def simulated_pool(
    model: Model | Community, census: Census, tallier: Tallier, size: int, seed: int, backend: str
) -> SimulatedPool:
    shape = census.coverage.shape
    options: dict[str, Any] = {"spacing": census.cell, "boundary": "open", "tolerance": _TOLERANCE}
    settings = checked_settings(model, shape, **options)
    device = Resources(backend).open(settings)
    batches = Batches(device, settings, seed, choose_batch_size(device, settings, None, size))

    def plant(batch: range, fields: Any) -> SimulatedPool:
        means = device.to_host(fields)[: len(batch)] * census.coverage

        def tally(part: slice) -> SimulatedPool:
            paired = zip(batch[part], means[part], strict=True)
            counts = [np.random.default_rng([seed, number]).poisson(one) for number, one in paired]
            return tallier.tally(np.array(counts))

        return joined(device.share(tally, len(batch)))

    parts, pace = [], sampling_pace(batches, size)
    with closing(batches), progress_bar(None, "Species", size, pace=pace) as advance:
        for part in batches.map(plant, [range(size)]):
            parts.append(part)
            advance(len(part.abundances))
    return joined(parts)


def _whole_squares(coverage: Floats, side: int) -> sparse.csr_array:
    """Mark the cells of each fully surveyed square that tiles the plot, as (cells, squares).

    The tiling starts from the plot's corner.
    """
    x, y = np.indices(coverage.shape).reshape(2, -1) // side
    square = x * coverage.shape[1] + y
    whole = np.bincount(square, coverage.ravel()) > side**2 - 1e-6
    cells = np.flatnonzero(whole[square])
    places = (cells, (whole.cumsum() - 1)[square[cells]])
    return sparse.csr_array((np.ones(cells.size), places), shape=(coverage.size, whole.sum()))
