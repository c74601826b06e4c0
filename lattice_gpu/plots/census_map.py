"""A census as it was read: its trees, and the outline found for them."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lattice_gpu.census.census import Census
from lattice_gpu.plots.style import PAGE_WIDTH, PALETTE, literal, render, styled_figure
from theory.array_types import Floats

_TITLE = "lattice-gpu census map"
_COLOURED_SPECIES = 5
_BARE = "#f3e6c4"


def map_file(census: Census, name: str, path: Path) -> dict[Path, bytes]:
    return inspected_file(census_map(census, name), path)


def inspected_file(figure: Figure, path: Path) -> dict[Path, bytes]:
    return render(figure, path.with_suffix(""), (path.suffix[1:],), _TITLE)


def is_map(path: Path) -> bool:
    """Say whether `inspected_file` made the file at this path."""
    return path.is_file() and _TITLE.encode() in path.read_bytes()


def census_map(census: Census, name: str = "") -> Figure:
    width, height = census.extent
    map_height = float(np.clip(PAGE_WIDTH * height / width, 1.5, 5.5))
    with styled_figure(PAGE_WIDTH, map_height + 1) as figure:
        axes = figure.add_subplot()
        prefix = f"{literal(name)}: " if name else ""
        axes.set_title(
            f"{prefix}{census.individuals:,} individuals, {census.species:,} species, "
            f"{census.area / 1e4:.4g} ha"
        )
        draw_map(axes, census)
        handles, labels = axes.get_legend_handles_labels()
        if not census.coverage.all():
            handles, labels = [*handles, Patch(color=_BARE)], [*labels, "not surveyed"]
        legend = figure.legend(handles, labels, loc="outside lower center", ncols=4)
        for handle in legend.legend_handles:
            if isinstance(handle, PathCollection):
                handle.set_sizes([14])
    return figure


def draw_map(axes: Axes, census: Census) -> None:
    # A turned plot is drawn along its own sides.
    corner = np.zeros(2) if census.angle else np.array(census.origin)
    _draw_ground(axes, census, corner)
    _draw_trees(axes, census, corner)
    along = " along the plot's side" if census.angle else ""
    axes.set(xlabel=f"x{along} (m)", ylabel=f"y{along} (m)", aspect="equal")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.use_sticky_edges = False
    axes.margins(0.02)


def _draw_ground(axes: Axes, census: Census, corner: Floats) -> None:
    x, y = (
        start + np.minimum(np.arange(cells + 1) * census.cell, side)
        for start, cells, side in zip(corner, census.coverage.shape, census.extent, strict=True)
    )
    surveyed = census.coverage > 0
    colours = ListedColormap([_BARE, "white"])
    axes.pcolormesh(x, y, surveyed.T, cmap=colours, vmin=0, vmax=1, rasterized=True)
    padded = np.pad(surveyed, 1)
    upright = zip(*np.nonzero(np.diff(padded[:, 1:-1], axis=0)), strict=True)
    level = zip(*np.nonzero(np.diff(padded[1:-1], axis=1)), strict=True)
    edges = [[(x[i], y[j]), (x[i], y[j + 1])] for i, j in upright]
    edges += [[(x[i], y[j]), (x[i + 1], y[j])] for i, j in level]
    axes.add_collection(
        LineCollection(edges, colors="k", linewidths=0.7, label="outline", zorder=3)
    )


def _draw_trees(axes: Axes, census: Census, corner: Floats) -> None:
    points = census.points + corner

    def dots(places: Floats, label: str, **style: Any) -> None:
        style = {"linewidths": 0, "rasterized": True} | style
        axes.scatter(places[:, 0], places[:, 1], label=label, **style)

    if census.pitch:
        cells, cell = np.unique(points, axis=0, return_inverse=True)
        totals = np.bincount(cell.ravel(), census.counts)
        widest = min((0.8 * 330 * census.pitch / max(census.extent)) ** 2, 600)
        label = f"cells, with up to {totals.max():,.0f} individuals"
        dots(cells, label, s=widest * totals / totals.max(), c=PALETTE[0])
    else:
        size = float(np.clip(20_000 / len(points), 0.15, 9))
        commonest = np.argsort(-census.abundances, kind="stable")[:_COLOURED_SPECIES]
        if (rest := ~np.isin(census.codes, commonest)).any():
            dots(points[rest], "other species", s=size, c="0.65")
        for code, colour in zip(commonest, PALETTE, strict=False):
            # Matplotlib would hide a name that starts with an underscore.
            label = f" {literal(census.names[code][:30])}"
            dots(points[census.codes == code], label, s=size, c=colour)
    # One slip of the pen must not shrink the plot to a dot.
    near = census.outside[(np.abs(census.outside) < 3 * max(census.extent)).all(axis=1)] + corner
    if len(census.outside):
        label = f"{len(census.outside):,} outside the plot"
        dots(near, label, s=8, c="k", marker="x", linewidths=0.5)
