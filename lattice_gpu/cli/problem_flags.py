"""From the flags to a model, a lattice, times, an initial field and a map."""

import sys
import textwrap
from typing import TYPE_CHECKING, Any

from typer import Context

from lattice_gpu.cli.flags import model_from_flags, parse_list, parsed_map_flags
from lattice_gpu.errors import InputError

if TYPE_CHECKING:
    from theory import Community, Model


def is_typed(context: Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"


def problem_from_flags(
    context: Context, options: dict[str, Any], shape: str, dim: int | None, realisations: int | None
) -> tuple["Model | Community", tuple[int, ...], dict[str, Any]]:
    """The model, the lattice's sides, and the options with their files read."""
    from lattice_gpu.ensemble.settings.starts import checked_times, with_initial_opened
    from lattice_gpu.landscapes.reading import landscape_from
    from theory.validation import sides_of

    # A map has defaults of its own for these.
    options |= {name: None for name in ("spacing", "boundary") if not is_typed(context, name)}
    options |= parsed_map_flags(options)
    options["times"] = checked_times(parse_list(options["times"], "--times"))
    options["landscape"] = landscape_from(options)
    if options["landscape"]:
        print(
            textwrap.fill(options["landscape"].summary(), 92, break_on_hyphens=False),
            file=sys.stderr,
            flush=True,
        )
    options = with_initial_opened(options)
    sides = None if is_typed(context, "shape") else _own_sides(options, dim, realisations)
    sides = sides or sides_of(shape)
    return model_from_flags(len(sides) if dim is None else dim, options), sides, options


def _own_sides(
    options: dict[str, Any], dim: int | None, realisations: int | None
) -> tuple[int, ...] | None:
    """The lattice's, if a map or an initial field gives them."""
    from lattice_gpu.landscapes.files.grids import space_axes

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
