"""Between dates, a cell changes only where the file's cells under it do, and in their direction."""

import pickle

import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio import Affine
from scipy import ndimage

import lattice_gpu as lg
from tests.support.maps import UTM, write

pytestmark = pytest.mark.filterwarnings("ignore:.*was resampled")

FOREST, CLEARED, CLOUD = 3, 15, 0
SHAPE = (34, 42)
# The file's system and cells, about how large those are, and a window.
PLACES = (
    (UTM, Affine(15, 0, 500_010, 0, -15, 5_000_370), 15, (500_052, 4_999_900, 500_590, 5_000_333)),
    ("EPSG:4326", Affine(27e-5, 0, -60, 0, -27e-5, -10), 30, (-59.999, -10.008, -59.99, -10.001)),
    ("EPSG:3857", Affine(40, 0, 1e6, 0, -40, 8e6), 21, (1.0001e6, 7.9988e6, 1.0015e6, 7.9999e6)),
)


def patches(rng, share, width):
    heights = ndimage.gaussian_filter(rng.normal(size=SHAPE), width)
    return heights > np.quantile(heights, 1 - share)


def save(path, cover, place=PLACES[0]):
    return write(path, cover.astype("uint8"), crs=place[0], transform=place[1], nodata=CLOUD)


def lies_over(land, changed, place):
    """The cells that one of the changed cells of the file could touch, by their centres."""
    (crs, transform, side, _), (rows, columns) = place, np.nonzero(changed)
    own = transform.c + transform.a * (columns + 0.5), transform.f + transform.e * (rows + 0.5)
    centres = np.transpose(pyproj.Transformer.from_crs(crs, land.crs, True).transform(*own))
    cells = (np.indices(land.habitat.shape).T + 0.5) * land.spacing + land.origin
    apart = np.abs(cells[..., None, :] - centres).max(axis=-1)
    return (apart < 0.55 * (land.spacing + side)).any(axis=-1).T


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from(PLACES), st.sampled_from([0.7, 2, 3.3]), st.booleans())
def test_a_cell_follows_the_ground_under_it(tmp_path_factory, seed, place, factor, is_window):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "date.tif"
    covers = [np.where(patches(rng, rng.uniform(0.3, 0.9), rng.uniform(0, 2)), FOREST, CLEARED)]
    covers[0][patches(rng, 0.1, 3)] = CLOUD
    for kind in (CLEARED, FOREST, CLEARED):
        changing = patches(rng, 0.06, rng.uniform(0, 3)) & (covers[0] != CLOUD)
        covers.append(np.where(changing, kind, covers[-1]))
    covers.append(covers[0])
    reading = {"spacing": factor * place[2], "within": place[3] if is_window else None}
    first = lg.read_landscape(save(path, covers[0], place), FOREST, **reading)
    lands = [first]
    for cover in covers[1:]:
        within = lands[rng.integers(len(lands))]
        lands.append(lg.read_landscape(save(path, cover, place), FOREST, within=within))
    for date, (cover, land) in enumerate(zip(covers, lands, strict=True)):
        assert np.array_equal(land.known, first.known)
        for old_cover, old in zip(covers[:date], lands, strict=False):
            was, now = old_cover == FOREST, cover == FOREST
            assert lies_over(first, was & ~now, place)[old.habitat & ~land.habitat].all()
            assert lies_over(first, now & ~was, place)[land.habitat & ~old.habitat].all()
    assert np.array_equal(lands[-1].habitat, first.habitat)


def on_blocks(tmp_path, counts, clouds=0, within=None):
    """One row of cells, each with so many of forest and of cloud among its 4 x 4 in the file."""
    ranks, counts = np.arange(16).reshape(4, 1, 4), np.array(counts)[:, None]
    cover = np.where(ranks < counts, FOREST, CLEARED)
    cover = np.where(ranks >= 16 - np.array(clouds).reshape(-1, 1), CLOUD, cover).reshape(4, -1)
    spacing = None if within else 60
    land = lg.read_landscape(save(tmp_path / "a.tif", cover), FOREST, None, None, within, spacing)
    return land, "".join(np.where(land.known, np.where(land.habitat, "#", "."), "?")[:, 0])


@pytest.mark.parametrize(
    ("first", "later", "expected"),
    [
        # Any cutoff gives the first map, so a half is taken.
        ([16, 16, 16, 0, 0, 0], [16, 9, 7, 9, 7, 0], "###... ##.#.."),
        # The first map's cutoff is between 5 and 6 of 16.
        ([6, 6, 5, 5, 5, 5], [6, 5, 5, 6, 7, 0], "##.... #..##."),
        # A tie stays as it was settled.
        ([8, 8, 8, 8], [8, 8, 8, 8], "#..# #..#"),
        ([8, 8, 8, 8], [7, 9, 7, 9], "#..# .#.#"),
    ],
)
def test_a_later_date_has_the_first_dates_cutoff(tmp_path, first, later, expected):
    land, before = on_blocks(tmp_path, first)
    land = pickle.loads(pickle.dumps(land))
    assert f"{before} {on_blocks(tmp_path, later, within=land)[1]}" == expected


def test_a_cloud_is_no_clearing_and_its_lifting_no_regrowth(tmp_path):
    first, before = on_blocks(tmp_path, [16, 16, 16, 16, 0, 0], [0, 0, 0, 0, 0, 0])
    assert before == "####.."
    _, after = on_blocks(tmp_path, [10, 5, 2, 7, 0, 0], [6, 5, 5, 9, 7, 9], first)
    assert after == "#?.?.?"
    first, before = on_blocks(tmp_path, [16, 16, 2, 2, 0], [0, 0, 2, 2, 0])
    assert before == "##..."
    assert on_blocks(tmp_path, [16, 16, 9, 13, 0], 0, first)[1] == "##?#."


def test_a_thinning_that_the_cells_cannot_show_is_told_of(tmp_path):
    first, _ = on_blocks(tmp_path, [16] * 9 + [0])
    with pytest.warns(lg.LatticeWarning, match="cutoff.* by .0 cells.* the area of -2.*finer"):
        on_blocks(tmp_path, [12] * 9 + [0], within=first)
    assert (
        "Since the first"
        not in on_blocks(tmp_path, [12] * 3 + [16] * 6 + [0], 0, first)[0].summary()
    )


def test_a_map_that_was_not_resampled_is_followed_by_the_majority(tmp_path):
    origin, crs = on_blocks(tmp_path, [16] * 4)[0].origin, pyproj.CRS(UTM).to_wkt()
    first = lg.Landscape([[1], [1], [0], [0]], spacing=60, origin=origin, crs=crs)
    assert on_blocks(tmp_path, [7, 9, 7, 9], within=first)[1] == ".#.#"


@pytest.mark.parametrize("spacing", [None, 100])
def test_a_real_clearing_keeps_its_area(real_maps, spacing):
    files = [real_maps / f"MapBiomas_8_{year}.tif" for year in (2013, 2022)]
    reading = {"within": (-59.99, -2.07, -59.89, -1.97), "spacing": spacing}
    first, alone = (lg.read_landscape(one, 3, **reading) for one in files)
    again, later = (lg.read_landscape(one, 3, within=first) for one in files)
    assert np.array_equal(again.habitat, first.habitat)
    cleared = [first.habitat.sum() - one.habitat.sum() for one in (later, alone)]
    assert cleared[0] == pytest.approx(cleared[1], rel=0.02)
