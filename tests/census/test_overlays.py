"""Plots that lie on one another, and columns that only look like plots."""

import numpy as np
import pandas as pd
import pytest

from lattice_gpu import read_census
from lattice_gpu.census.groups import closeness
from lattice_gpu.errors import InputError
from tests.support.forests import TREES, clumped_trees, contents

RNG = np.random.default_rng(1)
UNCLUMPED = TREES.assign(sp=RNG.permutation(TREES["sp"]))


def plots(names):
    stands = [clumped_trees(seed=seed) for seed in range(len(names))]
    return pd.concat([one.assign(ut=name) for one, name in zip(stands, names, strict=True)])


@pytest.mark.parametrize("names", [[1, 2], ["N1", "N2", "S1"], list("abcdefg")])
@pytest.mark.parametrize("order", [None, "sp", "gx"])
def test_plots_under_any_heading_and_in_any_order_stop_the_reading(names, order):
    table = plots(names).sort_values(order) if order else plots(names)
    with pytest.raises(InputError, match=r"(?s)'ut'.*same ground.*--where ut="):
        read_census(table)
    assert contents(read_census(table, where={"ut": names[0]})) == contents(read_census(TREES))
    assert read_census(table, where={"ut": "*"}).individuals == len(table)


def test_runs_are_doubted_even_where_no_clumps_tell():
    with pytest.raises(InputError, match="separate runs"):
        read_census(UNCLUMPED.assign(block=np.arange(3000) // 1000))


def test_many_small_plots_and_misleading_or_missing_names():
    small = [clumped_trees(30, (20, 20), seed=seed).assign(stand_class=seed) for seed in range(600)]
    with pytest.raises(InputError, match="separate runs"):
        read_census(pd.concat(small))
    table = plots(["N", "S"])
    with pytest.raises(InputError, match="Fill the names down"):
        read_census(table.assign(ut=table["ut"].mask(table["ut"].duplicated().to_numpy())))


def test_plots_of_different_shapes():
    shapes = [
        clumped_trees(extent=size, seed=size[1]).assign(ut=size[1])
        for size in ((100, 100), (300, 50))
    ]
    with pytest.raises(InputError, match="same ground"):
        read_census(pd.concat(shapes))


def test_the_same_trees_again_are_another_census():
    with pytest.raises(InputError, match=r"'round'.*same trees again"):
        read_census(pd.concat([TREES.assign(round=1), TREES[:2700].assign(round=2)]))


SIZES = RNG.uniform(10, 90, 3000).round(1)
NOT_PLOTS = {
    "a crew, by its clumps": TREES.assign(k=RNG.integers(3, size=3000)),
    "a crew, by its name": UNCLUMPED.assign(k=RNG.integers(3, size=3000)).rename(
        columns={"k": "crew"}
    ),
    "a crew's strip": TREES.assign(k=TREES["gx"] // 70),
    "a family": TREES.assign(k=TREES["sp"].str[-1]),
    "a height": UNCLUMPED.assign(k=RNG.geometric(0.2, 3000)),
    "a size class": UNCLUMPED.assign(dbh=SIZES, k=SIZES // 30),
}


@pytest.mark.parametrize("kind", NOT_PLOTS)
def test_other_columns_that_come_in_runs_are_not_plots(kind):
    table = NOT_PLOTS[kind]
    assert read_census(table.sort_values(table.columns[-1])).individuals == 3000


def test_plots_side_by_side_are_one_survey():
    table = pd.concat(
        [TREES.assign(ut=1), clumped_trees(seed=1).eval("gx = gx + 200").assign(ut=2)]
    )
    assert read_census(table).extent == (400, 120)


def test_close_pairs_are_those_of_brute_force():
    points = RNG.integers(6, size=(300, 2)) * 10.0 + 5
    points[:4], points[4:8] = 0, 60
    groups, species = RNG.integers(3, size=300), RNG.integers(4, size=300)
    square = np.minimum(points // 10, 5) @ [6, 1]
    close = np.triu((square == square[:, None]) & (species == species[:, None]), 1)
    within, between = closeness(groups, species, points)
    assert within.found == (close & (groups == groups[:, None])).sum()
    assert between.found == (close & (groups != groups[:, None])).sum()
    assert max(abs(within.stderrs), abs(between.stderrs)) < 4
