"""The fused splits and estimators, against the array code that defines them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lattice_gpu.arrays import HOST
from lattice_gpu.backends.choosing import open_backend
from lattice_gpu.estimators.classes import CLASS_COUNT
from lattice_gpu.estimators.summary import FieldSummary, Measurement, sums_of
from lattice_gpu.estimators.sums import add_sums
from lattice_gpu.sampling.chain import share_out
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stationary.planner import Planner
from lattice_gpu.sampling.streams import key_from_seed
from theory import Model

with_fixture = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
shapes = st.integers(1, 3).flatmap(
    lambda dim: st.tuples(*[st.integers(2, (300, 45, 12)[dim - 1])] * dim)
)
dtypes = st.sampled_from(["float32", "float64"])


def sample(plan, dtype):
    backend = open_backend("cupy")
    return backend.to_host(backend.sampler(plan, key_from_seed(1), dtype, 2)(0, 2))


def measure(package, fields, wanted):
    on_device = package.backend.cupy.asarray(fields)
    return open_backend("cupy").measure(lambda *_: on_device, range(len(fields)), wanted, 0)[0]


@settings(with_fixture, max_examples=20)
@given(shapes, st.booleans(), st.sampled_from(["matched", "cascade"]), dtypes)
def test_splits_have_the_array_codes_very_bits(emulated_cupy, shape, periodic, start, dtype):
    model = Model(D=1, b=1, mu=0.05, sigma=0.9, dim=len(shape))
    plan = getattr(Planner(model, shape, 1, periodic, 0.2), start)(sweeps=1)
    first, *finer = plan.levels
    expected = sample(Plan((first,), first.shape, (0,) * len(shape)), dtype)
    for level in finer:
        expected = share_out(np, expected, level.splits, level.shape)
    unswept = replace(plan, levels=(first, *(replace(level, sweeps=0) for level in finer)))
    assert np.array_equal(sample(unswept, dtype), expected[(slice(None), *plan.window)])


@with_fixture
@given(shapes, st.booleans(), dtypes, st.lists(st.floats(0, 1), max_size=3), st.integers(1, 11))
def test_sums_are_the_array_codes(emulated_cupy, shape, periodic, dtype, widths, count):
    radii = tuple(sorted(width * ((min(shape) - 1) // 2) for width in widths))
    fields = np.random.default_rng(count).gamma(0.3, 2, (count, *shape)).astype(dtype)
    wanted = Measurement(FieldSummary(shape, radii, periodic), 0.6, 30)
    expected = sums_of(wanted.summary(fields.astype(np.float64), 0.6, HOST), 30)
    found, precision = measure(emulated_cupy, fields, wanted), 200 * np.finfo(dtype).eps
    assert found.keys() == expected.keys()
    for name, pair in expected.items():
        np.testing.assert_allclose(
            found[name][0], pair[0], precision, precision * count, True, name
        )


def test_float32_keeps_a_rare_species_beside_a_large_clump(emulated_cupy):
    fields = np.full((1, 40, 200), 1e-6, np.float32)
    fields[:, :, 0] = 1e9
    wanted = Measurement(FieldSummary((40, 200), (9.0,), False), 1.0, CLASS_COUNT)
    found = measure(emulated_cupy, fields, wanted)
    assert wanted.summary.discs.grids[0].corners[1].min() > 0  # no disc touches the clump
    abundance = wanted.summary.discs.sites[0] * 1e-6
    assert found["presence_counts"][0] == pytest.approx(-np.expm1(-abundance), rel=1e-6)


def test_float32_keeps_the_variance_of_wide_discs_under_weak_noise(emulated_cupy):
    fields = np.random.default_rng(1).normal(1e7 / 3, 1e3, (2, 130, 130)).astype(np.float32)
    wanted = Measurement(FieldSummary((130, 130), (60.0,), True), 1e7 / 3, 8)
    expected = sums_of(wanted.summary(fields.astype(np.float64), wanted.mean, HOST), 8)
    found = measure(emulated_cupy, fields, wanted)
    assert expected["disc_square"][0] < 1e-10
    assert found["disc_square"][0] == pytest.approx(expected["disc_square"][0], rel=1e-3, abs=0)


def test_sums_do_not_depend_on_the_batches(emulated_cupy):
    fields = np.random.default_rng(2).gamma(0.1, 9, (50, 12, 13)).astype(np.float32)
    wanted = Measurement(FieldSummary((12, 13), (1.0, 4.0), True), 0.9, 40)
    whole, *halves = (measure(emulated_cupy, x, wanted) for x in (fields, fields[:17], fields[17:]))
    for name, pair in add_sums(*halves).items():
        assert np.array_equal(pair[0], whole[name][0]), name
