"""From sums over fields to estimates with standard errors. It knows no model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice_gpu.estimators.by_species import BY_SPECIES
from lattice_gpu.estimators.classes import class_edges
from lattice_gpu.estimators.summary import Measurement
from lattice_gpu.estimators.sums import Sums
from theory.array_types import Floats

# By name, an estimate and its standard error.
type _Pairs = dict[str, tuple[Any, Any]]
# The name of what is summed, a factor on it, and an index into it.
type _Term = tuple[str, Any, Any]


def estimates_of(wanted: Measurement, sums: Sums, count: int, timed: bool) -> dict[str, Floats]:
    """Turn sums over fields into estimates and their "_stderr", with outputs along axis 0."""
    by_output = {name: pair[0] if wanted.maps else pair[:1] for name, pair in sums.items()}
    outputs = []
    for index in range(len(by_output["excess"])):
        means = {name: totals[index] / count for name, totals in by_output.items()}
        kind = _PooledOutput if wanted.maps and wanted.maps.is_pooled else _Output
        outputs.append(kind(wanted, index, means, count).estimates(timed))
    return {
        name + suffix: np.stack([one[name][part] for one in outputs])
        for name in outputs[0]
        for part, suffix in enumerate(("", "_stderr"))
    }


class _Output:
    """The estimates at one output time, from `means`: its sums over the number of fields."""

    def __init__(
        self, wanted: Measurement, index: int, means: dict[str, Floats], count: int
    ) -> None:
        self._wanted, self._means, self._baseline = wanted, means, wanted.baseline(index)
        self._level = float(self._baseline.level)
        self._count = count // (wanted.maps.together if wanted.maps else 1)

    def estimates(self, timed: bool) -> _Pairs:
        found = self._of_pairs()
        if "presence" in self._means:
            found |= self._of_discs() | (self._of_turnover() if timed else {})
        if maps := self._wanted.maps:
            found |= self._of_maps(maps.regions.sites) | self._of_regions("total", 0)
            found |= self._of_regions("fragment", slice(1, None)) if maps.has_fragments else {}
        for name in ("lost_at_once", "lost_since") if "lost_since" in self._means else ():
            found[f"species_{name}"] = self._average(name)
        if "survival" in self._means:
            found["survival"] = self._average("survival")
        if "moment" in self._means:
            found["mean_square_radius"] = self._ratio("moment", "total", "moment_by_total")
        return found

    def _of_pairs(self) -> _Pairs:
        means, level = self._means, self._level
        correlation, error = self._average("correlation")
        pcf_error = error
        if "correlation_cross" in means:
            # A mean that is taken from the same fields moves with the PCF's numerator.
            together = means["correlation_cross"] - correlation * means["excess"]
            spread = means["correlation_square"] - correlation**2 - 4 * correlation * together
            pcf_error = self._error(spread + 4 * correlation**2 * means["excess_square"])
        are_all_dead = "survival" in means and not means["survival"]
        unknown = np.where((self._baseline.pair_weights == 0) | are_all_dead, np.nan, 0)
        return {
            "cell_mean": self._average("excess", level, level),
            "cell_variance": (level**2 * correlation[0], level**2 * error[0]),
            "pcf": (
                (1 + self._pairs_of_means() + correlation + unknown)[1:],
                (pcf_error + unknown)[1:],
            ),
        }

    def _pairs_of_means(self) -> Any:
        """Give what a community's unequal means add to its pooled PCF."""
        variance, baseline = np.var(self._wanted.species.immigration), self._baseline
        if baseline.immigrants is None:
            return variance
        pairs = self._wanted.summary.pairs
        products = pairs.totals(baseline.immigrants.mean_map[None] / self._level)[0]
        return variance * products / pairs.pairs * baseline.pair_weights

    def _of_discs(self) -> _Pairs:
        discs, edges = self._wanted.summary.discs, class_edges(self._wanted.class_count)
        mean, widths = np.array(discs.sites) * self._level, np.outer(discs.centres, np.diff(edges))
        in_classes, error = self._over_widest("classes")
        return {
            "disc_mean": self._average("disc_excess", mean, mean),
            "disc_variance": self._average("disc_square", mean**2),
            "presence": self._average("presence"),
            "presence_counts": self._average("presence_counts"),
            "sar": self._over_widest("presence"),
            "srsa": (in_classes / widths, error / widths),
        }

    def _of_turnover(self) -> _Pairs:
        return {
            "autocorrelation": self._autocorrelation(),
            "lost": self._ratio("lost", "first_presence", "lost_by_first_presence"),
            "gained": self._ratio("gained", "presence", "gained_by_presence"),
        }

    def _of_maps(self, sites: Any) -> _Pairs:
        means, level, mean_map = self._means, self._level, self._baseline.mean_map
        mean, error = self._average("map", level, mean_map.ravel()[sites])
        spread = self._error(
            means["map_fourth"] - means["map_square"] ** 2, [("map_square", 1, ...)]
        )
        found = {
            "mean_map": (mean.clip(0), error),
            "variance_map": (level**2 * means["map_square"], level**2 * spread),
        }
        if (present := means.get("map_presence")) is not None:
            found["presence_map"] = (
                present,
                self._error(present * (1 - present), [("map_presence", 1, ...)]),
            )
            found["presence_counts_map"] = self._average("map_presence_counts")
        for name, pair in found.items():
            maps = np.zeros((2, mean_map.size))
            maps[:, sites] = pair
            found[name] = (maps[0], maps[1])
        return found

    def _of_regions(self, prefix: str, which: Any) -> _Pairs:
        found = {
            "mean": self._average("region_excess", self._level, self._baseline.region_means),
            "variance": self._average("region_spread", self._level**2),
            "presence": self._average("region_presence"),
            "presence_counts": self._average("region_presence_counts"),
        }
        return {
            f"{prefix}_{name}": (values[which].clip(0), errors[which])
            for name, (values, errors) in found.items()
        }

    def _average(self, name: str, scale: Any = 1, offset: Any = 0) -> tuple[Floats, Floats]:
        mean = self._means[name]
        square = self._means[f"{name}_square"]
        error = self._error(square - mean**2, [(name, 1, ...)], rounding=1e-14 * square)
        return offset + scale * mean, scale * error

    def _over_widest(self, name: str) -> tuple[Floats, Floats]:
        return self._ratio(name, "presence", f"{name}_cross", -1)

    def _ratio(
        self, part: str, whole: str, product: str, which: Any = ...
    ) -> tuple[Floats, Floats]:
        """Give a ratio of means, and its error by the delta method. `which` indexes `whole`."""
        means = self._means
        total = np.where(means[whole] > 0, means[whole], np.nan)[which]
        ratio = means[part] / total
        spread = means[f"{part}_square"] - 2 * ratio * means[product]
        spread += ratio**2 * means[f"{whole}_square"][which]

        terms = [(part, 1, ...), (whole, -ratio, which)]
        return ratio, self._error(spread, terms, 1e-14 * means[f"{part}_square"]) / total

    def _autocorrelation(self) -> tuple[Floats, Floats]:
        """Give the discs' correlation with the first output, and its delta-method error."""
        means = self._means
        now, then = (
            np.where(means[name] > 0, means[name], np.nan)
            for name in ("disc_square", "first_square")
        )
        scale = np.sqrt(now * then)
        value = means["lag"] / scale
        a, b, c = 1 / scale, -value / now / 2, -value / then / 2
        squares = a**2 * means["lag_square"] + b**2 * means["disc_square_square"]
        squares += c**2 * means["first_square_square"]
        crosses = a * b * means["lag_by_disc_square"] + a * c * means["lag_by_first_square"]
        crosses += b * c * means["disc_square_by_first_square"]
        spread = squares + 2 * crosses
        terms = [("lag", a, ...), ("disc_square", b, ...), ("first_square", c, ...)]
        return value, self._error(spread, terms, rounding=1e-13 * squares)

    def _error(self, spread: Floats, terms: Sequence[_Term] = (), rounding: Any = 0) -> Floats:
        """Turn a variance over fields into a standard error, less any part between species."""
        strata = 1
        if terms and all(name + BY_SPECIES in self._means for name, _, _ in terms):
            strata = len(self._wanted.species)
            # Over all the fields, where each species has only its share of them.
            of_species = (
                [factor * strata * one[which] for one in self._means[name + BY_SPECIES]]
                for name, factor, which in terms
            )
            spread = spread - np.var(sum(map(np.array, of_species)), axis=0)
        # Values that are all the same leave only rounding, and one field of each no spread at all.
        return np.sqrt(np.where(spread <= rounding, 0, spread) / (self._count - strata or np.nan))


