import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from lattice_gpu.sampling.gamma import (
    attempt_gamma,
    is_rejected,
    may_arrive,
    may_be_rejected,
    propose,
    reduce_to_gamma,
)
from lattice_gpu.sampling.streams import threefry

PI = "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 082efa98 ec4e6c89"
SHAPES = [1e-8, 1e-5, 1e-2, 0.4, 1.0, 7.0, 300.0, 1e5, 1e7]


# From the known-answer file of Random123: counter and key, then the output.
@pytest.mark.parametrize(
    ("rounds", "given", "answer"),
    [
        (13, "0 " * 8, "531c7e4f 39491ee5 2c855a92 3d6abf9a"),
        (13, "ffffffff " * 8, "c4189358 1c9cc83a d5881c67 6a0a89e0"),
        (13, PI, "4aa71d8f 734738c2 431fc6a8 ae6debf1"),
        (20, "0 " * 8, "9c6ca96a e17eae66 fc10ecd4 5256a7d8"),
        (20, "ffffffff " * 8, "2a881696 57012287 f6c7446e a16a6732"),
        (20, PI, "59cd1dbb b8879579 86b5d00c ac8b6d84"),
    ],
)
def test_threefry_gives_the_published_answers(rounds, given, answer):
    words = np.array([[int(word, 16)] for word in given.split()], np.uint32)
    assert " ".join(f"{w[0]:08x}" for w in threefry(words[4:], words[:4], rounds)) == answer


@pytest.fixture(scope="module")
def even_words():
    """Evenly spread points stand in for random ones, so that a tiny bias shows."""
    return qmc.Sobol(4, bits=32, seed=1).random_base2(20).T


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", SHAPES)
def test_mean_variance_and_distribution(even_words, shape, dtype):
    # For a small shape only E < 40 s matters, so all the points are put there.
    top = -np.expm1(-40 * shape)
    words = (even_words * [[1], [1], [1], [top]] * 2**32).astype(np.uint64)
    if top < 1:
        fine = (even_words[3] * top * 2**44).astype(np.uint64)
        words[1], words[3] = words[1] >> 12 << 12 | fine & 0xFFF, fine >> 12
    values, rejected = attempt_gamma(np, np.full(2**20, shape, dtype), words.astype(np.uint32))
    assert values.dtype == dtype
    assert rejected.mean() < 0.05
    values = values[~rejected].astype(np.float64)

    # Five standard errors of random points would be 2e-2 at the small shapes.
    assert top * values.mean() == pytest.approx(shape, rel=8e-4 / np.sqrt(1 + shape), abs=0)
    variance = top * np.mean((values - shape) ** 2) + (1 - top) * shape**2
    assert variance == pytest.approx(shape, rel=5e-3, abs=0)
    marks = (
        np.geomspace(1e-6, 2, 9) if shape < 0.1 else stats.gamma.ppf([0.01, 0.3, 0.7, 0.99], shape)
    )
    above = top * (values[:, None] > marks).mean(axis=0)
    assert above == pytest.approx(stats.gamma.sf(marks, shape), rel=1e-2, abs=0)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_quick_test_flags_every_rejection(even_words, shape):
    words, shapes = (even_words * 2**32).astype(np.uint32), np.full(2**20, shape)
    _, w, uniform = propose(np, shapes, words)
    full, hasty = (test(np, shapes, w, uniform) for test in (is_rejected, may_be_rejected))
    assert not (full & ~hasty).any()
    assert hasty.mean() < 0.08


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_extreme_words_give_finite_values_and_no_denormals(dtype):
    ends = np.array([0, 1, 2**31, 2**32 - 1], np.uint32)
    words = [grid.ravel() for grid in np.meshgrid(*[ends] * 4)]
    for shape in (1e-20, *SHAPES):
        values, rejected = attempt_gamma(np, np.full(256, shape, dtype), words)
        values = values[~rejected]
        assert np.isfinite(values).all()
        assert ((values == 0) | (values >= np.finfo(dtype).smallest_normal)).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("mean", [1e-9, 1e-3, 0.4, 5.0, 40.0, 1e4, 1e7, 1e9])
def test_the_poisson_gamma_law_has_its_exact_transform(even_words, mean, dtype):
    # For a small mean only E < mean matters, so all the points are put near there.
    top, shape = min(2 * mean, 1), 0.3
    words = (even_words * 2**32).astype(np.uint64)
    fine = (even_words[3] * top * 2**44).astype(np.uint64)
    words[1], words[3] = words[1] >> 12 << 12 | fine & 0xFFF, fine >> 12
    words, means = words.astype(np.uint32), np.full(2**20, mean, dtype)
    shapes, added = reduce_to_gamma(np, np.full(2**20, shape, dtype), means, words)
    assert added.dtype == shapes.dtype == dtype
    assert may_arrive(np, means, words)[added > 0].all()
    extra, added = shapes.astype(np.float64) - dtype(shape), added.astype(np.float64)
    assert top * np.mean(extra + added) == pytest.approx(
        mean, rel=2e-4 / np.sqrt(1 + mean) + 2e-7, abs=0
    )
    if mean > 1:
        assert np.var(extra + added) + extra.mean() == pytest.approx(2 * mean, rel=1e-3)
    for u in np.array([0.1, 1, 5]) / (1 + mean):
        presence = top * np.mean(-np.expm1(-extra * np.log1p(u) - added * u))
        assert presence == pytest.approx(-np.expm1(-mean * u / (1 + u)), rel=2e-4, abs=0)


def test_a_poisson_mean_of_zero_adds_nothing():
    ends = np.array([0, 1, 2**31, 2**32 - 1], np.uint32)
    words = [grid.ravel() for grid in np.meshgrid(*[ends] * 4)]
    shapes, added = reduce_to_gamma(np, np.full(256, 0.3), np.zeros(256), words)
    assert (shapes == 0.3).all()
    assert not added.any()
