"""Flags that several commands share, and parsers for their values."""

import re
import shlex
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from lattice_gpu.areas import area_in
from lattice_gpu.cli.flag_texts import MAP_FLAGS, MODEL_FLAGS, RUN_FLAGS, SOURCE_FLAGS
from lattice_gpu.cli.groups import Group
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.options import F, RunOptions, declared, spell_out

if TYPE_CHECKING:
    from theory import Community, Model

Seed = Annotated[
    int | None,
    Group.ACCURACY.option("N", "The random seed, a whole number.", default="drawn, and recorded"),
]
Force = Annotated[bool, Group.OUTPUT.switch("--force", "Overwrite a different result.")]
Realisations = Annotated[
    int,
    Group.ACCURACY.option(
        "N", "How many independent fields to sample.", "--realisations", "--realizations"
    ),
]
Workers = Annotated[
    int | None, Group.RESOURCES.option("N", "Start a local Dask cluster of this many workers.")
]
Scheduler = Annotated[
    str | None,
    Group.RESOURCES.option("ADDRESS", "Join a running Dask scheduler, as tcp://HOST:8786."),
]
Progress = Annotated[
    bool | None,
    Group.OUTPUT.switch(
        "--progress/--no-progress", "Show a progress bar.", default="on a terminal"
    ),
]
Shape = Annotated[
    str,
    Group.LATTICE.option(
        "CELLS",
        "Cells along each axis, as 500, 200x100 or 32x32x32.",
        default="200x200, or that of --landscape or --initial",
    ),
]
Start = Annotated[str | None, RUN_FLAGS["start"]]
StepLaw = Annotated[str | None, RUN_FLAGS["step_law"]]
Backend = Annotated[str, RUN_FLAGS["backend"]]
DryRun = Annotated[bool, Group.OUTPUT.switch("--dry-run", "Only print the plan and its cost.")]
KeepFields = Annotated[
    bool, Group.OUTPUT.switch("--keep-fields", "Store every field, beside the estimates.")
]
Json = Annotated[bool, Group.OUTPUT.switch("--json", "Print the result as JSON.")]

_CLASS_QUALITY = r"([^=]+)=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*,"

MODEL = tuple(MODEL_FLAGS)
SOURCES = tuple(SOURCE_FLAGS)
PROBLEM = ("spacing", "boundary", "times", "initial", "landscape", *MAP_FLAGS)
MAP_READING = tuple(name for name in MAP_FLAGS if name not in ("edges", "b_map", "mu_map"))
RESOURCES = ("backend", "device", "threads", "batch_size")


def shared_flags(*names: str) -> Callable[[F], F]:
    """Give a command a flag for each of these options. They arrive as its `**options`.

    A command names its options, so that a new option reaches no command that cannot use it.
    """
    return lambda command: spell_out(command, flag_table(*names))


def flag_table(*names: str) -> dict[str, tuple[Any, Any]]:
    """Each one's type and default."""
    flags: dict[str, tuple[Any, Any]] = {}
    for name, option in MODEL_FLAGS.items():
        flags[name] = (Annotated[float | None, option], None)
    for name, option in SOURCE_FLAGS.items():
        flags[name] = (Annotated[Path | None, option], None)
    for name, (kind, option) in MAP_FLAGS.items():
        flags[name] = (Annotated[kind | None, option], None)
    for name, (hint, about) in declared(RunOptions).items():
        default = float(about.default) if hint is float else about.default
        option = RUN_FLAGS.get(name) or Option(help=about.help)
        flags[name] = (Annotated[about.flag_type or hint, option], default)
    return {name: flags[name] for name in names}


def model_from_flags(dim: int, options: Mapping[str, Any]) -> "Model | Community":
    from lattice_gpu.storage.models import named_model

    return named_model(options, dim)


