"""A community's fit, as a summary and as JSON."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lattice_gpu.census.account import ShownAsText
from lattice_gpu.census.census import Census
from lattice_gpu.fitting.community.estimating import Estimate
from lattice_gpu.fitting.community.pool import RAREST
from lattice_gpu.fitting.envelopes import LEVEL
from lattice_gpu.fitting.goodness import FitTest
from lattice_gpu.fitting.wording import extrapolation_lines, in_metres
from lattice_gpu.model_parameters import RATES
from lattice_gpu.storage import formats
from lattice_gpu.storage.files import with_nulls
from theory import Community

PARAMETERS = ("correlation_length", "taylor_exponent", "strength", "pool_size")
_ABOUT_THE_PCF = (
    "The SAR and the abundances pass. The pooled PCF is set by the few commonest species, which "
    "here clump more or less than the trend says. Use this fit for numbers of species, and not "
    "for the pooled PCF."
)


def parameters_of(estimate: Estimate) -> dict[str, float]:
    """Give the parameters of an estimate's clumping and pool, which define its community."""
    pool = estimate.pool
    law = {"pool_shape": pool.shape, "pool_scale": pool.scale, "pool_tail": pool.tail}
    return asdict(estimate.clumping) | {"pool_size": pool.species} | law


@dataclass(frozen=True, eq=False)
class CommunityFit(ShownAsText):
    """The fit of a community of unequal species, as `fit_census` returns it.

    A species with n trees per hectare has sigma^2 / D = strength n^taylor_exponent. The number of
    species with the density x, per square metre, is proportional to x^(pool_shape - 1) exp(-(x /
    pool_scale)^pool_tail).

    Attributes:
        census: The Census that was fitted.
        community: The fitted `theory.Community`, in metres. Its mu is 1, since a census does not
            fix the time scale.
        correlation_length: lambda, in metres.
        correlation_length_identified: Whether lambda's interval is above 0 and finite.
        taylor_exponent: The exponent of the density in sigma^2 / D.
        strength: sigma^2 / D at one tree per hectare, in individuals per square metre.
        strength_from_pairs: The strength from the pairs of trees alone, before the fit to the SAR.
        pool_size: The number of species with at least 0.1 trees expected in the plot.
        pool_shape: The shape of the generalised gamma distribution of densities.
        pool_scale: The scale of that distribution, in individuals per square metre.
        pool_tail: The exponent of that distribution's tail.
        intervals: The 95% intervals of "correlation_length", "taylor_exponent", "strength" and
            "pool_size".
        resamples: The number of bootstrap resamples.
        seed: The seed of the bootstrap and of the test.
        resampled: A DataFrame of the parameters of the first resamples, at most 200.
        notes: Remarks on the fit, such as which parameters are not identified.
        pcf: A DataFrame of the "observed" and "community" pooled PCF by "distance", in metres.
        sar: A DataFrame of the observed and modelled species in square quadrats, by "side" in
            metres and "area" in square metres.
        abundance: A DataFrame of the observed and modelled species in each Preston class.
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
        >>> fit = lg.fit_census(lg.read_census(trees), model="community", resamples=40)
        >>> len(fit.community), fit.community.mu
        (30, 1.0)
    """

    TABLES: ClassVar = ("pcf", "sar", "abundance", "extrapolation")

    census: Census
    community: Community
    correlation_length: float
    taylor_exponent: float
    strength: float
    pool_size: float
    pool_shape: float
    pool_scale: float
    pool_tail: float
    intervals: dict[str, tuple[float, ...]]
    strength_from_pairs: float
    resamples: int
    seed: int
    notes: list[str]
    pcf: pd.DataFrame = field(repr=False)
    sar: pd.DataFrame = field(repr=False)
    abundance: pd.DataFrame = field(repr=False)
    extrapolation: pd.DataFrame = field(repr=False)
    resampled: pd.DataFrame = field(repr=False)
    test: FitTest | None = field(default=None, repr=False)

    @property
    def correlation_length_identified(self) -> bool:
        low, high = self.intervals["correlation_length"]
        return low > 0 and high < math.inf

    @property
    def errors(self) -> dict[str, dict[str, float]]:
        """Give the SAR's worst relative error, and the share of species in the wrong class."""
        methods = ("community", "pairs")
        worst = {name: float(self.sar[f"{name}_error"].abs().max()) for name in methods}
        gaps = self.abundance["community"] - self.abundance["observed"]
        misplaced = (gaps.abs().sum() + abs(gaps.sum())) / 2 / self.census.species
        return {"sar": worst, "abundance": {"community": float(misplaced)}}

    def to_dict(self) -> dict[str, Any]:
        """Give the contents of the fit's JSON file. Whatever is unknown or unbounded is None."""
        keys = (
            "pool_shape pool_scale pool_tail intervals correlation_length_identified "
            "strength_from_pairs resamples seed errors"
        )
        community = {name: np.asarray(getattr(self.community, name)).tolist() for name in RATES}
        abundances = self.census.abundances.tolist()
        content = {
            **formats.COMMUNITY_FIT.header(),
            **self.census.to_dict(),
            **{key: getattr(self, key) for key in (*PARAMETERS, *keys.split())},
            "notes": self.census.notes + self.notes,
            "community": community,
            **{name: getattr(self, name).to_dict("list") for name in (*self.TABLES, "resampled")},
            "species_abundances": sorted(abundances, reverse=True),
            "species_counts": dict(zip(self.census.names, abundances, strict=True)),
            "test": self.test.to_dict() if self.test else None,
        }
        return with_nulls(content)

    def summary(self) -> str:
        """Give the parameters, their intervals and the model's errors, as text."""
        parts = [
            "\n".join(self._parameter_lines()),
            *(textwrap.fill(note, 92) for note in self.notes),
            "\n".join(self._sar_lines()),
            textwrap.fill(self._what_was_fitted(), 92),
            "\n".join(extrapolation_lines(self.extrapolation)),
            self.test.summary() if self.test else "",
            textwrap.fill(_ABOUT_THE_PCF, 92) * self._fails_on_pcf_alone(),
        ]
        return "\n\n".join(filter(None, parts))

    def _shown(self) -> str:
        return f"{self.census.summary()}\n\n{self.summary()}"

    def _parameter_lines(self) -> Iterator[str]:
        yield "A community of unequal species, with 95% intervals over species:"
        rows = (
            ("lambda", in_metres, " m", "the width of the clumps"),
            ("Taylor exponent", "{:.2f}".format, "", "sigma^2 goes as density to this power"),
            ("strength", "{:.2g}".format, "", "sigma^2/D per m^2, at 1 tree/ha"),
            ("pool", "{:,.0f}".format, " species", f"with {RAREST:g} trees or more expected here"),
        )
        for name, (label, shown, unit, meaning) in zip(PARAMETERS, rows, strict=True):
            interval = self.intervals[name]
            ends = (shown(end) if math.isfinite(end) else "no limit" for end in interval)
            value = f"{shown(getattr(self, name))}{unit} ({' to '.join(ends)})"
            yield f"  {label:<16} {value:<30} {meaning}"

    def _sar_lines(self) -> Iterator[str]:
        yield "Species in square quadrats, with the model's error:"
        yield f"  {'side, m':>9} {'observed':>9}{'community':>16}{'':11}{'pairs alone':>16}"
        for _, row in self.sar.iterrows():
            community, pairs = (
                f"{row[name]:.1f} {row[f'{name}_error']:+6.1%}" for name in ("community", "pairs")
            )
            how = "fitted" if row["fitted"] or row["area"] == self.census.area else "predicted"
            yield f"  {row['side']:9g} {row['observed']:9.2f}{community:>16}  {how:<9}{pairs:>16}"

    def _what_was_fitted(self) -> str:
        target = "the SAR" if self.sar["fitted"].any() else "the pairs"
        misplaced = self.errors["abundance"]["community"]
        return (
            "Fitted: lambda and the Taylor exponent to each species' pairs of trees, the pool to "
            f"the abundances, and the strength to {target}. The pool has the plot's totals of "
            "species, trees and pairs of one species, which sets the level of the pooled PCF. "
            'Predicted: how the PCF falls, and how the SAR bends. "Pairs alone" takes the strength '
            f"from the pairs too, so that whole SAR is a prediction. {misplaced:.0%} of the "
            "species are put in the wrong Preston class."
        )

    def _fails_on_pcf_alone(self) -> bool:
        if not self.test:
            return False
        p_values = self.test.p_values
        return p_values["pcf"] <= LEVEL < min(p_values["sar"], p_values["abundance"])
