import errno
import subprocess

import pytest
import xarray as xr

import lattice_gpu as lg
from lattice_gpu.errors import InputError
from lattice_gpu.storage.locks import sole_writer
from lattice_gpu.storage.netcdf import parts_folder
from theory import Model

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], autouse=True)
def _no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)


def simulate(count, out=None):
    return lg.simulate(Model(1, 1, 0.2, 1), (16, 16), count, 1, radii=[], out=out)


def test_a_killed_runs_lock_is_explained_and_the_remedy_works(tmp_path):
    out = tmp_path / "my run.nc"
    simulate(3, out)
    assert list(tmp_path.iterdir()) == [out]
    parts_folder(out).mkdir()
    (parts_folder(out) / "lock").write_text("4242\nanother-node\n")
    with pytest.raises(InputError, match=r"was killed.*no flock") as refused:
        simulate(5, out)
    subprocess.run(str(refused.value).rpartition(": ")[2], shell=True, check=True)
    xr.testing.assert_identical(simulate(5, out), simulate(5))


def test_a_live_run_is_still_the_only_writer(tmp_path):
    out = tmp_path / "run.nc"
    with sole_writer(parts_folder(out), out), pytest.raises(InputError, match="still going"):
        simulate(3, out)
