"""A fit's results, as a summary and as JSON."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from lattice_gpu.census.account import ShownAsText
from lattice_gpu.census.census import Census
from lattice_gpu.fitting.goodness import FitTest
from lattice_gpu.fitting.wording import about_smaller_cells, extrapolation_lines, in_metres
from lattice_gpu.storage import formats
from lattice_gpu.storage.files import with_nulls

# The predictions of the SAR.
METHODS = ("paper", "counts", "conditional")
_TRY_COMMUNITY = (
    "The paper's species are all alike, and a real forest's are not. Try --model community."
)
_NO_POOL = (
    "No counts prediction: however many unseen species the model is given, it shows fewer than "
    "the plot holds."
)


@dataclass(frozen=True, eq=False)
class CensusFit(ShownAsText):
    """The fit of the paper's model of equal species, as `fit_census` returns it.

    Attributes:
        census: The Census that was fitted.
        estimator: The estimator of the PCF, "paper" or "pooled".
        correlation_length: lambda in metres, or None if lambda is not identified.
        correlation_length_identified: Whether the census identifies lambda.
        rho: rho in metres, or None if lambda is not identified.
        ratio: lambda / rho, which has no unit.
        intervals: The 95% intervals of "correlation_length", "rho" and "ratio".
        resamples: The number of bootstrap resamples.
        seed: The seed of the bootstrap and of the test.
        corrected: The same three parameters and the total number of "species", allowing for species
            that the plot missed, with their own "intervals". It is None if the clumps are smaller
            than a cell.
        pool_factor: The species pool of the "counts" prediction, as a multiple of the species seen.
            It is None if no pool explains the plot.
        forest: The scales and the number of species that `synthesize` draws from. Its density is in
            individuals of one species per square metre.
        pcf: A DataFrame of the "observed" and "fitted" PCF by "distance", in metres.
        ranges: A DataFrame of the parameters when the fit ends at each "max_distance", in metres.
        sar: A DataFrame of the observed and predicted species in square quadrats, by "side" in
            metres and "area" in square metres.
        abundance: A DataFrame of the observed and predicted species in each Preston class.
        extrapolation: A DataFrame of "species", "low" and "high" for each "area" of `predict_area`,
            in square metres.
        errors: Under "sar", each prediction's worst relative error. Under "abundance", the share of
            the species that each prediction puts in the wrong Preston class.
        test: A FitTest, or None if no test was asked for.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model.from_scales(correlation_length=20, rho=50, density=0.002)
        >>> trees = lg.synthesize(model, 30, (200, 100), seed=1, backend="reference")
        >>> fit = lg.fit_census(lg.read_census(trees), resamples=40)
        >>> round(fit.ratio, 1), list(fit.pcf)
        (0.4, ['distance', 'observed', 'low', 'high', 'fitted'])
    """

    TABLES: ClassVar = ("pcf", "ranges", "sar", "abundance", "extrapolation")

    census: Census
    estimator: str
    correlation_length: float | None
    rho: float | None
    ratio: float
    intervals: dict[str, tuple[float, ...]]
    resamples: int
    seed: int
    pool_factor: float | None
    forest: dict[str, Any]
    pcf: pd.DataFrame = field(repr=False)
    ranges: pd.DataFrame = field(repr=False)
    sar: pd.DataFrame = field(repr=False)
    abundance: pd.DataFrame = field(repr=False)
    extrapolation: pd.DataFrame = field(repr=False)
    corrected: dict[str, Any] | None = None
    test: FitTest | None = field(default=None, repr=False)

    @property
    def correlation_length_identified(self) -> bool:
        return self.correlation_length is not None

    @property
    def _small_clumps(self) -> list[str]:
        """Give a note that the clumps are smaller than a cell, if lambda is at its lower bound."""
        if self.intervals["correlation_length"][0] > 0:
            return []
        cell, remedy = self.census.cell, about_smaller_cells(self.census)
        return [
            f"The clumps are smaller than a cell of {cell:g} m, so neither lambda, rho nor their "
            f"ratio is identified, and the predictions cannot be trusted. {remedy}"
        ]

    @property
    def errors(self) -> dict[str, dict[str, float]]:
        """Give the SAR's worst relative error, and the share of species in the wrong class."""
        classes, species = self.abundance, self.census.species
        misplaced = {}
        for name in ("paper", "counts"):
            past_the_end = species - classes[name].sum()
            wrong = (classes[name] - classes["observed"]).abs().sum(skipna=False) + past_the_end
            misplaced[name] = float(wrong) / 2 / species
        worst = {name: float(self.sar[f"{name}_error"].abs().max()) for name in METHODS}
        return {"sar": worst, "abundance": misplaced}

    def to_dict(self) -> dict[str, Any]:
        """Give the contents of the fit's JSON file. Whatever is unknown or unbounded is None."""
        keys = (
            "estimator correlation_length correlation_length_identified rho ratio intervals "
            "resamples seed pool_factor forest errors corrected"
        )
        content = {
            **formats.FIT.header(),
            **self.census.to_dict(),
            **{key: getattr(self, key) for key in keys.split()},
            "notes": self.census.notes + self._small_clumps,
            "correlation_length_lower_bound": self.intervals["correlation_length"][0],
            **{name: getattr(self, name).to_dict("list") for name in self.TABLES},
            "species_abundances": sorted(self.census.abundances.tolist(), reverse=True),
            "test": self.test.to_dict() if self.test else None,
        }
        return with_nulls(content)

    def summary(self) -> str:
        """Give the parameters, their intervals and the predictions' errors, as text."""
        parts = [
            "\n".join(self._parameter_lines()),
            "\n".join(self._range_lines()),
            "\n".join(self._sar_lines()),
            "\n".join(self._pool_lines()),
            "\n".join(extrapolation_lines(self.extrapolation)),
            self.test.summary() if self.test else "",
            _TRY_COMMUNITY if self.test and self.test.rejected else "",
        ]
        return "\n\n".join(filter(None, parts))

    def _shown(self) -> str:
        return f"{self.census.summary()}\n\n{self.summary()}"

    def _parameter_lines(self) -> Iterator[str]:
        yield f"PCF by the {self.estimator} estimator, with 95% intervals over species:"
        if self._small_clumps:
            yield from self._small_clumps
            return
        for label, name in (("lambda", "correlation_length"), ("rho", "rho")):
            value, (low, high) = getattr(self, name), self.intervals[name]
            if value is None:
                yield f"  {label:<10} not identified; at least {in_metres(low)} m"
            else:
                yield f"  {label:<10} {in_metres(value)} m ({in_metres(low)} to {in_metres(high)})"
        yield "  lambda/rho {:.4f} ({:.3f} to {:.3f})".format(self.ratio, *self.intervals["ratio"])
        yield from self._corrected_lines()

    def _corrected_lines(self) -> Iterator[str]:
        if not self.corrected:
            return
        intervals = self.corrected["intervals"]
        if math.isnan(self.corrected["species"]):
            yield "No corrected fit: by the exact law, no pool gives the plot so many species."
            return
        yield "Allowing for the species that the plot missed:"
        for label, name, shown, unit in (
            ("lambda", "correlation_length", in_metres, " m"),
            ("rho", "rho", in_metres, " m"),
            ("lambda/rho", "ratio", "{:.3f}".format, ""),
            ("species", "species", "{:,.0f}".format, " in all"),
        ):
            value, (low, high) = self.corrected[name], intervals[name]
            ends = f"{shown(low)} to {shown(high)}" if high < math.inf else f"at least {shown(low)}"
            best = f"{shown(value)}{unit}" if value < math.inf else "not identified"
            yield f"  {label:<10} {best}" + f" ({ends})" * (low < math.inf)

    def _range_lines(self) -> Iterator[str]:
        yield "With the fit's range:"
        yield f"  {'up to, m':>9} {'lambda, m':>11} {'lambda/rho':>11}"
        for end, length, _, ratio in self.ranges.to_numpy():
            yield f"  {in_metres(end):>9} {in_metres(length):>11} {ratio:11.3f}"

    def _sar_lines(self) -> Iterator[str]:
        yield "Species in square quadrats, with each prediction's error:"
        yield f"  {'side, m':>9} {'observed':>9}" + "".join(f"{name:>16}" for name in METHODS)
        for _, row in self.sar.iterrows():
            line = f"  {row['side']:9g} {row['observed']:9.2f}"
            for name in METHODS:
                value, error = row[name], row[f"{name}_error"]
                line += ("-" if math.isnan(value) else f"{value:.1f} {error:+5.0%}").rjust(16)
            yield line

    def _pool_lines(self) -> Iterator[str]:
        misplaced = self.errors["abundance"]
        shares = [f"{name} {share:.0%}" for name, share in misplaced.items() if share >= 0]
        yield f"Species put in the wrong Preston class: {', '.join(shares)}"
        if self.pool_factor is None:
            yield _NO_POOL
            return
        yield f"The counts prediction's own pool is {self.pool_factor:.2f} times the species seen."
