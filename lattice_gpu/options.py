"""The options that several functions and commands share, each declared once.

Signatures, docstrings, flags and study keys are all made from the tables here. A new option needs a
line in a table, its check and its field in `Settings`, a place in a command's `shared_flags`, and
its flag's help in `cli/flag_texts.py`.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict, TypeVar, get_args

F = TypeVar("F", bound=Callable[..., Any])

# The defaults that have changed. Where a call names none, a stored run goes on with its own.
USUAL_DEFAULTS = {"start": "matched", "step_law": "poisson-gamma"}
EARLIER_DEFAULTS = {"start": "cascade", "step_law": "gamma"}

_AFTER_ARGUMENTS = re.compile(r"\n\n(?=(?:Returns|Raises|Examples):\n)")
_ARGUMENT_WRAPPER = textwrap.TextWrapper(
    96, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False
)


@dataclass(frozen=True)
class About:
    default: Any
    help: str
    # What the flag takes, if that is not the keyword's type.
    flag_type: Any = None


class ProblemOptions(TypedDict, total=False):
    """With the model and the shape, these decide the exact solution."""

    spacing: Annotated[
        float,
        About(
            1,
            "The side of a cell, in the model's unit of length. Fields hold individuals per cell.",
        ),
    ]
    boundary: Annotated[
        str,
        About(
            "periodic",
            '"periodic" for a torus, "open" for a window on infinite space, or "closed" for walls '
            "that nobody crosses, which is the default with a landscape.",
        ),
    ]
    times: Annotated[
        Any,
        About(
            None,
            "The times at which to look at each field, in rising order and in the model's unit of "
            "time. A model given by its scales has mu = 1 unless mu is given too.",
            list[str] | None,
        ),
    ]
    initial: Annotated[
        Any,
        About(
            None,
            "The field at time 0, in individuals per cell: one for all, or one for each "
            'realisation. An array, or a .npy, NetCDF or CSV file. "intact" is the unbroken '
            "forest, cleared to the landscape at time 0. By default, the stationary state.",
            str | None,
        ),
    ]
    landscape: Annotated[
        Any,
        About(
            None,
            "A Landscape, or the file of a map. It gives the shape and the spacing. "
            "Maps that follow one another go in a dictionary by time, from 0.",
            list[str] | None,
        ),
    ]


class SamplerOptions(ProblemOptions, total=False):
    """With the model, the shape and the seed, these decide the fields."""

    start: Annotated[
        str | None,
        About(
            None,
            'How the stationary state is reached. "matched" is the fastest, and the default. '
            '"cascade" is that of release 0.1, and a run stored with it keeps it. "paper" '
            "is the paper's slow way, and the default if a number of sweeps is given.",
        ),
    ]
    tolerance: Annotated[
        float,
        About(
            0.005,
            "The relative error allowed in means and variances. Presence is allowed four times "
            "as much.",
        ),
    ]
    sweeps: Annotated[
        int | None,
        About(None, "Sweeps on the finest lattice, in place of those that the tolerance sets."),
    ]
    update: Annotated[
        str,
        About(
            "checkerboard",
            '"checkerboard", or "synchronous" for the rule as the paper prints it, which gives a '
            "wrong covariance.",
        ),
    ]
    dtype: Annotated[
        Any,
        About("auto", '"float32", "float64", or "auto" for float32 wherever it will do.', str),
    ]
    time_step: Annotated[
        float | None,
        About(
            None,
            "Turns off step-size control. Each output interval is divided into the fewest equal "
            "steps that are no longer than this, in the model's unit of time. It may be at most "
            "2 / (2 dim D / spacing^2 + mu), and a landscape has its own limit. By default "
            "the tolerance sets the steps.",
        ),
    ]
    step_law: Annotated[
        str | None,
        About(
            None,
            'The law of a time step. "poisson-gamma" is the default. "gamma" gives the fields of '
            "releases before 0.3, whose presence is too high under strong noise, and a run stored "
            "with it keeps it.",
        ),
    ]


class ResourceOptions(TypedDict, total=False):
    """Where and in what portions the work is done."""

    backend: Annotated[str, About("auto", '"auto", "numpy", "cupy", "jax" or "reference".')]
    device: Annotated[int | None, About(None, "Which of the backend's devices to use, from 0.")]
    threads: Annotated[
        int | None,
        About(None, "For the numpy backend. By default all cores, or one for each Dask task."),
    ]
    batch_size: Annotated[
        int | None,
        About(None, "Fields in memory at once, automatic by default. It never changes a field."),
    ]


class RunOptions(SamplerOptions, ResourceOptions, total=False):
    pass


def declared(table: type) -> dict[str, tuple[Any, About]]:
    """Each option's type, and what is said about it."""
    return {name: get_args(hint) for name, hint in table.__annotations__.items()}


def defaults(table: type) -> dict[str, Any]:
    return {name: about.default for name, (_, about) in declared(table).items()}


def among(options: Mapping[str, Any], table: type) -> dict[str, Any]:
    """The given options that belong to the table."""
    return {name: value for name, value in options.items() if name in table.__annotations__}


def require_known(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Refuse a keyword that the function's signature does not show, as Python would."""
    if unknown := [name for name in options if name not in inspect.signature(function).parameters]:
        raise TypeError(f"{function.__name__}() got an unexpected keyword argument '{unknown[0]}'")


def spell_out(function: F, options: Mapping[str, tuple[Any, Any]]) -> F:
    """Show these types and defaults, by name, in place of the function's `**options`."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=hint, default=default)
        for name, (hint, default) in options.items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *added])
    return function


def takes_options(table: type, arguments: str = "") -> Callable[[F], F]:
    """Add a table's options to the signature, and to the end of the docstring's `Args:` section.

    `arguments` is that section, for a docstring that has none of its own.
    """

    def decorate(function: F) -> F:
        options = declared(table)
        opening, *closing = _AFTER_ARGUMENTS.split(inspect.cleandoc(function.__doc__ or ""))
        lines = [opening + arguments]
        for name, (_, about) in options.items():
            lines += _ARGUMENT_WRAPPER.wrap(f"{name}: {about.help}")
        function.__doc__ = "\n\n".join(["\n".join(lines), *closing])
        shown = {name: (hint, about.default) for name, (hint, about) in options.items()}
        return spell_out(function, shown)

    return decorate
