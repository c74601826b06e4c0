"""Every backend measures the outputs of a run as the array code does."""

import numpy as np
import pytest

from lattice_gpu.backends import meter as meter_module
from lattice_gpu.backends.choosing import open_backend
from lattice_gpu.backends.meter import Meter
from lattice_gpu.estimators.maps import maps_for
from lattice_gpu.estimators.summary import FieldSummary, Measurement
from lattice_gpu.sampling.species import ALIKE, Species
from tests.support.dense import patchy
from theory import Model
from theory.solutions.domain import Domain
from theory.solutions.problem import Epoch, Problem

SPECIES = Species(immigration=(0.4, 1.9, 0.7), noise=(1.0, 0.6, 0.8))
# A shape, whether it is a torus, whether it is a map, radii, the species and the type.
CASES = {
    "map": ((23, 17), False, True, (0, 2.5, 8), SPECIES, "float32"),
    "torus": ((14, 19), True, False, (1, 6), ALIKE, "float64"),
    "cube": ((6, 7, 9), True, True, (2,), ALIKE, "float32"),
    "chain": ((300,), True, False, (), SPECIES, "float64"),
}


def sums_by(name, wanted, outputs, clearing=None, first=4):
    backend, count = open_backend(name), len(outputs[0])
    with backend.scope():
        upload = backend.xp.asarray
        meter = Meter(backend, wanted, outputs[0].dtype.name)
        found = list(map(upload, outputs)), None if clearing is None else upload(clearing)
        sums, maps = meter.sums_of(*found, range(first, first + count))
        return sums if maps is None else sums | meter.fetch(maps)


def case_of(name, count=5):
    shape, periodic, mapped, radii, species, dtype = CASES[name]
    rng, habitat = np.random.default_rng(1), patchy(shape, 2) if mapped else None
    domain = Domain(Model(1, 0.3, 0.7, 1, len(shape)), shape, 2.5, periodic, habitat)
    means = domain.scatter(rng.uniform(0.1, 0.9, (3, domain.size)) * [[0.4], [3], [0.01]])
    immigrants = means * rng.random(means.shape) if len(species) > 1 else None
    summary = FieldSummary(shape, radii, periodic, dense=True)
    maps = maps_for(
        Problem((Epoch(domain),), "periodic", mapped=mapped), summary, means, immigrants
    )
    fields = domain.scatter(rng.gamma(0.3, 1 / 0.3, (3, count, domain.size))) * means[:, None]
    # Whole numbers lie on the edges of classes, and a species may be extinct.
    fields[0], fields[2, -1] = fields[0].round(), 0
    clearing = rng.uniform(0, 3, (count, 2)) if mapped else None
    return Measurement(summary, 1.0, 30, maps, species), list(fields.astype(dtype)), clearing


def assert_same(found, expected, precision):
    assert found.keys() == expected.keys()
    for name, pair in expected.items():
        slack = precision * (1 + np.abs(pair[0]).max())
        np.testing.assert_allclose(found[name][0], pair[0], 0, slack, err_msg=name, strict=True)


@pytest.mark.parametrize("case", CASES)
def test_the_sums_are_the_array_codes(backend, case):
    wanted, outputs, clearing = case_of(case)
    found, expected = (sums_by(one, wanted, outputs, clearing) for one in (backend, "reference"))
    assert_same(found, expected, 100 * np.finfo(outputs[0].dtype).eps)


def test_each_species_has_the_sums_of_its_own_fields():
    wanted, outputs, _ = case_of("map", count=7)
    whole = sums_by("numpy", wanted, outputs)
    for number in (1, 2):
        alone = [
            sums_by("numpy", wanted, [fields[[i]] for fields in outputs], first=4 + i)
            for i in range(number, 7, 3)
        ]
        for name in ("map_square", "lag", "region_presence_counts"):
            found = whole[f"{name}_by_species"][0, :, (4 + number) % 3]
            assert found == pytest.approx(sum(one[name][0] for one in alone), rel=1e-12)


def test_outputs_may_be_taken_one_at_a_time(monkeypatch):
    wanted, outputs, clearing = case_of("map")
    together = sums_by("numpy", wanted, outputs, clearing)
    monkeypatch.setattr(meter_module, "outputs_at_once", lambda *_: 2)
    assert_same(sums_by("numpy", wanted, outputs, clearing), together, 0)


@pytest.mark.parametrize("name", ["numpy", "cupy"])
def test_a_few_individuals_beside_a_large_clump_are_counted_exactly(name, emulated_cupy):
    wanted, outputs, _ = case_of("cube", count=1)
    for fields in outputs:
        fields[:] = 0
        fields[0, 0, 0, 0], fields[0, 3, 3, 4] = 3e12, 1
    found = sums_by(name, wanted, outputs)
    assert found["presence"][0] * 6 * 7 * 9 == pytest.approx(2 * 33)
    assert found["classes"][0, 0, 0, 0] == 33
