"""Turning what was typed for a flag into the value that a function takes."""

import re
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lattice_gpu.areas import area_in
from lattice_gpu.cli.flags import given_among
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.options.readers import SurveyOptions

_CLASS_QUALITY = r"([^=]+)=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*,"


def survey_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Give the survey's flags as `read_census` takes them, without those that were not typed."""
    where, where_not = _conditions(options["where"] or [])
    parsed = {
        "species": "+".join(options["species"] or []) or None,
        "where": where or None,
        "where_not": where_not or None,
        "extent": parse_numbers(options["extent"], "--extent", "x"),
        "origin": parse_numbers(options["origin"], "--origin"),
    }
    return given_among({**options, **parsed}, SurveyOptions)


def _conditions(given: list[str]) -> tuple[dict[str, str], dict[str, list[str]]]:
    kept: dict[str, str] = {}
    excluded: dict[str, list[str]] = {}
    for text in given:
        column, sign, value = text.partition("=")
        if sign and column.endswith("!"):
            column = column[:-1]
            excluded.setdefault(column, []).append(value)
        elif sign and column not in kept:
            kept[column] = value
        else:
            raise InputError(
                f"--where '{text}': give each column once, as census=4, census=4,5 or 'census!=4'."
            )
    return kept, excluded


def parsed_map_flags(options: Mapping[str, Any]) -> dict[str, Any]:
    """Give the map's flags that are not plain values, as `read_landscape` takes them."""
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
    if not given:
        return None
    is_name = "=" not in given[0] and not re.fullmatch(r"[\d.]+", given[0])
    if len(given) == 1 and (is_name or Path(given[0]).exists()):
        return given[0]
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
    """Join the lists of numbers that a repeated flag was given."""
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
    """Give the areas that a repeated flag lists, in square metres."""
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
    """Refuse a number such as 1,000 in a list, where it would be read as 1 and 0."""
    if re.search(r"\d,0\d\d(?!\d)", text):
        typed = re.sub(r"(?<=\d),(?=0\d\d(?!\d))", "", text)
        raise InputError(
            f"{flag} {text}: commas separate the values, so leave them out of the thousands:"
            f"\n    {shlex.join([flag, typed])}"
        )
