import numpy as np
import pytest

from lattice_gpu.estimators.sums import sum_rows
from lattice_gpu.storage.pieces import Piece
from lattice_gpu.storage.tally import Tally


def test_a_tally_notices_what_is_lost_or_counted_twice():
    tally = Tally()
    for span in (range(6, 8), range(2), range(2, 3)):
        tally.add(Piece(span, sum_rows({"x": np.array(span, float)})))
    assert tally.missing(9) == [range(3, 6), range(8, 9)]
    with pytest.raises(RuntimeError, match="lost"):
        tally.whole(8)
    with pytest.raises(RuntimeError, match="twice"):
        tally.add(Piece(range(5, 7), {}))
    tally.add(Piece(range(3, 6), sum_rows({"x": np.arange(3.0, 6)})))
    assert tally.whole(8).sums["x"][0] == 28
