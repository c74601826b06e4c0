"""Record what a release promises: its interface, and runs stored with the default settings.

To record a past release, unpack it and put its folder in PYTHONPATH. The tests in tests/promises
then hold every later release to what was recorded.
"""

import argparse
import json
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import lattice_gpu as lg

sys.path.append(str(Path(__file__).parents[1] / "tests" / "promises"))
import calls
import surface


def interrupt(run: Callable[[], Any], folder: Path) -> None:
    """Press Ctrl-C as a result is about to be saved, and keep only the run's first piece."""
    rename = Path.replace

    def refuse_results(scratch: Path, target: Path) -> Path:
        if target.suffix == ".nc":
            raise KeyboardInterrupt
        return rename(scratch, target)

    with mock.patch.object(Path, "replace", refuse_results), suppress(KeyboardInterrupt):
        run()
    for piece in folder.rglob("*.parts/*.npz"):
        if not piece.name.startswith(f"{0:010d}-"):
            piece.unlink()


def record(name: str, run: Callable[[int, Path], Any], folder: Path, suffix: str = "") -> None:
    """An unfinished run, the same one finished, and the numbers that it and its extension give."""
    unfinished, finished = folder / f"unfinished_{name}{suffix}", folder / f"{name}{suffix}"
    interrupt(partial(run, calls.FINISHED, unfinished), folder)
    begun = unfinished.with_name(f"{unfinished.name}.parts") if suffix else unfinished
    shutil.copytree(begun, begun.with_name(begun.name.removeprefix("unfinished_")))
    results = {calls.FINISHED: run(calls.FINISHED, finished)}
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(shutil.copytree(folder, Path(scratch, "copy")))
        results[calls.EXTENDED] = run(calls.EXTENDED, copy / finished.name)
    for count, result in results.items():
        np.savez_compressed(folder / f"expected_{name}_{count}.npz", **calls.numbers(result))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the release's folder in tests/stored")
    folder = parser.parse_args().folder.resolve()
    warnings.simplefilter("ignore", lg.LatticeWarning)
    print(f"Recording lattice-gpu {lg.__version__} from {Path(lg.__file__).parent}")

    runs = folder / "defaults"
    runs.mkdir(parents=True)
    for name in calls.RUNS:
        record(name, partial(calls.simulate, name), runs, ".nc")
    for name in calls.STUDIES:
        record(name, partial(calls.study, name), runs)
    for command in (*calls.FORESTS.values(), *calls.FITS):
        surface.run(command, runs)
    for name in calls.FORECASTS:
        record(name, partial(calls.forecast, name), runs)
    for name in calls.SOLUTIONS:
        calls.solve(name, runs / f"solution_{name}.nc")
    for pattern in ("lock", "*.png", "*.pdf", "*.tif", "*.asc"):
        for needless in runs.rglob(pattern):
            needless.unlink()
    with tempfile.TemporaryDirectory() as scratch:
        interface = surface.describe(Path(scratch))
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    main()
