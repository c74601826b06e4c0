"""Maps: the habitat, fields through time, and a GIF of them. North is up."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch
from PIL import Image

from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.landscape import Landscape, quality_of
from lattice_gpu.plots.census_map import inspected_file
from lattice_gpu.plots.style import (
    BLUE,
    GREEN,
    PAGE_WIDTH,
    literal,
    some_of,
    styled_figure,
    time_units,
)

LABELS = {
    "snapshots": "Individuals per cell",
    "mean_map": "Mean individuals per cell",
    "mean_map_lattice": "Mean individuals per cell",
    "variance_map": "Variance of a cell",
}
_NO_HABITAT = "0.9"
_GROUND = {"unknown": "white", "not habitat": "0.75", "habitat": GREEN}
_MOST_PANELS, _MOST_FRAMES, _DECADES = 5, 300, 4


def draw_habitat(axes: Axes, landscape: Landscape) -> None:
    """Draw unknown ground, other ground and habitat. Poorer habitat is paler."""
    kinds = landscape.known + landscape.habitat * (1 + 3.0 * quality_of(landscape)) / 4
    shown = kinds.reshape((*kinds.shape, 1, 1)[:3])[..., 0]
    place = landscape.origin or (0, 0), landscape.spacing, bool(landscape.crs)
    colours = LinearSegmentedColormap.from_list("ground", list(_GROUND.values()), 257)
    show_map(axes, shown, *place, cmap=colours, vmin=0, vmax=2)
    layer = ", at the lowest $z$" * (landscape.habitat.ndim == 3)
    share = landscape.habitat.sum() / landscape.known.sum()
    axes.set_title(f"Habitat: {share:.1%},\n{landscape.edges} edges{layer}")
    if not landscape.known.all():
        keys = [Patch(fc=colour, ec="0.5", lw=0.4, label=name) for name, colour in _GROUND.items()]
        axes.legend(handles=keys[::-1], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def habitat_file(landscape: Landscape, name: str, path: Path) -> dict[Path, bytes]:
    columns, rows = landscape.habitat.shape[:2]
    with styled_figure(PAGE_WIDTH, float(np.clip(5 * rows / columns, 1.5, 5.5)) + 1) as figure:
        axes = figure.add_subplot()
        draw_habitat(axes, landscape)
        of_known = "" if landscape.known.all() else " of the known ground"
        share = landscape.habitat.sum() / landscape.known.sum()
        axes.set_title(f"{literal(name)}: habitat is {share:.1%}{of_known}")
    return inspected_file(figure, path)


def is_uniform(result: xr.Dataset, name: str) -> bool:
    frames = _frames(result, name)
    return bool(frames.min() >= (1 - 1e-9) * frames.max())


def strip_size(result: xr.Dataset) -> tuple[float, float]:
    """Give the size of a strip of maps, in inches."""
    count = min(result.sizes.get("time", 1), _MOST_PANELS)
    aspect = np.clip(result.sizes.get("y", 0) / result.sizes["x"] or 0.8, 0.3, 1.5)
    width = 2.8 if count < 3 else 6.4 / count
    return width * count + 1.0, width * aspect + 0.75


def draw_strip(figure: Figure | SubFigure, result: xr.Dataset, name: str) -> None:
    """Draw the field at a few of the times, side by side and on one scale."""
    frames = _frames(result, name)
    frames = frames[some_of(len(frames), _MOST_PANELS)]
    panels, norm = figure.subplots(1, len(frames), squeeze=False, sharey=True)[0], _norm(frames)
    for axes, frame in zip(panels, frames, strict=True):
        image = _draw_frame(axes, result, frame, norm, name)
        axes.label_outer()
    if image:
        figure.colorbar(image, cax=panels[-1].inset_axes((1.04, 0, 0.05, 1)), label=LABELS[name])
    if "time" in result.coords:
        figure.supxlabel(f"$t$ is time, {time_units(result.attrs['mu'])}", fontsize="medium")


def draw_last(axes: Axes, result: xr.Dataset, name: str) -> None:
    frames = _frames(result, name)[-1:]
    if image := _draw_frame(axes, result, frames[0], _norm(frames), name):
        axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=LABELS[name])


def draw_space_time(axes: Axes, result: xr.Dataset) -> None:
    """Draw a chain's first field, or a solution's mean, with time running down."""
    name = "snapshots" if "snapshots" in result else "mean_map"
    frames, times = _frames(result, name), result["time"].to_numpy()
    gaps = np.diff(times)
    is_log = times[0] > 0 and gaps.max() > 5 * gaps.min()
    forth, back = (np.log, np.exp) if is_log else (np.array, np.array)
    # Each time's row reaches halfway to its neighbours.
    rows = back(np.convolve(np.pad(forth(times), 1, "edge"), [0.5, 0.5], "valid"))
    columns = result["x"][0].item() + result.attrs["spacing"] * np.arange(frames.shape[1] + 1)
    norm, colours = _norm(frames), colormaps["magma"].with_extremes(bad=_NO_HABITAT)
    shown = frames.clip(norm.vmin)
    mesh = axes.pcolormesh(columns, rows, shown, norm=norm, cmap=colours, rasterized=True)
    axes.set(xlabel="$x$", ylabel="Time", yscale="log" if is_log else "linear")
    axes.invert_yaxis()
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=LABELS[name])


def animation(result: xr.Dataset) -> bytes:
    """Make a GIF of the first realisation, or of a solution's mean, with a frame for each time."""
    name = "snapshots" if "snapshots" in result else "mean_map_lattice"
    if name not in result or result.sizes.get("time", 0) < 2:
        raise InputError(
            "An animation needs one run with two or more --times. Leave out --animate."
        )
    frames, pictures = _frames(result, name), list[Image.Image]()
    norm = _norm(frames)
    with styled_figure(4.6, 3.8) as figure:
        axes, canvas = figure.add_subplot(), FigureCanvasAgg(figure)
        figure.set_dpi(130)
        figure.supxlabel(f"$t$ is time, {time_units(result.attrs['mu'])}", fontsize="medium")
        for frame in frames[some_of(len(frames), _MOST_FRAMES)]:
            axes.clear()
            image = _draw_frame(axes, result, frame, norm, name)
            if image and not pictures:
                figure.colorbar(image, ax=axes, label=LABELS[name])
            canvas.draw()
            figure.set_layout_engine("none")
            pictures.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]).quantize())
    buffer, pause = io.BytesIO(), int(np.clip(5000 / len(pictures), 80, 800))
    pictures[0].save(
        buffer, "GIF", save_all=True, append_images=pictures[1:], duration=pause, loop=0
    )
    return buffer.getvalue()


