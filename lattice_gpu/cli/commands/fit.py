"""`lattice-gpu fit`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from lattice_gpu.cli.flags import command
from lattice_gpu.cli.values import parse_areas, survey_options
from lattice_gpu.options.declaring import Flag, Group, among
from lattice_gpu.options.ecology import FitOptions
from lattice_gpu.options.readers import CensusOptions


@command(FitOptions, CensusOptions)
def fit(
    file: Annotated[Path, Flag(Group.ARGUMENTS, "FILE")],
    out: Annotated[Path | None, Flag(Group.OUTPUT, "FOLDER")],
    as_json: bool,
    force: bool,
    **options: Any,
) -> None:
    """Fit a census, and predict its SAR and abundances.

    The SAR is the species-area relation. The census is of one mapped plot. Columns are found by
    their headings, and flags overrule the guesses. Run inspect first to see how it is read.

    Args:
        file: The survey: a CSV, spreadsheet, R or Parquet file, compressed or not.
        out: Also write the figures, the tables and fit.json here.
    """
    from lattice_gpu.census.reading import read_census
    from lattice_gpu.fitting.community.result import CommunityFit
    from lattice_gpu.fitting.fit_census import fit_census
    from lattice_gpu.fitting.fit_files import tables_of_fit_in
    from lattice_gpu.storage.files import csv_bytes, json_bytes, prepare_folder, write_files

    options["predict_area"] = parse_areas(options["predict_area"], "--predict-area")
    if out:
        prepare_folder(out)
    census = read_census(file, **survey_options(options))
    # Before the fit, so that how the file was read is known even if the fit is refused.
    print(census.summary() + "\n", file=sys.stderr if as_json else sys.stdout, flush=True)
    result = fit_census(census, **among(options, FitOptions))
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
