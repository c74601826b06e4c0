"""The abundance of a well-mixed population. Each function returns a SciPy distribution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from theory.array_types import Floats
from theory.validation import positive_array, whole_number


def birth_death_law(
    birth: Callable[[Any], ArrayLike], death: Callable[[Any], ArrayLike], *, largest: int
) -> Any:
    """Give the stationary distribution of a birth-death process in a well-mixed population.

    P(n) is proportional to the product of birth(i) / death(i + 1) over i < n.

    Args:
        birth: A function from an array of population sizes to the total rates of gain, in
            individuals / time. Include immigration, or the population stays at 0.
        death: The same kind of function for the total rates of loss, which must be above 0.
        largest: The largest population size, at which the process reflects.

    Returns:
        A discrete SciPy distribution of the number of individuals, from 0 to `largest`.

    Examples:
        >>> import theory
        >>> law = theory.birth_death_law(lambda n: 1 + 0.5 * n, lambda n: n, largest=100)
        >>> print(law.mean().round(3))
        2.0
    """
    sizes = np.arange(whole_number("largest", largest) + 1)
    births = positive_array("birth rate", birth(sizes[:-1]), or_zero=True)
    deaths = positive_array("death rate", death(sizes[1:]))
    with np.errstate(divide="ignore"):
        steps = np.broadcast_to(np.log(births) - np.log(deaths), largest)
    return stats.rv_discrete(values=(sizes, special.softmax(np.append(0, np.cumsum(steps)))))


def log_series(*, birth: ArrayLike, death: ArrayLike) -> Any:
    """Give Fisher's log series: a present species' abundance, as immigration goes to 0.

    P(n) = -x^n / (n log(1 - x)), where x = birth / death.

    Args:
        birth: The birth rate per individual, in 1 / time.
        death: The death rate per individual, in 1 / time. It must be above `birth`.

    Returns:
        A frozen `scipy.stats.logser` distribution of the number of individuals, from 1.

    Examples:
        >>> import theory
        >>> theory.log_series(birth=0.5, death=1).pmf([1, 2]).round(3).tolist()
        [0.721, 0.18]
    """
    return stats.logser(_birth_to_death(birth, death))


def negative_binomial(*, birth: ArrayLike, death: ArrayLike, b: ArrayLike) -> Any:
    """Give the stationary law of a well-mixed population with births, deaths and immigration.

    P(n) is proportional to Gamma(n + b / birth) x^n / n!, where x = birth / death. The mean is b /
    (death - birth).

    Args:
        birth: The birth rate per individual, in 1 / time.
        death: The death rate per individual, in 1 / time. It must be above `birth`.
        b: The immigration rate of the whole population, in individuals / time.

    Returns:
        A frozen `scipy.stats.nbinom` distribution of the number of individuals, from 0.

    Examples:
        >>> import theory
        >>> print(theory.negative_binomial(birth=0.5, death=1, b=1).mean())
        2.0
    """
    ratio = _birth_to_death(birth, death)
    return stats.nbinom(positive_array("b", b) / positive_array("birth", birth), 1 - ratio)


def gamma_law(*, b: ArrayLike, mu: ArrayLike, sigma: ArrayLike) -> Any:
    """Give the stationary distribution of a well-mixed population whose abundance is continuous.

    This is the gamma distribution with shape b / sigma^2 and scale sigma^2 / mu. It is the limit of
    `fokker_planck_law` as epsilon goes to 0.

    Args:
        b: The immigration rate of the whole population, in individuals / time.
        mu: The death rate less the birth rate, per individual, in 1 / time.
        sigma: The strength of demographic noise. sigma^2 is in individuals / time.

    Returns:
        A frozen `scipy.stats.gamma` distribution of the abundance, in individuals.

    Examples:
        >>> import theory
        >>> law = theory.gamma_law(b=1, mu=0.5, sigma=1)
        >>> print(law.mean(), law.var())
        2.0 4.0
    """
    noise = positive_array("sigma", sigma) ** 2
    return stats.gamma(positive_array("b", b) / noise, scale=noise / positive_array("mu", mu))


def transition_law(
    *, b: ArrayLike, mu: ArrayLike, sigma: ArrayLike, initial: ArrayLike, t: ArrayLike
) -> Any:
    """Give the distribution of a well-mixed population's abundance, a time t after a known start.

    The mean is initial exp(-mu t) + (b / mu) (1 - exp(-mu t)), and the distribution tends to
    `gamma_law`. The total abundance on a torus or in a closed box has the same distribution, if `b`
    is the immigration rate of the whole domain.

    Args:
        b: The immigration rate of the whole population, in individuals / time.
        mu: The death rate less the birth rate, per individual, in 1 / time.
        sigma: The strength of demographic noise. sigma^2 is in individuals / time.
        initial: The abundance at time 0, in individuals.
        t: The time since the start, in the rates' unit of time. It must be above 0.

    Returns:
        A frozen, scaled `scipy.stats.ncx2` distribution of the abundance, in individuals.

    Examples:
        >>> import theory
        >>> law = theory.transition_law(b=1, mu=0.5, sigma=1, initial=10, t=2)
        >>> print(law.mean().round(3))
        4.943
    """
    noise, mu = positive_array("sigma", sigma) ** 2, positive_array("mu", mu)
    decay = mu * positive_array("t", t)
    scale = -np.expm1(-decay) * noise / mu / 2
    left = positive_array("initial", initial, or_zero=True) * np.exp(-decay)
    return stats.ncx2(2 * positive_array("b", b) / noise, left / scale, scale=scale)


def fokker_planck_law(*, b: ArrayLike, mu: ArrayLike, sigma: ArrayLike, epsilon: ArrayLike) -> Any:
    """Give the stationary solution of the Fokker-Planck equation for a well-mixed population.

    P(n) is proportional to (n + epsilon)^((b + mu epsilon) / sigma^2 - 1) exp(-mu n / sigma^2).

    Args:
        b: The immigration rate of the whole population, in individuals / time.
        mu: The death rate less the birth rate, per individual, in 1 / time.
        sigma: The strength of demographic noise. sigma^2 is in individuals / time.
        epsilon: The offset in the noise, whose variance per unit time is 2 sigma^2 (n + epsilon).
            It is in individuals, and may be 0.

    Returns:
        A frozen continuous SciPy distribution of the abundance, in individuals from 0.

    Examples:
        >>> import theory
        >>> print(theory.fokker_planck_law(b=1, mu=0.5, sigma=1, epsilon=0.1).mean().round(3))
        2.088
    """
    noise = positive_array("sigma", sigma) ** 2
    scale = noise / positive_array("mu", mu)
    cut = positive_array("epsilon", epsilon, or_zero=True) / scale
    return _GammaExcess(a=0, name="fokker_planck")(
        positive_array("b", b) / noise + cut, cut, scale=scale
    )


class _GammaExcess(stats.rv_continuous):
    """The excess of a gamma variate over `cut`, given that it is above."""

    def _argcheck(self, shape: Floats, cut: Floats) -> Any:
        return (shape > 0) & (cut >= 0)

    def _logpdf(self, x: Floats, shape: Floats, cut: Floats) -> Floats:
        return stats.gamma.logpdf(x + cut, shape) - np.log(special.gammaincc(shape, cut))

    def _pdf(self, x: Floats, shape: Floats, cut: Floats) -> Floats:
        return np.exp(self._logpdf(x, shape, cut))

    def _sf(self, x: Floats, shape: Floats, cut: Floats) -> Floats:
        return special.gammaincc(shape, x + cut) / special.gammaincc(shape, cut)

    def _cdf(self, x: Floats, shape: Floats, cut: Floats) -> Floats:
        between = special.gammainc(shape, x + cut) - special.gammainc(shape, cut)
        return between / special.gammaincc(shape, cut)

    def _isf(self, q: Floats, shape: Floats, cut: Floats) -> Floats:
        return special.gammainccinv(shape, q * special.gammaincc(shape, cut)) - cut

    def _ppf(self, q: Floats, shape: Floats, cut: Floats) -> Floats:
        return self._isf(1 - q, shape, cut)

    def _stats(self, shape: Floats, cut: Floats) -> tuple[Floats, Floats, None, None]:
        edge = shape * stats.gamma.pdf(cut, shape + 1) / special.gammaincc(shape, cut)
        mean = shape - cut + edge
        return mean, shape + edge * (1 - mean), None, None


def _birth_to_death(birth: ArrayLike, death: ArrayLike) -> Floats:
    ratio = positive_array("birth", birth) / positive_array("death", death)
    if (ratio >= 1).any():
        raise ValueError(
            f"birth / death = {ratio.max()} has no stationary law: make birth less than death."
        )
    return ratio