class _PooledOutput(_Output):
    """The estimates at one output of a nonlinear run, whose moments are taken about 0.

    The mean comes from the same fields. For cells, pairs and discs it is that of the whole habitat.
    """

    def _of_pairs(self) -> _Pairs:
        weights, means = self._baseline.pair_weights, self._means
        cells = self._baseline.mean_map.size / weights[0]
        variance, error = self._variance("correlation", "total", means["total"] / cells, 1 / cells)
        total = np.where(means["total"] > 0, means["total"], np.nan)
        spread = self._spread("correlation", "total", -2 * means["correlation"] / total)
        scale = np.where(weights == 0, np.nan, (cells / total) ** 2)
        return {
            "cell_mean": self._average("total", self._level / cells),
            "cell_variance": (self._level**2 * variance[0], self._level**2 * error[0]),
            "pcf": ((scale * means["correlation"])[1:], (scale * spread)[1:]),
        }

    def _of_discs(self) -> _Pairs:
        scale = (np.array(self._wanted.summary.discs.sites) * self._level) ** 2
        variance, error = self._variance(
            "disc_square", "disc_excess", 1 + self._means["disc_excess"]
        )
        return super()._of_discs() | {"disc_variance": (scale * variance, scale * error)}

    def _of_turnover(self) -> _Pairs:
        return {
            name: one for name, one in super()._of_turnover().items() if name != "autocorrelation"
        }

    def _of_maps(self, sites: Any) -> _Pairs:
        """Give the maps. They are summed field by field, so a community's errors are bounds."""
        found = super()._of_maps(sites)
        (mean, error), (square, _) = found["mean_map"], found["variance_map"]
        # Its error would need third moments, which are not summed.
        variance = (square - mean**2).clip(0) + np.nan_to_num(error**2) * self._is_single
        return found | {"variance_map": (variance, np.nan * variance)}

    def _of_regions(self, prefix: str, which: Any) -> _Pairs:
        variance, error = self._variance(
            "region_spread", "region_excess", self._means["region_excess"]
        )
        own = self._level**2 * variance[which], self._level**2 * error[which]
        return super()._of_regions(prefix, which) | {f"{prefix}_variance": own}

    @property
    def _is_single(self) -> bool:
        return bool(self._wanted.maps and self._wanted.maps.together == 1)

    def _variance(
        self, square: str, plain: str, mean: Floats, factor: float = 1
    ) -> tuple[Floats, Floats]:
        """Give a variance and its error. `mean` moves by `factor` times the term `plain`."""
        # The square of an estimated mean is too great by its own variance.
        bias = np.nan_to_num(self._average(plain, factor)[1] ** 2)
        variance = (self._means[square] - mean**2).clip(0) + bias
        error = self._spread(square, plain, -2 * factor * mean)
        # A variance that is not 0 has an error, though rounding may hide it.
        return variance, np.where((error == 0) & (bias > 0), np.nan, error)

    def _spread(self, name: str, other: str, factor: Floats) -> Floats:
        """Give the standard error of one term plus a multiple of another."""
        means = self._means
        together = means[f"{name}_by_{other}"] - means[name] * means[other]
        spread = means[f"{name}_square"] - means[name] ** 2 + 2 * factor * together
        spread += factor**2 * (means[f"{other}_square"] - means[other] ** 2)
        return self._error(spread, rounding=1e-14 * means[f"{name}_square"])
