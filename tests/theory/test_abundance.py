import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import theory
from theory import Model
from theory.exact_law import ExactLaw
from theory.moment_law import MomentLaw
from theory.transform import laplace_exponent

# The paper's D = 100, b = 0.005, mu = 1 and sigma = 2.1, in a unit of time where mu is not 1.
FIGURE_3 = Model(D=36, b=0.0018, mu=0.36, sigma=1.26)
FOREST = Model.from_scales(correlation_length=2500, rho=2500 / 0.35, density=0.019)


@pytest.mark.parametrize(
    ("model", "radii", "expected", "digits"),
    [
        (FIGURE_3, [2], [0.000185], 6),
        (FIGURE_3, [5, 10, 20], [0.10816, 0.54745, 0.97861], 5),
        (Model(1, 0.005, 0.1, 0.5), [2, 3], [0.20126, 0.57938], 5),
        (FOREST, [8, 15], [0.2270, 0.2727], 4),
    ],
)
def test_exact_presence_has_the_reference_values(model, radii, expected, digits):
    assert theory.presence(model, radii, "exact") == pytest.approx(expected, abs=10.0**-digits)


@pytest.mark.parametrize(
    ("model", "radius", "accuracy"), [(FIGURE_3, 2, 1e-3), (FIGURE_3, 12, 1e-4), (FOREST, 8, 1e-4)]
)
def test_the_exact_law_has_converged(model, radius, accuracy):
    usual, finer, finest = (
        ExactLaw(model, radius, counts=False, refinement=n).at_least(np.ones(1))[0]
        for n in (1, 2, 4)
    )
    assert usual == pytest.approx(finest, rel=accuracy)
    assert abs(finer - finest) < abs(usual - finest) / 3


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("radius", [0.02, 3, 400])
def test_the_transform_has_the_exact_mean_and_variance(dim, radius):
    model = Model(4, 0.3, 0.2, 1.5, dim)
    step = 1e-5 / theory.gamma_scale(model, radius)
    psi = laplace_exponent(model, radius, np.array([1j * step]))[0]
    assert psi.imag / step == pytest.approx(theory.disc_mean(model, radius), rel=1e-8)
    assert 2 * psi.real / step**2 == pytest.approx(theory.disc_variance(model, radius), rel=2e-4)


@pytest.mark.parametrize("counts", [False, True])
def test_without_dispersal_the_exact_law_is_the_gamma(counts):
    model, abundance = Model(1e-12, 0.5, 0.05, 1.0), np.array([1, 2, 5, 30, 31, 90, 200])
    arguments = {"radius": 1.2, "total_radius": 2, "counts": counts}
    assert theory.srsa(model, abundance, method="exact", **arguments) == pytest.approx(
        theory.srsa(model, abundance, **arguments), rel=5e-4
    )


def test_exact_counts_are_a_poisson_mixture_of_the_exact_density():
    grid, counts = np.geomspace(1e-4, 80, 500), np.array([1, 2, 7])
    density = ExactLaw(FIGURE_3, 12, counts=False).density(grid)
    mixed = integrate.simpson(
        stats.poisson.pmf(counts[:, None], grid) * density * grid, x=np.log(grid)
    )
    assert ExactLaw(FIGURE_3, 12, counts=True).density(counts * 1.0) == pytest.approx(
        mixed, rel=2e-4
    )
    # By its complement, since the grid leaves out the smallest abundances.
    present = integrate.simpson(-np.expm1(-grid) * density * grid, x=np.log(grid))
    absent = ExactLaw(FIGURE_3, 12, counts=True).density(np.zeros(1))
    assert absent == pytest.approx(1 - present, rel=2e-4)


def test_a_narrow_law_is_inverted_whole():
    model = Model(1, 1, 0.1, 0.1)
    mean, spread = theory.disc_mean(model, 5), np.sqrt(theory.disc_variance(model, 5))
    grid = mean + spread * np.linspace(-6, 6, 61)
    density = ExactLaw(model, 5, counts=False).density(grid)
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=1e-4)
    assert np.trapezoid(density * (grid - mean) ** 2, grid) == pytest.approx(spread**2, rel=2e-3)


