"""`lattice-gpu inspect`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from lattice_gpu.cli import flags as flag
from lattice_gpu.cli.census_flags import CensusFile, read_with_flags, reading_flags
from lattice_gpu.cli.printing import print_written
from lattice_gpu.errors import InputError

_LISTED_SPECIES = 5


@reading_flags
def inspect(
    file: CensusFile,
    out: Annotated[
        Path | None, Option(help="The map: PNG, PDF or SVG.  [default: NAME_map.png]")
    ] = None,
    force: flag.Force = False,
    **options: Any,
) -> None:
    """Say how a census is read, and draw its trees and outline."""
    from lattice_gpu.plots.census_map import is_map, map_file
    from lattice_gpu.storage.files import prepare_file, write_files

    out = out or Path(
        f"{file.name.partition('.')[0] if file.suffix == '.gz' else file.stem}_map.png"
    )
    if out.suffix not in (".png", ".pdf", ".svg"):
        raise InputError(f"The map is a picture: end '{out}' in .png, .pdf or .svg.")
    prepare_file(out)
    census = read_with_flags(file, options)
    print(census.summary())
    ranked = sorted(
        zip(census.abundances.tolist(), census.names, strict=True), key=lambda one: -one[0]
    )
    print(
        "Commonest: " + "; ".join(f"{name} {count:,}" for count, name in ranked[:_LISTED_SPECIES])
    )
    print(f"Species seen once: {sum(count == 1 for count, _ in ranked):,}", flush=True)
    # Trying one flag after another is what this command is for.
    print_written(write_files(map_file(census, file.name, out), force=force or is_map(out)))
