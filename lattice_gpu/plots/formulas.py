"""A figure of the formulas alone."""

from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattice_gpu.plots.style import BLUE, ORANGE, PAGE_WIDTH, plain_log_axis, styled_figure


def formulas_figure(table: pd.DataFrame) -> Figure:
    """Draw the table that `lattice_gpu.formula_table.formulas_table` gives."""
    with styled_figure(PAGE_WIDTH, 2.4) as figure:
        panels = [draw for kind, draw in formula_panels(table).items() if kind != "sar"]
        for axes, draw in zip(figure.subplots(1, len(panels)), panels, strict=True):
            draw(axes, table)
    return figure


def formula_panels(table: pd.DataFrame) -> dict[str, Callable[[Axes, pd.DataFrame], None]]:
    """Give the panels that the table can fill, by kind. A community has no single gamma law."""
    return {
        "pcf": _draw_pcf,
        **({"gamma": _draw_gamma} if "alpha" in table else {}),
        "presence": partial(_draw_laws, "presence", "Presence"),
        "sar": partial(_draw_laws, "sar", "Species, $S(R) / S(R_0)$"),
    }


def _draw_pcf(axes: Axes, table: pd.DataFrame) -> None:
    axes.semilogx(table["radius"], table["pcf"], color=BLUE)
    axes.set(xlabel="Distance, $r$", ylabel="Pair correlation, $g(r)$")
    plain_log_axis(axes.xaxis)


def _draw_gamma(axes: Axes, table: pd.DataFrame) -> None:
    axes.loglog(table["radius"], table["alpha"], color=BLUE, label=r"shape, $\alpha(R)$")
    axes.loglog(table["radius"], table["beta"], "--", color=ORANGE, label=r"scale, $\beta(R)$")
    axes.set(xlabel="Radius, $R$", ylabel="Gamma parameters")
    axes.legend()
    plain_log_axis(axes.xaxis)


def _draw_laws(name: str, label: str, axes: Axes, table: pd.DataFrame) -> None:
    axes.semilogx(table["radius"], table[f"{name}_gamma"], "--", color=ORANGE, label="paper")
    axes.semilogx(table["radius"], table[f"{name}_exact"], color=BLUE, label="exact")
    axes.set(xlabel="Radius, $R$", ylabel=label)
    axes.legend(loc="upper left", handlelength=1.2)
    plain_log_axis(axes.xaxis)
