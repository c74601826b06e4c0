"""The 95% range of a forecast, from its three sources."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from lattice_gpu.forecasting.islands import Islands
from lattice_gpu.forecasting.settings.forest import Forest
from theory.array_types import Floats

# By source, the factors that other parameters would put on the species, for each of the islands'
# distinct regions. They are (resamples or ends of the clock, regions).
type Factors = dict[str, Floats]

SOURCES = ("fit", "clock", "sampling")
_STDERRS = 1.96


def factors_of(forest: Forest, islands: Islands) -> Factors:
    """Give the factors on each region's species from the resampled fits and the clock's span.

    Each resampled fit has its own clock, with the same sigma^2 for the median species.
    """
    if forest.clock is None:
        return dict.fromkeys(("fit", "clock"), np.ones((1, len(islands))))
    best, *others = (one.weight * islands.distinct(one.community) for one in forest.candidates)
    first = forest.candidates[0]
    paced = [first.weight * islands.distinct(first.community, pace) for pace in forest.clock.span]
    factors = {}
    for source, species in (("fit", np.array(others)), ("clock", np.array(paced))):
        factors[source] = np.divide(species, best, np.ones_like(species), where=best > 0)
    return factors


@dataclass(frozen=True)
class Estimate:
    """A value, with what each source's other parameters would give along axis 0 of `others`."""

    value: Floats
    others: Mapping[str, Floats]
    stderr: Floats

    def of(self, part: Callable[[Floats], Floats], stderr: Floats) -> Estimate:
        others = {source: part(one) for source, one in self.others.items()}
        return Estimate(part(self.value), others, stderr)

    def less(self, later: Estimate, stderr: Floats) -> Estimate:
        """Give the loss, which is known far better than its two ends, since they move together."""
        others = {source: one - later.others[source] for source, one in self.others.items()}
        return Estimate(self.value - later.value, others, stderr)

    def columns(self, least: float = -math.inf) -> dict[str, Floats]:
        """Give the value and its range, adding the independent sources in quadrature."""
        below, above = np.sqrt(np.square(self._margins()).sum(axis=0))
        low, high = np.maximum(self.value - below, least), self.value + above
        return {"": self.value, "_low": low, "_high": high, "_stderr": self.stderr}

    def widths(self) -> dict[str, Floats]:
        margins = zip(SOURCES, self._margins().sum(axis=1), strict=True)
        return {f"_range_{source}": width for source, width in margins}

    def _margins(self) -> Floats:
        """Give how far each source's range reaches below and above, as (sources, 2, ...)."""
        fit, clock = np.quantile(self.others["fit"], [0.025, 0.975], axis=0), self.others["clock"]
        ends = [(fit[0], fit[1]), (clock.min(axis=0), clock.max(axis=0))]
        margins = [(self.value - low, high - self.value) for low, high in ends]
        return np.array([*margins, [_STDERRS * self.stderr] * 2]).clip(0)
