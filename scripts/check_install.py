"""Install from a wheel and from a git URL, into clean read-only environments, and use each."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
INSPECT = """
import importlib.util, os, pathlib, sys, lattice_gpu, theory
package = pathlib.Path(lattice_gpu.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert not os.access(package, os.W_OK), "the install is not read-only"
for name in ("py.typed", "backends/cuda/sweep.cu", "../theory/py.typed"):
    assert (package / name).is_file(), name
for extra in ("jax", "cupy", "distributed"):
    assert not importlib.util.find_spec(extra), extra
"""
COMMANDS = (
    "reproduce --out figures --realisations 20",
    "synthesize --correlation-length 60 --rho 150 --density 2e-4 --species 99 --seed 1 --out a.csv",
    "fit a.csv --out fit",
)


def set_writable(folder: Path, writable: bool) -> None:
    for path in (folder, *folder.rglob("*")):
        if not path.is_symlink():
            mode = path.stat().st_mode
            path.chmod(mode | 0o200 if writable else mode & ~0o222)


def try_out(source: str, folder: Path) -> None:
    environment, work = folder / "environment", folder / "work"
    venv.create(environment, with_pip=True, symlinks=True)
    work.mkdir()
    python = environment / "bin" / "python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", source], check=True)

    # Root ignores permissions unless it gives up the right to.
    user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    variables = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}
    set_writable(environment, False)
    try:
        lines = [[environment / "bin" / "lattice-gpu", *command.split()] for command in COMMANDS]
        for line in ([python, "-c", INSPECT], *lines):
            subprocess.run(
                [*user, *line], cwd=work, env=variables, check=True, stdout=subprocess.DEVNULL
            )
    finally:
        set_writable(environment, True)
    fitted = json.loads((work / "fit" / "fit.json").read_text())
    if not (30 < fitted["correlation_length"] < 120 and (work / "figures/figure3.pdf").is_file()):
        sys.exit(f"The install from {source} gave wrong results.")
    print(f"The install from {source} works.")
    shutil.rmtree(environment)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        build = [sys.executable, "-m", "build", "--outdir", scratch, ROOT]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        (wheel,) = Path(scratch).glob("*.whl")
        try_out(str(wheel), Path(scratch, "wheel"))
        try_out(f"git+{ROOT.as_uri()}", Path(scratch, "git"))


if __name__ == "__main__":
    main()
