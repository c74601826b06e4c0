"""The flags that give a run its times, its initial field and its map."""

import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from lattice_gpu.cli.flags import parse_list
from lattice_gpu.errors import InputError

Habitat = Annotated[
    list[str] | None, Option(help="The map's classes that are habitat, as 23,24,25.")
]
Threshold = Annotated[float | None, Option(help="Or: habitat is where the map is at least this.")]
Band = Annotated[int | None, Option(help="Which of the map's bands to read, from 1.")]
Edges = Annotated[
    str | None, Option(help='The habitat\'s: "reflecting" or "absorbing".  [default: reflecting]')
]
ImmigrationMap = Annotated[Path | None, Option(help="A map of b, in place of the model's.")]
MortalityMap = Annotated[Path | None, Option(help="A map of mu, in place of the model's.")]


def with_files_read(options: dict[str, Any], reading: dict[str, Any]) -> dict[str, Any]:
    """The options with their files read. `reading` has the flags that say how to read a map."""
    from lattice_gpu.ensemble.settings.starts import checked_times, opened_initial
    from lattice_gpu.landscapes.reading import landscape_from

    reading = reading | {"habitat": parse_list(reading["habitat"], "--habitat")}
    times = checked_times(parse_list(options["times"], "--times"))
    if landscape := landscape_from(options | reading):
        print(textwrap.fill(landscape.summary(), 92), file=sys.stderr, flush=True)
    initial = opened_initial(options["initial"])
    return options | {"times": times, "initial": initial, "landscape": landscape}


def own_sides(
    options: dict[str, Any], dim: int | None, realisations: int
) -> tuple[int, ...] | None:
    """The lattice's, if a map or an initial field gives them."""
    from lattice_gpu.tables.grids import space_axes

    if options["landscape"]:
        return options["landscape"].habitat.shape
    if (sides := getattr(options["initial"], "shape", None)) is None:
        return None
    if named := getattr(options["initial"], "dims", None):
        dim = dim or len(space_axes(options["initial"])) or None
        dim = dim or (len(named) - 1 if "realisation" in named[:1] else None)
    if not sides:
        return None
    if dim is None and sides[0] == realisations and len(sides) == 3:
        raise InputError(
            f"The initial array of shape {sides} could be one field or one for each realisation. "
            "Say which, with --dim 3 or --dim 2."
        )
    return sides[-(dim or 3) :]
