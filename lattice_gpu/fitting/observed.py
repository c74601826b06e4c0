"""What a census shows: its PCF, its species-area relation and its abundances."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from lattice_gpu.census.census import Census
from lattice_gpu.census.geometry.gridding import SPECIES_TIMES_CELLS, is_multiple
from lattice_gpu.census.geometry.outline import cell_widths, cells_of
from lattice_gpu.estimators.classes import preston_counts
from lattice_gpu.estimators.pairs import DistanceClasses
from lattice_gpu.tables import limits
from theory.array_types import Floats

ESTIMATORS = ("paper", "pooled")
_BLOCK_CELLS = 2**18
_RESAMPLES_AT_ONCE = 250
# Along each side of the plot, for the standard error of the squares' mean richness.
_BLOCKS = 3


@dataclass(frozen=True)
class SpeciesPairs:
    """Each species' part in the PCF, so that species can be resampled."""

    distance: Floats
    pairs: Floats  # ordered pairs of cells in each class
    products: Floats  # (species, classes): the mean product over those pairs
    means: Floats  # (species,): the mean over cells

    def up_to(self, distance: float) -> SpeciesPairs:
        near = self.distance <= distance
        products = self.products[:, near]
        return SpeciesPairs(self.distance[near], self.pairs[near], products, self.means)

    def pcf(self, weights: Floats | None = None) -> Floats:
        """Give the census's PCF or, with (resamples, species) weights, each resample's PCF."""
        weights = np.ones(len(self.means)) if weights is None else weights
        scale = weights.sum(axis=-1) / (weights @ self.means) ** 2
        return weights @ self.products * scale[..., None]

    def table(self, resampled: Floats) -> pd.DataFrame:
        """Tabulate the observed PCF, with the 95% interval of the `resampled` PCFs."""
        low, high = np.quantile(resampled, [0.025, 0.975], axis=0)
        columns = {"distance": self.distance, "observed": self.pcf(), "low": low, "high": high}
        return pd.DataFrame(columns)


