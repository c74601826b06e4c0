import numpy as np
import pandas as pd
import pytest
import xarray as xr

from lattice_gpu.errors import LatticeWarning
from lattice_gpu.landscapes.files.grids import read_grid

GRID = np.arange(15).reshape(3, 5) * 1.5
FRAME = pd.DataFrame(GRID)
PLAIN = FRAME.to_csv(header=False, index=False, lineterminator="\n")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content):
        (tmp_path / "grid").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_grid(tmp_path / "grid", "initial")

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        FRAME.to_csv(header=False, index=False),
        FRAME.to_csv(),
        FRAME.to_csv(header=False, index=False, sep=";", decimal=",").encode("utf-16"),
        FRAME.rename(columns=lambda n: f"V{n + 1}").to_csv(quoting=1),
        FRAME.add_prefix("X").to_csv(sep=" ", index_label=False),
        "# a remark\n\n" + FRAME.to_string(header=False, index=False),
        PLAIN.replace("\n", ",\r\n") + ",,,,,\r\n",
    ],
)
def test_text_as_people_write_it(read, content):
    assert np.array_equal(read(content), GRID)


def test_a_heading_of_bare_numbers_is_told_of(read):
    with pytest.warns(LatticeWarning, match="heading"):
        assert np.array_equal(read(FRAME.to_csv(index=False)), GRID)


@pytest.mark.parametrize("content", ["1\n0\n2.5\n", "n\n1\n0\n2.5", "1,0,2.5"])
def test_a_chain(read, content):
    assert read(content).tolist() == [1, 0, 2.5]


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_is_read_by_its_axes_names(tmp_path, engine):
    north_up = xr.DataArray(GRID.T[::-1], {"northing": [9, 8, 7, 6, 5], "easting": [1, 2, 3]})
    north_up.to_netcdf(tmp_path / "one.nc", engine=engine)
    assert np.array_equal(read_grid(tmp_path / "one.nc", "initial"), GRID)
    xr.Dataset({"a": north_up, "b": north_up}).to_netcdf(tmp_path / "two.nc", engine=engine)
    with pytest.raises(ValueError, match=r"2 arrays \(a, b\)"):
        read_grid(tmp_path / "two.nc", "initial")


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("", "no numbers"),
        ("x,y,n\n0,0,5\n0,1,2\n", "a table with the columns"),
        ("1,2,3\n4,5\n6,7,8\n", "Line 2.*2 values"),
        ("#DIV/0!,2\n3,4\n5,6\n", "#DIV/0!"),
        ("1,2\n3,many\n", "Row 2.*'many' is not a number"),
        (b"\x93NUMPY\x01\x00junk", "damaged"),
        (b"\x89HDF junk", "damaged"),
        (b"\x80\x04K\x01.", "pickle"),
    ],
)
def test_anything_else_is_refused(read, content, told):
    with pytest.raises(ValueError, match=told):
        read(content)


def test_objects_are_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="never unpickled"):
        read_grid(tmp_path / "a.npy", "initial")


def test_a_column_that_counts_the_lines_is_told_of_and_can_be_kept(read):
    text = FRAME.T.to_csv(header=False)
    with pytest.warns(LatticeWarning, match="first column.*decimal point"):
        assert np.array_equal(read(text), GRID.T)
    assert read(text.replace("0,", "0.0,", 1)).shape == (5, 4)
    with pytest.raises(ValueError, match="labels, remove them"):
        read(FRAME.rename(columns=lambda n: 10 * n).to_csv())
