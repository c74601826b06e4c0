"""Reading graded habitat: a quality for each class, or a map of shares."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

import lattice_gpu as lg
from tests.support.maps import COVER, FOREST, KNOWN, write, write_polygons

pytestmark = pytest.mark.filterwarnings("ignore:.*was resampled")

EXPECTED = np.where(FOREST, 1, 0.3) * KNOWN
PERCENT = np.where(COVER == 255, 255, np.where(COVER == 23, 100, 30)).astype("uint8")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("cover.tif")
    write("percent.tif", PERCENT, nodata=255)
    write("shares.tif", np.where(COVER == 255, np.nan, PERCENT / 100), nodata=np.nan)
    write_polygons("cover.gpkg")


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("cover.tif", {"quality": {23: 1, 7: 0.3}}),
        ("cover.tif", {"quality": {"23": 1, "7.0": 0.3}}),
        ("percent.tif", {"quality": "percent"}),
        ("shares.tif", {"quality": "Share"}),
        ("cover.tif", {"quality": "shares.tif"}),
        ("shares.tif", {"quality": Path("shares.tif")}),
        (
            "cover.gpkg",
            {"quality": {"Forest, old": 1, "Pâture": 0.3}, "column": "cover", "spacing": 30},
        ),
    ],
)
def test_every_way_gives_the_same_qualities(source, options):
    read = lg.read_landscape(source, **options)
    assert np.allclose(read.quality, EXPECTED)
    assert np.array_equal(read.known, KNOWN)
    assert f"mean quality is {EXPECTED[KNOWN].mean():.3g}" in read.summary()


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("cover.tif", {"quality": {23: 1, 7: 0}}),
        ("percent.tif", {"quality": "percent", "threshold": 31}),
        ("cover.tif", {"quality": "shares.tif", "habitat": 23}),
    ],
)
def test_the_poor_class_can_be_left_out(source, options):
    read = lg.read_landscape(source, **options)
    assert np.array_equal(read.habitat, FOREST)
    assert read.quality is None


def test_a_larger_cell_has_the_mean_quality_of_its_known_ground():
    read = lg.read_landscape("cover.tif", quality={23: 0.8}, spacing=90)
    sums, known = (
        np.pad(one, [(0, 1), (0, 0)]).reshape(6, 3, 4, 3).sum(axis=(1, 3))
        for one in (0.8 * FOREST, KNOWN)
    )
    assert np.array_equal(read.known, known >= 5)
    assert np.allclose(read.quality, sums / known * read.known, atol=1e-4)


def test_a_later_date_changes_only_where_the_file_does():
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(3e-4, 0, -60, 0, -3e-4, -10)}
    later = COVER.copy()
    later[:2, :3] = 7
    write("a.tif", **place), write("b.tif", later, nodata=255, **place)
    first = lg.read_landscape("a.tif", quality={23: 1, 7: 0.3}, spacing=47)
    second = lg.read_landscape("b.tif", quality={23: 1, 7: 0.3}, within=first)
    change = second.quality - first.quality
    assert np.array_equal(first.known, second.known)
    assert change.max() == 0 == np.abs(change[3:]).max()
    assert change.sum() * 47**2 == pytest.approx(-0.7 * 6 * 32.9 * 33.2, rel=0.1)


@pytest.mark.parametrize(
    ("source", "options", "complaint"),
    [
        ("cover.tif", {"quality": {23: 30}}, "class 23 has the quality 30"),
        ("cover.tif", {"quality": {23: np.nan}}, "class 23 has the quality nan"),
        ("cover.tif", {"quality": {23: "good"}}, "give numbers"),
        ("cover.tif", {"quality": {}}, "give numbers"),
        ("cover.tif", {"quality": {5: 1}}, "No cell.*is habitat"),
        ("cover.tif", {"quality": {23: 0}}, "quality is 0 everywhere"),
        ("cover.tif", {"quality": {23: 1}, "habitat": 23}, "Leave out habitat"),
        ("cover.tif", {"quality": 0.3}, "quality is a float"),
        ("cover.tif", {"quality": "percent.tif"}, "is 30 in the cell.*percentages"),
        ("percent.tif", {"quality": "share"}, "holds 100.*--quality percent"),
        ("cover.gpkg", {"quality": {23: 1}, "spacing": 30}, "which column"),
    ],
)
def test_bad_qualities_are_refused(source, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        lg.read_landscape(source, **options)


@pytest.mark.usefixtures("small_figures")
def test_the_commands_and_a_study_take_qualities(cli):
    model = "--correlation-length 100 --rho 300 --density 1e-3"
    for flags in (
        "cover.tif --quality 23=1,7=0.3",
        "cover.tif --quality 23=1 --quality 7=0.3",
        "percent.tif --quality percent",
        "cover.tif --quality shares.tif",
    ):
        assert cli(f"theory {model} --landscape {flags} --out a.nc --force").returncode == 0
        assert np.allclose(lg.read_landscape("a.nc").quality, EXPECTED)
    named = ["--column", "cover", "--spacing", "30", "--quality", "Forest, old=1,Pâture=0.3"]
    assert "mean quality is" in " ".join(cli(["inspect", "cover.gpkg", *named]).stdout.split())
    assert "as 3=1,9=0.3" in cli("inspect cover.tif --quality 23=1,7").stderr
    assert "class 23 twice" in cli("inspect cover.tif --quality 23=1,23=0.5").stderr
    Path("s.toml").write_text(
        'correlation_length=100\nrho=300\ndensity=1e-3\nrealisations=2\nlandscape="cover.tif"\n'
        "[grid]\nquality=[{23=1, 7=0.3}, {23=0.5}]"
    )
    means = lg.run_study("s.toml")["total_mean_lattice"]
    assert np.allclose(means, [0.9 * EXPECTED.sum(), 0.45 * FOREST.sum()])