@pytest.mark.parametrize("counts", [False, True])
def test_a_far_tail_is_zero_and_never_noise(counts):
    density = theory.srsa(FIGURE_3, np.arange(3, 200), 10, 50, "exact", counts)
    kept = density[density > 0]
    assert density[-1] == 0
    assert kept[-1] < 2e-6
    assert np.array_equal(density[: kept.size], kept)
    slopes = np.diff(np.log(kept))
    assert slopes.max() < 0
    assert np.abs(np.diff(slopes))[-4:].max() < 0.02
    presence = theory.presence(FIGURE_3, np.geomspace(0.3, 3, 12), "exact")
    assert presence[0] == 0
    assert (np.diff(presence) >= 0).all()


@given(st.floats(-9, 9), st.floats(-9, 9), st.floats(0.2, 2))
def test_the_moment_law_against_mpmath(shape_power, scale_power, place):
    shape, scale = np.array(10.0**shape_power), np.array(10.0**scale_power)
    spread = 1 + (place - 1) / np.sqrt(1 + shape)
    x = np.array(shape * scale * spread)
    n = np.ceil(min(x, 1e9))
    with mp.workdps(60):
        a, s, y, k = map(mp.mpf, map(float, (shape, scale, x, n)))
        gamma = mp.exp((a - 1) * mp.log(y / s) - y / s - mp.loggamma(a)) / s
        choose = mp.loggamma(a + k) - mp.loggamma(a) - mp.loggamma(k + 1)
        binomial = mp.exp(choose + k * mp.log(s) - (a + k) * mp.log1p(s))
        present = -mp.expm1(-a * mp.log1p(s))
    close = {"rel": 1e-9, "abs": 1e-200}
    assert MomentLaw(shape, scale, counts=False).density(x) == pytest.approx(float(gamma), **close)
    counted = MomentLaw(shape, scale, counts=True)
    assert counted.density(n) == pytest.approx(float(binomial), **close)
    assert counted.at_least(np.ones(())) == pytest.approx(float(present), **close)


def test_the_sar_is_the_integral_of_the_srsa():
    share = integrate.quad(lambda n: theory.srsa(FIGURE_3, n, 6, total_radius=15), 1, np.inf)[0]
    assert theory.sar(FIGURE_3, 6, total_radius=15, total_species=80) == pytest.approx(80 * share)


@pytest.mark.parametrize("method", ["gamma", "exact"])
def test_the_sar_of_counts_is_the_sum_of_their_srsa(method):
    shares = theory.srsa(FIGURE_3, np.arange(1, 60), 6, 15, method, counts=True)
    assert theory.sar(FIGURE_3, 6, 15, 80, method, counts=True) == pytest.approx(
        80 * shares.sum(), rel=1e-4
    )


@pytest.mark.parametrize("radius", [9, 14])
@pytest.mark.parametrize("method", ["gamma", "exact"])
def test_preston_classes_split_ties_and_hold_every_species(method, radius):
    phi = 100 * theory.srsa(FIGURE_3, [1, 2, 3, 4], radius, 14, method, counts=True)
    expected = [phi[0] / 2, phi[0] / 2 + phi[1] / 2, phi[1] / 2 + phi[2] + phi[3] / 2]
    for counts in (False, True):
        classes = theory.preston_classes(FIGURE_3, radius, 14, 100, method, counts, classes=9)
        here, in_all = theory.presence(FIGURE_3, [radius, 14], method, counts)
        assert classes.sum() == pytest.approx(100 * here / in_all, rel=1e-4)
    assert classes[:3] == pytest.approx(expected, rel=2e-4)


def test_by_default_the_preston_classes_reach_the_commonest_species():
    assert theory.preston_classes(FIGURE_3, 5000, 5000, 200).sum() == pytest.approx(200)


@pytest.mark.parametrize("method", ["gamma", "exact"])
def test_arguments_broadcast(method):
    table = theory.srsa(FIGURE_3, [[1], [2]], [5, 9, 5], total_radius=20, method=method)
    assert table.shape == (2, 3)
    assert table[1, 1] == pytest.approx(theory.srsa(FIGURE_3, 2, 9, 20, method), rel=1e-4)
    assert theory.presence(FIGURE_3, 0, method) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.presence(FIGURE_3, 3, "best"), "choose from gamma, exact"),
        (lambda: theory.srsa(FIGURE_3, 1.5, 3, 9, counts=True), "whole numbers"),
        (lambda: theory.sar(FIGURE_3, 0.001, 0.001, 10), "larger total_radius"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
