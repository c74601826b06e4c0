"""For one area of habitat, how do the immediate loss and the debt depend on fragmentation?

Each map keeps a fifth of a forest, in patches of a different grain. It takes a few minutes.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from scipy import ndimage

import lattice_gpu as lg
from lattice_gpu.plots.style import BLUE, GREEN, ORANGE, PAGE_WIDTH, render, styled_figure
from lattice_gpu.storage.files import write_files

SIDE, KEPT = 96, 0.2
GRAINS = (24, 8, 4, 2, 1)
EDGES = {"reflecting": BLUE, "absorbing": ORANGE}
# The intact forest holds three quarters of the species in the pool.
FOREST = {"correlation_length": 6, "rho": 180, "density": 0.004}


def habitat_of(grain: float) -> np.ndarray:
    """The highest ground of one random surface, smoothed over `grain` cells."""
    heights = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(SIDE, SIDE)), grain)
    return heights > np.quantile(heights, 1 - KEPT)


def run(folder: Path, realisations: int) -> xr.Dataset:
    maps = [lg.Landscape(habitat_of(grain), edges) for edges in EDGES for grain in GRAINS]
    shared = {"seed": 1, "realisations": realisations, "initial": "intact", **FOREST}
    return lg.run_study(
        {**shared, "times": [0, 0.1, 0.3, 1, 3], "grid": {"landscape": maps}}, folder
    )


def draw_loss(axes: Axes, points: xr.Dataset, name: str, colour: str, label: str | None) -> None:
    fragments = points["fragment_area"].count("fragment")
    value, error, exact = (100 * points[name + end] for end in ("", "_stderr", "_lattice"))
    axes.errorbar(fragments, value, error, fmt="o", color=colour, linewidth=0.7, label=label)
    axes.plot(fragments, exact, color=colour)
    axes.set(xscale="log", xlabel="Number of fragments", ylim=(0, 100))
    axes.xaxis.set_major_formatter("{x:g}")


def draw(study: xr.Dataset, path: Path) -> None:
    at_once = study.sel(time=0)
    with styled_figure(PAGE_WIDTH, 4.0) as figure:
        above, below = figure.subfigures(2, height_ratios=(1.55, 2.45))
        counts = at_once["fragment_area"].count("fragment").to_numpy().tolist()
        for axes, grain, count in zip(above.subplots(1, len(GRAINS)), GRAINS, counts, strict=False):
            axes.imshow(habitat_of(grain).T, origin="lower", cmap=ListedColormap(["0.9", GREEN]))
            axes.set_title(f"{count} fragment{'s' * (count != 1)}")
            axes.set_axis_off()
        first, second = below.subplots(1, 2, sharey=True)
        by_edges = {edges: at_once.isel(point=at_once["edges"] == edges) for edges in EDGES}
        draw_loss(first, by_edges["reflecting"], "species_lost_at_once", "k", None)
        for edges, colour in EDGES.items():
            draw_loss(second, by_edges[edges], "extinction_debt", colour, f"{edges} edges")
        first.set(title="Lost with the clearing", ylabel="Share of the forest's species, %")
        second.set_title("Owed: the extinction debt")
        second.legend(title="Points: simulated. Lines: exact.")
    write_files(render(figure, path, ("png",)), force=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("fragmentation"))
    parser.add_argument("--realisations", type=int, default=4000)
    given = parser.parse_args()
    study = run(given.out, given.realisations)
    draw(study, given.out / "fragmentation")
    table = study.sel(time=0)[["species_lost_at_once_lattice", "extinction_debt_lattice"]]
    table["fragments"] = study["fragment_area"].count("fragment")
    print(table.to_dataframe().set_index("edges")[list(table.data_vars)].round(3))


if __name__ == "__main__":
    main()
