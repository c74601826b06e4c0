"""Commands that show the formulas, a saved result, or what this machine can do."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from lattice_gpu.cli import options as flag
from lattice_gpu.cli.printing import print_table, print_written
from lattice_gpu.errors import InputError


def theory(
    diffusion: flag.Diffusion = None,
    b: flag.Immigration = None,
    mu: flag.Mortality = None,
    sigma: flag.Noise = None,
    correlation_length: flag.CorrelationLength = None,
    rho: flag.Rho = None,
    density: flag.Density = None,
    dim: Annotated[int, Option(help="Dimensions.")] = 2,
    radii: Annotated[
        str | None, Option(help="Radii and distances, as 3,10,30.  [default: around lambda]")
    ] = None,
    counts: Annotated[bool, Option("--counts", help="Presence of Poisson individuals.")] = False,
    out: Annotated[
        Path | None, Option(help="A table (.csv) or a figure (.png, .pdf, .svg).")
    ] = None,
    force: flag.Force = False,
) -> None:
    """Evaluate the formulas, with no simulation."""
    from lattice_gpu.formula_table import formulas_table
    from lattice_gpu.storage.files import csv_bytes, write_files

    model = flag.model_from_flags(dim, diffusion, b, mu, sigma, correlation_length, rho, density)
    if out and out.suffix not in (".csv", ".png", ".pdf", ".svg"):
        raise InputError(
            f"Cannot tell what to write to '{out}': end it in .csv, .png, .pdf or .svg."
        )
    table = formulas_table(model, flag.parse_numbers(radii, "--radii"), counts)
    files = {}
    if out and out.suffix == ".csv":
        files = {out: csv_bytes(table)}
    elif out:
        from lattice_gpu.plots.formulas import formulas_figure
        from lattice_gpu.plots.style import render

        files = render(formulas_figure(table), out.with_suffix(""), (out.suffix[1:],))
    written = write_files(files, force=force)
    print(
        f"lambda = {model.correlation_length:g}, rho = {model.rho:g}, density = {model.density:g}\n"
    )
    print_table(table, digits=6)
    print_written(written)


def plot(
    file: Annotated[Path, Argument(help="A result of simulate, or a study's folder.")],
    out: Annotated[Path | None, Option(help="Folder.  [default: the file's own]")] = None,
    force: flag.Force = False,
) -> None:
    """Draw figures from a saved result, as PNG and PDF."""
    from lattice_gpu.plots.ensemble import ensemble_figures
    from lattice_gpu.plots.study import study_figure
    from lattice_gpu.plots.style import render
    from lattice_gpu.storage.files import prepare_folder, write_files
    from lattice_gpu.storage.netcdf import STUDY, load

    result, out = load(file), out or (file if file.is_dir() else file.parent)
    prepare_folder(out)
    is_study = result.attrs["format"] == STUDY
    figures = {"comparison": study_figure(result)} if is_study else ensemble_figures(result)
    files: dict[Path, bytes] = {}
    for name, figure in figures.items():
        files |= render(figure, out / f"{file.stem}_{name}")
    print_written(write_files(files, force=force))


def check(as_json: flag.Json = False) -> None:
    """Test each backend and device against exact values, and time it."""
    from lattice_gpu.self_check import WRONG, check_backends
    from lattice_gpu.storage.formats import file_header

    reports = check_backends()
    if as_json:
        listed = [asdict(report) for report in reports]
        print(json.dumps({**file_header("lattice-gpu check"), "backends": listed}, indent=2))
    else:
        for report in reports:
            detail = report.reason or (
                f"{report.updates_per_second:.3g} site updates per second; "
                f"at worst {report.worst_stderrs:.1f} standard errors from exact"
            )
            print(f"{report.backend:<10} {report.device or '-':<10} {report.status:<12} {detail}")
    if any(report.status == WRONG for report in reports):
        raise Exit(1)
