"""The fused estimators against the array code, and one field on several threads."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import lattice_gpu as lg
from lattice_gpu.arrays import HOST
from lattice_gpu.backends.cpu import resampling, sampler, stepping
from lattice_gpu.backends.cpu.measuring.discs import chance_of_presence
from lattice_gpu.backends.cpu.measuring.summary import FusedSummary, fused_sums
from lattice_gpu.estimators.classes import class_edges
from lattice_gpu.estimators.summary import FieldSummary, sums_of
from theory import Model

shapes = st.lists(st.integers(1, 14), min_size=1, max_size=3).map(tuple)


@pytest.mark.parametrize(("dtype", "precision"), [("float32", 2e-6), ("float64", 1e-12)])
@given(shape=shapes, periodic=st.booleans())
# Too large for a matrix: even, odd and padded sides, and discs at only some of the centres.
@example(shape=(120, 75), periodic=True)
@example(shape=(83, 97), periodic=True)
@example(shape=(101, 90), periodic=False)
@example(shape=(1009,), periodic=True)
@example(shape=(25, 24, 21), periodic=True)
def test_the_fused_summary_is_the_array_codes(dtype, precision, shape, periodic):
    radii = tuple(radius for radius in (0, 1, 2.5, 6, 30) if 2 * int(radius) < min(shape))
    fields = np.random.default_rng(0).gamma(0.2, 9, (3, *shape)).astype(dtype)
    summary = FieldSummary(shape, radii, periodic)
    expected = summary(fields, 1.7, HOST)
    expected["classes"] = expected["classes"][..., :30]
    found = FusedSummary(summary).rows(fields, 1.7, 30, np.ones(len(fields)))
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        scale = max(np.abs(values).max(), 1)
        assert found[name] == pytest.approx(values, rel=0, abs=precision * scale), name


def test_abundances_on_either_side_of_every_class_edge():
    edges = class_edges(40)
    values = np.concatenate([edges * (1 - 1e-12), edges * (1 + 1e-12), [0, 1, 2, 1e300]])
    summary = FusedSummary(FieldSummary((1,), (0,), True))
    with np.errstate(over="ignore"):
        found = summary.rows(values[:, None], 1.0, 40, np.ones(len(values)))["classes"][:, 0]
    assert (
        found.tolist() == ((values[:, None] >= edges[:-1]) & (values[:, None] < edges[1:])).tolist()
    )


def test_the_fused_sums_are_the_array_codes_to_the_last_bit():
    rng = np.random.default_rng(0)
    rows = {
        "excess": rng.normal(size=37) * 10.0 ** rng.integers(-8, 8, 37),
        "presence": rng.random((37, 3)),
        "classes": rng.poisson(5, (37, 3, 4)) * 1.0,
    }
    expected, found = sums_of(rows, 4), fused_sums(rows)
    assert found.keys() == expected.keys()
    for name, (total, _) in expected.items():
        assert np.array_equal(found[name][0], total), name


@pytest.mark.parametrize(
    ("shape", "boundary"),
    [((61, 47), "periodic"), ((30, 70), "open"), ((3001,), "periodic"), ((13, 14, 15), "periodic")],
)
def test_a_field_is_the_same_when_threads_share_it_or_it_takes_many_calls(
    shape, boundary, monkeypatch
):
    def sample(threads):
        model = Model(D=1, b=0.01, mu=0.02, sigma=1.5, dim=len(shape))
        return lg.sample_fields(
            model, shape, 2, 1, boundary=boundary, backend="numpy", threads=threads
        )

    expected, shares, call = sample(1), set(), sampler.call

    def spy(*arguments):
        shares.add(arguments[-2])
        call(*arguments)

    monkeypatch.setattr(sampler, "call", spy)
    monkeypatch.setattr(sampler, "SHARED_CELLS", 100)
    assert np.array_equal(sample(3), expected)
    assert shares >= {(0, 3), (1, 3), (2, 3)}
    monkeypatch.setattr(sampler, "_UPDATES_PER_CALL", 1000)
    assert np.array_equal(sample(1), expected)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(
    ("shape", "periodic"), [((150, 131), True), ((61,), False), ((9, 11, 30), False)]
)
def test_each_discs_abundance_is_the_definitions(shape, periodic, dense):
    summary = FieldSummary(shape, (0, 1.5, 4), periodic, dense=dense)
    fields = np.random.default_rng(1).gamma(0.3, 2, (2, *shape)).astype(np.float32)
    expected = summary.discs.abundances(fields, HOST)
    found = FusedSummary(summary).discs.abundances(fields)
    np.testing.assert_allclose(found, np.hstack(expected), rtol=1e-9, atol=1e-11)


def test_threads_that_share_a_fields_time_steps_change_nothing(monkeypatch):
    start = np.random.default_rng(1).gamma(0.5, 4, (231, 160))
    options = {"initial": start, "times": [0.3, 13], "tolerance": 0.3, "backend": "numpy"}
    shares, run = set(), stepping.CpuStepper._run

    def sample(threads):
        return lg.sample_fields(Model(1, 0.02, 0.01, 0.7), None, 1, 1, threads=threads, **options)

    def noted(*arguments):
        shares.add(arguments[-2:])
        run(*arguments)

    expected = sample(1)
    for module in (stepping, resampling):
        monkeypatch.setattr(module, "SHARED_CELLS", 100)
    monkeypatch.setattr(stepping.CpuStepper, "_run", noted)
    assert np.array_equal(sample(3), expected)
    assert shares >= {(3, 0), (3, 1), (3, 2)}


@given(st.floats(-300, 3))
@example(np.log10(40))
def test_the_chance_of_presence_is_the_librarys(power):
    found = chance_of_presence.py_func(10.0**power)
    assert found == pytest.approx(-np.expm1(-(10.0**power)), rel=2e-15, abs=0)
    assert found <= 1
