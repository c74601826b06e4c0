"""What a user is told when there is a GPU that cannot be used."""

import re
import sys
import warnings

import pytest

import lattice_gpu as lg
from lattice_gpu.backends.choosing import open_backend
from lattice_gpu.errors import BackendError, LatticeWarning
from tests.support.fake_cupy import CUDARuntimeError, RawKernel, state
from theory import Model


@pytest.mark.parametrize(
    ("machine", "told"),
    [
        ({"status": 35, "driver": 12040}, r"too old. It runs CUDA 12.4.*for CUDA 13.*cuda12 extra"),
        ({"status": 35, "driver": 11080}, r"runs CUDA 11.8.*Update the driver.(?!.*cuda12)"),
        ({"status": 803}, "driver fails.*nvidia-smi"),
        ({"status": 100}, "finds no device"),
        ({"capability": (6, 0)}, r"CUDA 13 cannot compile.*sm_60.*cuda12 extra"),
        ({"capability": (7, 0)}, r"CUDA 13 cannot compile.*sm_70.*cuda12 extra"),
    ],
)
def test_the_cause_is_an_error_for_cupy_and_a_warning_for_auto(emulated_cupy, machine, told):
    vars(state).update(machine)
    with pytest.raises(BackendError, match=told) as raised:
        open_backend("cupy")
    assert not re.search("broken|missing", str(raised.value))
    with pytest.warns(LatticeWarning, match=f"the CPU will be used.*{told}"):
        assert open_backend("auto").name == "numpy"


def test_a_driver_without_cupy_is_worth_a_warning(monkeypatch):
    monkeypatch.setattr("lattice_gpu.backends.choosing._has_driver_library", lambda: True)
    monkeypatch.setitem(sys.modules, "cupy", None)
    for name in [name for name in sys.modules if name.startswith("lattice_gpu.backends.cuda.")]:
        monkeypatch.delitem(sys.modules, name)
    with pytest.warns(LatticeWarning, match="CPU will be used.*not installed.*pip install"):
        assert open_backend("auto").name == "numpy"


@pytest.mark.parametrize(("status", "driver", "visible"), [(35, 0, "0"), (100, 13020, "")])
def test_no_driver_or_a_hidden_gpu_is_not(emulated_cupy, monkeypatch, status, driver, visible):
    monkeypatch.setattr("lattice_gpu.backends.choosing._has_driver_library", lambda: bool(driver))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    state.status, state.driver = status, driver
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert open_backend("auto").name == "numpy"


def test_missing_headers_are_explained(emulated_cupy, monkeypatch):
    def fail(*_):
        raise RuntimeError("Failed to find CUDA headers.")

    monkeypatch.setattr(RawKernel, "__call__", fail)
    with pytest.raises(BackendError, match=r"headers are missing.*cuda13 extra"):
        lg.sample_fields(Model(1, 1, 1, 1), (8, 8), 1, 1, backend="cupy")
    with pytest.warns(LatticeWarning, match=r"CPU will be used.*headers are missing"):
        assert open_backend("auto").name == "numpy"


def test_a_gpu_that_is_busy_is_passed_over(emulated_cupy, monkeypatch):
    def busy():
        raise CUDARuntimeError(46)

    monkeypatch.setattr(emulated_cupy.backend.cupy.cuda.runtime, "memGetInfo", busy)
    with pytest.warns(LatticeWarning, match=r"CPU will be used.*CUDARuntimeError"):
        assert open_backend("auto").name == "numpy"