def parsed_map_flags(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are not plain values, as `read_landscape` takes them."""
    habitat, nodata, within = (options[name] for name in ("habitat", "nodata", "within"))
    if options["column"] and habitat:
        # A class's own name may have a comma in it, so the layer decides how these are split.
        parsed: dict[str, Any] = {"habitat": habitat}
    else:
        parsed = {"habitat": parse_list(habitat, "--habitat")}
    is_none = [text.strip().lower() for text in nodata or []] == ["none"]
    parsed["nodata"] = [] if is_none else parse_list(nodata, "--nodata")
    if within is not None and re.fullmatch(r"[-+\d.eE,\s()\[\]]+", within):
        try:
            within = [float(part) for part in re.split(r"[,\s]+", within.strip(" ,()[]"))]
        except ValueError:
            raise InputError(f"--within '{within}' is not west,south,east,north.") from None
    return parsed | {"within": within, "quality": _parsed_quality(options["quality"])}


def _parsed_quality(given: list[str] | None) -> dict[str, float] | str | None:
    """Give the quality of each class, or else the one word or file that was typed."""
    if not given or (len(given) == 1 and ("=" not in given[0] or Path(given[0]).exists())):
        return given[0] if given else None
    # A class's own name may have a comma in it.
    if not re.fullmatch(f"({_CLASS_QUALITY})+", text := ",".join(given) + ","):
        raise InputError(f"--quality '{text[:-1]}' is not classes with shares, as 3=1,9=0.3.")
    qualities = {}
    for name, share in re.findall(_CLASS_QUALITY, text):
        if (name := name.strip()) in qualities:
            raise InputError(f"--quality has the class {name} twice. Give each class once.")
        qualities[name] = float(share)
    return qualities


def parse_numbers(text: str | None, flag: str, separator: str = ",") -> list[float] | None:
    if text is None:
        return None
    refuse_thousands(text, flag)
    parts = text.lower().replace("\N{MULTIPLICATION SIGN}", "x").strip(" ,[]()").split(separator)
    try:
        return [float(part) for part in parts]
    except ValueError:
        example = "10,30,100" if flag in ("--times", "--radii") else f"100{separator}50"
        raise InputError(
            f"{flag} '{text}' is not a list of numbers. Write it as {example}."
        ) from None


def parse_list(given: list[str] | None, flag: str) -> list[float] | None:
    """The numbers of a repeated flag add up."""
    if not given:
        return None
    lists = (parse_numbers(text, flag) for text in given)
    return [number for numbers in lists for number in numbers or ()]


def parse_radii(given: list[str] | None) -> list[float] | None:
    if not given:
        return None
    for text in given:
        if re.fullmatch(r"0,\d+", text):
            message = f"--radii {text} is two radii. For one, type --radii {text.replace(',', '.')}"
            warnings.warn(message, LatticeWarning, stacklevel=2)
    return parse_list([text for text in given if text.strip().lower() != "none"], "--radii") or []


def parse_areas(given: list[str] | None, flag: str) -> list[float]:
    """In square metres."""
    areas = []
    for listed in given or []:
        refuse_thousands(listed, flag)
        if re.fullmatch(r"\d{1,3}(,\d{3})+ ?[a-zA-Z]\w*", listed):
            raise InputError(f"{flag} {listed} would be two areas. Type {listed.replace(',', '')}.")
        for text in listed.split(","):
            if (area := area_in(text)) is None:
                raise InputError(f"{flag} '{text}' is not an area. Write it as 2e6, 200ha or 2km2.")
            areas.append(area)
    return areas


def refuse_thousands(text: str, flag: str) -> None:
    """In a list, 1,000 would be read as 1 and 0."""
    if re.search(r"\d,0\d\d(?!\d)", text):
        typed = re.sub(r"(?<=\d),(?=0\d\d(?!\d))", "", text)
        raise InputError(
            f"{flag} {text}: commas separate the values, so leave them out of the thousands:"
            f"\n    {shlex.join([flag, typed])}"
        )
