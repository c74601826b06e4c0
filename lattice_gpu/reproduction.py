"""The paper's own experiments, and its figures 1 to 3."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from lattice_gpu.ensemble.results.agreement import agreement_table, tidy_table, with_exact_srsa
from lattice_gpu.ensemble.simulation import simulate
from lattice_gpu.errors import InputError
from lattice_gpu.plots.ensemble import abundance_figure, panel_figure
from lattice_gpu.plots.style import render
from lattice_gpu.storage.files import OVERWRITE_REMEDY, csv_bytes, prepare_folder, write_files
from theory import Model

SHAPE = (200, 200)
# The model and the radii of each ensemble. Figure 3 shares figure 2's left column.
EXPERIMENTS = {
    "figure1": (Model(D=1, b=0.005, mu=0.01, sigma=2.1), ()),
    "figure2_left": (Model(D=100, b=0.005, mu=1, sigma=2.1), (2, 3, 4, 5, 7, 10, 14, 20, 28, 40)),
    "figure2_right": (Model(D=1, b=0.005, mu=0.1, sigma=0.5), (3, 6, 12, 24)),
}
_FIGURE_FILES = ("figure[123]*.png", "figure[123]*.pdf", "figure[123]*.csv", "agreement.csv")


def reproduce(
    out: Path, realisations: int, seed: int, force: bool, **options: Any
) -> dict[str, xr.Dataset]:
    """Write the figures and their data, and return the ensembles by name."""
    prepare_folder(out)
    # Figures follow the ensembles beside them, which `simulate` guards. Others are not ours.
    if not force and not (out / "figure1.nc").exists():
        for pattern in _FIGURE_FILES:
            for path in out.glob(pattern):
                raise InputError(f"'{path}' is from another run. {OVERWRITE_REMEDY}")
    results = {}
    for number, (name, (model, radii)) in enumerate(EXPERIMENTS.items()):
        path = out / f"{name}.nc"
        result = simulate(
            model, SHAPE, realisations, seed + number, radii=radii, out=path, force=force, **options
        )
        results[name] = with_exact_srsa(result)
    first, left, right = results.values()
    table = pd.concat(
        {name: pd.DataFrame(agreement_table(one)) for name, one in results.items()},
        names=["ensemble"],
    )
    table = table.reset_index("ensemble").reset_index(drop=True)
    files = {
        **render(panel_figure(first, "pcf"), out / "figure1"),
        **render(abundance_figure([left, right]), out / "figure2"),
        **render(panel_figure(left, "sar"), out / "figure3"),
        out / "figure1.csv": csv_bytes(tidy_table(first, "pcf")),
        out / "figure2_left.csv": csv_bytes(tidy_table(left, "srsa")),
        out / "figure2_right.csv": csv_bytes(tidy_table(right, "srsa")),
        out / "figure3.csv": csv_bytes(tidy_table(left, "sar")),
        out / "agreement.csv": csv_bytes(table),
    }
    write_files(files, force=True)
    return results
