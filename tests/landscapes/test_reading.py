"""Maps as files. Each has its habitat in the north-west, so a flip or a turn would show."""

import math
import warnings

import numpy as np
import pyproj
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from rasterio import Affine
from scipy import ndimage

import lattice_gpu as lg
from theory import Model

# As a picture: rows from the north.
COVER = np.full((4, 6), 7, np.uint8)
COVER[0, :3], COVER[1, 0], COVER[3, 5] = 23, 24, 255
EXPECTED = np.zeros((6, 4), bool)
EXPECTED[:3, 3] = EXPECTED[0, 2] = True
SWISS = Affine(100, 0, 2_500_000, 0, -100, 1_200_000)
HEADING = "ncols 6\nnrows 4\nxllcorner 500\nyllcorner 900\ncellsize 2.5\nNODATA_value 255\n"
ROWS = "\n".join(" ".join(map(str, row)) for row in COVER)


@pytest.fixture
def tiff(tmp_path):
    def write(values=COVER, transform=SWISS, crs="EPSG:2056", name="map.tif", nodata=255):
        bands = values.reshape(-1, *values.shape[-2:])
        sizes = dict(zip(("count", "height", "width"), bands.shape, strict=True))
        about = {"dtype": values.dtype, "transform": transform, "crs": crs, "nodata": nodata}
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(tmp_path / name, "w", "GTiff", **sizes, **about) as file,
        ):
            file.write(bands)
        return tmp_path / name

    return write


def test_a_geotiff_by_classes_threshold_or_band(tiff):
    land = lg.read_landscape(tiff(), [23, 24])
    assert np.array_equal(land.habitat, EXPECTED)
    assert (land.spacing, land.origin, land.edges) == (100, (2_500_000, 1_199_600), "reflecting")
    assert "6 x 4 cells of side 100 m" in land.summary()
    assert "4 cells (17.4% of the known ground), or 0.04 km^2, in 1 fragment" in land.summary()
    assert np.array_equal(lg.read_landscape(tiff(), threshold=23).habitat, EXPECTED)
    shares = np.where(COVER == 255, np.nan, (COVER > 7) * 0.7).astype(np.float32)
    stack = tiff(np.stack([0 * shares, shares]), nodata=None)
    assert np.array_equal(lg.read_landscape(stack, threshold=0.7, band=2).habitat, EXPECTED)


@pytest.mark.filterwarnings("ignore:.*was resampled")
def test_a_map_stored_south_up_or_on_its_side_is_set_upright(tiff):
    south_up = tiff(COVER[::-1], Affine(100, 0, 2_500_000, 0, 100, 1_199_600))
    assert np.array_equal(lg.read_landscape(south_up, [23, 24]).habitat, EXPECTED)
    turned = tiff(COVER.T, Affine(0, 100, 2_500_000, -100, 0, 1_200_000))
    assert np.array_equal(lg.read_landscape(turned, [23, 24]).habitat, EXPECTED)


@pytest.mark.parametrize(
    "text",
    [HEADING + ROWS, "\ufeff" + (HEADING.upper() + ROWS).replace("\n", "\r\n").replace(".", ",")],
)
def test_an_ascii_grid(tmp_path, text):
    (tmp_path / "map.txt").write_bytes(text.encode())
    land = lg.read_landscape(tmp_path / "map.txt", threshold=23)
    assert np.array_equal(land.habitat, EXPECTED)
    assert (land.spacing, land.origin, land.crs) == (2.5, (500, 900), None)


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "RGBA", "P", "npy", "tiff"])
def test_a_mask_with_no_place_takes_the_spacing_as_given(tmp_path, tiff, mode):
    picture, path = (EXPECTED.T[::-1] * 255).astype(np.uint8), tmp_path / "mask"
    if mode == "npy":
        np.save(path := tmp_path / "mask.npy", EXPECTED)
    elif mode == "tiff":
        path = tiff(picture, None, None, nodata=None)
    else:
        Image.fromarray(picture).convert(mode).save(path, "PNG")
    land = lg.read_landscape(path, spacing=30)
    assert np.array_equal(land.habitat, EXPECTED)
    assert (land.spacing, land.origin) == (30, None)


@pytest.mark.parametrize("spacing", [50, 130, 400, 1000])
def test_resampling_keeps_the_area_of_scattered_habitat(tiff, spacing):
    cover = (np.random.default_rng(1).random((60, 81)) < np.linspace(0.3, 0, 60)[:, None]) * 1
    with pytest.warns(lg.LatticeWarning, match="area kept"):
        land = lg.read_landscape(tiff(cover.astype(np.uint8)), spacing=spacing)
    assert land.spacing == spacing
    assert land.habitat.sum() == round(cover.sum() * (100 / spacing) ** 2)
    assert np.argwhere(land.habitat)[:, 1].mean() > 0.6 * (land.habitat.shape[1] - 1)


