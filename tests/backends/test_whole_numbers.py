"""Classes and presence on every backend, against exact arithmetic. Rounding decides neither."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import lattice_gpu as lg
from lattice_gpu.backends.choosing import open_backend
from lattice_gpu.estimators.classes import CLASS_COUNT, class_edges
from lattice_gpu.estimators.summary import Measurement, summary_for
from theory import Model

# One shape for every stack, so that JAX compiles once for each dtype.
FIELDS, SIDE, RADII = 32, 16, (1, 4)
WANTED = Measurement(summary_for((SIDE,), RADII, True), 1.0, CLASS_COUNT)

both_dtypes = pytest.mark.parametrize("dtype", ["float32", "float64"])


def class_of(number):
    """The k with 2^k <= number^4 < 2^(k + 1), or -1 below one individual."""
    return math.floor(number**4).bit_length() - 1


def assert_exact(backend, lines, dtype):
    device = open_backend(backend)
    for start in range(0, len(lines), FIELDS):
        fields = np.zeros((FIELDS, SIDE), dtype)
        for field, line in zip(fields, lines[start:], strict=False):
            field[: len(line)] = line
        with device.scope():
            rows = device.rows(device.xp.asarray(fields), WANTED)
        cells = np.frompyfunc(Fraction if (fields % 1).any() else int, 1, 1)(fields.astype(float))
        for index, radius in enumerate(RADII):
            discs = sum(np.roll(cells, step, axis=1) for step in range(-radius, radius + 1))
            labels = np.vectorize(class_of)(discs)
            classes = (labels[..., None] == np.arange(CLASS_COUNT)).sum(axis=1)
            np.testing.assert_array_equal(rows["classes"][:, index], classes)
            np.testing.assert_array_equal(rows["presence"][:, index], (labels >= 0).mean(axis=1))


def test_the_edges_double_exactly():
    edges = class_edges(CLASS_COUNT)
    assert edges[0] == 1
    assert np.array_equal(edges[4:], 2 * edges[:-4])


@both_dtypes
def test_whole_numbers_at_and_beside_every_edge(backend, dtype):
    firsts = {math.ceil(edge) for edge in class_edges(CLASS_COUNT)}
    numbers = sorted({first + step for first in firsts for step in (-1, 0, 1)})
    # In two cells that float32 holds exactly, and in different blocks of CUDA's.
    assert_exact(backend, [[0, 0, 0, n - n % 2**24, n % 2**24] for n in numbers], dtype)


@both_dtypes
def test_one_individual_is_present_and_a_little_less_is_not(backend, dtype):
    # In float32 the last two add up to 1, and only what was rounded off tells them apart.
    lines = [[1], [0.5, 0.5], [1 - 2**-24], *([0, 0, 0, 1 - 2**-24, n * 2**-26] for n in (3, 5))]
    assert_exact(backend, lines, dtype)


@both_dtypes
def test_whole_numbers_stay_whole_beyond_cells_that_are_not(backend, dtype):
    lines = np.zeros((4 * FIELDS, SIDE))
    lines[:, :3] = np.random.default_rng(0).random((len(lines), 3)) * [1e-9, 0.3, 0.6]
    lines[:, 9] = np.resize([1, 1, 2, 8], len(lines))
    assert_exact(backend, lines, dtype)


# A block of four such cells stays below 2^24, up to which float32 counts exactly.
COUNTS = st.integers(0, 2) | st.builds(
    lambda power, step: 2**power + step, st.integers(0, 21), st.integers(-1, 1)
)


@both_dtypes
@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(lines=st.lists(st.lists(COUNTS, max_size=SIDE), min_size=1, max_size=8))
def test_any_counts(backend, dtype, lines):
    assert_exact(backend, lines, dtype)


@both_dtypes
def test_the_first_output_finds_each_lone_individual(backend, dtype):
    # Each cell is a fragment. The running sums pass a power of two at many of the individuals.
    habitat, start = np.arange(41) % 2 == 1, np.zeros((FIELDS, 41))
    start[:, 1::4] = np.random.default_rng(0).random((FIELDS, 10)) ** 8 / 2
    start[:, 3::4] = 1
    options = {"landscape": lg.Landscape(habitat), "initial": start, "times": [0], "radii": [0]}
    model = Model(D=1, b=0.1, mu=0.1, sigma=1, dim=1)
    result = lg.simulate(
        model, realisations=FIELDS, seed=1, backend=backend, dtype=dtype, **options
    ).isel(time=0, radius=0)
    assert sorted(result["fragment_presence"].values) == [0] * 10 + [1] * 10
    assert result["presence_map"].sum() == 10
    assert result["presence"] == pytest.approx(10 / 41, rel=1e-12)
    assert (result["lost"], result["gained"]) == (0, 0)
    assert np.flatnonzero(result["srsa"]).tolist() == [0]
