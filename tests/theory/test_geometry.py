import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from theory import Model, lattice_covariance
from theory.geometry import disc_mask, mirror_counts
from theory.solutions import stationary


@given(st.integers(1, 40))
def test_each_offset_of_a_ring_is_counted_once(side):
    offsets = np.arange(side)
    assert np.array_equal(mirror_counts(side), np.bincount(np.minimum(offsets, side - offsets)))


@pytest.mark.parametrize(("radius", "sites"), [(0.3 / 0.1, 29), (3, 29), (2.999, 25), (0, 1)])
def test_a_disc_holds_the_sites_on_its_rim(radius, sites):
    assert disc_mask(radius, 2).sum() == sites


@pytest.mark.parametrize("shape", [(130, 12), (15, 9)])
def test_a_large_torus_has_the_covariance_of_its_transform(shape, monkeypatch):
    model = Model(0.4, 0.2, 0.9, 1.1)
    monkeypatch.setattr(stationary, "_LARGE", np.prod(shape) - 1)
    found = stationary.stationary_covariance(model, shape, 0.7, True, [3, 2])
    assert np.allclose(found, lattice_covariance(model, shape, 0.7)[:4, :3], 1e-10)
