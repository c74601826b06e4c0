import copy
import json
import pickle

import h5py
import pytest
import xarray as xr

import lattice_gpu as lg
from lattice_gpu.errors import InputError
from theory import Model

MODEL = Model(D=1, b=0.02, mu=0.1, sigma=0.6)


def test_a_saved_result_opens_whole_and_replays(tmp_path):
    result = lg.simulate(MODEL, (21, 20), 12, radii=[2], spacing=0.5, out=tmp_path / "a" / "run.nc")
    loaded = lg.load(tmp_path / "a" / "run.nc")
    xr.testing.assert_identical(copy.deepcopy(loaded), result)
    assert pickle.dumps(loaded)  # as multiprocessing would
    assert [path.name for path in (tmp_path / "a").iterdir()] == ["run.nc"]
    assert loaded.attrs["format_version"] == 5
    assert all("units" in variable.attrs for variable in loaded.variables.values())
    assert json.loads(loaded.attrs["plan"])[-1]["sweeps"] == loaded.attrs["sweeps"]
    assert 0 < loaded.attrs["variance_error"] <= 0.005
    assert 0 < loaded.attrs["wave_error"] <= 0.01

    arguments = json.loads(loaded.attrs["arguments"])
    model = Model(**arguments.pop("model"))
    xr.testing.assert_identical(lg.simulate(model, **arguments), loaded)
    assert lg.simulate(MODEL, (21, 20), 1, radii=[]).attrs["seed"] != loaded.attrs["seed"]


def test_files_that_are_not_ours_are_explained(tmp_path):
    path = tmp_path / "run.nc"
    with pytest.raises(FileNotFoundError, match="Check the path"):
        lg.load(path)
    result = lg.simulate(MODEL, (20, 20), 2, 1, radii=[], out=path)
    whole = path.read_bytes()
    at = whole.index(result["pcf"].values.tobytes())
    for damaged in (b"hello", whole[:5000], whole[:at] + b"\xff\0\xff" + whole[at + 3 :]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            lg.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        lg.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="not a lattice-gpu"):
        lg.load(path)
