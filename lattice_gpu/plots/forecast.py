"""A forecast's figure, for someone who manages the land."""

import textwrap
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from lattice_gpu.forecasting.results import wording
from lattice_gpu.forecasting.results.outputs import by_stage, stages_of
from lattice_gpu.landscapes.stored import SYSTEM
from lattice_gpu.plots.maps import show_map
from lattice_gpu.plots.style import BLUE, ORANGE, PAGE_WIDTH, some_of, styled_figure
from theory.array_types import Floats

_MOST_TICKS, _MOST_CLASSES = 11, 5
_ENDS = ("", "_low", "_high")


def forecast_figure(result: xr.Dataset) -> Figure:
    with styled_figure(PAGE_WIDTH, 7.2) as figure:
        panels = figure.subplots(2, 2, height_ratios=(1.1, 1)).flat
        for axes, draw in zip(panels, FORECAST_PANELS.values(), strict=True):
            draw(axes, result)
        figure.suptitle(wording.headline(result))
        figure.supxlabel(textwrap.fill(wording.limits(result), 145), fontsize="small", color="0.3")
    return figure


def draw_species(axes: Axes, result: xr.Dataset) -> None:
    shown, subjects = _stage_axis(axes, result), list(wording.SUBJECTS.items())
    subjects = subjects[: 1 + (result.sizes["fragment"] > 1)]
    markers = dict(zip(wording.other_choices(result), "^v", strict=True))
    for (name, label), colour in zip(subjects, (BLUE, ORANGE), strict=False):
        _draw_range(axes, (by_stage(result, name, end)[shown] for end in _ENDS), colour, label)
        for choice, marker in markers.items():
            end = result[f"{name}_final_other_{choice}"].item()
            axes.plot(shown.sum() - 1, end, marker, color=colour, mfc="none", ms=5)
    for choice, label in wording.other_choices(result).items():
        axes.plot([], [], markers[choice], color="0.3", mfc="none", ms=5, label=label)
    _finish(axes, "Species, with 95% ranges")


def draw_fragments(axes: Axes, result: xr.Dataset) -> None:
    """Draw a fragment's species by year, averaging fragments whose areas share a power of ten."""
    shown, hectares = _stage_axis(axes, result), result["fragment_area"].to_numpy() / 1e4
    columns = [by_stage(result, "fragment_species", end)[shown] for end in _ENDS]
    decades = np.floor(np.log10(hectares) + 1e-9)
    decades = decades.clip(decades.max() - _MOST_CLASSES + 1)
    distinct = np.unique(decades)[::-1]
    for decade, shade in zip(distinct, np.linspace(0, 0.85, len(distinct)), strict=True):
        own = decades == decade
        ends = dict.fromkeys(_in_hectares(one(hectares[own])) for one in (np.min, np.max))
        label = f"{' to '.join(ends)} ha ({own.sum():,})"
        means = (one[:, own].mean(axis=1) for one in columns)
        _draw_range(axes, means, colormaps["viridis"](shade), label)
    _finish(axes, "Species in one fragment, by its size (and how many)")


def draw_richness(axes: Axes, result: xr.Dataset) -> None:
    year = wording.shown_year(result)
    richness = result["richness"].sel(year=year)
    _draw_map(axes, result, richness, "Greens", f"Species in each hectare, {year:g}")


def draw_loss(axes: Axes, result: xr.Dataset) -> None:
    year = wording.shown_year(result)
    loss = result["richness_start"] - result["richness"].sel(year=year)
    _draw_map(axes, result, loss, "Oranges", f"Species lost from each hectare, by {year:g}")


FORECAST_PANELS: dict[str, Callable[[Axes, xr.Dataset], None]] = {
    "species": draw_species,
    "fragments": draw_fragments,
    "richness": draw_richness,
    "loss": draw_loss,
}


def _stage_axis(axes: Axes, result: xr.Dataset) -> NDArray[np.bool_]:
    """Label the x axis with the forecast's stages, and give a mask of the stages to show.

    The last map's own year is left out, since it is the same as "at once".
    """
    labels, date = np.array(list(stages_of(result)), object), f"{result['date'][-1].item():.10g}"
    shown = labels != date
    labels[labels == "at once"] = f"at once, {date}"
    ticks = some_of(shown.sum(), _MOST_TICKS)
    axes.set_xticks(ticks, labels[shown][ticks], rotation=45, ha="right", rotation_mode="anchor")
    axes.set_xlabel("Year, not to scale")
    return shown


def _draw_range(axes: Axes, columns: Iterable[Floats], colour: Any, label: str) -> None:
    value, low, high = columns
    axes.fill_between(range(len(value)), low, high, color=colour, alpha=0.15, linewidth=0)
    axes.plot(value, "o-", color=colour, label=label)


def _finish(axes: Axes, title: str) -> None:
    """Add the title, the y label and the legend, with room for the legend above the curves."""
    axes.set(title=title, ylabel="Species", ylim=(0, 1.28 * axes.get_ylim()[1]))
    gaps: Any = {"labelspacing": 0.2, "columnspacing": 0.6, "handletextpad": 0.3}
    axes.legend(loc="upper left", ncols=2, borderaxespad=0.1, handlelength=1.2, **gaps)


def _in_hectares(area: float) -> str:
    return f"{area:,.0f}" if area >= 10 else f"{area:.2g}"


def _draw_map(
    axes: Axes, result: xr.Dataset, values: xr.DataArray, colours: str, title: str
) -> None:
    """Draw a map of species on the scale of the richest hectares, where sampling error is faint."""
    top = max(np.nanquantile(result[name], 0.99) for name in ("richness_start", "richness"))
    place = result.attrs["origin"], result.attrs["hectare_side"], SYSTEM in result.variables
    palette = colormaps[colours].with_extremes(bad="0.8")
    image = show_map(axes, values.to_numpy().T, *place, cmap=palette, vmin=0, vmax=top or None)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="Species")
    axes.set_title(title + "\nGrey ground is unknown" * bool(values.isnull().any()))
