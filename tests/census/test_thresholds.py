"""A tree that lies on a threshold counts in the same way, however its numbers were rounded."""

import numpy as np
import pandas as pd
import pytest

from lattice_gpu import read_census
from lattice_gpu.fitting.richness.survey_sample import sample_of
from tests.support import forests

RNG = np.random.default_rng(0)
# At whole metres, so that many lie on the edges of cells and quarters.
TREES = pd.DataFrame(
    {
        "species": [f"sp{number}" for number in RNG.integers(0, 1200, 3000)],
        "x": RNG.integers(0, 100, 3000),
        "y": RNG.integers(0, 66, 3000),
    }
)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("column", "size", "least"),
    [("dbh_cm", 12.7, 12.7), ("dbh_in", 5, 12.7), ("dbh_m", 0.01, 1), ("dbh_m", 0.29, 29)],
)
def test_a_stem_of_exactly_the_least_diameter_is_kept(column, size, least, dtype):
    sizes = np.resize([0.9999 * size, size, 2 * size], 3000).astype(dtype)
    assert read_census(TREES.assign(**{column: sizes}), min_dbh=least).individuals == 2000


@pytest.mark.parametrize("cell", [10, 20])
def test_the_quarters_of_a_plot_do_not_depend_on_its_origin_or_scale(cell):
    def lost(scale, origin):
        moved = {axis: (TREES[axis] * scale + origin).round(3) for axis in "xy"}
        frame = {"origin": (origin, origin), "extent": (100 * scale, 66 * scale)}
        census = read_census(TREES.assign(**moved), cell=cell * scale, **frame)
        return sample_of(census).lost_with_a_quarter

    others = [(1, 1000.1), (1, 4194273.9), (0.1, 0), (0.3, 0), (0.7, 0)]
    assert [lost(*other) for other in others] == [lost(1, 0)] * len(others)


@pytest.mark.parametrize(("species", "merged"), [(2, 2), (3, 0)])
def test_a_tag_on_three_species_is_no_tag(read, species, merged):
    trees = forests.TREES.assign(tag=np.arange(len(forests.TREES)) + 100)
    untagged = trees.drop_duplicates("sp")[:species].assign(tag=7, gx=50.0 + np.arange(species))
    trees = pd.concat([trees, untagged, untagged.assign(gy=untagged["gy"] + 0.2)])
    assert read(trees, tree="tag").individuals == len(trees) - merged


def test_a_missing_cell_of_a_matrix_is_missing_from_the_larger_cell_that_holds_it(read):
    census = read(forests.WIDE[1:], cell=40)
    assert census.coverage[0, 0] == 0.75
    assert census.area == 400 * (len(forests.WIDE) - 1)