def resampled_species(species: int, resamples: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield how often the bootstrap counts each species, in blocks of (resamples, species)."""
    chances = np.full(species, 1 / species)
    for start in range(0, resamples, _RESAMPLES_AT_ONCE):
        count = min(_RESAMPLES_AT_ONCE, resamples - start)
        yield rng.multinomial(species, chances, count).astype(np.float64)


def species_pairs(census: Census, estimator: str) -> SpeciesPairs:
    """Measure each species' part in the PCF.

    The `paper` estimator divides each cell by its own total, and `pooled` by the plot's density.
    """
    coverage, shape = census.coverage, census.coverage.shape
    fields = _counts_by_cell(census, np.float64)
    if estimator == "paper":
        totals = fields.sum(axis=0)
        fields = (fields * (1 / np.maximum(totals, 1))).tocsr()
        coverage = (totals > 0).reshape(shape).astype(np.float64)

    classes = DistanceClasses(shape, periodic=False)
    pairs, distance = classes.within(coverage > 0)
    usable = (pairs > 0) & (np.arange(classes.count) > 0)
    products = [classes.totals(block)[:, usable] for block in _in_blocks(fields, shape)]
    # Cells that an edge cuts count for the part of them that was surveyed.
    exposure = classes.totals(coverage[None])[0, usable]
    return SpeciesPairs(
        distance[usable] * census.cell,
        pairs[usable],
        np.concatenate(products) / exposure,
        fields.sum(axis=1) / coverage.sum(),
    )


def species_counts(census: Census) -> Iterator[NDArray[np.int64]]:
    """Yield the census's counts as (species, *cells), a few species at a time."""
    return _in_blocks(_counts_by_cell(census, np.int64), census.coverage.shape)


def _counts_by_cell(census: Census, dtype: type) -> sparse.csr_array:
    """Count each species in each cell, as (species, cells)."""
    size = census.species * census.coverage.size
    limits.require_within("species times cells", size, SPECIES_TIMES_CELLS, "Use a larger --cell.")
    places = (census.codes, cells_of(census.points, census.cell, census.coverage.shape))
    shape = (census.species, census.coverage.size)
    return sparse.csr_array((census.counts.astype(dtype), places), shape)


def _in_blocks(fields: sparse.csr_array, shape: tuple[int, ...]) -> Iterator[NDArray[Any]]:
    """Yield the sparse fields as dense arrays of (species, *shape), a few species at a time."""
    step = max(_BLOCK_CELLS // math.prod(shape), 1)
    for start in range(0, fields.shape[0], step):
        yield fields[start : start + step].toarray().reshape(-1, *shape)


def abundance_table(census: Census, classes: int) -> pd.DataFrame:
    """Tabulate the observed species in each Preston class."""
    numbers, observed = np.arange(classes), preston_counts(census.abundances, classes)
    return pd.DataFrame({"class": numbers, "up_to": 2**numbers, "observed": observed})


@dataclass(frozen=True)
class Quadrats:
    side: Floats
    number: NDArray[np.int64]
    species: Floats
    stderr: Floats
    occupancy: Floats  # (sides, species): the share of the quadrats that hold each

    def table(self) -> pd.DataFrame:
        """Tabulate the observed SAR."""
        sizes = {"side": self.side, "area": self.side**2, "quadrats": self.number}
        return pd.DataFrame(sizes | {"observed": self.species, "observed_stderr": self.stderr})


def quadrat_richness(census: Census) -> Quadrats:
    """Average the species in whole, fully surveyed squares that tile the plot from its corner."""
    unit = census.pitch or min(census.cell, 10)
    candidates = {step * 10.0**power for step in (1, 2, 5) for power in range(-3, 6)} | {250.0}
    if census.pitch:
        candidates |= {unit} if is_multiple(50, unit) else {unit * 2**power for power in range(20)}
    rows = []
    for side in sorted(candidates):
        if unit <= side * (1 + 1e-9) and (not census.pitch or is_multiple(side, unit)):
            richness, positions, occupied = _richness(census, side)
            if count := richness.size:
                error = _stderr_by_blocks(richness, positions)
                rows.append((side, count, richness.mean(), error, occupied / count))
    sides, numbers, species, errors, shares = (
        np.array([row[column] for row in rows]) for column in range(5)
    )
    return Quadrats(sides, numbers, species, errors, shares.reshape(-1, census.species))


def _stderr_by_blocks(richness: NDArray[np.int64], positions: NDArray[np.int64]) -> float:
    """Give the mean's standard error by batch means, since neighbouring squares are alike."""
    positions = positions - positions.min(axis=0)
    column, row = (_BLOCKS * positions // (positions.max(axis=0) + 1)).T
    _, blocks = np.unique(_BLOCKS * column + row, return_inverse=True)
    totals = np.bincount(blocks, richness - richness.mean())
    if (count := len(totals)) < 2:
        return math.nan
    return math.sqrt(totals @ totals * count / (count - 1)) / richness.size


def _richness(census: Census, side: float) -> tuple[NDArray[np.int64], ...]:
    """Give each surveyed square's richness and position, and each species' number of squares."""
    extent = np.array(census.extent)
    whole = np.floor(extent / side + 1e-6).astype(int)
    shape = tuple(np.ceil(extent / side - 1e-6).clip(1).astype(int).tolist())
    found = np.unique(cells_of(census.points, side, shape) * census.species + census.codes)
    squares, species = np.divmod(found, census.species)

    # How many wanting cells each square touches, from a table of running sums.
    inside = np.outer(*cell_widths(extent, census.cell, census.coverage.shape))
    wanting: NDArray[Any] = census.coverage < inside - 1e-9
    for axis, count in enumerate(whole):
        edges = np.arange(count + 1) * side / census.cell
        running = np.insert(wanting.cumsum(axis), 0, 0, axis)
        low, high = np.floor(edges[:-1] + 1e-6).astype(int), np.ceil(edges[1:] - 1e-6).astype(int)
        wanting = running.take(high, axis, mode="clip") - running.take(low, axis)
    counts = np.zeros(shape, bool)
    counts[: whole[0], : whole[1]] = wanting == 0
    richness = np.bincount(squares, minlength=counts.size)[counts.ravel()]
    occupied = np.bincount(species[counts.flat[squares]], minlength=census.species)
    return richness, np.argwhere(counts), occupied
