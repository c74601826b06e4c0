"""A command line as people type it, put into the form that the parser takes."""

import inspect
import re
import warnings
from decimal import Decimal
from pathlib import Path
from types import UnionType
from typing import Any, get_args

import typer

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.paths import file_path, user_path

# The other commands' `--out` is a folder.
_WRITE_A_FILE = ("simulate", "theory", "synthesize", "inspect", "check")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def tidied(app: typer.Typer, words: list[str]) -> list[str]:
    """Tidy a command's words for the parser, and leave it any that are not understood."""
    if not words or not (options := _options_of(app, words[0])):
        return words
    tidy, rest, last = [words[0]], iter(words[1:]), dict[str, str]()
    for word in rest:
        flag, joined, value = word.partition("=")
        if word == "--":
            return [*tidy, word, *rest]
        if flag == "--lambda" and "--correlation-length" in options:
            raise InputError("There is no --lambda. It is called --correlation-length.")
        name, kind = options.get(flag, ("", bool))
        if kind is bool:
            tidy.append(word)
            continue
        if not joined:
            if (following := next(rest, None)) is None:
                return [*tidy, word]
            value = following
        value = _tidied_value(words[0], flag, kind, value)
        if kind != list[str] and last.get(name, value) != value:
            message = f"{flag} was given more than once, and only the last counts: {value}."
            warnings.warn(message, LatticeWarning, stacklevel=2)
        last[name] = value
        tidy += [flag, value]
    return tidy


def _options_of(app: typer.Typer, command: str) -> dict[str, tuple[str, Any]]:
    """Map each spelling of a flag to its parameter's name and type."""
    program: Any = typer.main.get_command(app)
    functions = {
        one.callback.__name__: one.callback for one in app.registered_commands if one.callback
    }
    if command not in functions:
        return {}
    kinds = {}
    for name, parameter in inspect.signature(functions[command]).parameters.items():
        hint = (*get_args(parameter.annotation), None)[0]
        kinds[name] = get_args(hint)[0] if isinstance(hint, UnionType) else hint
    return {
        flag: (option.name, kinds[option.name])
        for option in program.commands[command].params
        for flag in option.opts
        if flag.startswith("-")
    }


def _tidied_value(command: str, flag: str, kind: Any, value: str) -> str:
    if kind is Path:
        is_file = flag == "--out" and command in _WRITE_A_FILE
        return str(file_path(value) if is_file else user_path(value))
    if kind in (int, float) and "," in value:
        remedy = _without_comma(flag, kind, value)
        raise InputError(f"{flag} {value}: a comma cannot be read in a number. {remedy}")
    if kind is int and re.fullmatch(r"\d+\.?\d*([eE]\+?\d{1,2})?", value):
        number = Decimal(value)
        return str(int(number)) if number == int(number) else value
    return value


def _without_comma(flag: str, kind: Any, value: str) -> str:
    meanings = [value.replace(",", "")] if _THOUSANDS.fullmatch(value) else []
    if kind is float and re.fullmatch(r"[+-]?\d*,\d+([eE][+-]?\d+)?", value):
        meanings.append(value.replace(",", "."))
    if not meanings:
        return "It takes one number."
    return "Type it as:" + "".join(f"\n    {flag} {meaning}" for meaning in meanings)
