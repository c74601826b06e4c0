"""Figures of simulated ensembles."""

from collections.abc import Callable, Sequence

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattice_gpu.ensemble.agreement import with_exact_srsa
from lattice_gpu.plots.panels import draw_pcf, draw_sar, draw_snapshot, draw_srsa, parameter_title
from lattice_gpu.plots.style import COLUMN_WIDTH, styled_figure


def pcf_figure(result: xr.Dataset) -> Figure:
    return _with_residuals(draw_pcf, result)


def sar_figure(result: xr.Dataset) -> Figure:
    return _with_residuals(draw_sar, result)


def abundance_figure(results: Sequence[xr.Dataset]) -> Figure:
    """A column for each result: a snapshot, over the sRSA and its residuals."""
    with styled_figure(COLUMN_WIDTH * len(results) + 0.2, 6.2) as figure:
        grid = figure.subplots(3, len(results), height_ratios=(2.7, 3, 1.1), squeeze=False)
        for (top, middle, bottom), result in zip(grid.T, results, strict=True):
            bottom.sharex(middle)
            middle.tick_params(labelbottom=False, which="both")
            top.set_title(parameter_title(result))
            draw_snapshot(top, result)
            draw_srsa(middle, bottom, with_exact_srsa(result))
    return figure


def snapshot_figure(result: xr.Dataset) -> Figure:
    with styled_figure(COLUMN_WIDTH, 2.8) as figure:
        draw_snapshot(figure.add_subplot(title=parameter_title(result)), result)
    return figure


def ensemble_figures(result: xr.Dataset) -> dict[str, Figure]:
    """Every figure that the result has the data for, by name."""
    figures = {"snapshot": snapshot_figure(result)}
    if result.sizes["distance"]:
        figures["pcf"] = pcf_figure(result)
    if "radius" in result.dims:
        figures |= {"srsa": _with_residuals(draw_srsa, with_exact_srsa(result))}
        figures |= {"sar": sar_figure(result)}
    return figures


def _with_residuals(draw: Callable[[Axes, Axes, xr.Dataset], None], result: xr.Dataset) -> Figure:
    with styled_figure(COLUMN_WIDTH, 3.5) as figure:
        axes, below = figure.subplots(2, sharex=True, height_ratios=(3, 1.1))
        axes.set_title(parameter_title(result))
        draw(axes, below, result)
    return figure
