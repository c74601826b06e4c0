"""`lattice-gpu theory`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from lattice_gpu.cli import flags as flag
from lattice_gpu.cli.printing import print_table, print_written
from lattice_gpu.errors import InputError


@flag.shared_flags(*flag.MODEL)
def theory(
    dim: Annotated[int, Option(help="Dimensions.")] = 2,
    radii: Annotated[
        list[str] | None, Option(help="Radii and distances, as 3,10,30.  [default: around lambda]")
    ] = None,
    counts: Annotated[bool, Option("--counts", help="Presence of Poisson individuals.")] = False,
    out: Annotated[
        Path | None, Option(help="A table (.csv) or a figure (.png, .pdf, .svg).")
    ] = None,
    force: flag.Force = False,
    **options: Any,
) -> None:
    """Evaluate the formulas, with no simulation."""
    from lattice_gpu.formula_table import formulas_table
    from lattice_gpu.storage.files import csv_bytes, write_files

    model = flag.model_from_flags(dim, options)
    if out and out.suffix not in (".csv", ".png", ".pdf", ".svg"):
        raise InputError(
            f"Cannot tell what to write to '{out}': end it in .csv, .png, .pdf or .svg."
        )
    if (distances := flag.parse_radii(radii)) == []:
        raise InputError("The formulas need radii. Give some, or leave out --radii.")
    table = formulas_table(model, distances, counts)
    files = {}
    if out and out.suffix == ".csv":
        files = {out: csv_bytes(table)}
    elif out:
        from lattice_gpu.plots.formulas import formulas_figure
        from lattice_gpu.plots.style import render

        files = render(formulas_figure(table), out.with_suffix(""), (out.suffix[1:],))
    written = write_files(files, force=force)
    print(
        f"lambda = {model.correlation_length:g}, rho = {model.rho:g}, density = {model.density:g}, "
        f"in {model.dim} dimension{'s' * (model.dim > 1)}\n"
    )
    print_table(table, digits=6)
    print_written(written)
