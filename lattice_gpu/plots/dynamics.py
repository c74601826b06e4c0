"""Figures of a run that has times, walls or a landscape."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from lattice_gpu.landscapes.stored import landscape_in
from lattice_gpu.plots import curves, maps
from lattice_gpu.plots.panels import parameter_title
from lattice_gpu.plots.style import COLUMN_WIDTH, PAGE_WIDTH, styled_figure

Panel: TypeAlias = Callable[[Axes, xr.Dataset], None]

_STRIPS = {"snapshot": "snapshots", "density": "mean_map", "variance_map": "variance_map"}
_IN_TIME = {
    "mean": ("cell_mean", "Mean of a cell"),
    "variance": ("cell_variance", "Variance of a cell"),
    "presence": ("presence_counts", "Presence of whole individuals"),
    "autocorrelation": ("autocorrelation", "Autocorrelation of $N(R)$"),
    "lost": ("lost", "Share of species lost"),
    "gained": ("gained", "Share of species gained"),
}
_KEY = "Points: simulation. Lines: exact, where known."


def is_dynamic(result: xr.Dataset) -> bool:
    return "time_steps" in result.attrs


def panels_of(result: xr.Dataset) -> dict[str, Panel]:
    """Those that the result has the data for, by kind."""
    timed, has_discs = "time" in result.dims, "radius" in result.dims
    panels: dict[str, Panel] = {}
    if "habitat" in result:
        panels["map"] = lambda axes, _: maps.draw_habitat(axes, landscape_in(result, None))
        panels |= {"loss": curves.draw_loss} if timed else {}
        panels["fragments"] = curves.draw_fragments
    for kind, name in _STRIPS.items():
        panels |= {kind: partial(maps.draw_last, name=name)} if name in result else {}
    if result.sizes.get("distance"):
        panels["pcf"] = curves.draw_pcf
    if has_discs:
        panels["sar"] = partial(curves.draw_by_radius, name="sar", label="Species, $S(R) / S(R_0)$")
        panels["srsa"] = curves.draw_srsa
        panels["presence"] = partial(curves.draw_by_radius, name="presence", label="Presence")
    for kind, (name, label) in _IN_TIME.items():
        if timed and name in result and result[name].notnull().any():
            panels[kind] = partial(curves.against_time, name=name, label=label)
    return panels


def dynamic_figures(result: xr.Dataset) -> dict[str, Figure]:
    """What `plot` saves, by name."""
    kinds = panels_of(result)
    figures = {kind: dynamic_figure(result, kind) for kind in kinds if kind not in _IN_TIME}
    if "time" in result.dims:
        figures["time"] = _grid(result, [kind for kind in _IN_TIME if kind in kinds])
    return figures


def dynamic_figure(result: xr.Dataset, kind: str) -> Figure:
    if kind in _STRIPS:
        with styled_figure(*maps.strip_size(result)) as figure:
            maps.draw_strip(figure, result, _STRIPS[kind])
        return figure
    with styled_figure(COLUMN_WIDTH + 0.4, 3.0) as figure:
        axes = figure.add_subplot(title=f"{parameter_title(result)}\n{_KEY}")
        panels_of(result)[kind](axes, result)
    return figure


def dynamic_overview(result: xr.Dataset) -> Figure:
    on_map, kinds = "habitat" in result, panels_of(result)
    wanted = ("map", "loss", "fragments", "pcf") if on_map else (*_IN_TIME, "pcf", "sar")
    return _grid(
        result, [kind for kind in wanted if kind in kinds][:6], "density" if on_map else "snapshot"
    )


def _grid(result: xr.Dataset, kinds: list[str], strip: str | None = None) -> Figure:
    columns = 3 if len(kinds) in (3, 5, 6) else 2
    rows = max(-(-len(kinds) // columns), 1)
    heights = [maps.strip_size(result)[1]] * bool(strip) + [2.3 * rows]
    with styled_figure(PAGE_WIDTH, sum(heights) + 0.2) as figure:
        figure.suptitle(f"{parameter_title(result)}. {_KEY}")
        below: Figure | SubFigure = figure
        if strip:
            above, below = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
            maps.draw_strip(above, result, _STRIPS[strip])
        for number, kind in enumerate(kinds, 1):
            panels_of(result)[kind](below.add_subplot(rows, columns, number), result)
    return figure
