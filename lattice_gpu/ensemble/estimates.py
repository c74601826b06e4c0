"""From sums over realisations to estimates with standard errors, and the theory beside them."""

from typing import Any

import numpy as np

import theory
from lattice_gpu.ensemble.exact import Exact
from lattice_gpu.ensemble.job import Job
from lattice_gpu.estimators.classes import class_edges
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.storage.contents import Variables
from theory.abundance import evaluate_law
from theory.checks import Floats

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


class Estimates:
    def __init__(self, job: Job, sums: Sums, realisations: int, exact: Exact) -> None:
        self._job, self._settings, self._exact = job, job.settings, exact
        self._means = {name: pair[0] / realisations for name, pair in sums.items()}
        # One realisation has no spread to take an error from.
        self._freedom = realisations - 1 or np.nan

    def variables(self) -> Variables:
        return self._of_pairs() | (self._of_discs() if self._job.radii else {})

    def _of_pairs(self) -> Variables:
        pairs, mean = self._job.summary.pairs, self._settings.cell_mean
        # Rounded, so that lattices of different sizes agree on the classes that they share.
        distance = pairs.distance[1:].round(10) * self._settings.spacing
        excess, excess_error = self._average("excess")
        correlation, error = self._average("correlation")
        exact = self._exact.covariance
        return {
            **described("distance", ("distance",), "mean distance of a class", "length", distance),
            **described(
                "cell_mean", (), "mean of a cell", "individuals", mean * (1 + excess),
                stderr=mean * excess_error, theory=mean,
            ),
            **described(
                "cell_variance", (), "variance of a cell", "individuals^2",
                mean**2 * correlation[0], stderr=mean**2 * error[0], lattice=exact[0],
            ),
            **described(
                "pcf", ("distance",), "pair correlation function", "1", 1 + correlation[1:],
                stderr=error[1:], theory=theory.pcf(self._settings.model, distance),
                lattice=1 + exact[1:] / mean**2,
            ),
        }  # fmt: skip

    def _of_discs(self) -> Variables:
        model, along = self._settings.model, ("radius",)
        sites = np.array(self._job.summary.discs.sites)
        radius, mean = self._exact.equal_area_radius, sites * self._settings.cell_mean
        excess, excess_error = self._average("disc_excess")
        square, square_error = self._average("disc_square")
        presence, presence_error = self._average("presence")
        counted, counted_error = self._average("presence_counts")
        sar, sar_error = self._over_widest("presence")
        gamma, exact = theory.presence(model, radius), self._exact.presence
        return {
            **described("radius", along, "radius of a disc", "length", list(self._job.radii)),
            **described("sites", along, "sites in a disc", "1", sites),
            **described("equal_area_radius", along, "radius for the theory", "length", radius),
            **described(
                "disc_mean", along, "mean of N(R)", "individuals", mean * (1 + excess),
                stderr=mean * excess_error, theory=mean,
            ),
            **described(
                "disc_variance", along, "variance of N(R)", "individuals^2", mean**2 * square,
                stderr=mean**2 * square_error, theory=theory.disc_variance(model, radius),
                lattice=self._exact.disc_variance,
            ),
            **described(
                "presence", along, "P(N(R) >= 1)", "1", presence,
                stderr=presence_error, theory=gamma, exact=exact,
            ),
            **described(
                "presence_counts", along, "presence of Poisson individuals", "1", counted,
                stderr=counted_error, theory=theory.presence(model, radius, counts=True),
                exact=self._exact.presence_counts,
            ),
            **described(
                "sar", along, "share of the widest disc's species", "1", sar, stderr=sar_error,
                theory=gamma / (gamma[-1] or np.nan), exact=exact / (exact[-1] or np.nan),
            ),
            **self._of_classes(radius),
        }  # fmt: skip

    def _of_classes(self, radius: Floats) -> Variables:
        edges, along = class_edges(self._job.class_count), ("abundance",)
        per_class = np.outer(self._job.summary.discs.centres, np.diff(edges))
        srsa, error = self._over_widest("classes")
        middles = np.sqrt(edges[1:] * edges[:-1])
        return {
            **described("abundance", along, "middle of a class", "individuals", middles),
            **described("abundance_lower", along, "start of a class", "individuals", edges[:-1]),
            **described("abundance_upper", along, "end of a class", "individuals", edges[1:]),
            **described(
                "srsa", ("radius", "abundance"), "spatial relative species abundance",
                "1/individuals", srsa / per_class, stderr=error / per_class,
                theory=srsa_by_class(self._settings.model, edges, radius, "gamma"),
            ),
        }  # fmt: skip

    def _average(self, name: str) -> tuple[Floats, Floats]:
        mean = self._means[name]
        return mean, self._error(self._means[f"{name}_square"] - mean**2)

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


def srsa_by_class(model: theory.Model, edges: Floats, radius: Floats, method: str) -> Floats:
    """The sRSA averaged over classes that start at 1, relative to the last radius."""
    reaching = evaluate_law("at_least", model, edges, radius[:, None], method, counts=False)
    return (-np.diff(reaching)).clip(0) / np.diff(edges) / (reaching[-1, 0] or np.nan)
