"""What the scripts install, with stand-ins for nvidia-smi and for Python."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins are shell scripts")

ROOT = Path(__file__).parents[1]
PYTHON = """echo "$*" >>calls
[ "$3" != list ] || printf '%s==1\\n' cupy-cuda13x numpy nvidia-cuda-nvrtc nvidia-cuda-nvrtc-cu12"""


def program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def run(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("pyproject.toml", ".python-version"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("python", "pip", "lattice-gpu"):
        program(tmp_path / ".venv/bin" / name, PYTHON)

    def run_script(script, cuda=None, capabilities=""):
        """Gives the extras that were installed, and all that was called or said."""
        report = f"| NVIDIA-SMI 550.54.15   Driver Version: 550.54.15   CUDA Version: {cuda}   |"
        working = f"[ $# = 0 ] && echo '{report}' || printf '%s\\n' {capabilities}"
        program(tmp_path / "driver/nvidia-smi", working if cuda else "echo it has failed; exit 9")
        (tmp_path / "calls").write_text("")
        path = {"PATH": f"{tmp_path / 'driver'}:{os.environ['PATH']}"}
        said = subprocess.check_output(
            [f"scripts/{script}"], cwd=tmp_path, env=os.environ | path, stderr=subprocess.STDOUT
        )
        calls = (tmp_path / "calls").read_text()
        return re.findall(r"--editable \.\[?([^]\n]*)", calls), calls + said.decode()

    return run_script


@pytest.mark.parametrize(
    ("cuda", "capabilities", "for_tests", "for_runs"),
    [
        (None, "", "dev,cuda-check", ""),
        ("13.0", "8.9", "dev,cuda13,cuda-check", "cuda13"),
        ("13.1", "12.0 7.5", "dev,cuda13,cuda-check", "cuda13"),
        ("14.0", "[N/A]", "dev,cuda13,cuda-check", "cuda13"),
        ("12.4", "8.0", "dev,cuda12", "cuda12"),
        ("13.0", "10.0 7.0", "dev,cuda12", "cuda12"),
        ("11.8", "7.5", "dev,cuda-check", ""),
    ],
)
def test_both_scripts_install_the_extra_that_suits(run, cuda, capabilities, for_tests, for_runs):
    for script, extras in (("test", for_tests), ("run", for_runs)):
        installed, said = run(script, cuda, capabilities)
        assert installed == [extras]
        assert ("Update it" in said) == (cuda == "11.8")
        assert run(script, cuda, capabilities)[0] == []


def test_an_environment_that_was_made_without_the_driver_is_mended(run, tmp_path):
    packages = tmp_path / ".venv/lib/python3.14/site-packages"
    run("test")
    run("run")
    (packages / "cupy_cuda13x-14.2.0.dist-info").mkdir(parents=True)
    assert run("run", "13.0", "8.9")[0] == ["cuda13"]
    installed, said = run("run", "12.2", "8.9")
    assert installed == ["cuda12"]
    assert "--yes cupy-cuda13x nvidia-cuda-nvrtc\n" in said.partition("--editable")[0]


def test_a_cupy_for_cuda_12_stays(run, tmp_path):
    (tmp_path / ".venv/lib/python3.14/site-packages/cupy_cuda12x-14.2.dist-info").mkdir(
        parents=True
    )
    assert run("test", "13.0", "8.9")[0] == ["dev,cuda12"]
    assert run("test")[0] == ["dev"]
