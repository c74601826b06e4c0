"""Curves against time, and curves at each time. Points are simulated, and lines are exact."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from lattice_gpu.ensemble.results.agreement import exact_value
from lattice_gpu.model_parameters import is_nonlinear
from lattice_gpu.plots.style import (
    BLUE,
    GREEN,
    ORANGE,
    PALETTE,
    plain_log_axis,
    some_of,
    time_units,
)
from theory.array_types import Floats

_MOST_CURVES = 5
# Points of an exact curve from one known value to the next.
_BETWEEN = 16
_LOST_AT_ONCE = ("species_lost_at_once_lattice", "species_lost_at_once")
_RADIUS = "Radius of equal area, $R$"


def draw_estimate(
    axes: Axes, result: xr.Dataset, name: str, along: str, colour: Any, label: str | None = None
) -> None:
    position, error = result[along], result[f"{name}_stderr"].fillna(0)
    axes.errorbar(position, result[name], error, fmt="o", ms=2.4, lw=0.6, color=colour, label=label)
    exact = np.asarray(result.get(f"{name}_exact", exact_value(result, name)))
    if (known := np.isfinite(exact)).any():
        where = np.asarray(result.get("exact_area", position))
        axes.plot(*_smoothed(axes, where[known], exact[known]), color=colour, linewidth=0.8)


def _smoothed(axes: Axes, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Interpolate a curve by monotone cubics (PCHIP) on the x axis's scale, so set that first."""
    scale = axes.xaxis.get_transform()
    knots = scale.transform(x)
    if len(x) < 3 or not (np.diff(knots) > 0).all() or (x[0] <= 0 and axes.get_xscale() == "log"):
        return x, y
    dense = np.interp(np.arange(_BETWEEN * (len(x) - 1) + 1) / _BETWEEN, range(len(x)), knots)
    # Values that span decades change by factors.
    forth, back = (np.log, np.exp) if (y > 0).all() else (np.array, np.array)
    return scale.inverted().transform(dense), back(PchipInterpolator(knots, forth(y))(dense))


def against_time(axes: Axes, result: xr.Dataset, name: str, label: str) -> None:
    """Draw a variable against time, with a curve for each of a few radii if it has any."""
    time_axis(axes, result["time"].to_numpy(), result.attrs["mu"])
    if "radius" in result[name].dims:
        chosen = some_of(result.sizes["radius"], _MOST_CURVES)
        for index, colour in zip(chosen, PALETTE, strict=False):
            one = result.isel(radius=index)
            draw_estimate(axes, one, name, "time", colour, f"$R$ = {one['radius'].item():g}")
        axes.legend(labelspacing=0.2, handletextpad=0)
    else:
        draw_estimate(axes, result, name, "time", BLUE)
    axes.set_ylabel(label)
    if name != "autocorrelation":
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])


def log_log_against_time(axes: Axes, result: xr.Dataset, name: str, label: str) -> None:
    """Draw a variable on logarithmic axes, where a power law is straight, if it can be shown so."""
    shown = result.isel(time=result["time"].to_numpy() > 0)
    values = shown[name].where(shown[name] > 0)
    if values.count() < 2:
        against_time(axes, result, name, label)
        return
    axes.set(xscale="log", yscale="log", xlabel="Time", ylabel=label)
    draw_estimate(axes, shown.assign({name: values}), name, "time", BLUE)
    # An error bar that reaches 0 must not set the scale.
    least, most = values.min().item(), values.max().item()
    axes.set_ylim(min(least / 1.5, most / 6), 1.5 * most)
    for axis in (axes.xaxis, axes.yaxis):
        plain_log_axis(axis)


def time_axis(axes: Axes, times: Any, mu: float | None) -> None:
    """Label the time axis and, if the times are spread unevenly, make it logarithmic.

    A logarithmic axis is linear from the earliest positive time down to 0.
    """
    later = times[times > 0]
    if later.size > 1 and np.diff(later).max() > 5 * np.diff(later).min():
        axes.set_xscale("symlog", linthresh=later[0], linscale=0.5)
        axes.set_xlim(-0.1 * later[0] if times[0] == 0 else 0.8 * later[0], 1.25 * later[-1])
        if times.size <= 8:
            axes.set_xticks(times)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("Time" + (f", {time_units(mu)}" if mu else ""))


