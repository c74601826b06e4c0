"""How an option is declared, and how a function gets its signature and docstring from that.

A table is a TypedDict. Each key has its type and its `Flag`, and its meaning is in the
"Args:" section of the table's docstring. There "In Python:" and "As a flag:" begin the parts
that only a function's docstring shows, or only a command's help.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from enum import Enum
from functools import cache
from types import get_original_bases
from typing import Any, NamedTuple, get_args, is_typeddict

_ARGUMENTS = re.compile(r"\n\nArgs:\n((?: .*\n?)+)")
_ONLY = re.compile(r" ?(In Python|As a flag): ")
_WRAPPER = textwrap.TextWrapper(
    96, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False
)


class Group(Enum):
    """The headings of `--help`, in the order in which they are shown."""

    ARGUMENTS = "Arguments"
    MODEL = "Model"
    LATTICE = "Lattice"
    TIME = "Time"
    MAP = "Map"
    FIT = "Fit"
    MEASURED = "What is measured"
    ACCURACY = "Sampling and accuracy"
    SURVEY_FILE = "The survey's file"
    COLUMNS = "The survey's columns"
    ROWS = "The survey's rows"
    GROUND = "The survey's ground"
    OUTPUT = "Output"
    RESOURCES = "Where it runs"


class Flag(NamedTuple):
    """An option's default, and how it is typed on a command line. A switch has no `metavar`."""

    group: Group
    metavar: str = ""
    default: Any = None
    # What the flag takes, if that is not the keyword's type. A list makes the flag repeatable.
    takes: Any = None
    spellings: tuple[str, ...] = ()


class Option(NamedTuple):
    hint: Any
    flag: Flag
    meaning: str

    def help(self, reader: str) -> str:
        """Give the meaning without the part that is for the other reader."""
        shared, *parts = _ONLY.split(self.meaning)
        return f"{shared} {dict(zip(parts[::2], parts[1::2], strict=True)).get(reader, '')}".strip()


def split_docstring(subject: Any) -> tuple[str, dict[str, str], str]:
    """Give a docstring's text before "Args:", each argument's meaning, and the text after."""
    before, arguments, after = (*_ARGUMENTS.split(inspect.getdoc(subject) or ""), "", "")[:3]
    entries = re.findall(r"^ {4}(\S+): (.*(?:\n {8}.*)*)", arguments, re.MULTILINE)
    return before, {name: " ".join(text.split()) for name, text in entries}, after


def declared(*tables: type) -> dict[str, Option]:
    """Give the tables' options by name. A later table overrules an earlier one."""
    return {name: one for table in tables for name, one in _options_of(table).items()}


@cache
def _options_of(table: type) -> dict[str, Option]:
    """Join each key of a table to its meaning, which may stand in a table that this one extends."""
    inherited = declared(*filter(is_typeddict, get_original_bases(table)))
    meanings = {name: one.meaning for name, one in inherited.items()} | split_docstring(table)[1]
    return {
        name: Option(annotation.__origin__, get_args(annotation)[1], meanings.get(name, ""))
        for name, annotation in table.__annotations__.items()
    }


def defaults(options: type) -> dict[str, Any]:
    return {name: one.flag.default for name, one in declared(options).items()}


def among(given: Mapping[str, Any], options: type) -> dict[str, Any]:
    """Pick out the given options that belong to a table."""
    return {name: value for name, value in given.items() if name in options.__annotations__}


def require_known(function: Callable[..., Any], given: Mapping[str, Any]) -> None:
    """Refuse a keyword that the function's signature does not show, as Python would."""
    if unknown := [name for name in given if name not in inspect.signature(function).parameters]:
        raise TypeError(f"{function.__name__}() got an unexpected keyword argument '{unknown[0]}'")


def takes_options[F: Callable[..., Any]](options: type, *others: type) -> Callable[[F], F]:
    """Show a table's options in a function's signature, in place of `**options`.

    Each argument that the docstring leaves out gets its meaning from that table or the others.
    """

    def decorate(function: F) -> F:
        signature, known = inspect.signature(function), declared(*others, options)
        shown = dict(signature.parameters)
        for name, one in declared(options).items() if shown.pop("options", None) else ():
            kind, default = inspect.Parameter.KEYWORD_ONLY, one.flag.default
            keyword = inspect.Parameter(name, kind, default=default, annotation=one.hint)
            shown.setdefault(name, keyword)
        vars(function)["__signature__"] = signature.replace(parameters=list(shown.values()))
        before, own, after = split_docstring(function)
        meanings = {name: known[name].help("In Python") for name in shown if name in known} | own
        order = [*(name for name in shown if name in meanings), *meanings]
        lines = (_WRAPPER.fill(f"{name}: {meanings[name]}") for name in dict.fromkeys(order))
        function.__doc__ = "\n".join([before, "", "Args:", *lines, after])
        return function

    return decorate
