import numpy as np
import pytest
from scipy import special

import lattice_gpu as lg
import theory
from theory import Model
from theory.many_radii import exact_presence


@pytest.mark.parametrize(
    ("model", "counts"),
    [(Model(1, 0.005, 0.01, 2.1), True), (Model(100, 0.005, 1, 2.1), False)],
    ids=["smooth", "from too small to compute"],
)
def test_many_radii_need_few_solutions_and_lose_no_accuracy(model, counts, monkeypatch):
    radius, presence, solved = np.geomspace(0.6, 80, 300), theory.presence, []
    monkeypatch.setattr(
        "theory.many_radii.presence", lambda *given: solved.append(given[1]) or presence(*given)
    )
    found = exact_presence(model, np.r_[radius, radius[:5]], counts)
    assert len(solved) < 100
    assert np.array_equal(found[-5:], found[:5])
    others = [index for index in range(300) if radius[index] not in solved][::16]
    assert found[others] == pytest.approx(
        presence(model, radius[others], "exact", counts), rel=1e-4
    )


@pytest.mark.parametrize(
    "broken",
    [
        "theory.presence",
        "theory.pcf",
        "lattice_gpu.ensemble.results.references.stationary_covariance",
    ],
)
def test_no_failure_of_the_theory_costs_a_simulation(monkeypatch, tmp_path, broken):
    arguments = (Model(1, 0.02, 0.1, 0.6), (20, 20), 2, 1)
    whole = lg.simulate(*arguments, radii=[2])
    monkeypatch.setattr(broken, lambda *_: 1 / 0)
    with pytest.warns(lg.LatticeWarning, match=r"theory failed.*ZeroDivisionError"):
        lg.simulate(*arguments, radii=[2], out=tmp_path / "r.nc")
    saved = lg.load(tmp_path / "r.nc")
    lost = {name for name in whole if not saved[name].equals(whole[name])}
    assert lost
    assert all(name.endswith(("theory", "lattice", "exact")) for name in lost)
    assert all(saved[name].isnull().all() for name in lost)


@pytest.mark.parametrize("sigma", [1e-3, 1e-6, 1e-12])
def test_weak_noise_has_the_normal_limit(sigma):
    model, radius = Model(1, 0.005, 0.01, sigma), np.sqrt(2 / np.pi)
    spread = np.sqrt(theory.disc_variance(model, radius))
    for deviations in (-2, 0.5, 30):
        # The mean is 1 at that radius, and grows as its square.
        near = radius * np.sqrt(1 + deviations * spread)
        found = theory.presence(model, near, "exact")
        assert found == pytest.approx(special.ndtr(deviations), abs=1e-3)
    assert theory.presence(model, radius, "exact", True) == pytest.approx(1 - np.exp(-1), abs=1e-5)
    assert theory.preston_classes(model, 5, 5, 100, "exact")[6] == pytest.approx(100)
