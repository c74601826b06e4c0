"""Labels that look like numbers, and years of two digits."""

import pandas as pd
import pytest

from lattice_gpu.census.rows.visits import has_order, order_of
from tests.support.forests import clumped_trees


def stacked(column, labels):
    """The first label has 100 trees, the second 200, and so on."""
    parts = (
        clumped_trees(100 * 2**at, seed=at).assign(**{column: one}) for at, one in enumerate(labels)
    )
    return pd.concat(parts)


@pytest.mark.parametrize(
    ("labels", "wanted", "trees"),
    [
        (["1.1", "1.2", "1.10"], "1.1", 100),
        (["1.1", "1.2", "1.10"], "1.10", 400),
        (["1.1", "1.2", "1.10"], "1.1..1.2", 300),
        (["1.10", "1.25", "1.50"], "1.1..1.3", 300),
        (["01", "1", "2"], "01", 100),
        (["20", "2E1", "3"], "20", 100),
        (["4.0", "5.0", "6.0"], 5, 200),
        (["90071992547409931", "90071992547409932"], "90071992547409931", 100),
    ],
)
def test_where_matches_a_label_as_it_is_spelled(read, labels, wanted, trees):
    table = stacked("block", labels)
    assert read(table, where={"block": wanted}).individuals == trees
    others = read(table, where_not={"block": wanted}, where={"block": "*"})
    assert others.individuals == len(table) - trees


def test_labels_that_are_equal_as_numbers_are_told_of(read):
    table = stacked("block", ["5.0", "05", "90071992547409931"])
    assert "did not match 05" in read(table, where={"block": "5.0"}).summary().replace("'", "")
    with pytest.raises(ValueError, match=r"could be any of .*05.*5\.0.*Spell it"):
        read(table, where={"block": 5})
    with pytest.raises(ValueError, match="matches no row"):
        read(table, where={"block": "90071992547409932"})


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("date", ["15/06/62", "15/06/92", "14/06/05"]),
        ("date", ["6/25/58", "6/15/68", "6/14/69", "1/2/24"]),
        ("date", ["25-Jun-62", "15-Jul-92", "05-Jan-10"]),
        ("date", ["Sep-62", "Jul-92", "Jan-10"]),
        ("date", ["15/06/1992", "15/06/2062"]),
        ("year", ["85", "95", "00", "5"]),
        ("census", ["1", "15", "30", "45", "60", "75"]),
        ("day", ["10", "80"]),
        ("year", ["1.5", "80"]),
        ("visit", ["1.1", "1.2", "1.10"]),
    ],
)
def test_visits_are_in_the_order_of_time(column, values):
    assert order_of(values[::-1], column)[0].argsort().tolist() == [*range(len(values))][::-1]
    assert has_order(values, column)


def test_a_year_of_two_digits_is_not_in_the_future(read):
    trees = clumped_trees(400).assign(tag=range(400))
    table = pd.concat([trees.assign(date="15/06/62"), trees[:250].assign(date="15/06/92")])
    assert read(table, visit="date").individuals == 250
    assert read(table, where={"date": "01/01/60..31/12/70"}).individuals == 400
    assert read(table, where={"date": "01/01/90..31/12/55"}).individuals == 250
    unsure = pd.concat([trees.assign(year=60), trees[:250].assign(year=15)])
    with pytest.raises(ValueError, match="no plain order"):
        read(unsure, visit="year")
