import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lattice_gpu.estimators.sums import add_sums, sum_rows


@given(
    st.lists(st.floats(-1e9, 1e9).map(lambda x: round(x, 6)), min_size=2, max_size=40), st.data()
)
def test_sums_are_correctly_rounded_however_they_are_grouped(values, data):
    cut = data.draw(st.integers(1, len(values) - 1))
    first, second = (sum_rows({"x": np.array(part)}) for part in (values[:cut], values[cut:]))
    assert add_sums(second, first)["x"][0] == math.fsum(values)
