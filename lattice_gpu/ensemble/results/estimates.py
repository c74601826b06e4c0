"""From sums over fields to estimates with standard errors. It knows no model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lattice_gpu.estimators.classes import class_edges
from lattice_gpu.estimators.summary import FieldSummary, Measurement
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.sampling.lattice import equal_area_radius
from lattice_gpu.storage.contents import Variables
from theory.array_types import Floats

_SOURCES = {
    "stderr": "standard error",
    "theory": "the paper's formula",
    "lattice": "exact on this lattice",
    "exact": "the exact law",
}


def described(
    name: str, dims: tuple[str, ...], label: str, units: str, values: Any, **beside: Any
) -> Variables:
    variables = {name: (dims, np.asarray(values), {"long_name": label, "units": units})}
    for suffix, other in beside.items():
        attributes = {"long_name": f"{label}: {_SOURCES[suffix]}", "units": units}
        variables[f"{name}_{suffix}"] = (dims, np.asarray(other), attributes)
    return variables


def class_distances(summary: FieldSummary, spacing: float) -> Floats:
    # Rounded, so that lattices of different sizes agree on the classes that they share.
    return summary.pairs.distance[1:].round(10) * spacing


def theory_radii(summary: FieldSummary, spacing: float) -> Floats:
    return equal_area_radius(np.array(summary.discs.sites), len(summary.pairs.shape)) * spacing


class Estimates:
    """`beside` has the theories' values, by the name of the estimate and then by suffix."""

    def __init__(
        self,
        wanted: Measurement,
        radii: tuple[float, ...],
        spacing: float,
        sums: Sums,
        count: int,
        beside: Mapping[str, Mapping[str, Any]],
    ) -> None:
        self._wanted, self._radii, self._spacing, self._beside = wanted, radii, spacing, beside
        self._means = {name: pair[0] / count for name, pair in sums.items()}
        # One field has no spread to take an error from.
        self._freedom = count - 1 or np.nan

    def variables(self) -> Variables:
        return self._of_pairs() | (self._of_discs() | self._of_classes() if self._radii else {})

    def _estimate(
        self, name: str, dims: tuple[str, ...], label: str, units: str, values: Any, error: Any
    ) -> Variables:
        return described(
            name, dims, label, units, values, stderr=error, **self._beside.get(name, {})
        )

    def _of_pairs(self) -> Variables:
        mean, along = self._wanted.mean, ("distance",)
        distance = class_distances(self._wanted.summary, self._spacing)
        excess, excess_error = self._average("excess")
        correlation, error = self._average("correlation")
        return {
            **described("distance", along, "mean distance of a class", "length", distance),
            **self._estimate(
                "cell_mean", (), "mean of a cell", "individuals",
                mean * (1 + excess), mean * excess_error,
            ),
            **self._estimate(
                "cell_variance", (), "variance of a cell", "individuals^2",
                mean**2 * correlation[0], mean**2 * error[0],
            ),
            **self._estimate(
                "pcf", along, "pair correlation function", "1",
                1 + correlation[1:], self._pcf_error()[1:],
            ),
        }  # fmt: skip

    def _pcf_error(self) -> Floats:
        """A mean that is taken from the same fields moves with the PCF's numerator."""
        means = self._means
        correlation, error = self._average("correlation")
        if "correlation_cross" not in means:
            return error
        together = means["correlation_cross"] - correlation * means["excess"]
        spread = means["correlation_square"] - correlation**2 - 4 * correlation * together
        return self._error(spread + 4 * correlation**2 * means["excess_square"])

    def _of_discs(self) -> Variables:
        summary, along = self._wanted.summary, ("radius",)
        sites = np.array(summary.discs.sites)
        radius, mean = theory_radii(summary, self._spacing), sites * self._wanted.mean
        excess, excess_error = self._average("disc_excess")
        square, square_error = self._average("disc_square")
        return {
            **described("radius", along, "radius of a disc", "length", list(self._radii)),
            **described("sites", along, "sites in a disc", "1", sites),
            **described("equal_area_radius", along, "radius for the theory", "length", radius),
            **self._estimate(
                "disc_mean", along, "mean of N(R)", "individuals",
                mean * (1 + excess), mean * excess_error,
            ),
            **self._estimate(
                "disc_variance", along, "variance of N(R)", "individuals^2",
                mean**2 * square, mean**2 * square_error,
            ),
            **self._estimate("presence", along, "P(N(R) >= 1)", "1", *self._average("presence")),
            **self._estimate(
                "presence_counts", along, "presence of Poisson individuals", "1",
                *self._average("presence_counts"),
            ),
            **self._estimate(
                "sar", along, "share of the widest disc's species", "1",
                *self._over_widest("presence"),
            ),
        }  # fmt: skip

    def _of_classes(self) -> Variables:
        edges, along = class_edges(self._wanted.class_count), ("abundance",)
        per_class = np.outer(self._wanted.summary.discs.centres, np.diff(edges))
        srsa, error = self._over_widest("classes")
        middles = np.sqrt(edges[1:] * edges[:-1])
        return {
            **described("abundance", along, "middle of a class", "individuals", middles),
            **described("abundance_lower", along, "start of a class", "individuals", edges[:-1]),
            **described("abundance_upper", along, "end of a class", "individuals", edges[1:]),
            **self._estimate(
                "srsa", ("radius", "abundance"), "spatial relative species abundance",
                "1/individuals", srsa / per_class, error / per_class,
            ),
        }  # fmt: skip

    def _average(self, name: str) -> tuple[Floats, Floats]:
        mean = self._means[name]
        spread = self._means[f"{name}_square"] - mean**2
        # Values that are all the same leave only rounding.
        return mean, self._error(np.where(spread > 1e-14 * mean**2, spread, 0))

    def _over_widest(self, name: str) -> tuple[Floats, Floats]:
        """A ratio to presence in the widest disc, with its error by the delta method."""
        means = self._means
        widest = means["presence"][-1] or np.nan
        ratio = means[name] / widest
        spread = (
            means[f"{name}_square"]
            - 2 * ratio * means[f"{name}_cross"]
            + ratio**2 * means["presence_square"][-1]
        )
        return ratio, self._error(spread) / widest

    def _error(self, spread: Floats) -> Floats:
        return np.sqrt(np.maximum(spread, 0) / self._freedom)
