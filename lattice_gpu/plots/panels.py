"""The panels that figures of an ensemble are built from.

`below` takes the residuals, if it is given. What `measure` gives is drawn with no theory.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

import theory
from lattice_gpu.ensemble.results.agreement import residuals, well_measured, with_exact_srsa
from lattice_gpu.ensemble.results.dataset import model_of
from lattice_gpu.model_parameters import RATES, SCALES
from lattice_gpu.plots.style import BLUE, ORANGE, PALETTE, plain_log_axis

_POINTS: dict[str, Any] = {"fmt": "o", "elinewidth": 0.6, "markersize": 2.4, "zorder": 3}
_SRSA_CURVES = 4
_SYMBOLS = {
    "D": "$D$", "b": "$b$", "mu": r"$\mu$", "sigma": r"$\sigma$",
    "correlation_length": r"$\lambda$", "rho": r"$\rho$", "density": "density",
    "competition": "$c$",
}  # fmt: skip
_LAWS = (("gamma", "--", ORANGE, "paper (gamma)"), ("exact", "-", BLUE, "exact law"))


def has_theory(result: xr.Dataset) -> bool:
    return "cell_mean_theory" in result


def has_no_stationary_state(result: xr.Dataset) -> bool:
    """Say whether a result is of a model that can be followed only from a given field."""
    return "longest_step" in result.attrs or math.isnan(result.attrs.get("rho", 0))


def parameter_title(result: xr.Dataset) -> str:
    if "mu" not in result.attrs:
        return "Fields: {realisations:,}, of {shape} cells in {dim}-D".format(**result.attrs)
    model = model_of(result)
    if has_no_stationary_state(result):
        pool = f"{len(model):,} species, " if isinstance(model, theory.Community) else ""
        names = [*(("D", "mu") if pool else RATES), *["competition"] * bool(model.competition)]
        return pool + _as_given(model, names) + ", and a term" * ("term" in result.attrs)
    if isinstance(model, theory.Community):
        shared = _as_given(model, ("D", "mu"), ("correlation_length", "mu"))
        return f"{len(model):,} species, {shared}"
    return _as_given(model, RATES, (*SCALES, "mu") if model.mu != 1 else SCALES)


def _as_given(model: theory.Model | theory.Community, *choices: Sequence[str]) -> str:
    """Write out the sets of parameters that the user seems to have typed, or else the last set.

    The numbers that were typed are short, and those that follow from them seldom are.
    """

    def is_short(name: str) -> bool:
        return math.isclose(value := getattr(model, name), float(f"{value:.6g}"), rel_tol=1e-12)

    typed = [names for names in choices if all(map(is_short, names))] or choices[-1:]
    return "\n".join(
        ", ".join(f"{_SYMBOLS[name]} = {getattr(model, name):g}" for name in names)
        for names in typed
    )


def draw_pcf(axes: Axes, result: xr.Dataset, below: Axes | None = None) -> None:
    distance = result["distance"]
    _draw_estimate(axes, result, "pcf", distance)
    if has_theory(result):
        smooth = np.geomspace(distance[0].item(), distance[-1].item(), 200)
        axes.plot(smooth, theory.pcf(model_of(result), smooth), "--", color=ORANGE, label="paper")
        exact = result["pcf_lattice"]
        axes.plot(distance, exact, color=BLUE, label="exact on the lattice", zorder=1)
    axes.set(ylabel="Pair correlation, $g(r)$", xscale="log")
    axes.legend()
    if below:
        _draw_residuals(below, result, "pcf", "lattice", distance)
    _label_x(below or axes, "Distance, $r$")


def draw_sar(axes: Axes, result: xr.Dataset, below: Axes | None = None) -> None:
    # If the widest disc held no species there is no SAR, but presence can still be shown.
    draw_presence(axes, result, below, "sar" if result["sar"].notnull().all() else "presence")


def draw_presence(
    axes: Axes, result: xr.Dataset, below: Axes | None = None, name: str = "presence"
) -> None:
    radius = result["equal_area_radius"]
    _draw_estimate(axes, result, name, radius)
    smooth = np.geomspace(radius[0].item(), radius[-1].item(), 24)
    for method, style, colour, label in _LAWS if has_theory(result) else ():
        curve = theory.presence(model_of(result), smooth, method)
        total = (curve[-1] or np.nan) if name == "sar" else 1
        axes.plot(smooth, curve / total, style, color=colour, label=label)
    label = "Species, $S(R) / S(R_0)$" if name == "sar" else "Presence"
    axes.set(ylabel=label, xscale="log")
    if result[name][0] > 0 and result[name][0] < result[name][-1] / 30:
        axes.set_yscale("log")
    axes.legend(loc="lower right")
    if below:
        _draw_residuals(below, result, name, "exact", radius)
    _label_x(below or axes, "Radius of equal area, $R$")


def draw_srsa(axes: Axes, result: xr.Dataset, below: Axes | None = None) -> None:
    result = with_exact_srsa(result) if has_theory(result) else result
    # One field has no standard errors to go by.
    seen = well_measured(result, "srsa") if result.attrs["realisations"] > 1 else result["srsa"] > 0
    usable = np.flatnonzero(seen.sum("abundance") >= 3)
    if usable.size == 0:
        why = "Too few discs hold an individual"
        why = "Too few classes are well measured" if result["presence"].max() > 0.5 else why
        axes.text(0.5, 0.5, why, ha="center", transform=axes.transAxes)
        return
    chosen = np.unique(usable[np.linspace(0, usable.size - 1, _SRSA_CURVES).round().astype(int)])
    abundance, handles = result["abundance"], []
    for index, colour in zip(chosen, PALETTE, strict=False):
        one = result.isel(radius=index)
        shown = one["srsa"].where(seen[index])
        axes.errorbar(abundance, shown, one["srsa_stderr"], color=colour, **_POINTS)
        curves = (("theory", "--", "none"), ("exact", "-", colour)) if has_theory(result) else ()
        for suffix, style, fill in curves:
            curve = one[f"srsa_{suffix}"]
            axes.plot(abundance, curve.where(curve > 0), style, color=colour, linewidth=0.8)
            if below:
                scores = residuals(one, "srsa", suffix)
                below.plot(abundance, scores, "o", color=colour, mfc=fill, mew=0.5, markersize=2.4)
        handles.append(
            Line2D([], [], color=colour, marker="o", ls="", label=f"$R$ = {one.radius:g}")
        )
    grey: dict[str, Any] = {"color": "0.3", "marker": "o", "mew": 0.5, "linewidth": 0.8}
    if has_theory(result):
        handles.append(Line2D([], [], ls="--", mfc="none", label="paper (gamma)", **grey))
        handles.append(Line2D([], [], label="exact law", **grey))
    values = result["srsa"].where(seen)[chosen]
    spread = abundance[values.notnull().any("radius")]
    axes.set(xscale="log", yscale="log", ylabel="sRSA")
    axes.set_xlim(spread[0].item() / 1.2, spread[-1].item() * 1.5)
    axes.set_ylim(values.min().item() / 4, values.max().item() * 30)
    axes.legend(handles=handles, ncols=3, loc="upper center", columnspacing=1)
    if below:
        _finish_residuals(below)
    _label_x(below or axes, "Abundance, $N$")


def draw_snapshot(axes: Axes, result: xr.Dataset) -> None:
    field = result["snapshots"][0]
    if field.ndim == 1:
        axes.plot(result["x"], field, color=BLUE, linewidth=0.6)
        axes.set(xlabel="$x$", ylabel="Individuals per cell")
        return
    field = field.isel(z=0, missing_dims="ignore")
    mean, spacing = result["cell_mean_theory"].item(), result.attrs["spacing"]
    top = max(field.max().item(), 1.01 * mean)
    bottom = min(max(field.min().item(), mean / 100), top / 1.01)
    norm: Normalize = LogNorm(bottom, top)
    if mean / 1.01 < field.min() < field.max() < 1.01 * mean:
        norm = Normalize(field.min().item(), field.max().item())
    image = axes.imshow(
        field.T.clip(bottom),
        origin="lower",
        extent=(0, field.shape[0] * spacing, 0, field.shape[1] * spacing),
        norm=norm,
        cmap="magma",
        interpolation="none",
    )
    axes.set(xlabel="$x$", ylabel="$y$")
    bar = axes.inset_axes((1.03, 0, 0.04, 1))
    label = "Individuals per cell" + ", of the first species" * ("pool_b" in result)
    axes.figure.colorbar(image, cax=bar, label=label, extend="min")


def _draw_estimate(axes: Axes, result: xr.Dataset, name: str, along: xr.DataArray) -> None:
    label = "simulation" if has_theory(result) else "measured"
    axes.errorbar(along, result[name], result[f"{name}_stderr"], color="k", label=label, **_POINTS)


def _label_x(axes: Axes, label: str) -> None:
    axes.set_xlabel(label)
    plain_log_axis(axes.xaxis)


def _draw_residuals(
    axes: Axes, result: xr.Dataset, name: str, exact: str, along: xr.DataArray
) -> None:
    axes.plot(along, residuals(result, name, "theory"), "o", color=ORANGE, mfc="none", mew=0.7)
    axes.plot(along, residuals(result, name, exact), "o", color=BLUE, markersize=2.2)
    _finish_residuals(axes)


def _finish_residuals(axes: Axes) -> None:
    farthest = max(4.0, *np.abs(axes.dataLim.intervaly[np.isfinite(axes.dataLim.intervaly)]), 0)
    axes.axhspan(-2, 2, color="0.9", linewidth=0, zorder=0)
    axes.axhline(0, color="0.5", linewidth=0.5, zorder=0)
    if farthest > 20:
        axes.set_yscale("symlog", linthresh=2, linscale=0.4)
        ticks = [-1000, -100, -10, -2, 2, 10, 100, 1000]
        axes.set_yticks(ticks, [f"{tick}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
        farthest *= 1.5
    axes.set(ylim=(-1.15 * farthest, 1.15 * farthest), ylabel="Residual\n(std. errors)")
