"""A figure that compares the points of a study."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from lattice_gpu.plots.curves import time_axis
from lattice_gpu.plots.style import PAGE_WIDTH, literal, plain_log_axis, styled_figure

_LONGEST_LEGEND = 16


class _Panel(NamedTuple):
    """What one panel of a study draws. `exact` is the suffix of the variable's exact values."""

    variable: str
    y_label: str
    along: str = "time"
    x_label: str = ""
    exact: str = "lattice"
    lines: str = "exact"


_BY_DISTANCE = {"along": "distance", "x_label": "Distance, $r$", "lines": "exact on the lattice"}
_BY_RADIUS = {
    "along": "equal_area_radius",
    "x_label": "Radius of equal area, $R$",
    "exact": "exact",
    "lines": "exact law; dashed, the paper's",
}
_KINDS = {
    "pcf": _Panel("pcf", "Pair correlation, $g(r)$", **_BY_DISTANCE),
    "presence": _Panel("presence", "Presence", **_BY_RADIUS),
    "sar": _Panel("sar", "Species, $S(R) / S(R_0)$", **_BY_RADIUS),
    "loss": _Panel("total_presence_counts", "Share of species present"),
    "mean": _Panel("cell_mean", "Mean of a cell"),
    "survival": _Panel("survival", "Survival"),
    "variance": _Panel("cell_variance", "Variance of a cell"),
    "autocorrelation": _Panel("autocorrelation", "Autocorrelation in the smallest discs"),
}


def study_kinds(study: xr.Dataset) -> list[str]:
    kinds = [kind for kind, panel in _KINDS.items() if panel.variable in study]
    if "time" not in study.dims:
        kinds = [kind for kind in kinds if _KINDS[kind].along != "time"]
    return kinds or ["pcf"]


def study_figure(study: xr.Dataset, kind: str | None = None) -> Figure:
    """Draw one kind of panel for all points of a study, or by default two kinds.

    In a study with times, a panel that is not against time shows each point's last time.
    """
    kinds = [kind] if kind else _usual_kinds(study)
    count = study.sizes["point"]
    legend_rows = (count + 1) // 2 if count <= _LONGEST_LEGEND else 0
    with styled_figure(PAGE_WIDTH, 2.9 + 0.15 * legend_rows) as figure:
        panels = figure.subplots(1, len(kinds), squeeze=False)[0]
        for axes, kind in zip(panels, kinds, strict=True):
            draw_points(axes, study, kind, labelled=axes is panels[0])
            has_lines = any(line.get_marker() == "None" for line in axes.lines)
            axes.set_title("Points: simulation" + f". Lines: {_KINDS[kind].lines}" * has_lines)
        if not legend_rows:
            figure.colorbar(_colours(study), ax=panels[-1], label="Point").ax.set_ylim(1, count)
        elif panels[0].has_data():
            figure.legend(loc="outside lower center", ncols=2)
    return figure


def _usual_kinds(study: xr.Dataset) -> list[str]:
    if "time" not in study.dims:
        return ["pcf", "presence"]
    if "longest_step" in study.coords:
        return ["mean", "survival" if "survival" in study else "variance"]
    if "edges" in study.coords:
        return ["pcf", "loss"]
    # The stationary state's variance does not change.
    is_turnover = "autocorrelation" in study and "initial" not in study.coords
    return ["pcf", "autocorrelation" if is_turnover else "variance"]


def draw_points(axes: Axes, study: xr.Dataset, kind: str, labelled: bool = True) -> None:
    panel, colours = _KINDS[kind], _colours(study)
    name, along = panel.variable, panel.along
    at_the_end = "time" in study.dims and along != "time"
    for index in np.flatnonzero(study["error"] == "") if name in study else ():
        point = study.isel(point=index)
        if at_the_end:
            point = point.isel(time=np.flatnonzero(point["cell_mean"].notnull())[-1])
        elif "radius" in point[name].dims and along == "time":
            point = point.isel(
                radius=int(point["disc_mean"].notnull().any("time").to_numpy().argmax())
            )
        label = literal(point["label"].item()) if labelled else None
        _draw_point(axes, point, panel, colours.to_rgba(np.array(index + 1)), label)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label + ", at the last time" * at_the_end)
    if along == "time" and "longest_step" in study.coords and _is_logarithmic(study, name):
        axes.set(xscale="log", yscale="log", xlabel="Time")
    elif along == "time":
        rates = np.unique(study["mu"])
        time_axis(axes, study["time"].to_numpy(), rates[0] if rates.size == 1 else None)
    elif axes.has_data():
        axes.set_xscale("log")
        plain_log_axis(axes.xaxis)
    if kind == "pcf" and "pcf" in study and study["pcf"].size and study["pcf"].max() > 20:
        axes.set_yscale("log")


def _is_logarithmic(study: xr.Dataset, name: str) -> bool:
    """Say whether a variable has a curve to show on logarithmic axes."""
    return name in study and bool(((study[name] > 0) & (study["time"] > 0)).any("point").sum() > 1)


def draw_with_legend(axes: Axes, study: xr.Dataset, kind: str) -> None:
    draw_points(axes, study, kind)
    if axes.has_data() and study.sizes["point"] <= _LONGEST_LEGEND:
        axes.legend(title=f"Lines: {_KINDS[kind].lines}")


def _colours(study: xr.Dataset) -> ScalarMappable:
    last = 1 + 1.15 * max(study.sizes["point"] - 1, 1)
    return ScalarMappable(Normalize(1, last), colormaps["viridis"])


def _draw_point(
    axes: Axes, point: xr.Dataset, panel: _Panel, colour: Any, label: str | None
) -> None:
    name, exact = panel.variable, f"{panel.variable}_{panel.exact}"
    point = point.isel({point[name].dims[0]: point[name].notnull()})
    position, error = point[panel.along], point[f"{name}_stderr"]
    axes.errorbar(position, point[name], error, fmt="o", ms=2.2, lw=0.6, label=label, color=colour)
    if exact in point:
        axes.plot(position, point[exact], linewidth=0.8, color=colour)
    if name != "pcf" and f"{name}_theory" in point:
        axes.plot(position, point[f"{name}_theory"], "--", linewidth=0.8, color=colour)
