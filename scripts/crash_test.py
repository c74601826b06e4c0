"""Kill a run at random moments, resume it, and compare it with one that was never interrupted."""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import xarray as xr

import lattice_gpu as lg
from theory import Model

COMMAND = "simulate --D 1 --b 0.005 --mu 0.01 --sigma 2.1 --shape 64x64 --radii 3 --backend numpy"


def saved(out: Path) -> set[int]:
    """The realisations on disk. None may be in two pieces."""
    spans = [range(*map(int, path.name.split("-")[:2])) for path in out.parent.glob("*/*.npz")]
    numbers = [number for span in spans for number in span]
    if len(numbers) != len(set(numbers)):
        sys.exit("FAILED: a realisation was saved twice")
    return {*numbers, *range(lg.load(out).attrs["realisations"] if out.exists() else 0)}


def launch(out: Path, count: int, rng: random.Random) -> subprocess.Popen[bytes]:
    flags = [
        "--out",
        str(out),
        "--realisations",
        str(count),
        "--batch-size",
        str(rng.randint(7, 90)),
    ]
    command = [sys.executable, "-m", "lattice_gpu", *COMMAND.split(), *flags]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)


def kill_at_random(run: subprocess.Popen[bytes], out: Path, rng: random.Random) -> str | None:
    """Half the kills aim at a file that is being written. Returns None if the run ended first."""
    while not list(out.parent.glob("*/lock")) and run.poll() is None:
        time.sleep(0.01)
    aimed, deadline = rng.random() < 0.5, time.monotonic() + rng.uniform(0, 2.5)
    writing = False
    while time.monotonic() < deadline + 2 * aimed and run.poll() is None and not writing:
        if aimed and time.monotonic() > deadline:
            writing = any(
                ".unfinished" in name for _, _, names in os.walk(out.parent) for name in names
            )
        else:
            time.sleep(0.01)
    if run.poll() is not None:
        return None
    gently = os.name == "posix" and rng.random() < 0.25
    run.send_signal(signal.SIGINT) if gently else run.kill()
    return ("Ctrl-C" if gently else "kill -9") + " in mid-write" * writing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng, kills, count = random.Random(arguments.seed), Counter[str](), 6000

    with tempfile.TemporaryDirectory() as folder:
        out, before = Path(folder, "run.nc"), set[int]()
        while True:
            run = launch(out, count, rng)
            how = kill_at_random(run, out, rng) if kills.total() < arguments.kills else None
            errors = run.communicate()[1].decode()
            if how is None and run.returncode:
                sys.exit(f"FAILED: the resumed run stopped with\n{errors}")
            if not before <= (before := saved(out)):
                sys.exit("FAILED: saved work was lost")
            if how is not None:
                kills[how] += 1
            elif kills.total() >= arguments.kills:
                break
            else:
                count += 6000
        result, left = lg.load(out), sorted(path.name for path in out.parent.iterdir())

    model = Model(D=1, b=0.005, mu=0.01, sigma=2.1)
    unbroken = lg.simulate(model, (64, 64), count, result.attrs["seed"], radii=[3], backend="numpy")
    xr.testing.assert_identical(result, unbroken)
    if left != ["run.nc"]:
        sys.exit(f"FAILED: files were left behind: {left}")
    print(f"{count} realisations identical to an unbroken run, after {dict(kills)}")


if __name__ == "__main__":
    main()