def _frames(result: xr.Dataset, name: str) -> xr.DataArray:
    """Give the fields to draw as (times, x) or (times, x, y), with NaN outside the habitat."""
    values = result[name].isel(snapshot=0, missing_dims="ignore")
    if "dated_habitat" in result:
        values = values.where(result["dated_habitat"].sel(date=result["time"], method="ffill"))
    elif "habitat" in result:
        values = values.where(result["habitat"])
    values = values if "time" in values.dims else values.expand_dims("time")
    if "z" in values.dims:
        # The layer that holds most, which an initial field may be confined to at first.
        values = values.isel(z=int(values.sum(["time", "x", "y"]).to_numpy().argmax()))
    return values.transpose("time", "x", ...)


def _norm(frames: xr.DataArray) -> Normalize:
    low, high = np.nanmin(frames), np.nanmax(frames) or 1
    if low > high / 10:
        return Normalize(low, high)
    # The faintest time must show too.
    peaks = np.nanmax(frames.to_numpy().reshape(len(frames), -1), axis=1)
    faintest = peaks[peaks > 0].min(initial=high)
    return LogNorm(max(low, min(high / 10**_DECADES, faintest / 100), high * 1e-12), high)


def _draw_frame(
    axes: Axes, result: xr.Dataset, frame: xr.DataArray, norm: Normalize, name: str
) -> Any:
    """Draw one field, and give its image if it has two dimensions."""
    layer = f", $z$ = {frame['z'].item():g}" if "z" in frame.coords else ""
    axes.set_title((f"$t$ = {frame['time'].item():g}" if "time" in frame.coords else "") + layer)
    if frame.ndim == 1:
        # A line alone would not show a fragment of one cell.
        marker = "." if frame.isnull().any() else ""
        axes.plot(frame["x"], frame.clip(norm.vmin), color=BLUE, lw=0.6, marker=marker, ms=1.5)
        axes.set(
            xlabel="$x$",
            ylabel=LABELS[name],
            yscale="log" if isinstance(norm, LogNorm) else "linear",
        )
        if norm.vmin != norm.vmax:
            axes.set_ylim(norm.vmin, norm.vmax)
        return None
    spacing = result.attrs["spacing"]
    centred = "standard_name" in result["x"].attrs
    corner = [result[axis][0].item() - spacing / 2 * centred for axis in "xy"]
    colours = colormaps["magma"].with_extremes(bad=_NO_HABITAT)
    in_metres = result["x"].attrs.get("units") == "m"
    return show_map(
        axes, frame.clip(norm.vmin).to_numpy(), corner, spacing, in_metres, norm=norm, cmap=colours
    )


def show_map(
    axes: Axes, values: Any, corner: Any, spacing: float, in_metres: bool, **style: Any
) -> Any:
    (west, south), (columns, rows) = corner, values.shape
    extent = np.array([west, west + columns * spacing, south, south + rows * spacing])
    labels = ("East, km", "North, km") if in_metres else ("$x$", "$y$")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(3))
    axes.ticklabel_format(useOffset=False)
    left, right, bottom, top = extent / (1000 if in_metres else 1)
    return axes.imshow(
        values.T, origin="lower", extent=(left, right, bottom, top), interpolation="none", **style
    )
