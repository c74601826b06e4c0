"""`within`: a part of a map, on a grid that other dates share."""

import tracemalloc

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from rasterio import Affine

import lattice_gpu as lg
from tests.support.maps import (
    CORNER,
    COVER,
    FINER,
    FOREST,
    KNOWN,
    PLACE,
    UTM,
    write,
    write_polygons,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*was resampled")


def bounds_of(left, bottom, right, top):
    return np.tile(CORNER, 2) + 30 * np.array([left, bottom, right, top])


def place_of(land):
    return land.habitat.shape, land.spacing, land.origin, land.crs


@given(
    st.integers(-3, 2), st.integers(-3, 9), st.integers(3, 20), st.integers(12, 15), st.booleans()
)
def test_bounds_cut_out_the_files_own_cells(tmp_path_factory, left, bottom, right, top, cleared):
    path = write(tmp_path_factory.getbasetemp() / "cut.tif")
    bounds = bounds_of(left, bottom, right, top)
    land = lg.read_landscape(path, 23, within=bounds, nodata_is_cleared=cleared)
    part = np.s_[left + 3 : right + 3, bottom + 3 : top + 3]
    assert np.array_equal(land.habitat, np.pad(FOREST, 3)[part])
    assert np.array_equal(land.known, np.pad(KNOWN | cleared, 3)[part])
    assert land.origin == tuple(bounds[:2])


def test_what_lies_outside_the_polygons_is_unknown(tmp_path):
    disc = shapely.Point(500_265, 5_000_190).buffer(140)
    to_degrees = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform
    outline = shapely.transform(disc, lambda xy: np.transpose(to_degrees(*xy.T)))
    within = write_polygons(tmp_path / "reserve.geojson", [outline], "EPSG:4326")
    land = lg.read_landscape(write(tmp_path / "a.tif"), 23, within=within, nodata_is_cleared=True)
    x, y = (np.indices(land.known.shape).T * 30 + land.origin + np.array(15)).T
    assert np.array_equal(land.known, shapely.contains_xy(disc, x, y))
    own = FOREST[((x - CORNER[0]) // 30).astype(int), ((y - CORNER[1]) // 30).astype(int)]
    assert np.array_equal(land.habitat, own & land.known)


def test_dates_whose_files_differ_come_out_on_one_grid(tmp_path):
    finer, wider = np.kron(COVER, np.ones((3, 3), "uint8")), np.pad(COVER, 5, constant_values=7)
    shifted = Affine(30, 0, PLACE.c - 4.7 * 30, 0, -30, PLACE.f + 5.2 * 30)
    files = [
        write(tmp_path / "a.tif"),
        write(tmp_path / "b.tif", finer, transform=FINER, nodata=255),
        write(tmp_path / "c.tif", wider, transform=shifted, nodata=255),
    ]
    bounds = bounds_of(1, 2, 15, 11)
    first, *others = (lg.read_landscape(one, 23, within=bounds, spacing=30) for one in files)
    others += [lg.read_landscape(one, 23, within=first) for one in files]
    others.append(
        lg.read_landscape(write_polygons(tmp_path / "d.shp"), 23, within=first, column="code")
    )
    for land in others:
        assert place_of(land) == place_of(first)
        assert np.array_equal(land.habitat, FOREST[1:15, 2:11])
        assert land.known.all()


def test_a_window_in_degrees_has_its_true_area(tmp_path):
    cover = np.ones((400, 500), "uint8")
    cover[:, 250:] = 0
    bounds, lands = (25.02, 60.01, 25.08, 60.05), []
    for name, west in (("a.tif", 25), ("b.tif", 25.00007)):
        place = Affine(2e-4, 0, west, 0, -2e-4, 60.07)
        lands.append(
            lg.read_landscape(
                write(tmp_path / name, cover, crs="EPSG:4326", transform=place), within=bounds
            )
        )
    assert place_of(lands[0]) == place_of(lands[1])
    area, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(*bounds))
    assert lands[0].known.sum() * lands[0].spacing ** 2 == pytest.approx(area, rel=0.01)
    assert lands[0].habitat.sum() * lands[0].spacing ** 2 == pytest.approx(area / 2, rel=0.01)
    assert lands[0].habitat[: len(lands[0].habitat) // 2 - 1].mean() > 0.99


def test_only_the_window_of_a_vast_tile_is_read(tmp_path):
    sizes = {"width": 40_000, "height": 40_000, "count": 1, "dtype": "uint8"}
    sparse = {"tiled": True, "sparse_ok": True, "crs": UTM, "transform": PLACE}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", **sizes, **sparse) as file:
        file.write(COVER[None] % 255, window=((0, 12), (0, 17)))
    tracemalloc.start()
    land = lg.read_landscape(tmp_path / "a.tif", 23, within=bounds_of(0, -321, 333, 12))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (land.habitat.shape, land.habitat.sum()) == ((333, 333), FOREST.sum())
    assert peak < 5e7


def test_maps_of_rates_are_cut_too(tmp_path):
    rates = np.arange(204.0).reshape(12, 17) + 1
    files = write(tmp_path / "a.tif"), write(tmp_path / "mu.tif", rates)
    land = lg.read_landscape(files[0], 23, within=bounds_of(2, 1, 9, 8), mu_map=files[1])
    np.testing.assert_allclose(land.mu, (rates[::-1].T * FOREST)[2:9, 1:8])


@pytest.mark.parametrize(
    ("within", "told"),
    [
        ((15, 45, 16, 46), "not overlap.*500010, 5000010, 500520, 5000370"),
        ((2, 1, 1, 2), "west, south, east and north"),
        ((1, 2, 3), "west, south, east and north"),
        ("a.tif", "holds cells"),
        (lg.Landscape([[True]]), "no place"),
    ],
)
def test_a_bad_window_is_explained(tmp_path, monkeypatch, within, told):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=told):
        lg.read_landscape(write(tmp_path / "a.tif"), 23, within=within)


@pytest.mark.filterwarnings("default:.*was resampled")
def test_a_change_in_the_number_of_fragments_is_told(tmp_path):
    specks = (np.indices((40, 40)) % 2 == 0).all(axis=0).astype("uint8")
    specks[:, 20:] = 0
    with pytest.warns(lg.LatticeWarning, match="fragments from 200 to"):
        land = lg.read_landscape(write(tmp_path / "a.tif", specks), spacing=120)
    assert "fragments from 200 to" in land.summary()


def test_two_real_dates(real_maps):
    bounds = (-59.99, -2.07, -59.89, -1.97)
    before, after = (
        lg.read_landscape(real_maps / f"MapBiomas_8_{year}.tif", 3, within=bounds)
        for year in (2013, 2022)
    )
    assert place_of(before) == place_of(after)
    shares = [land.habitat.sum() / land.known.sum() for land in (before, after)]
    assert shares == pytest.approx([0.94, 0.87], abs=0.006)


@pytest.mark.parametrize("bounds", [(-5, 5, 5, 15), (-70, -10, -60, 0), (175, 5, 185, 15)])
def test_longitudes_may_differ_by_whole_turns(tmp_path, bounds):
    world, lands = (np.random.default_rng(0).random((180, 360)) < 0.5).astype("uint8"), []
    box = shapely.box(*bounds)
    halves = [box & shapely.box(-180, -90, 180, 90), shapely.affinity.translate(box, -360)]
    halves[1] &= shapely.box(-180, -90, 180, 90)
    outline = write_polygons(tmp_path / "a.geojson", [shapely.union_all(halves)], "EPSG:4326")
    for west in (-180, 0):
        cover, place = np.roll(world, -west, axis=1), Affine(1, 0, west, 0, -1, 90)
        path = write(tmp_path / f"{west}.tif", cover, crs="EPSG:4326", transform=place)
        lands += [
            lg.read_landscape(path, within=one, spacing=3e4)
            for one in (bounds, outline, *lands[:1])
        ]
    inside = world[90 - bounds[3] : 90 - bounds[1], np.arange(bounds[0], bounds[2]) % 360]
    for land in lands:
        assert land.known.mean() > 0.9
        assert land.habitat.sum() / land.known.sum() == pytest.approx(inside.mean(), abs=0.02)
        assert (land.habitat == lands[0].habitat).mean() > 0.99


def test_a_window_on_a_map_with_no_place_counts_from_its_south_western_corner(tmp_path):
    np.save(tmp_path / "a.npy", FOREST)
    read = lg.read_landscape(tmp_path / "a.npy", within=(14, 7, 70, 56), spacing=7)
    assert np.array_equal(read.habitat, FOREST[2:10, 1:8])
