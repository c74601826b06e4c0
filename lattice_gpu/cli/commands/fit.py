"""`lattice-gpu fit`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from lattice_gpu.cli import flags as flag
from lattice_gpu.cli.census_flags import CensusFile, read_with_flags, reading_flags
from lattice_gpu.cli.groups import Group


@reading_flags
def fit(
    file: CensusFile,
    out: Annotated[
        Path | None,
        Group.OUTPUT.option("FOLDER", "Also write the figures, the tables and fit.json here."),
    ] = None,
    model: Annotated[
        str,
        Group.FIT.option(
            "NAME",
            "paper (all species are alike) or community (they differ in density and clumping, "
            "as in real forests).",
        ),
    ] = "paper",
    estimator: Annotated[
        str,
        Group.FIT.option(
            "NAME",
            "How the pair correlation is estimated for --model paper: paper divides each cell "
            "by its own total, and pooled by the plot's mean.",
        ),
    ] = "paper",
    max_distance: Annotated[
        float | None,
        Group.FIT.option(
            "METRES",
            "The longest distance at which the pair correlation is fitted.",
            default="half the plot's longer side",
        ),
    ] = None,
    predict_area: Annotated[
        list[str] | None,
        Group.FIT.option(
            "AREA",
            "Also estimate the species in this larger area, as 2e6 (square metres), 200ha or "
            "5km2. Repeatable.",
        ),
    ] = None,
    resamples: Annotated[
        int,
        Group.ACCURACY.option(
            "N", "Bootstrap resamples of the species for the 95% intervals, from 40 to 100000."
        ),
    ] = 1000,
    seed: Annotated[
        int, Group.ACCURACY.option("N", "The random seed of the bootstrap and of --test.")
    ] = 0,
    test: Annotated[
        bool,
        Group.FIT.switch("--test", "Simulate the fitted forest, and test the plot against it."),
    ] = False,
    backend: Annotated[
        str,
        Group.RESOURCES.option(
            "NAME", "Where --test simulates: auto, numpy, cupy, jax or reference."
        ),
    ] = "auto",
    as_json: flag.Json = False,
    force: flag.Force = False,
    **options: Any,
) -> None:
    """Fit a census, and predict its SAR and abundances.

    The SAR is the species-area relation. The census is of one mapped plot. Columns are found by
    their headings, and flags overrule the guesses. Run inspect first to see how it is read.
    """
    from lattice_gpu.fitting.community.result import CommunityFit
    from lattice_gpu.fitting.fit_census import fit_census
    from lattice_gpu.fitting.fit_files import tables_of_fit_in
    from lattice_gpu.storage.files import csv_bytes, json_bytes, prepare_folder, write_files

    areas = flag.parse_areas(predict_area, "--predict-area")
    if out:
        prepare_folder(out)
    census = read_with_flags(file, options)
    # Before the fit, so that how the file was read is known even if the fit is refused.
    print(census.summary() + "\n", file=sys.stderr if as_json else sys.stdout, flush=True)
    result = fit_census(
        census, model=model, estimator=estimator, max_distance=max_distance, predict_area=areas,
        resamples=resamples, seed=seed, test=test, backend=backend,
    )  # fmt: skip
    content, written = json_bytes(result.to_dict()), []
    if out:
        import pandas as pd

        from lattice_gpu.plots.census import census_figure
        from lattice_gpu.plots.census_map import map_file
        from lattice_gpu.plots.style import render

        tables = {name: getattr(result, name) for name in result.TABLES}
        tables["species"] = pd.DataFrame(
            {"species": census.names, "individuals": census.abundances}
        )
        if isinstance(result, CommunityFit):
            tables["community"] = pd.DataFrame(result.to_dict()["community"])
        files = {
            out / "fit.json": content,
            **render(census_figure(result, file.name), out / "figure4"),
            **map_file(census, file.name, out / "map.png"),
        }
        files |= {out / f"{name}.csv": csv_bytes(rows) for name, rows in tables.items()}
        outdated = [path for path in tables_of_fit_in(out) if path not in files]
        written = write_files(files, force=force, outdated=outdated)
    if as_json:
        print(content.decode(), end="")
        return
    print(result.summary())
    if written:
        print(f"\nWrote figure4.png, figure4.pdf, map.png, fit.json and the tables in {out}")
