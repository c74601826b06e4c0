"""`lattice-gpu fit`."""

import re
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lattice_gpu.cli import flags as flag
from lattice_gpu.errors import InputError


def fit(
    file: Annotated[Path, Argument(help="CSV, TSV, xlsx, rds or rdata; gzipped or not.")],
    out: Annotated[Path | None, Option(help="Folder for the figure, tables and JSON.")] = None,
    species: Annotated[str | None, Option(help="Column of names, or two as Genus+Species.")] = None,
    x: Annotated[str | None, Option("--x", help="Column of x, in metres.")] = None,
    y: Annotated[str | None, Option("--y", help="Column of y, in metres.")] = None,
    dbh: Annotated[str | None, Option(help="Column of diameters or girths.")] = None,
    count: Annotated[str | None, Option(help="Column of counts, or none.")] = None,
    dbh_unit: Annotated[str | None, Option(help="That column's unit: mm, cm, m or in.")] = None,
    min_dbh: Annotated[float | None, Option(help="Least diameter, always in cm.")] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COL=VALUE", help="Keep only these rows. Repeatable.")
    ] = None,
    extent: flag.Extent = None,
    origin: Annotated[str | None, Option(help="The plot's lower corner, as 100,400.")] = None,
    cell: Annotated[float | None, Option(help="Grid spacing in metres.  [default: 10]")] = None,
    outline: Annotated[str, Option(help="auto, or rectangle if all was surveyed.")] = "auto",
    table: Annotated[str | None, Option(help="Which sheet or R object to read.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, if it is unclear.")] = None,
    estimator: Annotated[str, Option(help="paper or pooled.")] = "paper",
    max_distance: Annotated[float | None, Option(help="End of the fit's range, in metres.")] = None,
    predict_area: Annotated[
        list[str] | None,
        Option(metavar="AREA", help="Extrapolate to m^2, or as 200ha or 5km2. Repeatable."),
    ] = None,
    resamples: Annotated[int, Option(help="Bootstrap resamples.")] = 1000,
    seed: Annotated[int, Option(help="Seed of the bootstrap.")] = 0,
    as_json: flag.Json = False,
    force: flag.Force = False,
) -> None:
    """Fit a census, and predict its SAR and abundance distribution."""
    from lattice_gpu.census.reading import read_census
    from lattice_gpu.fitting.fit_census import fit_census
    from lattice_gpu.fitting.result import TABLES
    from lattice_gpu.storage.files import csv_bytes, json_bytes, prepare_folder, write_files

    areas = [_area(text) for given in predict_area or [] for text in given.split(",")]
    if out:
        prepare_folder(out)
    census = read_census(
        file, species=species, x=x, y=y, dbh=dbh, count=count, dbh_unit=dbh_unit, min_dbh=min_dbh,
        where=_conditions(where or []), extent=flag.parse_numbers(extent, "--extent", "x"),
        origin=flag.parse_numbers(origin, "--origin"), cell=cell, outline=outline, table=table,
        decimal=decimal,
    )  # fmt: skip
    # Before the fit, so that how the file was read is known even if the fit is refused.
    print(census.summary() + "\n", file=sys.stderr if as_json else sys.stdout, flush=True)
    result = fit_census(
        census, estimator=estimator, max_distance=max_distance, predict_area=areas,
        resamples=resamples, seed=seed,
    )  # fmt: skip
    content, written = json_bytes(result.to_dict()), []
    if out:
        import pandas as pd

        from lattice_gpu.plots.census import census_figure
        from lattice_gpu.plots.style import render

        tables = {name: getattr(result, name) for name in TABLES}
        tables["species"] = pd.DataFrame(
            {"species": census.names, "individuals": census.abundances}
        )
        files = {
            out / "fit.json": content,
            **render(census_figure(result, file.name), out / "figure4"),
        }
        files |= {out / f"{name}.csv": csv_bytes(rows) for name, rows in tables.items()}
        written = write_files(files, force=force)
    if as_json:
        print(content.decode(), end="")
        return
    print(result.summary())
    if written:
        print(f"\nWrote figure4.png, figure4.pdf, fit.json and the tables in {out}")


def _conditions(given: list[str]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for text in given:
        column, sign, value = text.partition("=")
        if not sign or column in conditions:
            raise InputError(f"--where '{text}': give each column once, as census=4 or census=4,5.")
        conditions[column] = value
    return conditions


def _area(text: str) -> float:
    found = re.fullmatch(r"\s*(\d+\.?\d*(?:e\+?\d+)?)\s*(ha|km2|m2|)\s*", text.lower())
    if not found:
        raise InputError(f"--predict-area '{text}' is not an area. Write it as 2e6, 200ha or 2km2.")
    return float(found[1]) * {"ha": 1e4, "km2": 1e6}.get(found[2], 1)
