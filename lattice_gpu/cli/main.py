"""The `lattice-gpu` command. Commands import the library when they run, so help is quick."""

import os
import sys
import warnings
from typing import Any

import typer

from lattice_gpu.errors import BackendError

app = typer.Typer(
    help="Simulate the spatial neutral model of Peruzzo & Azaele, and fit it to forests.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _root() -> None:
    pass


def main() -> None:
    warnings.showwarning = _show_warning
    try:
        app()
    except (ValueError, OSError, MemoryError, BackendError) as error:
        if os.environ.get("LATTICE_GPU_TRACEBACK"):
            raise
        sys.exit(f"error: {error}")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