@pytest.mark.parametrize(
    ("crs", "transform", "told"),
    [
        ("EPSG:4326", Affine(0.01, 0, 10, 0, -0.012, 60), "in degrees"),
        ("EPSG:4326", Affine(0.01, 0, 179.8, 0, -0.01, -17), "in degrees"),
        ("EPSG:3857", Affine(500, 0, 1e6, 0, -500, 8e6), "multiplies areas by 3.5"),
        ("EPSG:2263", Affine(300, 0, 1e6, 0, -300, 2e5), "US survey foot"),
    ],
)
def test_other_units_become_equal_area_metres(tiff, crs, transform, told):
    cover = np.zeros((40, 50), np.uint8)
    cover[:20, :30] = 1
    with pytest.warns(lg.LatticeWarning, match=f"{told}.*equal-area metres"):
        land = lg.read_landscape(tiff(cover, transform, crs))
    corners = rasterio.transform.xy(transform, [0, 20, 20, 0], [0, 0, 30, 30], offset="ul")
    degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(*corners)
    area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*degrees)
    assert land.habitat.sum() * land.spacing**2 == pytest.approx(area, rel=0.003)
    middle = (np.argwhere(land.habitat).mean(axis=0) + 0.5) / land.habitat.shape
    assert middle == pytest.approx([0.3, 0.75], abs=0.02)


def test_maps_of_rates_are_averaged_onto_the_cells(tiff):
    fine = np.arange(96, dtype=np.float32).reshape(8, 12) + 1
    rates = tiff(fine, Affine(50, 0, 2_500_000, 0, -50, 1_200_000), name="mu.tif", nodata=None)
    land = lg.read_landscape(tiff(), [23, 24], mu_map=rates)
    assert land.mu[EXPECTED] == pytest.approx(
        fine.reshape(4, 2, 6, 2).mean(axis=(1, 3))[::-1].T[EXPECTED]
    )


def test_a_result_opens_in_a_gis_where_its_map_was(tiff, tmp_path):
    land = lg.read_landscape(tiff(), [23, 24])
    lg.simulate(
        Model(1e5, 1e-3, 1, 1), None, 2, 1, landscape=land, times=[0, 1], out=tmp_path / "a.nc"
    )
    with rasterio.open(f"netcdf:{tmp_path / 'a.nc'}:mean_map") as opened:
        assert (opened.count, opened.transform, opened.crs.to_epsg()) == (2, SWISS, 2056)
        assert np.array_equal(opened.read(2) > 0, np.isin(COVER, [23, 24]))
    assert lg.read_landscape(tmp_path / "a.nc").crs == land.crs


@pytest.mark.parametrize(
    ("content", "options", "told"),
    [
        (None, {}, "the values 7, 23, 24. Say which"),
        (None, {"habitat": [255]}, "No cell"),
        (None, {"habitat": "forest"}, "give numbers"),
        (None, {"habitat": [23], "threshold": 2}, "only one"),
        (None, {"habitat": [23], "band": 2}, "no band 2"),
        (None, {"habitat": [23], "spacing": 5000}, "finer"),
        (None, {"habitat": [23], "spacing": 1e-4}, "looks like degrees"),
        (b"II*\0junk", {}, "damaged"),
        (b"\x89PNG junk", {}, "damaged"),
        (b"<VRTDataset>", {}, "Export the map"),
        ((HEADING + ROWS[:-4]).encode(), {}, "23 values.*call for 24"),
        ((HEADING + ROWS.replace("24", "NA")).encode(), {}, "NA"),
        (
            (HEADING.replace("00\n", "\n").replace("2.5", "0.01") + ROWS).encode(),
            {"habitat": 23},
            "degrees",
        ),
    ],
)
def test_a_bad_map_is_refused(tiff, content, options, told):
    path = tiff()
    path.write_bytes(content or path.read_bytes())
    with pytest.raises(ValueError, match=told):
        lg.read_landscape(path, **options)


@pytest.mark.filterwarnings("ignore::lattice_gpu.errors.LatticeWarning")
@given(st.integers(0, len(HEADING + ROWS) - 1), st.text("0-9e., \nn", max_size=4))
def test_a_mangled_ascii_grid_gives_a_map_or_our_own_error(tmp_path_factory, place, typed):
    text, path = HEADING + ROWS, tmp_path_factory.getbasetemp() / "mangled.asc"
    path.write_text(text[:place] + typed + text[place + 1 :])
    try:
        assert lg.read_landscape(path, threshold=23).habitat.any()
    except lg.errors.InputError as error:
        told = str(error)
    else:
        told = "mangled.asc"
    assert "mangled.asc" in told


@pytest.mark.filterwarnings("ignore:.*was resampled")
@pytest.mark.parametrize(
    ("name", "options", "shape", "cells", "spacing"),
    [
        ("ls250_06.tif", {"habitat": [23, 24, 25]}, (189, 130), 2849, 249.92),
        ("ls100_06.tif", {"habitat": [23, 24, 25]}, (472, 325), 18_204, 100.005),
        ("resistance_TestArea1.asc", {"habitat": 1}, (481, 355), 56_385, 30),
    ],
)
def test_real_maps(real_maps, name, options, shape, cells, spacing):
    land = lg.read_landscape(real_maps / name, **options)
    assert (land.habitat.shape, land.habitat.sum()) == (shape, cells)
    assert land.spacing == pytest.approx(spacing, abs=0.005)


