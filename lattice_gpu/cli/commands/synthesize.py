"""`lattice-gpu synthesize`."""

from pathlib import Path
from typing import Annotated, Any

from lattice_gpu.cli.flags import command, given_among
from lattice_gpu.cli.printing import print_written
from lattice_gpu.cli.values import parse_numbers
from lattice_gpu.errors import InputError
from lattice_gpu.options.declaring import Flag, Group, among
from lattice_gpu.options.ecology import SyntheticOptions
from lattice_gpu.options.runs import ModelOptions


@command(ModelOptions, SyntheticOptions)
def synthesize(
    out: Annotated[Path, Flag(Group.OUTPUT, "FILE", ...)],
    start: str | None,
    step_law: str | None,
    seed: int | None,
    backend: str,
    progress: bool | None,
    force: bool,
    **options: Any,
) -> None:
    """Write a census drawn from the model.

    Give the model by its rates (--D, --b, --mu and --sigma), by its scales (--correlation-length,
    --rho and --density), or with --fit or --community. Lengths are in metres.

    Args:
        out: The .csv file to write. Its seed and settings go beside it, in JSON.
    """
    from lattice_gpu.fitting import synthetic
    from lattice_gpu.storage.files import csv_bytes, json_bytes, prepare_file, write_files
    from lattice_gpu.storage.migrations import defaults_of_census
    from lattice_gpu.storage.models import named_model

    if options["fit"] and len(given_among(options, ModelOptions)) > 1:
        raise InputError("--fit supplies the model. Leave out either it or the model's parameters.")
    if out.suffix.lower() != ".csv":
        raise InputError(f"The census is written as CSV: end '{out}' in .csv.")
    prepare_file(out)
    record = out.with_name(f"{out.name}.json")
    given = among(options, SyntheticOptions)
    given |= {"start": start, "step_law": step_law}
    given |= defaults_of_census(record, seed, given)
    given["extent"] = parse_numbers(given["extent"], "--extent", "x")
    source = options["fit"] or named_model(options, 2)
    trees = synthetic.synthesize(source, seed=seed, backend=backend, progress=progress, **given)
    files = {out: csv_bytes(trees), record: json_bytes(trees.attrs)}
    written = write_files(files, force=force)
    species, drawn = trees["species"].nunique(), trees.attrs
    remark = " The abundances are the fitted plot's own." * (drawn["abundances"] == "observed")
    print(f"{len(trees):,} trees of {species:,} species; seed {drawn['seed']}.{remark}")
    print_written(written)
