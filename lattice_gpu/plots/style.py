"""The look that all figures share, and saving them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from lattice_gpu.files import atomic_path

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
    "text.usetex": False,
}


@contextmanager
def styled_figure(width: float, height: float) -> Iterator[Figure]:
    """Draw inside this block. It leaves pyplot and the user's settings alone."""
    with mpl.rc_context(_SETTINGS):
        yield Figure(figsize=(width, height), layout="constrained")


def literal(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, stem: Path, formats: tuple[str, ...] = ("png", "pdf")) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{extension}") for extension in formats]
    with mpl.rc_context(_SETTINGS):
        for path, extension in zip(paths, formats, strict=True):
            with atomic_path(path) as scratch:
                figure.savefig(scratch, format=extension, dpi=300)
    return paths
