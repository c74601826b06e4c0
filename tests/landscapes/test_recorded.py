"""How maps are cut, projected and resampled stays as it is, since stored runs go on from it."""

import itertools

import numpy as np
import rasterio
from scipy import ndimage

import lattice_gpu as lg
from tests.support.maps import UTM, write
from tests.support.recorded import assert_as_recorded, outcome

HEIGHTS = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(37, 52)), 2)
COVER = np.where(HEIGHTS > 0.02, 3, 15).astype("uint8")
COVER[np.add.outer(np.arange(37), np.arange(52)) < 9] = 0
# Each has a coordinate system, and the six numbers of a transform.
PLACES = {
    "metres": (UTM, (30, 0, 500_010, 0, -30, 5_001_370)),
    "oblong": (UTM, (20, 0, 500_010, 0, -35, 5_001_370)),
    "turned": (UTM, (28, 9, 500_010, 9, -28, 5_001_370)),
    "degrees": ("EPSG:4326", (0.0003, 0, -60, 0, -0.0003, -10)),
    "feet": ("EPSG:2227", (100, 0, 6_000_000, 0, -100, 2_100_000)),
    "nowhere": (None, (1, 0, 0, 0, 1, 0)),
}


def read(**options):
    first = lg.read_landscape("a.tif", 3, b_map="b.tif", **options)
    maps = [first, lg.read_landscape("later.tif", 3, within=first)] if first.origin else [first]
    return [[one.summary(), one.origin, one.habitat, one.known, one.b] for one in maps]


def test_readings_are_as_recorded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = {}
    for name, (crs, numbers) in PLACES.items():
        place = {"crs": crs, "transform": rasterio.Affine(*numbers)}
        write("a.tif", COVER, nodata=0, **place)
        write("later.tif", np.where((HEIGHTS < 0.1) & (COVER > 0), 15, COVER), nodata=0, **place)
        write("b.tif", 1 + HEIGHTS, **place)
        xs, ys = rasterio.transform.xy(place["transform"], [4, 30], [3, 41])
        window = (min(xs), min(ys), max(xs), max(ys))
        for spacing, within in itertools.product((None, 47), (None, window)):
            found[f"{name} {spacing} {within is None}"] = outcome(
                read, spacing=spacing, within=within
            )
    assert_as_recorded("maps", found)
