"""Making a command's flags from the declared options."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, get_args, get_origin

import typer

from lattice_gpu.options.declaring import Flag, Group, Option, declared, split_docstring
from lattice_gpu.options.runs import RunOptions, Shared

_SPELLINGS = {"realisations": ("--realisations", "--realizations")}


def command[F: Callable[..., Any]](
    *tables: type, without: tuple[str, ...] = ()
) -> Callable[[F], F]:
    """Give a command its flags, and those of some tables of options, which arrive as `**options`.

    A parameter that has a `Flag` is the command's own, and any other is a shared option of that
    name. Either may have its meaning in the "Args:" section of the command's docstring.
    """

    def decorate(function: F) -> F:
        signature, (about, meanings, _) = inspect.signature(function), split_docstring(function)
        known, own = declared(RunOptions, Shared, *tables), dict(signature.parameters)
        for name, one in own.items():
            if get_origin(one.annotation) is Annotated:
                known[name] = Option(one.annotation.__origin__, get_args(one.annotation)[1], "")
        known |= {name: known[name]._replace(meaning=text) for name, text in meanings.items()}
        names = [
            name for name in (*own, *declared(*tables)) if name in known and name not in without
        ]
        flags = [
            _parameter(name, known[name]) for name in dict.fromkeys(names) if _is_flag(known[name])
        ]
        context = [own["context"]] if "context" in own else []
        vars(function)["__signature__"] = signature.replace(parameters=context + flags)
        # Typer prefers these to the signature's.
        function.__annotations__ = {one.name: one.annotation for one in context + flags}
        function.__doc__ = about
        return function

    return decorate


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def given_among(options: Mapping[str, Any], table: type) -> dict[str, Any]:
    """Pick out the flags of a table that were given a value other than their default."""
    usual = {name: one.flag.default for name, one in declared(table).items()}
    return {
        name: one
        for name, one in options.items()
        if name in usual and one not in (usual[name], None)
    }


def _is_flag(option: Option) -> bool:
    return bool(option.flag.metavar) or option.hint in (bool, bool | None)


def _parameter(name: str, option: Option) -> inspect.Parameter:
    flag: Flag = option.flag
    hint, default = flag.takes or option.hint, flag.default
    text = re.sub(r"`(\w+)`", lambda found: flag_of(found[1]), option.help("As a flag"))
    text = text.replace('"', "") + " Repeatable." * (hint == list[str])
    if default == () or hint == bool | None:
        default = None
    elif hint is float and default is not ...:
        default = float(default)
    how: Any = typer.Argument(metavar=flag.metavar, help=text)
    if flag.group is not Group.ARGUMENTS:
        how = typer.Option(
            *(flag.spellings or _SPELLINGS.get(name, (flag_of(name),))),
            metavar=flag.metavar or None,
            help=text,
            show_default=bool(flag.metavar) and "By default" not in text,
            rich_help_panel=flag.group.value,
        )
    is_required = default is ... or flag.group is Group.ARGUMENTS
    default = inspect.Parameter.empty if is_required else default
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[hint, how]
    )
