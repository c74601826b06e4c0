"""Whether the fitted model could have made the plot: its PCF, its SAR and its abundances."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lattice_gpu.census.census import Census
from lattice_gpu.fitting.envelopes import LEVEL, envelope_of, joint_p_value
from lattice_gpu.fitting.observed import species_counts
from lattice_gpu.fitting.simulated_pool import SimulatedPool, Tallier, joined, simulated_pool
from theory import Community, Model
from theory.array_types import Floats

FORESTS = 1999
# Each pattern's name in words, and what it is drawn against.
PATTERNS = {
    "pcf": ("the PCF", "distance"),
    "sar": ("the species-area relation", "area"),
    "abundance": ("the abundance distribution", "up_to"),
}
_SPECIES_DRAWN = (2000, 5, 8000)  # at least, for each in the pool, and at most
_FEWEST_EXPECTED = 3


@dataclass(frozen=True, eq=False)
class FitTest:
    """The global envelope test of a plot against 1,999 forests drawn from its fit.

    Attributes:
        p_values: The p-values of "pcf", "sar" and "abundance", and the joint p-value "all".
        rejected: Whether the joint p-value is at most 0.05.
        verdict: The outcome in words, with the places where the plot leaves an envelope.
        tables: A DataFrame for each of the three patterns, with "observed", the forests' "median",
            and the 95% envelope from "low" to "high". The first column is "distance" in metres,
            "area" in square metres, or "up_to" in individuals.
        forest: The parameters of the simulated forests, with their number of "species".
        species_drawn: The size of the simulated species pool that the forests were drawn from.
        backend: The backend that was asked to simulate the pool.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model.from_scales(correlation_length=20, rho=50, density=0.002)
        >>> trees = lg.synthesize(model, 30, (200, 100), seed=1, backend="reference")
        >>> fit = lg.fit_census(lg.read_census(trees), resamples=40, test=True, backend="reference")
        >>> fit.test.rejected, list(fit.test.p_values)
        (False, ['pcf', 'sar', 'abundance', 'all'])
    """

    p_values: dict[str, float]
    tables: dict[str, pd.DataFrame]
    forest: dict[str, Any]
    species_drawn: int
    backend: str

    @property
    def rejected(self) -> bool:
        return self.p_values["all"] <= LEVEL

    @property
    def verdict(self) -> str:
        faults, p_value = " ".join(self._faults()), f"(p = {self.p_values['all']:.2g})"
        if self.rejected:
            return f"The model does NOT fit this plot {p_value}. {faults}".strip()
        passed = f"The plot could have come from the model {p_value}, though that is no proof."
        return f"{passed} Taken alone, though: {faults}" if faults else passed

    def summary(self) -> str:
        """Give the p-values and the verdict, as text."""
        lines = [f"Global envelope test, against {FORESTS:,} forests drawn from the fit:"]
        for name, (words, _) in PATTERNS.items():
            lines.append(f"  {words:<28} p = {self.p_values[name]:.2g}")
        if not self.forest["explains_richness"]:
            lines.append(
                f"No pool explains the plot, so theirs is of {self.forest['species']:,} species."
            )
        return "\n".join([*lines, textwrap.fill(self.verdict, 92)])

    def to_dict(self) -> dict[str, Any]:
        """Give the test's attributes by name, with each table as a dictionary of columns."""
        about = ("p_values", "rejected", "verdict", "forest", "species_drawn", "backend")
        tables = {name: table.to_dict("list") for name, table in self.tables.items()}
        return {name: getattr(self, name) for name in about} | {"forests": FORESTS, **tables}

    def _faults(self) -> Iterator[str]:
        wording = {
            "pcf": ("The plot's PCF is {} than the model's at {} m.", "higher", "lower"),
            "sar": ("The plot has {} species than the model in areas of {} m^2.", "more", "fewer"),
            "abundance": ("The plot has {} species of {} individuals.", "more", "fewer"),
        }
        for name, (sentence, above, below) in wording.items():
            table = self.tables[name]
            ends = table.iloc[:, 0].to_numpy(np.float64)
            starts = ends
            if name == "abundance":
                starts, ends = np.append(1, ends[:-1]), np.append(ends[:-1], np.inf)
            sides = (above, table.observed > table.high), (below, table.observed < table.low)
            for word, outside in sides:
                if outside.any():
                    yield sentence.format(word, _span(starts[outside][0], ends[outside][-1]))


