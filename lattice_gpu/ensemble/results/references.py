"""The reference values that stand beside a result's estimates: the paper's, and the exact ones."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.fft

import theory
from lattice_gpu.ensemble.results.variables import coordinates_of
from lattice_gpu.ensemble.settings.inputs import Inputs
from lattice_gpu.errors import LatticeWarning
from lattice_gpu.estimators.classes import class_edges
from lattice_gpu.estimators.maps import FAINTEST_PAIRS
from theory.array_types import Floats
from theory.community import average_species, density_variance
from theory.geometry import disc_mask
from theory.many_radii import remembered_presence, srsa_by_class
from theory.solutions.extinction import squared_distances, survival
from theory.solutions.past import Past
from theory.solutions.regions import region_values
from theory.solutions.species import noise_nodes
from theory.solutions.spreading import Spreading, is_one_field_on_a_torus
from theory.solutions.stationary import ClosedBox, stationary_covariance, stationary_variance

# So that they do not hold up a simulation, only so many discs are solved from a field, and only so
# many cells of earlier epochs round the fragments.
MOST_RADII, PAST_CELLS = 16, 4e6
_TOTALS = ["total_mean", "total_variance", "total_presence_counts"]


class References:
    """A run's reference values by name. With `solve_past`, none is left out for its cost."""

    def __init__(
        self,
        inputs: Inputs,
        radii: tuple[float, ...],
        solve_past: Callable[[Past], Floats] | None = None,
    ) -> None:
        self.values: dict[str, Any] = {}
        self._failures: dict[str, str] = {}
        self._inputs, self._problem, self._solve_past = inputs, inputs.problem, solve_past
        self._summary, self._class_count = inputs.summary(radii), inputs.class_count(radii)
        self._axes = coordinates_of(self._summary, radii, self._class_count, inputs.spacing)
        self._discs = [disc_mask(radius / inputs.spacing, inputs.model.dim) for radius in radii]

    def solve(self) -> References:
        problem, has_walls = self._problem, self._problem.boundary == "closed"
        if not problem.is_linear:
            return self
        if problem.is_unbroken and not has_walls:
            self._add_translation_invariant()
        if problem.is_snapshot:
            return self
        self._add_exact(["mean_map"], self._means)
        if problem.is_unbroken and has_walls:
            self._add_exact(["variance_map", "pcf"], self._within_walls)
        if is_one_field_on_a_torus(problem):
            self._add_exact(["variance_map", "cell_variance", "pcf"], self._from_a_field)
        if problem.boundary != "open":
            self._add_exact(_TOTALS, self._regions)
        # A community's stack of fields pairs each field with one species.
        if problem.can_die_out and (len(problem.starts) == 1 or not problem.community):
            self._add("survival_lattice", partial(survival, problem))
        for when in ("intact", "final") if problem.is_clearing else ():
            name = f"{when}_presence_counts"
            self.values[name] = self.values.get(f"{name}_lattice", np.nan)
        return self

    def warn_of_failures(self, stacklevel: int = 2) -> None:
        if self._failures:
            message = (
                f"The theory failed for {', '.join(self._failures)}, so NaN stands there "
                f"({next(iter(self._failures.values()))}). The other values are whole."
            )
            warnings.warn(message, LatticeWarning, stacklevel=stacklevel)

    def _add(self, name: str, compute: Callable[[], Any]) -> None:
        self._try([name], lambda: {name: compute()})

    def _add_exact(self, names: list[str], compute: Callable[[], Mapping[str, Any]]) -> None:
        """Add values that are exact on the lattice. If the work fails, `names` become NaN."""
        marked = [f"{name}_lattice" for name in names]
        self._try(marked, lambda: {f"{name}_lattice": one for name, one in compute().items()})

    def _try(self, names: list[str], compute: Callable[[], Mapping[str, Any]]) -> None:
        """Add the computed values, or note the failure: no formula may cost a simulation."""
        try:
            self.values |= {name: np.asarray(one, np.float64) for name, one in compute().items()}
        except Exception as error:
            self.values |= dict.fromkeys(names, np.array([np.nan]))
            self._failures[", ".join(names)] = f"{type(error).__name__}: {error}"

    def _add_translation_invariant(self) -> None:
        inputs, pairs, discs = self._inputs, self._summary.pairs, self._discs
        model, mean, times = self._problem.species, self._problem.domain.cell_mean, inputs.times
        across = [max(map(len, discs), default=1) - 1] * model.dim
        lattice = (inputs.shape, inputs.spacing, inputs.periodic)
        at = partial(stationary_covariance, average_species(model), *lattice)
        covariance = cache(lambda: at(np.maximum(pairs.reach, across).tolist()))
        by_class = cache(lambda: pairs.average(covariance()[pairs.offsets]))

        def in_discs(covariance: Floats) -> Floats:
            return np.array([stationary_variance(covariance, disc) for disc in discs])

        def autocorrelation() -> Floats:
            assert times
            lagged = np.array([in_discs(at(across, time - times[0])) for time in times])
            return lagged / lagged[0]

        self._add("cell_mean_theory", lambda: mean)
        self._add("cell_variance_lattice", lambda: by_class()[0])
        self._add("pcf_theory", lambda: theory.pcf(model, self._axes["distance"]))
        self._add("pcf_lattice", lambda: 1 + density_variance(model) + by_class()[1:] / mean**2)
        if not self._problem.is_snapshot:
            self.values["variance_map_lattice"] = self.values["cell_variance_lattice"]
        if not discs:
            return
        radius, edges = self._axes["equal_area_radius"], class_edges(self._class_count)
        self._add("disc_mean_theory", lambda: self._axes["sites"] * mean)
        self._add("disc_variance_theory", lambda: theory.disc_variance(model, radius))
        self._add("disc_variance_lattice", lambda: in_discs(covariance()))
        for name, counts in (("presence", False), ("presence_counts", True)):
            self._add(f"{name}_theory", partial(theory.presence, model, radius, "gamma", counts))
            self._add(f"{name}_exact", partial(remembered_presence, model, tuple(radius), counts))
        for suffix in ("theory", "exact"):
            presence = self.values[f"presence_{suffix}"]
            self.values[f"sar_{suffix}"] = presence / (presence[-1] or np.nan)
        self._add("srsa_theory", lambda: srsa_by_class(model, edges, radius, "gamma"))
        if times:
            self._add("autocorrelation_lattice", autocorrelation)

    def _means(self) -> dict[str, Any]:
        maps = self._problem.means
        if "cell_mean_theory" in self.values:
            return {"mean_map": maps}  # the paper's formulas give the rest
        totals = maps.reshape(len(maps), -1).sum(axis=1)
        values = {"mean_map": maps, "cell_mean": totals / self._problem.output_cells}
        if (distances := squared_distances(self._problem)) is not None:
            moments = np.tensordot(maps, distances, distances.ndim)
            values["mean_square_radius"] = moments / np.where(totals > 0, totals, np.nan)
        if self._discs:
            in_discs = [np.tensordot(maps, one, one.ndim) for one in self._covers()]
            values["disc_mean"] = np.transpose(in_discs)
        return values

    def _covers(self) -> Iterator[Floats]:
        """Yield, for each radius, the share of its discs that hold each cell."""
        shape = self._inputs.shape
        for disc, corners in self._placed_discs():
            marks = np.zeros(shape)
            marks[*corners] = 1
            modes = scipy.fft.rfftn(marks) * scipy.fft.rfftn(disc, shape)
            yield np.rint(scipy.fft.irfftn(modes, shape)) / corners.shape[1]

    def _placed_discs(self) -> Iterator[tuple[Any, Any]]:
        corners = (grid.every_corner() for grid in self._summary.discs.grids)
        return zip(self._discs, corners, strict=True)

    def _within_walls(self) -> dict[str, Any]:
        domain, pairs, times = self._problem.domain, self._summary.pairs, self._problem.output_times
        box = ClosedBox(replace(domain, model=average_species(self._problem.species)))
        by_class = pairs.average(box.covariance_by_offset()[pairs.offsets])
        values = {
            "variance_map": box.autocovariance(np.ones([1] * len(domain.shape)), 0),
            "cell_variance": by_class[0],
            "pcf": 1 + density_variance(self._problem.species) + by_class[1:] / domain.cell_mean**2,
        }
        lagged = np.empty((len(times), len(self._discs)))
        for column, (disc, corners) in enumerate(self._placed_discs()):
            for row, time in enumerate(times):
                by_centre = box.autocovariance(disc, time - times[0])
                lagged[row, column] = by_centre[*(corners + len(disc) // 2)].mean()
        if self._discs:
            values["disc_variance"] = lagged[0]
            values |= {"autocorrelation": lagged / lagged[0]} if self._problem.timed else {}
        return values

    def _from_a_field(self) -> dict[str, Any]:
        problem, pairs, times = self._problem, self._summary.pairs, self._problem.output_times
        spreading, pcfs = Spreading(problem), []
        variances = spreading.variance(np.ones([1] * len(pairs.shape)))
        for time, *both in zip(times, problem.means, problem.immigrants().means, strict=True):
            covariance = pairs.average(spreading.covariance_by_offset(time)[pairs.offsets])
            products, of_immigrants = pairs.totals(np.array(both))
            covariance += density_variance(problem.species) * of_immigrants / pairs.pairs
            usable = products > FAINTEST_PAIRS * products[0]
            pcfs.append(1 + (covariance * pairs.pairs / np.where(usable, products, np.nan))[1:])
        cell_variance = variances.reshape(len(times), -1).mean(axis=1)
        values = {"variance_map": variances, "cell_variance": cell_variance, "pcf": pcfs}
        if not self._discs or (len(self._discs) > MOST_RADII and not self._solve_past):
            return values

        def over_discs(maps_of: Callable[[Any], Floats]) -> Floats:
            """Average maps over the discs' places, as (times, radii)."""
            means = [maps_of(disc)[:, *at].mean(axis=1) for disc, at in self._placed_discs()]
            return np.transpose(means)

        values["disc_variance"] = variance = over_discs(spreading.variance)
        values["presence_counts"] = over_discs(spreading.presence)
        # A given field does not vary, so at time 0 it has no autocorrelation.
        lagged = over_discs(spreading.autocovariance) if times[0] else np.nan
        values["autocorrelation"] = lagged / np.sqrt(variance[0] * variance)
        return values

    def _regions(self) -> dict[str, Any]:
        budget = PAST_CELLS / len(noise_nodes(self._problem).values)
        solve_past = self._solve_past or partial(Past.solve, budget=budget)
        values = region_values(self._problem, solve_past)
        unwanted = () if self._problem.mapped else ("fragment",)
        return {name: one for name, one in values.items() if not name.startswith(unwanted)}
