"""From the sums of each output to estimates in time, maps, and the presence in each fragment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lattice_gpu.ensemble.execution.framing import frames_of
from lattice_gpu.ensemble.results.estimates import Estimates, described
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.estimators.frames import Baseline
from lattice_gpu.estimators.summary import Measurement
from lattice_gpu.estimators.sums import Sums
from lattice_gpu.storage.contents import Variables
from theory.array_types import Floats

_TIMELESS = (
    "distance", "radius", "sites", "equal_area_radius", "abundance", "abundance_lower",
    "abundance_upper", "species_lost_at_once", "species_lost_at_once_stderr",
)  # fmt: skip


def frame_variables(
    job: Job, sums: Sums, count: int, beside: Mapping[str, Mapping[str, Any]], axes: tuple[str, ...]
) -> Variables:
    """`beside` is as for `Estimates`. A value with no axis of time holds at every time."""
    settings, by_frame = job.settings, []
    for index in range(len(settings.times or [0])):
        own = {name: pair[:, index] for name, pair in sums.items()}
        by_frame.append(FrameEstimates(job, index, own, count, axes).variables())
    variables = by_frame[0]
    if settings.times is not None:
        for name in variables.keys() - _TIMELESS:
            dims, _, about = variables[name]
            variables[name] = (("time", *dims), np.stack([one[name][1] for one in by_frame]), about)
        label = f"time since the start, with 1/mu = {1 / settings.model.mu:g}"
        variables |= described("time", ("time",), label, "time", settings.times)
    if "species_lost_at_once" in variables:
        variables |= _debt(variables, beside)
    for name in [name for name in variables if name in beside]:
        dims, values, about = variables[name]
        exact = {
            suffix: one.reshape(values.shape)
            if one.size == values.size
            else np.broadcast_to(one, values.shape).copy()
            for suffix, one in beside[name].items()
        }
        variables |= described(name, dims, about["long_name"], about["units"], values, **exact)
    return variables


def _debt(variables: Variables, beside: Mapping[str, Mapping[str, Any]]) -> Variables:
    """The losses as shares of the intact forest's species, and what is still to go."""
    before, last = (beside[f"{when}_presence_counts"]["lattice"] for when in ("intact", "final"))
    scaled = {
        name: (dims, values / before, about)
        for name, (dims, values, about) in variables.items()
        if name.startswith("species_lost")
    }
    now, error = (variables[f"total_presence_counts{end}"][1] for end in ("", "_stderr"))
    return {
        **scaled,
        **described("intact_presence_counts", (), "exact presence before clearing", "1", before),
        **described("final_presence_counts", (), "exact presence in the long run", "1", last),
        **described(
            "extinction_debt", ("time",), "share of the intact forest's species still to go", "1",
            (now - last) / before, stderr=error / before,
        ),
    }  # fmt: skip


class FrameEstimates(Estimates):
    def __init__(self, job: Job, index: int, sums: Sums, count: int, axes: tuple[str, ...]) -> None:
        self._frames, self._axes = frames_of(job), axes
        self._baseline: Baseline = self._frames.baseline(index)
        self._timed = job.settings.times is not None
        wanted = Measurement(job.summary, float(self._baseline.level), job.class_count)
        super().__init__(wanted, job.radii, job.settings.spacing, sums, count, {})

    def variables(self) -> Variables:
        variables = super().variables() | self._of_maps() | self._of_regions("total", (), 0)
        for name in ("pcf", "pcf_stderr"):
            variables[name][1][self._baseline.pair_weights[1:] == 0] = np.nan
        if self._frames.mapped:
            variables |= self._of_regions("fragment", ("fragment",), slice(1, None))
        if self._timed and self._radii:
            variables |= self._of_turnover()
        if "lost_at_once" in self._means:
            for name, when in (("at_once", "with the clearing"), ("since", "since the clearing")):
                label = f"share of the intact forest's species lost {when}"
                variables |= self._estimate(
                    f"species_lost_{name}", (), label, "1", *self._average(f"lost_{name}")
                )
        return variables

    def _of_maps(self) -> Variables:
        level, means, mean_map = self._wanted.mean, self._means, self._baseline.mean_map
        sites = self._frames.regions.sites

        def mapped(name: str, label: str, units: str, values: Floats, error: Floats) -> Variables:
            maps = np.zeros((2, mean_map.size))
            maps[:, sites] = values, error
            return self._estimate(name, self._axes, label, units, *maps.reshape(2, *mean_map.shape))

        excess, error = self._average("map")
        mean = (mean_map.ravel()[sites] + level * excess).clip(0)
        spread = self._error(means["map_fourth"] - means["map_square"] ** 2)
        variables = mapped("mean_map", "mean of each cell", "individuals", mean, level * error)
        variables |= mapped(
            "variance_map", "variance of each cell", "individuals^2",
            level**2 * means["map_square"], level**2 * spread,
        )  # fmt: skip
        if self._frames.mapped:
            present = means["map_presence"]
            variables |= mapped(
                "presence_map", "P(n >= 1)", "1", present, self._error(present * (1 - present))
            )
            variables |= mapped(
                "presence_counts_map", "presence of Poisson individuals in each cell", "1",
                *self._average("map_presence_counts"),
            )  # fmt: skip
        return variables

    def _of_regions(self, prefix: str, dims: tuple[str, ...], which: Any) -> Variables:
        level = self._wanted.mean
        variables: Variables = {}
        place = "a fragment" if dims else "the whole lattice"
        for name, label, units, source, scale, offset in (
            (
                "mean",
                "mean abundance",
                "individuals",
                "excess",
                level,
                self._baseline.region_means[which],
            ),
            ("variance", "variance of the abundance", "individuals^2", "spread", level**2, 0),
            ("presence", "P(N >= 1)", "1", "presence", 1, 0),
            ("presence_counts", "presence of Poisson individuals", "1", "presence_counts", 1, 0),
        ):
            value, error = (scale * one[which] for one in self._average(f"region_{source}"))
            variables |= self._estimate(
                f"{prefix}_{name}",
                dims,
                f"{label} in {place}",
                units,
                np.maximum(offset + value, 0),
                error,
            )
        return variables

    def _of_turnover(self) -> Variables:
        along = ("radius",)
        return {
            **self._estimate(
                "autocorrelation", along, "correlation of N(R) with the first time's", "1",
                *self._autocorrelation(),
            ),
            **self._estimate(
                "lost", along, "share of a disc's species at the first time that are gone", "1",
                *self._share("lost", "first_presence"),
            ),
            **self._estimate(
                "gained", along, "share of a disc's species that are new since the first time", "1",
                *self._share("gained", "presence"),
            ),
        }  # fmt: skip

    def _share(self, part: str, whole: str) -> tuple[Floats, Floats]:
        means = self._means
        total = np.where(means[whole] > 0, means[whole], np.nan)
        ratio = means[part] / total
        spread = means[f"{part}_square"] - 2 * ratio * means[f"{part}_by_{whole}"]
        return ratio, self._error(spread + ratio**2 * means[f"{whole}_square"]) / total

    def _autocorrelation(self) -> tuple[Floats, Floats]:
        """With its error by the delta method. A given field does not vary, and has none."""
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
        return value, self._error(np.where(spread < 1e-13 * squares, 0, spread))