@pytest.mark.parametrize(
    ("crs", "transform", "told"),
    [
        ("ESRI:54008", Affine(500, 0, 7e6, 0, -500, 6e6), "stretches one direction"),
        ("EPSG:3857", Affine(1e5, 0, 0, 0, -1e5, 2e6), "multiplies areas by 1.1"),
        ("EPSG:3413", Affine(1e4, 0, -2.5e5, 0, -1e4, 2e5), "multiplies areas by 0.94"),
    ],
    ids=["sinusoidal", "true only in the middle", "round the pole"],
)
def test_distances_are_true_after_a_distorting_projection(tiff, crs, transform, told):
    cover = np.zeros((40, 50), np.uint8)
    cover[4:9, 4:9] = cover[30:35, 10:15] = 1
    with pytest.warns(lg.LatticeWarning, match=told):
        land = lg.read_landscape(tiff(cover, transform, crs))
    centres = rasterio.transform.xy(transform, [6, 32], [6, 12])
    degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(*centres)
    found = ndimage.center_of_mass(land.habitat, ndimage.label(land.habitat)[0], [1, 2])
    assert math.dist(*found) * land.spacing == pytest.approx(
        pyproj.Geod(ellps="WGS84").line_length(*degrees), rel=0.02
    )


def test_a_local_system_in_feet_is_not_called_metres_and_mars_is_refused(tiff):
    feet = 'LOCAL_CS["site",UNIT["foot",0.3048]]'
    assert "side 100, with" in lg.read_landscape(tiff(crs=feet), 23).summary()
    with pytest.raises(ValueError, match="cannot be placed on the Earth"):
        lg.read_landscape(tiff(crs="+proj=eqc +R=3396190"), 23)
    with pytest.raises(ValueError, match="look like degrees"):
        lg.read_landscape(tiff(transform=Affine(0.25, 0, 10, 0, -0.25, 50), crs=None), 23)


def test_a_mask_is_guessed_only_where_it_cannot_be_the_wrong_way_round(tiff, tmp_path):
    mask = EXPECTED.T[::-1]
    with pytest.raises(ValueError, match=r"-9999, 0\. Say which"):
        lg.read_landscape(tiff(np.where(mask, 0, -9999).astype(np.int16)))
    with pytest.raises(ValueError, match="--threshold"):
        lg.read_landscape(tiff(np.linspace(0, 1, 24).reshape(4, 6)))
    picture = Image.fromarray((~mask).astype(np.uint8)).convert("P")
    picture.putpalette([34, 139, 34, 255, 255, 255])
    picture.save(path := tmp_path / "map.png")
    with pytest.raises(ValueError, match=r"0 \(#228b22\), 1 \(#ffffff\)"):
        lg.read_landscape(path)
    assert np.array_equal(lg.read_landscape(path, 0).habitat, EXPECTED)
    Image.fromarray(mask).save(path)
    assert "holds the value 1 (white)" in lg.read_landscape(path).summary()


def test_a_world_file_places_a_picture(tmp_path):
    Image.fromarray(EXPECTED.T[::-1]).save(tmp_path / "map.png")
    (tmp_path / "map.pgw").write_text("30\n0\n0\n-30\n1015\n5105\n")
    land = lg.read_landscape(tmp_path / "map.png")
    assert (land.spacing, land.origin) == (30, (1000, 5000))
    assert np.array_equal(land.habitat, EXPECTED)


@pytest.mark.filterwarnings("ignore:.*was resampled")
@pytest.mark.parametrize("kind", ["tiff", "no system", "npy"])
def test_rates_outside_the_habitat_are_not_averaged_in(tiff, tmp_path, kind):
    cover = (np.random.default_rng(1).random((12, 18)) < 0.6).astype(np.uint8)
    rates = np.where(cover, 2.0, -9999)
    np.save(path := tmp_path / "mu.npy", rates[::-1].T)
    if kind != "npy":
        path = tiff(rates, crs="EPSG:2056" * (kind == "tiff") or None, name="mu.tif")
    land = lg.read_landscape(tiff(cover), spacing=300, mu_map=path)
    assert land.mu[land.habitat] == pytest.approx(2)


@pytest.mark.parametrize(
    ("rates", "transform", "told"),
    [
        (np.where(COVER == 24, -1.0, 9), SWISS, "holds -1 in the habitat"),
        (np.ones((4, 6)), Affine(100, 0, 2_600_000, 0, -100, 1_200_000), "same ground"),
        (np.ones((2, 4, 6)), SWISS, "band alone"),
        (np.ones((4, 5)), None, "5 x 4 cells, and the map of habitat has 6 x 4"),
    ],
)
def test_a_bad_map_of_rates_is_refused(tiff, rates, transform, told):
    with pytest.raises(ValueError, match=told):
        lg.read_landscape(tiff(), [23, 24], b_map=tiff(rates, transform, name="b.tif"))
