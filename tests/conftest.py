import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from lattice_gpu import read_census
from lattice_gpu.backends.choosing import BACKENDS, list_devices
from lattice_gpu.errors import BackendError

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

TESTS = Path(__file__).parent


def thorough_patterns():
    """By file, the regular expressions in thorough.txt."""
    patterns = {}
    for line in (TESTS / "thorough.txt").read_text().splitlines():
        if line.startswith(" "):
            patterns[next(reversed(patterns))].append(line.strip())
        elif line and not line.startswith("#"):
            patterns[TESTS / line] = []
    return patterns


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    patterns = thorough_patterns()
    for item in items:
        is_listed = any(re.search(one, item.name) for one in patterns.get(item.path, ()))
        if is_listed or {"censuses", "real_maps"} & set(item.fixturenames):
            item.add_marker("thorough")


@pytest.fixture
def emulated_cupy():
    from tests.support.fake_cupy import emulated_backend
    from tests.support.ptx.building import missing_tool

    if reason := missing_tool():
        pytest.skip(reason)
    with emulated_backend() as module:
        yield module


@pytest.fixture(params=BACKENDS)
def backend(request):
    """Each backend's name. CuPy runs on a GPU if there is one, and is emulated if not."""
    if request.param == "cupy":
        try:
            list_devices("cupy")
        except BackendError:
            request.getfixturevalue("emulated_cupy")
    return request.param


@pytest.fixture
def small_figures(monkeypatch):
    """For tests that only need figures to be drawn. Print quality takes most of their time."""
    from matplotlib.figure import Figure

    save = Figure.savefig

    def quickly(self, file, **options):
        if options.get("format") == "pdf":
            return file.write(b"%PDF")
        return save(self, file, **options | {"dpi": 60})

    monkeypatch.setattr(Figure, "savefig", quickly)


@pytest.fixture
def solved_once(monkeypatch):
    """For many runs that differ only in their seeds, and so have the same exact values."""
    from lattice_gpu.ensemble.results.references import References

    solve, solved = References.solve, []

    def remembered(self):
        solved[:] = solved or [solve(self)]
        return solved[0]

    monkeypatch.setattr(References, "solve", remembered)


@pytest.fixture(scope="session")
def censuses():
    folder = Path(os.environ.get("LATTICE_GPU_CENSUSES", ""))
    if not (folder / "pfr_observed.csv.gz").exists():
        pytest.skip("set LATTICE_GPU_CENSUSES to a folder of the real censuses")
    return folder.resolve()


@pytest.fixture(scope="session")
def real_maps():
    folder = Path(os.environ.get("LATTICE_GPU_MAPS", ""))
    if not (folder / "MapBiomas_8_2013.tif").exists():
        pytest.skip("set LATTICE_GPU_MAPS to a folder of the real maps")
    return folder.resolve()


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in this process and a scratch folder. Gives its exit code and output."""
    from lattice_gpu.cli.main import run_command

    monkeypatch.chdir(tmp_path)

    def run(command):
        words = command.split() if isinstance(command, str) else command
        monkeypatch.setattr(sys, "argv", ["lattice-gpu", *words])
        with pytest.raises(SystemExit) as stopped:
            run_command()
        out, err = capsys.readouterr()
        code = stopped.value.code
        if isinstance(code, str):
            code, err = 1, err + code
        return subprocess.CompletedProcess(command, code or 0, out, err)

    return run


@pytest.fixture
def python(tmp_path):
    """Run a script in a fresh interpreter, and give what it printed."""

    def run(script, **environment):
        (tmp_path / "script.py").write_text(script)
        done = subprocess.run(
            [sys.executable, "script.py"],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr
        return done

    return run


@pytest.fixture
def read(tmp_path):
    """Save a table or bytes as a file, and read it as a census."""

    def write_and_read(content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False).encode()
        (tmp_path / "plot").write_bytes(content)
        return read_census(tmp_path / "plot", **options)

    return write_and_read
