"""Figures of simulated ensembles."""

from collections.abc import Callable, Sequence

import xarray as xr
from matplotlib.figure import Figure, SubFigure

from lattice_gpu.plots import panels
from lattice_gpu.plots.panels import has_theory, parameter_title
from lattice_gpu.plots.style import COLUMN_WIDTH, styled_figure

PANELS: dict[str, Callable[..., None]] = {
    "snapshot": panels.draw_snapshot,
    "pcf": panels.draw_pcf,
    "srsa": panels.draw_srsa,
    "sar": panels.draw_sar,
    "presence": panels.draw_presence,
}


def abundance_figure(results: Sequence[xr.Dataset]) -> Figure:
    """Draw a column for each result: a snapshot, over the sRSA and its residuals."""
    with styled_figure(COLUMN_WIDTH * len(results) + 0.2, 6.2) as figure:
        grid = figure.subplots(3, len(results), height_ratios=(2.7, 3, 1.1), squeeze=False)
        for (top, middle, bottom), result in zip(grid.T, results, strict=True):
            bottom.sharex(middle)
            middle.tick_params(labelbottom=False, which="both")
            top.set_title(parameter_title(result))
            panels.draw_snapshot(top, result)
            panels.draw_srsa(middle, result, bottom)
    return figure


def kinds_of(result: xr.Dataset) -> list[str]:
    """List the kinds of panel that the result has the data for."""
    has_discs = "radius" in result.dims
    possible = {"snapshot": "snapshots" in result, "pcf": result.sizes.get("distance")}
    return [kind for kind in PANELS if possible.get(kind, has_discs)]


def ensemble_figures(result: xr.Dataset) -> dict[str, Figure]:
    """Draw the figures that the `plot` command saves, by name."""
    return {kind: panel_figure(result, kind) for kind in kinds_of(result) if kind != "presence"}


def panel_figure(result: xr.Dataset, kind: str) -> Figure:
    with styled_figure(COLUMN_WIDTH, 2.8 if kind == "snapshot" else 3.5) as figure:
        _fill(figure, result, kind, parameter_title(result))
    return figure


def overview_figure(result: xr.Dataset) -> Figure:
    kinds = [kind for kind in kinds_of(result) if kind != "presence"]
    columns = min(len(kinds), 2)
    rows = -(-len(kinds) // columns)
    with styled_figure(COLUMN_WIDTH * columns, 3.2 * rows) as figure:
        figure.suptitle(parameter_title(result))
        parts = figure.subfigures(rows, columns, squeeze=False).flat
        for part, kind in zip(parts, kinds, strict=False):
            _fill(part, result, kind, "")
    return figure


def has_residuals(result: xr.Dataset, kind: str) -> bool:
    return kind != "snapshot" and has_theory(result)


def _fill(figure: Figure | SubFigure, result: xr.Dataset, kind: str, title: str) -> None:
    if has_residuals(result, kind):
        axes, below = figure.subplots(2, sharex=True, height_ratios=(3, 1.1))
        axes.set_title(title)
        PANELS[kind](axes, result, below)
    else:
        PANELS[kind](figure.add_subplot(title=title), result)
