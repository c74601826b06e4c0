"""The pace of a fitted forest, which one census leaves open.

Over t years a count N changes with a variance of about 2 sigma^2 N t. So the clock is given as the
sigma^2 of the census's median species, and Taylor's law carries it to the others.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lattice_gpu.census.census import Census
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.fitting.community.pairs import Clumping
from lattice_gpu.fitting.observed import resampled_species
from lattice_gpu.tables.headings import listed
from theory.array_types import Floats
from theory.validation import positive_number

# Births and deaths alone give the slowest clock. Recensused plots ran up to 10 times as fast.
FASTEST_OVER_MORTALITY = 15.0
_HIGH_MORTALITY, _RESAMPLES, _RENAMED = 0.2, 1000, 20
# How far a later census may differ from the fitted one, and still be of the same trees.
_AREA_CHANGE, _TREES_CHANGE, _SHARED_TREES = 1.05, 1.5, 0.9


@dataclass(frozen=True)
class Clock:
    """The pace of a forest: `noise` is sigma^2 a year at `density`, within factors of `span`."""

    source: str
    density: float
    noise: float
    span: tuple[float, float]

    def mu(self, clumping: Clumping) -> float:
        """Give mu a year, rounded so that another machine goes on with the same run."""
        return float(f"{self.noise / clumping.noise(np.array(self.density)):.6g}")


@dataclass(frozen=True)
class Plot:
    """The fitted census: its area, and the trees of each species by name."""

    area: float
    counts: Mapping[str, int]

    @property
    def median_density(self) -> float:
        return float(np.median(list(self.counts.values()))) / self.area


def clock_from(
    plot: Plot,
    clumping: Clumping,
    mortality: float | None,
    later: Census | None,
    interval: float | None,
) -> Clock:
    if mortality is not None and (later is not None or interval is not None):
        raise InputError("Both mortality and a later census set the clock. Give one of them.")
    if mortality is not None:
        return _from_mortality(plot, positive_number("mortality", mortality))
    if later is None and interval is None:
        raise InputError(
            "One census does not say how fast a forest changes, so the forecast has no clock. Give "
            "the share of trees that die in a year, as with --mortality 0.02 (mortality=0.02), or "
            "a later census and the years between, with --later and --interval."
        )
    if later is None or interval is None:
        raise InputError("A clock needs both a later census and its interval in years. Give both.")
    if not isinstance(later, Census):
        raise InputError(f"later is a {type(later).__name__}. Give what read_census returns.")
    return _from_recensus(plot, clumping, later, positive_number("interval", interval))


def changes(plot: Plot, later: Census, interval: float) -> tuple[Floats, Floats]:
    """Give each species' mean count in two censuses, and the sigma^2 that its change shows."""
    after = dict(zip(later.names, later.abundances.tolist(), strict=True))
    names = sorted(plot.counts.keys() | after.keys())
    first, second = (np.array([one.get(name, 0) for name in names]) for one in (plot.counts, after))
    # One such species would outweigh all the others.
    if (renamed := (first * second == 0) & (first + second >= _RENAMED)).any():
        message = (
            f"The clock leaves out {listed(np.array(names)[renamed].tolist())}. Each has "
            f"{_RENAMED} trees or more in one census and none in the other, as if renamed."
        )
        warnings.warn(message, LatticeWarning, stacklevel=5)
    first, second = first[~renamed], second[~renamed]
    return (first + second) / 2, (second - first) ** 2 / (first + second) / interval


def _from_mortality(plot: Plot, mortality: float) -> Clock:
    remedy = f"For {mortality:g}% a year, give {mortality / 100:g}."
    if mortality >= 1:
        raise InputError(f"mortality = {mortality:g} is not a share of the trees. {remedy}")
    if mortality > _HIGH_MORTALITY:
        message = f"mortality = {mortality:g} has {mortality:.0%} of the trees die a year. {remedy}"
        warnings.warn(message, LatticeWarning, stacklevel=4)
    source = f"a mortality of {mortality:g} a year"
    return Clock(source, plot.median_density, mortality, (1.0, FASTEST_OVER_MORTALITY))


def _from_recensus(plot: Plot, clumping: Clumping, later: Census, interval: float) -> Clock:
    """Set the clock from a recensus, by a ratio estimator.

    The span is a bootstrap's, widened to what the rarer and the commoner half of the species give.
    The halves differ since rare species change more than Taylor's law has it.
    """
    _require_same_plot(plot, later)
    counts, observed = changes(plot, later, interval)
    if not observed.any():
        raise InputError("No species' count has changed in the later census. Give another one.")
    expected = clumping.noise(counts / plot.area) / clumping.noise(np.array(plot.median_density))
    noise = observed.sum() / expected.sum()
    blocks = resampled_species(len(counts), _RESAMPLES, np.random.default_rng(0))
    weights = np.concatenate(list(blocks))
    ends = np.quantile((weights @ observed) / (weights @ expected), [0.025, 0.975]).tolist()
    for half in np.array_split(np.argsort(counts, kind="stable"), 2):
        ends.append(observed[half].sum() / expected[half].sum())
    span = max(min(ends) / noise, 1e-3), max(ends) / noise
    return Clock(f"a census {interval:g} years later", plot.median_density, noise, span)


def _require_same_plot(plot: Plot, later: Census) -> None:
    trees = sum(plot.counts.values())
    is_as_large = 1 / _AREA_CHANGE < later.area / plot.area < _AREA_CHANGE
    is_as_full = 1 / _TREES_CHANGE < later.individuals / trees < _TREES_CHANGE
    if not (is_as_large and is_as_full):
        raise InputError(
            f"The later census has {later.individuals:,} trees on {later.area / 1e4:.4g} ha, and "
            f"the fitted one {trees:,} on {plot.area / 1e4:.4g} ha. Give a census of the same "
            "plot, read with the same least diameter."
        )
    shared = sum(plot.counts.get(name, 0) for name in later.names) / trees
    if shared < _SHARED_TREES:
        missing = max(plot.counts.keys() - set(later.names), key=lambda name: plot.counts[name])
        raise InputError(
            f"{1 - shared:.0%} of the fitted trees are of species that the later census lacks, "
            f"such as '{missing}'. Name the species in the same way in both."
        )
