"""The paper's figure 4, for one plot."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattice_gpu.fitting.community.result import CommunityFit
from lattice_gpu.fitting.goodness import PATTERNS, FitTest
from lattice_gpu.fitting.paper.result import CensusFit
from lattice_gpu.plots.style import (
    BLUE,
    GREEN,
    ORANGE,
    PAGE_WIDTH,
    literal,
    plain_log_axis,
    some_of,
    styled_figure,
)

Fit = CensusFit | CommunityFit

_TESTED = {"pcf": "Pooled PCF", "sar": "SAR", "abundance": "Abundances"}
# By column: the style, the colour and the label.
_LINES = {
    "paper": ("--", ORANGE, "paper"),
    "counts": ("-", BLUE, "counts"),
    "conditional": (":", GREEN, "conditional"),
    "community": ("-", BLUE, "fitted"),
    "pairs": ("--", ORANGE, "from pairs alone"),
}


def census_figure(fit: Fit, title: str = "") -> Figure:
    census = fit.census
    with styled_figure(PAGE_WIDTH, 5.4 if fit.test else 2.6) as figure:
        (pcf, sar, classes), *below = figure.subplots(2 if fit.test else 1, 3, squeeze=False)
        figure.suptitle(
            f"{literal(title) + ': ' if title else ''}{census.individuals:,} individuals, "
            f"{census.species:,} species, {census.area / 1e4:.3g} ha",
            fontsize=8,
        )
        _draw_pcf(pcf, fit)
        _draw_sar(sar, fit)
        _draw_classes(classes, fit)
        if fit.test:
            for axes, name, above in zip(below[0], PATTERNS, (pcf, sar, classes), strict=True):
                _draw_envelope(axes, fit.test, name)
                axes.set(xlabel=above.get_xlabel(), ylabel=above.get_ylabel())
            figure.legend(
                *below[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=4,
                title=f"All three patterns together: $p$ = {fit.test.p_values['all']:.2g}",
            )  # fmt: skip
    return figure


def _draw_envelope(axes: Axes, test: FitTest, name: str) -> None:
    table = test.tables[name]
    along, outside = table.iloc[:, 0], ~table["observed"].between(table["low"], table["high"])
    label = "95% global envelope"
    axes.fill_between(along, table["low"], table["high"], color=BLUE, alpha=0.2, lw=0, label=label)
    axes.plot(along, table["median"], color=BLUE, linewidth=0.8, label="simulated median")
    axes.plot(along, table["observed"], "ko", markersize=2, label="observed")
    axes.plot(along[outside], table["observed"][outside], "o", color=ORANGE, label="outside it")
    axes.set_title(f"{_TESTED[name]}: $p$ = {test.p_values[name]:.2g}")
    if name != "pcf":
        axes.set_xscale("log")
    if name == "abundance":
        # The classes at each end hold all that lie beyond them.
        labels = [f"{top:.0f}" for top in along]
        labels[0], labels[-1] = f"$\\leq${labels[0]}", f"$>${along.iloc[-1] / 2:.0f}"
        shown = some_of(len(labels), 4)
        axes.set_xticks(along.iloc[shown], [labels[index] for index in shown])
        axes.minorticks_off()
    elif (table["low"] > 0).all():
        axes.set_yscale("log")
        plain_log_axis(axes.yaxis)


def _draw_pcf(axes: Axes, fit: Fit) -> None:
    table, length = fit.pcf, fit.correlation_length
    axes.fill_between(
        table["distance"], table["low"], table["high"], color="0.9", lw=0, label="95% over species"
    )
    axes.plot(table["distance"], table["observed"], "ko", markersize=2, label="observed")
    scale = f"= {length:,.0f} m" if fit.correlation_length_identified else "not identified"
    if isinstance(fit, CommunityFit):
        curve, label = table["community"], f"model: $\\gamma$ = {fit.taylor_exponent:.2f}"
    else:
        curve, label = table["fitted"], f"fit: $\\lambda/\\rho$ = {fit.ratio:.3f}"
    axes.plot(table["distance"], curve, color=ORANGE, label=f"{label},\n$\\lambda$ {scale}")
    axes.set(xlabel="Distance (m)", ylabel="Pair correlation, $g(r)$")
    axes.legend()


def _draw_sar(axes: Axes, fit: Fit) -> None:
    table = fit.sar
    axes.set(xlabel="Area (m$^2$)", ylabel="Species")
    if table.empty:
        return
    observed, error = table["observed"], table["observed_stderr"]
    axes.errorbar(table["area"], observed, error, fmt="ko", lw=0.6, label="observed", zorder=3)
    for name, (style, colour, label) in _LINES.items():
        if name in table and table[name].notna().any():
            predicted = table[name].where(table[name] > 0)
            axes.plot(table["area"], predicted, style, color=colour, label=label)
    beyond = fit.extrapolation.dropna()
    if not beyond.empty:
        axes.vlines(beyond["area"], beyond["low"], beyond["high"], color=BLUE, linewidth=0.8)
        axes.plot(beyond["area"], beyond["species"], "s", color=BLUE, mfc="w", label="extrapolated")
    axes.set(xscale="log", yscale="log")
    axes.set_ylim(observed.min() / 3, 1.5 * max([fit.census.species, *beyond["high"]]))
    plain_log_axis(axes.yaxis)
    axes.legend(loc="lower right")


def _draw_classes(axes: Axes, fit: Fit) -> None:
    table = fit.abundance
    axes.bar(table["class"], table["observed"], color="0.8", label="observed")
    drawn = [name for name in _LINES if name in table]
    for name in drawn:
        # The paper's continuous law starts at one individual, so it has nothing in the first class.
        rows = table[1:] if name == "paper" else table.dropna()
        style, colour, label = _LINES[name]
        if not rows.empty:
            axes.plot(rows["class"], rows[name], style, color=colour, label=label)
    ticks = table[:: max(len(table) // 4, 1)]
    axes.set_xticks(ticks["class"], [str(top) for top in ticks["up_to"]])
    axes.set(xlabel="Individuals (top of Preston class)", ylabel="Species")
    axes.set_ylim(0, 1.4 * table[["observed", *drawn]].max().max())
    axes.legend(loc="upper right")


FIT_PANELS = {"pcf": _draw_pcf, "sar": _draw_sar, "abundance": _draw_classes}
