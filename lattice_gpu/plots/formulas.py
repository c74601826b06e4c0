"""A figure of the formulas alone."""

import pandas as pd
from matplotlib.figure import Figure

from lattice_gpu.plots.style import BLUE, ORANGE, PAGE_WIDTH, plain_log_axis, styled_figure


def formulas_figure(table: pd.DataFrame) -> Figure:
    """From the table of `lattice_gpu.formula_table.formulas_table`."""
    with styled_figure(PAGE_WIDTH, 2.4) as figure:
        pcf, spread, sar = figure.subplots(1, 3)
        radius = table["radius"]
        pcf.semilogx(radius, table["pcf"], color=BLUE)
        pcf.set(xlabel="Distance, $r$", ylabel="Pair correlation, $g(r)$")
        spread.loglog(radius, table["alpha"], color=BLUE, label=r"shape, $\alpha(R)$")
        spread.loglog(radius, table["beta"], "--", color=ORANGE, label=r"scale, $\beta(R)$")
        spread.set(xlabel="Radius, $R$", ylabel="Gamma parameters")
        sar.semilogx(radius, table["presence_gamma"], "--", color=ORANGE, label="paper")
        sar.semilogx(radius, table["presence_exact"], color=BLUE, label="exact")
        sar.set(xlabel="Radius, $R$", ylabel="Presence")
        spread.legend()
        sar.legend(loc="upper left", handlelength=1.2)
        for axes in (pcf, spread, sar):
            plain_log_axis(axes.xaxis)
    return figure