def at_each_time(
    axes: Axes, result: xr.Dataset, name: str, along: str, corner: Any = "best"
) -> None:
    """Draw a variable against the coordinate `along`, with a curve for each of a few times."""
    if is_log := bool((result[name].notnull() & (result[along] > 0)).any()):
        axes.set_xscale("log")
    if "time" not in result.dims:
        draw_estimate(axes, result, name, along, BLUE)
    else:
        chosen = some_of(result.sizes["time"], _MOST_CURVES)
        for index, shade in zip(chosen, np.linspace(0, 0.85, len(chosen)), strict=True):
            one = result.isel(time=index)
            label = f"$t$ = {one['time'].item():g}" + ": none" * bool(one[name].isnull().all())
            draw_estimate(axes, one, name, along, colormaps["viridis"](shade), label)
        axes.legend(
            title=f"$t$ {time_units(result.attrs['mu'])}",
            title_fontsize="small",
            loc=corner,
            labelspacing=0.2,
        )
    if is_log:
        plain_log_axis(axes.xaxis)


def draw_pcf(axes: Axes, result: xr.Dataset) -> None:
    # Where the mean is faint, the estimate is all noise.
    telling = ~(result["pcf_stderr"] > result["pcf"] / 2)
    at_each_time(axes, result.assign(pcf=result["pcf"].where(telling)), "pcf", "distance")
    homogeneous = "cell_mean_theory" in result or is_nonlinear(result.attrs)
    axes.set(
        xlabel="Distance, $r$", ylabel="$g(r)$" + ("" if homogeneous else ", against the mean map")
    )
    if result["pcf"].where(telling).max() > 30:
        axes.set_yscale("log")


def draw_by_radius(axes: Axes, result: xr.Dataset, name: str, label: str) -> None:
    at_each_time(axes, result, name, "equal_area_radius")
    axes.set(xlabel=_RADIUS, ylabel=label)


def draw_srsa(axes: Axes, result: xr.Dataset) -> None:
    widest = result.isel(radius=-1)
    seen = widest["srsa"] > 2 * widest["srsa_stderr"].fillna(0)
    at_each_time(axes, widest.assign(srsa=widest["srsa"].where(seen)), "srsa", "abundance")
    axes.set(xlabel="Abundance, $N$", ylabel=f"sRSA at $R$ = {widest['radius'].item():g}")
    if seen.any():
        axes.set_yscale("log")


def draw_fragments(axes: Axes, result: xr.Dataset) -> None:
    """Draw the fragments' SAR. There may be thousands, so fragments of like area are averaged."""
    areas = result["fragment_area"]
    classes = areas.copy(data=np.floor(2 * np.log2(areas / areas.min()))).rename("size")
    name, exact = "fragment_presence_counts", "fragment_presence_counts_lattice"
    parts = result[[name, f"{name}_stderr"]].reset_coords("fragment_area")
    if exact in result:
        # It may be known for only some, whose own areas it is drawn at.
        parts[exact] = result[exact].reset_coords(drop=True)
        parts["exact_area"] = parts["fragment_area"].where(parts[exact].notnull())
    means = parts.groupby(classes).mean().set_coords("fragment_area").assign_attrs(result.attrs)
    floor = 1e-4 * means[name].max()
    at_each_time(axes, means.where(means[name] > floor), name, "fragment_area", "lower right")
    square = ", m$^2$" * (result["x"].attrs.get("units") == "m")
    axes.set(xlabel=f"Area of a fragment{square}", ylabel="Share of species present")
    if floor > 0:
        axes.set_yscale("log")


def draw_loss(axes: Axes, result: xr.Dataset) -> None:
    name, times = "total_presence_counts", result["time"].to_numpy()
    time_axis(axes, times, result.attrs["mu"])
    draw_estimate(axes, result, name, "time", BLUE, "in the whole landscape")
    axes.set_ylabel("Share of species present")
    if "extinction_debt" in result:
        before, last = (result[f"{when}_presence_counts"].item() for when in ("intact", "final"))
        exact = np.asarray(exact_value(result, name))
        times, present = _smoothed(
            axes, times, exact if np.isfinite(exact).all() else result[name].to_numpy()
        )
        lost = next(
            result[one].item() for one in _LOST_AT_ONCE if np.isfinite(result.get(one, np.nan))
        )
        after = before * (1 - lost)
        times = times if len(times) > 1 else np.array(axes.get_xlim())
        bands = (
            (after, before, "0.85", "lost at once"),
            (present, after, "0.65", "gained since" if last > after else "lost since"),
            (last, present, *((GREEN, "to be gained") if last > after else (ORANGE, "still owed"))),
        )
        axes.axhline(before, color="0.3", linestyle="--", linewidth=0.8, label="intact forest")
        for low, high, colour, label in bands:
            axes.fill_between(times, low, high, color=colour, alpha=0.4, linewidth=0, label=label)
    axes.set_ylim(bottom=0)
    is_low = result[name].max() < axes.get_ylim()[1] / 2
    axes.legend(loc="upper right" if is_low else "lower left", borderaxespad=1)
