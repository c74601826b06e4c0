import numpy as np
import rasterio

import lattice_gpu as lg
from lattice_gpu.landscapes.geotiff import geotiff_bytes
from tests.support.maps import CORNER, FOREST, UTM, write


def test_a_written_map_reads_back_in_its_place(tmp_path):
    bands = {"forest": FOREST.T.astype("uint8"), "rest": (~FOREST).T.astype("uint8")}
    (tmp_path / "a.tif").write_bytes(geotiff_bytes(bands, CORNER, 30, UTM, 9))
    read = lg.read_landscape(tmp_path / "a.tif", band=1)
    assert (read.origin, read.spacing) == (CORNER, 30)
    assert np.array_equal(read.habitat, FOREST)


def test_packed_values_are_unpacked_to_their_own_decimals(tmp_path):
    with rasterio.open(write(tmp_path / "a.tif", np.array([[3, 7, 9]], "int16")), "r+") as file:
        file.scales = (1e-12,)
    assert lg.read_landscape(tmp_path / "a.tif", 7e-12).habitat.ravel().tolist() == [0, 1, 0]