def _span(start: float, end: float) -> str:
    if end == math.inf:
        return f"{start:,.0f} or more"
    return f"{start:,.0f}" + f" to {end:,.0f}" * bool(end > start)


def judge_fit(
    census: Census,
    forest: dict[str, Any],
    species_of: Callable[[int], Model | Community],
    reach: float,
    seed: int,
    backend: str,
) -> FitTest:
    """Test a census against forests drawn from its fit, by global envelopes.

    Species are independent, so a forest is a random draw from one simulated pool of them.
    `species_of` gives the model of a pool of some size. The PCF is tested up to `reach` metres.
    """
    tallier, pool = Tallier(census, reach + census.cell / 2), forest["species"]
    least, each, most = _SPECIES_DRAWN
    size, rng = max(min(each * pool, most), least, 2 * pool), np.random.default_rng([seed, 1])
    pool_seed = int(rng.integers(2**53))
    drawn = simulated_pool(species_of(size), census, tallier, size, pool_seed, backend)
    tops = _class_tops(drawn, pool)

    draws = np.repeat(np.arange(FORESTS), pool), rng.integers(size, size=FORESTS * pool)
    members = sparse.csr_array((np.ones(FORESTS * pool), draws), (FORESTS, size))
    forests = _patterns(drawn, members, tops, census.species)
    observed = joined([tallier.tally(block) for block in species_counts(census)])
    own = _patterns(observed, np.ones((1, census.species)), tops, census.species)
    positions = {"pcf": tallier.distance, "sar": tallier.areas, "abundance": tops}
    envelopes, tables = {}, {}
    for name, (_, along) in PATTERNS.items():
        # The pool is itself a sample, and its error is added to the spread between forests.
        middle = np.median(forests[name], axis=0)
        widened = (middle + (forests[name] - middle) * math.sqrt(1 + pool / size)).clip(0)
        found = envelopes[name] = envelope_of(np.vstack([own[name], widened]))
        columns = {"observed": own[name][0], "median": middle, "low": found.low, "high": found.high}
        tables[name] = pd.DataFrame({along: positions[name], **columns})
    p_values = {name: one.p_value for name, one in envelopes.items()}
    p_values["all"] = joint_p_value(list(envelopes.values()))
    return FitTest(p_values, tables, forest, size, backend)


def _patterns(drawn: SimulatedPool, members: Any, tops: Floats, species: int) -> dict[str, Floats]:
    """Give each forest's PCF, SAR and abundances. `members` counts each species in each forest.

    The PCF is the pooled one, but always for the census's own `species`. Otherwise a wrong richness
    would show in it too.
    """
    sar, individuals = members @ drawn.occupancy, members @ drawn.abundances
    pcf = members @ drawn.products * (species / np.maximum(individuals, 1) ** 2)[:, None]
    return {"pcf": pcf, "sar": sar, "abundance": members @ _in_classes(drawn, tops)}


def _in_classes(drawn: SimulatedPool, tops: Floats) -> Floats:
    """Give each species' share in each Preston class, by the rule of `preston_counts`.

    The last class also takes all abundances beyond it.
    """
    ends, counts = np.append(tops[:-1], np.inf), drawn.abundances[:, None]
    return np.diff((counts > 0) * (1 + np.sign(ends - counts)) / 2, prepend=0)


def _class_tops(drawn: SimulatedPool, pool: int) -> Floats:
    """Give the Preston classes' tops, joining those too sparse to test at each end."""
    tops: Floats = np.exp2(np.arange(int(drawn.abundances.max()).bit_length() + 2))
    below = _in_classes(drawn, tops).mean(axis=0).cumsum() * pool
    least = min(_FEWEST_EXPECTED, below[-1] / 4)
    inner = tops[(below >= least) & (below[-1] - below >= least)]
    return np.append(inner, 2 * inner[-1]) if inner.size else tops[-1:]
