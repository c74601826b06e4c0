import sys

import pytest

import lattice_gpu as lg
from lattice_gpu.errors import BackendError, LatticeWarning
from theory import Model

MODEL = Model(D=1, b=0.1, mu=0.1, sigma=0.9)


def test_importing_loads_no_array_library(python):
    script = "import sys, lattice_gpu.cli.main; print({'numpy', 'jax', 'cupy'} & set(sys.modules))"
    assert python(script).stdout == "set()\n"


def uninstall(monkeypatch, library, *modules):
    monkeypatch.setitem(sys.modules, library, None)
    for module in modules:
        monkeypatch.delitem(sys.modules, f"lattice_gpu.backends.{module}", raising=False)


@pytest.mark.parametrize(("name", "folder"), [("jax", "jax"), ("cupy", "cuda")])
def test_a_backend_that_is_not_installed_is_an_error(monkeypatch, name, folder):
    uninstall(monkeypatch, name, f"{folder}.backend")
    with pytest.raises(BackendError, match=r"not installed.*pip install"):
        lg.sample_fields(MODEL, (24, 24), 1, 1, backend=name)


def test_without_numba_auto_falls_back_with_a_warning(monkeypatch):
    uninstall(monkeypatch, "numba", "cpu.backend", "cpu.sampler", "cpu.compiling")
    monkeypatch.setattr("lattice_gpu.backends.choosing.gpu_count", lambda name: 0)
    with pytest.warns(LatticeWarning, match="slow reference backend"):
        assert lg.simulate(MODEL, (24, 24), 2, 1, radii=[]).attrs["backend"] == "reference"
