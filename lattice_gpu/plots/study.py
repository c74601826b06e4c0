"""A figure that compares the points of a study."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from lattice_gpu.plots.style import PAGE_WIDTH, literal, plain_log_axis, styled_figure

_LONGEST_LEGEND = 16


def study_figure(study: xr.Dataset) -> Figure:
    count = study.sizes["point"]
    colours = ScalarMappable(Normalize(1, 1 + 1.15 * max(count - 1, 1)), colormaps["viridis"])
    legend_rows = (count + 1) // 2 if count <= _LONGEST_LEGEND else 0
    with styled_figure(PAGE_WIDTH, 2.9 + 0.15 * legend_rows) as figure:
        pcf, presence = figure.subplots(1, 2)
        for index in np.flatnonzero(study["error"] == ""):
            point = study.isel(point=index)
            style = {"color": colours.to_rgba(np.array(index + 1))}
            _draw(pcf, point, "pcf", "distance", "lattice", style, literal(point["label"].item()))
            if "presence" in point:
                _draw(presence, point, "presence", "equal_area_radius", "exact", style, None)
        pcf.set(xlabel="Distance, $r$", ylabel="Pair correlation, $g(r)$")
        pcf.set_title("Points: simulation. Lines: exact on the lattice")
        presence.set(xlabel="Radius of equal area, $R$", ylabel="Presence")
        presence.set_title("Points: simulation. Lines: exact law; dashed, the paper's")
        for axes in (pcf, presence):
            if axes.has_data():
                axes.set_xscale("log")
                plain_log_axis(axes.xaxis)
        if "pcf" in study and study["pcf"].size and study["pcf"].max() > 20:
            pcf.set_yscale("log")
        if not legend_rows:
            figure.colorbar(colours, ax=presence, label="Point").ax.set_ylim(1, count)
        elif pcf.has_data():
            figure.legend(loc="outside lower center", ncols=2)
    return figure


def _draw(
    axes: Axes, point: xr.Dataset, name: str, along: str, exact: str, style: dict, label: str | None
) -> None:
    point = point.isel({point[name].dims[0]: point[name].notnull()})
    position, error = point[along], point[f"{name}_stderr"]
    axes.errorbar(position, point[name], error, fmt="o", ms=2.2, lw=0.6, label=label, **style)
    axes.plot(position, point[f"{name}_{exact}"], linewidth=0.8, **style)
    if name == "presence":
        axes.plot(position, point["presence_theory"], "--", linewidth=0.8, **style)
