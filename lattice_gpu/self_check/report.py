"""The full check of a device, and the report that its owner can send to us."""

import getpass
import json
import math
import platform
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from lattice_gpu.backends.choosing import open_backend
from lattice_gpu.machine import available_cores
from lattice_gpu.self_check.comparisons import Trial
from lattice_gpu.self_check.quick import FAILED, WRONG, Report, cause_of
from lattice_gpu.self_check.stages import figure_1_stages
from lattice_gpu.storage import formats

# Site updates for each case. They are fixed, so that two reports can be compared. Far more would
# show the small gap between a lattice and the exact law, which is no fault of a device.
_UPDATES = {"gpu": 1e9, "numpy": 1e8, "jax": 5e6, "reference": 2e6}
_OVERRUN = 10
# A folder's name may hold spaces, but a slash after a space or a drive starts another path.
_PATH = re.compile(
    r"""(?:\b[A-Za-z]:|~|[\w.]*)[/\\](?:[^/\\\n'"]*(?<![ :])[/\\])*(?P<last>[^\s/\\'",;:)]*)"""
)
_LIBRARY = re.compile(r"[\w+-]+\.(so[.\d]*|dll|dylib|h|hpp|cuh|cu)")
_PACKAGES = re.compile(r"numpy|scipy|numba|llvmlite|jax.*|cupy.*|cuda.*|nvidia.*|libtpu")


def full_entry(quick: Report) -> dict[str, Any]:
    return asdict(quick) | {"figure_1_seconds": None, "comparisons": []}


def examine(
    quick: Report, device: int, named: bool, step: Callable[[str], None]
) -> Iterator[dict[str, Any]]:
    """Yield a device's entry in the report each time it grows, so that an error loses nothing.

    The CPU is examined through `numpy`, and through a slower backend only if that was `named`.
    """
    entry = full_entry(quick)
    yield entry
    on_cpu = str(quick.device).startswith("cpu")
    if quick.status != "ok" or (on_cpu and quick.backend != "numpy" and not named):
        return
    updates = _UPDATES[quick.backend if on_cpu else "gpu"]
    try:
        step(f"{quick.backend} on {quick.device}: timing figure 1...")
        entry["figure_1_seconds"] = figure_1_stages(open_backend(quick.backend, device))
        yield entry
        step(f"{quick.backend} on {quick.device}: comparing with exact theory...")
        for one in Trial(quick.backend, device, updates, _OVERRUN * updates).comparisons():
            entry["comparisons"].append(asdict(one))
            if one.failed:
                entry["status"] = WRONG
                entry["reason"] = f"In the case '{one.case}', {one.quantity} is {one.in_words}."
            yield entry
    except Exception as error:
        yield entry | {"status": FAILED, "reason": cause_of(error)}


def report_text(entries: Iterable[dict[str, Any]], drivers: dict[str, str]) -> str:
    installed = {str(one.name).lower(): one.version for one in metadata.distributions()}
    report = {
        **formats.CHECK_REPORT.header(),
        "machine": {
            "system": f"{platform.system()} {platform.machine()}",
            "cores": available_cores(),
            "memory_gb": round(psutil.virtual_memory().total / 1e9),
        },
        "versions": {
            "python": platform.python_version(),
            **{name: installed[name] for name in sorted(installed) if _PACKAGES.fullmatch(name)},
            **drivers,
        },
        "backends": [_for_sending(entry) for entry in entries],
    }
    return json.dumps(report, indent=2, allow_nan=False) + "\n"


def anonymous(message: str) -> str:
    """Strip a message of paths, except a library's name, and of the user's and machine's names."""

    def shortened(path: re.Match[str]) -> str:
        return f".../{path['last']}" if _LIBRARY.fullmatch(path["last"]) else "..."

    # These first, since a space in their last part would end the path below.
    for folder in _known(lambda: sys.prefix, Path.cwd, Path.home):
        if len(Path(folder).parts) > 1:
            message = message.replace(folder, "/folder")
    message = _PATH.sub(shortened, message)
    for name in _known(platform.node, lambda: platform.node().partition(".")[0], getpass.getuser):
        message = re.sub(rf"(?i)(?<![a-z0-9]){re.escape(name)}(?![a-z0-9])", "...", message)
    return message


def _known(*sources: Callable[[], object]) -> list[str]:
    """Give the strings that the sources can supply, longest first.

    A source may fail, since a container's user may have no name and no home.
    """
    found = []
    for source in sources:
        with suppress(OSError, KeyError, RuntimeError):
            found.append(str(source()))
    return sorted(filter(None, found), key=len, reverse=True)


def _for_sending(entry: dict[str, Any]) -> dict[str, Any]:
    def plain(score: float | None) -> float | str | None:
        return score if score is None or math.isfinite(score) else str(score)

    scores = ("stderrs", "value")
    comparisons = [one | {key: plain(one[key]) for key in scores} for one in entry["comparisons"]]
    reason = entry["reason"] and anonymous(entry["reason"])
    return entry | {"reason": reason, "comparisons": comparisons}
