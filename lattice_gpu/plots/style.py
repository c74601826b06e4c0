"""The look that all figures share, and saving them."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, ORANGE, GREEN = PALETTE[:3]
COLUMN_WIDTH = 3.5
PAGE_WIDTH = 7.2

_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3,
    "pdf.fonttype": 42,
    "svg.hashsalt": "lattice-gpu",
    "text.usetex": False,
}


class ShownFigure(Figure):
    """A Figure that a notebook can show, though pyplot does not manage it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with mpl.rc_context(_SETTINGS):
            self.savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


@contextmanager
def styled_figure(width: float, height: float) -> Iterator[Figure]:
    """Yield a new figure to draw within the block, leaving pyplot and the user's settings alone."""
    with mpl.rc_context(_SETTINGS):
        yield ShownFigure(figsize=(width, height), layout="constrained")


def laid_out(figure: Figure) -> Figure:
    """Fix a figure's ticks in our style, since they take whichever holds at the first drawing."""
    with mpl.rc_context(_SETTINGS):
        figure.draw_without_rendering()
    return figure


def time_units(mu: float) -> str:
    if mu <= 0:
        return "in the model's unit"
    return r"in units of $1/\mu$, as $\mu$ = 1" if mu == 1 else rf"where $1/\mu$ = {1 / mu:g}"


def some_of(count: int, most: int) -> list[int]:
    """Choose at most `most` of `count` indices, spread evenly from the first to the last."""
    return sorted({round(turn * (count - 1) / (most - 1)) for turn in range(most)})


def literal(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")


def render(
    figure: Figure, stem: Path, formats: tuple[str, ...] = ("png", "pdf"), title: str | None = None
) -> dict[Path, bytes]:
    """Give the bytes of a figure's files, by path. They carry no date, so they are reproducible."""
    undated: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    files = {}
    with mpl.rc_context(_SETTINGS):
        for extension in formats:
            buffer = io.BytesIO()
            metadata = undated.get(extension, {}) | ({"Title": title} if title else {})
            figure.savefig(buffer, format=extension, dpi=300, metadata=metadata or None)
            files[stem.with_name(f"{stem.name}.{extension}")] = buffer.getvalue()
            # The layout is settled, and solving it again costs as much as drawing.
            figure.set_layout_engine("none")
    return files


def plain_log_axis(axis: Axis) -> None:
    """Label a short logarithmic axis 1, 2, 5, 10 rather than in powers."""
    low, high = axis.get_view_interval()
    if high / low < 300:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    if low > 1e-3 and high < 1e5:
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
