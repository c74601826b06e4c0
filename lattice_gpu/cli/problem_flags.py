"""From the flags to a model, a lattice, times, an initial field and a map."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Context

from lattice_gpu.cli.printing import say
from lattice_gpu.cli.values import parse_list, parsed_map_flags, refuse_thousands
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.paths import user_path

if TYPE_CHECKING:
    from theory import Community, Model

_DATED = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*=.+", re.DOTALL)


def is_typed(context: Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"


def problem_from_flags(
    context: Context, options: dict[str, Any], shape: str, dim: int | None, realisations: int | None
) -> tuple[Model | Community, tuple[int, ...], dict[str, Any]]:
    """Give the model, the lattice's sides, and the options with their files read."""
    from lattice_gpu.ensemble.settings.starts import checked_times, with_initial_opened
    from lattice_gpu.storage.models import named_model
    from theory.validation import sides_of

    # A map has defaults of its own for these.
    options |= {name: None for name in ("spacing", "boundary") if not is_typed(context, name)}
    options["times"] = checked_times(_times_of(options["times"]))
    options["initial"] = _number_or_name(options["initial"])
    options["landscape"] = read_maps(options | {"landscape": _files_of(options["landscape"] or [])})
    options = with_initial_opened(options)
    sides = None if is_typed(context, "shape") else _own_sides(options, dim, realisations)
    sides = sides or sides_of(shape)
    return named_model(options, len(sides) if dim is None else dim), sides, options


def _times_of(given: list[str] | None) -> list[float] | None:
    """Join the lists and ranges of --times. A list may hold ranges, as 0,1:100:5:log."""
    from lattice_gpu.ensemble.settings.starts import times_in_range

    if not any(":" in text for text in given or ()):
        return parse_list(given, "--times")
    times: list[float] = []
    for text in given or ():
        refuse_thousands(text, "--times")
        for part in text.split(","):
            times += times_in_range(part) if ":" in part else parse_list([part], "--times") or []
    return times


def _number_or_name(text: str | None) -> float | str | None:
    """Give the number that --initial was given, unless a file has that name."""
    with suppress(ValueError):
        return text if text is None or user_path(text).is_file() else float(text)
    return text


def read_maps(options: dict[str, Any]) -> Any:
    """Read the map or the dated maps that "landscape" names, and say what each holds."""
    from lattice_gpu.landscapes.reading import landscape_from

    read = landscape_from(options | parsed_map_flags(options))
    for date, landscape in read.items() if isinstance(read, dict) else [(None, read)] * bool(read):
        say(landscape.summary() if date is None else f"{date:g}: {landscape.summary()}")
    return read


def dated_files(given: list[str], flag: str, wanted: str) -> dict[float, Path]:
    from lattice_gpu.landscapes.history import require_dates

    for text in (text for text in given if not _DATED.fullmatch(text)):
        raise InputError(f"{flag} '{text}' needs {wanted}.")
    dates, files = zip(*(text.split("=", 1) for text in given), strict=True)
    require_dates([float(date) for date in dates])
    return {float(date): user_path(file) for date, file in zip(dates, files, strict=True)}


def _files_of(given: list[str]) -> Path | dict[float, Path] | None:
    """Give the file of --landscape, or its files by time. A file's own name may look dated."""
    if any(_DATED.fullmatch(text) and not user_path(text).exists() for text in given):
        return dated_files(given, "--landscape", "a time and a file, as 0=cover.tif")
    if len(set(given)) > 1:
        message = (
            f"--landscape was given more than once, and only the last counts: {given[-1]}. For "
            "maps that follow one another, give each with its time, as 0=cover.tif."
        )
        warnings.warn(message, LatticeWarning, stacklevel=2)
    return user_path(given[-1]) if given else None


def _own_sides(
    options: dict[str, Any], dim: int | None, realisations: int | None
) -> tuple[int, ...] | None:
    """Give the lattice's sides, if a map or an initial field has them."""
    from lattice_gpu.ensemble.settings.starts import first_map
    from lattice_gpu.landscapes.files.grids import space_axes

    if options["landscape"]:
        return first_map(options["landscape"]).habitat.shape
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
