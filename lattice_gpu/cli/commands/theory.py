"""`lattice-gpu theory`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context

from lattice_gpu.cli.flags import command
from lattice_gpu.cli.printing import print_table, print_written
from lattice_gpu.cli.problem_flags import is_typed, problem_from_flags
from lattice_gpu.cli.solutions import print_solving_cost, solve_and_print
from lattice_gpu.cli.values import parse_radii
from lattice_gpu.errors import InputError, counted
from lattice_gpu.options.declaring import Flag, Group, declared
from lattice_gpu.options.readers import MapOptions
from lattice_gpu.options.runs import ModelOptions, ProblemOptions

if TYPE_CHECKING:
    from theory import Community, Model

_SUFFIXES = (".nc", ".csv", ".png", ".pdf", ".svg")


@command(ModelOptions, MapOptions, ProblemOptions)
def theory(
    context: Context,
    dim: Annotated[int, Flag(Group.LATTICE, "N", 2)],
    radii: list[str] | None,
    counts: Annotated[bool, Flag(Group.MEASURED, default=False)],
    out: Annotated[Path | None, Flag(Group.OUTPUT, "FILE")],
    shape: str,
    dry_run: bool,
    progress: bool | None,
    force: bool,
    **options: Any,
) -> None:
    """Evaluate the formulas, with no simulation.

    Give the model by its rates (--D, --b, --mu and --sigma), by its scales (--correlation-length,
    --rho and --density), or with --fit or --community. Use one unit of length and one of time
    throughout.

    The formulas are for continuous, infinite space. With --shape, --spacing, --boundary, --times,
    --initial or --landscape, the equation is solved exactly on that lattice instead.

    Args:
        dim: Dimensions of space. By default 2, or as many as the lattice has sides.
        radii: The radii of discs and the distances of the PCF, in the model's unit of length, as
            3,10,30. By default lambda/10 to 10 lambda, or on a lattice 2, 4, 8, ... cells, or on a
            map none. On a lattice, type none for no discs.
        counts: Count a species as present if a Poisson sample of the field has an individual,
            rather than if its abundance is at least 1. A solution on a lattice always gives this.
        out: Also write a table (.csv), a figure (.png, .pdf or .svg) or, on a lattice, the whole
            solution (.nc).
        dry_run: Only print the cost of solving on the lattice.
    """
    from lattice_gpu.ensemble.settings.inputs import checked_inputs, checked_radii
    from lattice_gpu.storage.models import named_model

    if out and out.suffix not in _SUFFIXES:
        raise InputError(
            f"Cannot tell what to write to '{out}': end it in .csv, .png, .pdf, .svg or .nc."
        )
    given = parse_radii(radii)
    if not any(
        is_typed(context, name) for name in ("shape", *declared(MapOptions, ProblemOptions))
    ):
        if dry_run or (out and out.suffix == ".nc"):
            raise InputError(
                f"{'--dry-run' if dry_run else 'A .nc file'} is for a solution on a lattice. Give "
                "--shape, --landscape, --times or --initial too."
            )
        model = named_model(options, dim)
        _print_formulas(model, given, counts, out, force)
        return
    typed_dim = dim if is_typed(context, "dim") else None
    model, sides, options = problem_from_flags(context, options, shape, typed_dim, None)
    inputs = checked_inputs(model, sides, options)
    if dry_run:
        print_solving_cost(inputs, checked_radii(given, inputs))
    else:
        solve_and_print(inputs, checked_radii(given, inputs), out, force, progress)


def _print_formulas(
    model: Model | Community,
    radii: list[float] | None,
    counts: bool,
    out: Path | None,
    force: bool,
) -> None:
    from lattice_gpu.formula_table import formulas_table
    from lattice_gpu.storage.files import csv_bytes, write_files
    from theory import Community

    if radii == []:
        raise InputError("The formulas need radii. Give some, or leave out --radii.")
    table = formulas_table(model, radii, counts)
    files = {}
    if out and out.suffix == ".csv":
        files = {out: csv_bytes(table)}
    elif out:
        from lattice_gpu.plots.formulas import formulas_figure
        from lattice_gpu.plots.style import render

        files = render(formulas_figure(table), out.with_suffix(""), (out.suffix[1:],))
    written = write_files(files, force=force)
    if isinstance(model, Community):
        about = f"averages over {len(model):,} species"
    else:
        about = f"rho = {model.rho:g}, density = {model.density:g}"
    print(f"lambda = {model.correlation_length:g}, {about}, in {counted(model.dim, 'dimension')}")
    print_table(table, digits=6)
    print_written(written)
