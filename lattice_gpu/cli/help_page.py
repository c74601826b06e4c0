"""How a command's `--help` is laid out.

Typer groups flags only when Rich draws the page. Rich is slow to import and wraps the examples, so
the groups are written here with Typer's plain formatter.
"""

import re
import textwrap
from typing import Any

from typer.core import TyperCommand

from lattice_gpu.cli.examples import EXAMPLES
from lattice_gpu.options.declaring import Group

_FLAG_WIDTH = 22
_MARGINS = 4  # before the flag, and between the flag and its text
_GLUE = "\N{NO-BREAK SPACE}"


class GroupedCommand(TyperCommand):
    # Contexts and formatters are Click's in older Typers, and of private classes in newer ones.
    def format_options(self, ctx: Any, formatter: Any) -> None:
        headings = (*(group.value for group in Group), "Other")
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in headings}
        for parameter in self.get_params(ctx):
            if not (record := parameter.get_help_record(ctx)):
                continue
            name, text = record
            heading = getattr(parameter, "rich_help_panel", None) or "Other"
            if parameter.param_type_name == "argument":
                # Typer would add the Python type to its name.
                heading, name = "Arguments", parameter.metavar or name
            sections[heading].append((name.ljust(_FLAG_WIDTH), _wrapped(text, formatter.width)))
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=_FLAG_WIDTH)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for purpose, arguments in EXAMPLES[str(self.name)].items():
                formatter.write_text(purpose)
                # On one line however long it is, so that it can be pasted.
                formatter.write(f"    lattice-gpu {self.name} {arguments}".rstrip() + "\n")


def _wrapped(text: str, page_width: int) -> str:
    """Wrap a help text, since click's formatter would break a flag at its hyphens.

    The formatter leaves alone a text that starts with a backspace.
    """
    text = re.sub(r"(?<=\[default:) ", _GLUE, text)
    lines = textwrap.fill(
        text, page_width - _FLAG_WIDTH - _MARGINS, break_on_hyphens=False, break_long_words=False
    )
    return "\b\n" + lines.replace(_GLUE, " ")
