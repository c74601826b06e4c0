"""The `lattice-gpu` command. Commands import the library when they run, so help is quick."""

import gc
import io
import os
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from lattice_gpu.cli.examples import EXAMPLES
from lattice_gpu.cli.help_page import GroupedCommand
from lattice_gpu.cli.words import tidied
from lattice_gpu.errors import BackendError
from lattice_gpu.version import __version__

_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="For a command's flags and examples, run: lattice-gpu COMMAND --help",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# A command is the function of its name, in the module of its name.
for name in EXAMPLES:
    module = import_module(f"lattice_gpu.cli.commands.{name}")
    app.command(cls=GroupedCommand)(getattr(module, name))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"lattice-gpu {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Simulate the spatial neutral model of Peruzzo & Azaele, and fit it to forests."""


def main() -> None:
    """Run the command as a process, with savings at start-up that would suit no library."""
    # Imports make many objects and little garbage.
    gc.set_threshold(100_000)
    try:
        run_command()
    finally:
        gc.freeze()  # so that exiting does not look through them all


def run_command() -> None:
    warnings.showwarning = _show_warning
    # A species' name must not crash a console that cannot show it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(tidied(app, sys.argv[1:]), prog_name="lattice-gpu")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            print("Interrupted. A simulation with --out goes on if you repeat it.", file=sys.stderr)
        raise
    except (ValueError, OSError, MemoryError, BackendError) as error:
        if os.environ.get("LATTICE_GPU_TRACEBACK"):
            raise
        sys.exit(f"error: {error}")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
