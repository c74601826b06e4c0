import numpy as np
import pandas as pd
import pytest

from lattice_gpu import read_census
from lattice_gpu.errors import InputError
from tests.support.forests import TREES, WIDE, contents
from tests.support.r_files import R, frame, named, rds

CODES, LEVELS = pd.factorize(TREES["sp"])
FACTOR = R(CODES + 1, levels=LEVELS.to_numpy(), class_="factor")
BOX = {"xrange": np.array([-10.0, 200]), "yrange": np.array([0.0, 120])}


def pattern(window, marks=FACTOR, unit=("metre", 1.0), rows=slice(None)):
    units = named({"singular": unit[0], "plural": "", "multiplier": unit[1]})
    x, y = TREES[["gx", "gy"]].to_numpy()[rows].T
    parts = {
        "window": named(window | {"units": units}),
        "n": len(x),
        "x": x,
        "y": y,
        "marks": marks,
    }
    return rds(named(parts, class_="ppp"))


def test_a_pattern_brings_its_window_marks_and_unit(read):
    census = read(pattern(BOX))
    assert (census.origin, census.extent, census.individuals) == ((-10, 0), (210, 120), 3000)
    assert sorted(census.names) == sorted(LEVELS)
    in_feet = read(pattern(BOX, unit=("foot", 2.0)))
    assert in_feet.points == pytest.approx(census.points * 0.6096)
    assert in_feet.area == pytest.approx(210 * 120 * 0.6096**2)
    marks = frame(TREES[["sp"]].assign(dbh=[5.0, 50.0] * 1500))
    assert read(pattern(BOX, marks), min_dbh=10, dbh_unit="cm").individuals == 1500
    with pytest.raises(InputError, match="unit is 'furlong'"):
        read(pattern(BOX, unit=("furlong", 1.0)))


def test_a_polygon_with_a_hole_has_its_exact_area(read):
    outer = named({"x": np.array([0.0, 200, 200]), "y": np.array([0.0, 0, 120])})
    hole = named({"x": np.array([143.0, 143, 177, 177]), "y": np.array([15.0, 45, 45, 15])})
    rows = TREES.eval("gy < 0.6 * gx and not (143 < gx < 177 and 15 < gy < 45)").to_numpy()
    marks = TREES["sp"].to_numpy()[rows]
    census = read(pattern(BOX | {"bdry": R([outer, hole])}, marks, rows=rows))
    assert census.area == pytest.approx(12000 - 34 * 30, rel=1e-6)
    assert (census.individuals, census.coverage[15, 2], census.coverage[14, 2]) == (
        rows.sum(),
        0,
        0.3,
    )


@pytest.mark.parametrize("outside", [False, -(2**31)], ids=["false", "missing"])
def test_a_mask_is_a_window_too(read, outside):
    mask = R(np.array([True, True, True, outside, True, outside]), dim=np.array([2, 3]))
    window = BOX | {"m": mask, "xcol": np.zeros(3), "yrow": np.zeros(2)}
    rows = TREES.eval("gx < 60 or gy < 60").to_numpy()
    census = read(pattern(window, TREES["sp"].to_numpy()[rows], rows=rows))
    assert (census.area, census.individuals) == (4 * 70 * 60, rows.sum())
    assert (census.coverage[0, -1], census.coverage[-1, -1]) == (1, 0)


def matrix(table, rows=None):
    names = R([np.array(rows or [""] * len(table)), table.columns.to_numpy()])
    return R(table.to_numpy(float).ravel("F"), dim=np.array(table.shape), dimnames=names)


def test_matrices_alone_and_in_a_list_with_their_sites(read, tmp_path):
    expected, names = contents(read_census(WIDE)), [f"q{number}" for number in range(60)]
    assert contents(read(rds(matrix(WIDE)))) == expected
    both = {
        "comm": matrix(WIDE.iloc[:, 2:], names),
        "spat": matrix(WIDE.iloc[::-1, :2], names[::-1]),
    }
    assert contents(read(rds(named(both)), sites=tmp_path / "plot")) == expected


@pytest.mark.parametrize(
    ("encoding", "name"), [("CP1252", "Açaí"), ("CP1251", "Дуб"), ("CP932", "ブナ")]
)
def test_the_declared_encoding_is_used(read, encoding, name):
    table = (
        TREES.assign(sp=[name, "b"] * 1500).rename(columns={"sp": "species"}).assign(**{name: "k"})
    )
    census = read(rds(frame(table), encoding))
    assert (set(census.names), census.notes) == ({name, "b"}, [])


def test_a_file_with_no_table_says_what_to_do(read):
    with pytest.raises(InputError, match=r"no data frame.*only 'a'.*write\.csv"):
        read(rds(named({"a": np.arange(3.0)})))
