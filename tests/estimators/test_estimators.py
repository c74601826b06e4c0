import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_gpu.arrays import HOST
from lattice_gpu.estimators.classes import CLASS_COUNT, count_classes, preston_counts
from lattice_gpu.estimators.discs import Discs
from lattice_gpu.estimators.pairs import DistanceClasses
from lattice_gpu.estimators.summary import FieldSummary, sums_of
from tests.support.exact import disc, pair_means

shapes = st.lists(st.integers(1, 8), min_size=1, max_size=3).map(tuple)


@given(shapes, st.booleans())
def test_the_fft_gives_the_brute_force_pair_sums(shape, periodic):
    fields = np.random.default_rng(0).gamma(0.5, size=(2, *shape))
    classes = DistanceClasses(shape, periodic=periodic)
    for field, totals in zip(fields, classes.totals(fields), strict=True):
        product, distance = pair_means(field, periodic)
        assert totals / classes.pairs == pytest.approx(product, rel=1e-10)
        assert classes.distance == pytest.approx(distance)


def test_pairs_within_a_mask():
    mask = np.zeros((6, 9), bool)
    mask[0, 0] = mask[0, 1] = mask[1, 1] = mask[4, 1] = True
    pairs, distance = DistanceClasses((6, 9), periodic=False).within(mask)
    assert pairs.tolist() == [4, 6, 0, 2, 4]
    assert distance == pytest.approx(
        [0, (2 + 2**0.5) / 3, np.nan, 3, (4 + 17**0.5) / 2], nan_ok=True
    )


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("shape", [(9000,), (70, 45), (15, 16, 17)])
def test_disc_sums_are_those_of_the_sites_within_the_radius(shape, periodic):
    field, radii = np.random.default_rng(0).random(shape), (0, 1.5, 5, 7)
    discs = Discs(shape, radii, periodic=periodic)
    # A disc is symmetric, so its sums of the longest waves give its centre.
    angles = 2 * np.pi * np.indices(shape).T / shape
    cosines, sines = (discs.abundances(wave(angles).T, HOST) for wave in (np.cos, np.sin))
    for index, sums in enumerate(discs.abundances(field[None], HOST)):
        turns = np.arctan2(sines[index], cosines[index]).T / (2 * np.pi)
        centres, radius = np.rint(turns * shape).astype(int) % shape, radii[index]
        assert len(np.unique(centres, axis=0)) == sums.size >= 6
        assert periodic or ((centres >= int(radius)) & (centres + int(radius) < shape)).all()
        for place in np.linspace(0, sums.size - 1, 6).astype(int):
            assert sums[0, place] == pytest.approx(
                (field * disc(shape, centres[place], radius)).sum()
            )


@pytest.mark.parametrize("periodic", [True, False])
def test_the_discs_that_avoid_missing_cells_are_all_the_whole_ones(periodic):
    field, missing = np.random.default_rng(0).random((11, 9)), np.zeros((11, 9), bool)
    missing[2:4, 1] = missing[10, 8] = True
    edge = 0 if periodic else 2
    every = [
        disc((11, 9), (x, y), 2) for x in range(edge, 11 - edge) for y in range(edge, 9 - edge)
    ]
    whole = [(field * one).sum() for one in every if not one[missing].any()]
    discs = Discs((11, 9), (2,), periodic=periodic, missing=missing)
    assert np.sort(discs.abundances(field[None], HOST)[0][0]) == pytest.approx(np.sort(whole))


def test_a_summary_and_its_sums_are_the_brute_force_ones():
    shape, radii, mean = (7, 6), (0, 1, 2), 0.23
    fields = np.random.default_rng(0).gamma(0.1, 2, (5, *shape))
    masks = np.array([[disc(shape, at, radius) for at in np.ndindex(shape)] for radius in radii])
    discs = np.einsum("fxy,rcxy->frc", fields, masks)
    excess = discs / (mean * masks.sum(axis=(2, 3))) - 1
    edges = 2 ** (np.arange(25) / 4)
    rows = {
        "excess": fields.mean(axis=(1, 2)) / mean - 1,
        "correlation": np.array([pair_means(one / mean - 1, True)[0] for one in fields]),
        "disc_excess": excess.mean(axis=2),
        "disc_square": (excess**2).mean(axis=2),
        "presence": (discs >= 1).mean(axis=2),
        "presence_counts": (1 - np.exp(-discs)).mean(axis=2),
        "classes": np.apply_along_axis(lambda one: np.histogram(one, edges)[0], 2, discs),
    }
    widest = rows["presence"][:, 2]
    rows |= {f"{name}_square": one**2 for name, one in rows.items()}
    rows["presence_cross"] = rows["presence"] * widest[:, None]
    rows["classes_cross"] = rows["classes"] * widest[:, None, None]
    sums = sums_of(FieldSummary(shape, radii, True)(fields, mean, HOST), 24)
    assert sums.keys() == rows.keys()
    for name, one in rows.items():
        assert sums[name][0] == pytest.approx(one.sum(axis=0)), name


def test_a_radius_that_rounding_shortened_still_reaches_its_sites():
    assert Discs((9, 9), (0.3 / 0.1,), periodic=True).sites == [29]


def test_abundance_classes_count_each_row_on_its_own():
    counts = count_classes(np, np.array([[0, 0.99, 1, 1.1, 2, 1e30], [16.1, 16.2, 0, 0, 0, 0]]))
    assert counts.shape == (2, CLASS_COUNT)
    assert [(*map(int, at), counts[*at]) for at in np.argwhere(counts)] == [
        (0, 0, 2),
        (0, 4, 1),
        (1, 16, 2),
    ]


def test_preston_classes_split_ties():
    assert preston_counts(np.array([0, 1, 1, 2, 3, 4, 7]), 5).tolist() == [1, 1.5, 2, 1.5, 0]
