"""Figures of a run that has times, walls or a landscape, and of an exact solution."""

from collections.abc import Callable
from functools import partial

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from lattice_gpu.ensemble.results.agreement import as_estimates
from lattice_gpu.landscapes.stored import landscape_in
from lattice_gpu.model_parameters import is_nonlinear
from lattice_gpu.plots import curves, maps
from lattice_gpu.plots.panels import has_no_stationary_state, parameter_title
from lattice_gpu.plots.style import COLUMN_WIDTH, PAGE_WIDTH, styled_figure
from lattice_gpu.storage.formats import SOLUTION

type Panel = Callable[[Axes, xr.Dataset], None]

_STRIPS = {"snapshot": "snapshots", "density": "mean_map", "variance_map": "variance_map"}
_IN_TIME = {
    "mean": ("cell_mean", "Mean of a cell"),
    "survival": ("survival", "Survival"),
    "spread": ("mean_square_radius", "Mean square radius"),
    "variance": ("cell_variance", "Variance of a cell"),
    "presence": ("presence_counts", "Presence of whole individuals"),
    "autocorrelation": ("autocorrelation", "Autocorrelation of $N(R)$"),
    "lost": ("lost", "Share of species lost"),
    "gained": ("gained", "Share of species gained"),
}


def is_dynamic(result: xr.Dataset) -> bool:
    return "time_steps" in result.attrs or _is_solution(result)


def drawable(result: xr.Dataset) -> xr.Dataset:
    return as_estimates(result) if _is_solution(result) else result


def _is_solution(result: xr.Dataset) -> bool:
    return result.attrs.get("format") == SOLUTION.name


def _key(result: xr.Dataset) -> str:
    if is_nonlinear(result.attrs):
        return "Simulated."
    if not _is_solution(result):
        return "Points: simulation. Lines: exact, where known."
    return "Exact values." + " Presence is for endless space." * ("presence_exact" in result)


def panels_of(result: xr.Dataset) -> dict[str, Panel]:
    """Give the panels that the result has the data for, by kind."""
    timed = "time" in result.dims
    panels: dict[str, Panel] = {}
    if "habitat" in result:
        panels["map"] = lambda axes, _: maps.draw_habitat(axes, landscape_in(result, None))
    if "fragment_presence_counts" in result:
        panels |= {"loss": curves.draw_loss} if timed else {}
        panels["fragments"] = curves.draw_fragments
    for kind, name in _STRIPS.items():
        panels |= {kind: partial(maps.draw_last, name=name)} if name in result else {}
    if result.sizes.get("time", 0) > 1 and "y" not in result.dims:
        panels["spacetime"] = maps.draw_space_time
    if "pcf" in result and result.sizes["distance"]:
        panels["pcf"] = curves.draw_pcf
    in_discs: dict[str, Panel] = {
        "sar": partial(curves.draw_by_radius, name="sar", label="Species, $S(R) / S(R_0)$"),
        "srsa": curves.draw_srsa,
        "presence": partial(curves.draw_by_radius, name="presence", label="Presence"),
    }
    panels |= {kind: panel for kind, panel in in_discs.items() if kind in result}
    for kind, (name, label) in _IN_TIME.items():
        if timed and name in result and result[name].notnull().any():
            is_power_law = has_no_stationary_state(result) and "radius" not in result[name].dims
            draw = curves.log_log_against_time if is_power_law else curves.against_time
            panels[kind] = partial(draw, name=name, label=label)
    return panels


def dynamic_figures(result: xr.Dataset) -> dict[str, Figure]:
    """Draw the figures that the `plot` command saves, by name."""
    kinds = panels_of(result := drawable(result))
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
        axes = figure.add_subplot(title=f"{parameter_title(result)}\n{_key(result)}")
        panels_of(result)[kind](axes, result)
    return figure


def dynamic_overview(result: xr.Dataset) -> Figure:
    on_map, kinds = "habitat" in result, panels_of(result)
    wanted = ("map", "loss", "fragments", "pcf") if on_map else (*_IN_TIME, "pcf", "sar")
    if has_no_stationary_state(result):
        wanted = ("spacetime", "mean", "survival", "spread", *wanted)
    strips = [kind for kind in list(_STRIPS)[on_map:] if kind in kinds]
    # An exact mean is often the same everywhere, and then not worth a map.
    strip = next((kind for kind in strips if not maps.is_uniform(result, _STRIPS[kind])), None)
    return _grid(result, [kind for kind in dict.fromkeys(wanted) if kind in kinds][:6], strip)


def _grid(result: xr.Dataset, kinds: list[str], strip: str | None = None) -> Figure:
    columns = 3 if len(kinds) in (3, 5, 6) else 2
    rows = max(-(-len(kinds) // columns), 1)
    heights = [maps.strip_size(result)[1]] * bool(strip) + [2.3 * rows]
    with styled_figure(PAGE_WIDTH, sum(heights) + 0.2) as figure:
        figure.suptitle(f"{parameter_title(result)}. {_key(result)}")
        below: Figure | SubFigure = figure
        if strip:
            above, below = figure.subfigures(2, height_ratios=heights, squeeze=False).flat
            maps.draw_strip(above, result, _STRIPS[strip])
        for number, kind in enumerate(kinds, 1):
            panels_of(result)[kind](below.add_subplot(rows, columns, number), result)
    return figure
