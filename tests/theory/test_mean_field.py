import mpmath as mp
import numpy as np
import pytest

import theory

SIZES = np.arange(40)


def test_immigration_gives_the_negative_binomial():
    law = theory.birth_death_law(lambda n: 2.4 * n + 1.5, lambda n: 3.0 * n, largest=2000)
    exact = [float(0.2**0.625 * mp.rf(0.625, n) * 0.8**n / mp.factorial(n)) for n in range(40)]
    assert law.pmf(SIZES) == pytest.approx(exact, rel=1e-11)
    assert theory.negative_binomial(birth=2.4, death=3, b=1.5).pmf(SIZES) == pytest.approx(exact)


def test_speciation_gives_the_log_series():
    law = theory.birth_death_law(lambda n: 2.7 * n + 0.01 * (n == 0), lambda n: 3 * n, largest=2000)
    present = law.pmf(SIZES[1:]) / law.sf(0)
    assert theory.log_series(birth=2.7, death=3).pmf(SIZES[1:]) == pytest.approx(present)


def test_products_of_rates_do_not_overflow():
    assert theory.birth_death_law(
        lambda n: 5000, lambda n: n, largest=7000
    ).mean() == pytest.approx(5000)


@pytest.mark.parametrize(("b", "epsilon"), [(0.005, 0.002), (3, 0.4), (0.1, 5)])
def test_the_fokker_planck_law_against_quadrature(b, epsilon):
    def weight(n):
        return (n + epsilon) ** ((b + 0.1 * epsilon) / 0.64 - 1) * mp.exp(-0.1 * n / 0.64)

    ends = [0, 0.01, 1, 10, 100, mp.inf]
    total, first, second = (mp.quad(lambda n, k=k: n**k * weight(n), ends) for k in range(3))
    law = theory.fokker_planck_law(b=b, mu=0.1, sigma=0.8, epsilon=epsilon)
    assert law.pdf([0, 2]) == pytest.approx([float(weight(n) / total) for n in (0, 2)], rel=1e-9)
    assert law.cdf(1) == pytest.approx(float(mp.quad(weight, ends[:3]) / total), rel=1e-9)
    assert law.sf(1) == pytest.approx(float(mp.quad(weight, ends[2:]) / total), rel=1e-9)
    assert law.stats() == pytest.approx(
        (float(first / total), float(second / total - (first / total) ** 2))
    )
    assert law.cdf(law.ppf(0.3)) == pytest.approx(0.3)


def test_the_gamma_law_is_the_limit():
    rates = {"b": np.array([1, 2]), "mu": 0.1, "sigma": 0.8}
    near = theory.fokker_planck_law(**rates, epsilon=1e-9)
    assert theory.gamma_law(**rates).pdf(4) == pytest.approx(near.pdf(4), rel=1e-7)


def test_growth_has_no_stationary_law():
    with pytest.raises(ValueError, match="less than death"):
        theory.log_series(birth=1, death=1)
