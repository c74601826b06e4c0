import numpy as np
import pytest

import lattice_gpu as lg
import theory
from lattice_gpu.ensemble.exact import exact_presence
from theory import Model


@pytest.mark.parametrize(
    ("model", "counts"),
    [(Model(1, 0.005, 0.01, 2.1), True), (Model(100, 0.005, 1, 2.1), False)],
    ids=["smooth", "from too small to compute"],
)
def test_many_radii_need_few_solutions_and_lose_no_accuracy(model, counts, monkeypatch):
    radius, presence, solved = np.geomspace(0.6, 80, 300), theory.presence, []
    monkeypatch.setattr(
        theory, "presence", lambda *given: solved.append(given[1]) or presence(*given)
    )
    found = exact_presence(model, np.r_[radius, radius[:5]], counts)
    assert len(solved) < 100
    assert np.array_equal(found[-5:], found[:5])
    others = [index for index in range(300) if radius[index] not in solved][::16]
    assert found[others] == pytest.approx(
        presence(model, radius[others], "exact", counts), rel=1e-4
    )


def test_a_failure_beside_the_sampling_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(theory, "presence", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        lg.simulate(Model(1, 0.02, 0.1, 0.6), (20, 20), 2, 1)
