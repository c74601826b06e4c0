"""The abundance of a well-mixed population. Each function returns a SciPy distribution."""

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
    """P(n) proportional to the product of birth(i) / death(i + 1) over i < n, for n <= `largest`.

    The rates are functions of an array of population sizes. The chain reflects at `largest`.
    """
    sizes = np.arange(whole_number("largest", largest) + 1)
    births = positive_array("birth rate", birth(sizes[:-1]), or_zero=True)
    deaths = positive_array("death rate", death(sizes[1:]))
    with np.errstate(divide="ignore"):
        steps = np.broadcast_to(np.log(births) - np.log(deaths), largest)
    return stats.rv_discrete(values=(sizes, special.softmax(np.append(0, np.cumsum(steps)))))


def log_series(*, birth: ArrayLike, death: ArrayLike) -> Any:
    """Fisher's law for a species that is present, from the rates per head."""
    return stats.logser(_birth_to_death(birth, death))


def negative_binomial(*, birth: ArrayLike, death: ArrayLike, b: ArrayLike) -> Any:
    """The law with immigration at rate `b`, from the rates per head."""
    ratio = _birth_to_death(birth, death)
    return stats.nbinom(positive_array("b", b) / positive_array("birth", birth), 1 - ratio)


def gamma_law(*, b: ArrayLike, mu: ArrayLike, sigma: ArrayLike) -> Any:
    """The limit of `fokker_planck_law` as epsilon goes to 0."""
    noise = positive_array("sigma", sigma) ** 2
    return stats.gamma(positive_array("b", b) / noise, scale=noise / positive_array("mu", mu))


def transition_law(
    *, b: ArrayLike, mu: ArrayLike, sigma: ArrayLike, initial: ArrayLike, t: ArrayLike
) -> Any:
    """The abundance a time t after it was `initial`. It tends to `gamma_law`.

    It is also the law of the total on a torus or in a closed box, with `b` for the whole of it.
    """
    noise, mu = positive_array("sigma", sigma) ** 2, positive_array("mu", mu)
    decay = mu * positive_array("t", t)
    scale = -np.expm1(-decay) * noise / mu / 2
    left = positive_array("initial", initial, or_zero=True) * np.exp(-decay)
    return stats.ncx2(2 * positive_array("b", b) / noise, left / scale, scale=scale)


def fokker_planck_law(*, b: ArrayLike, mu: ArrayLike, sigma: ArrayLike, epsilon: ArrayLike) -> Any:
    """P(n) proportional to (n + epsilon)^((b + mu epsilon) / sigma^2 - 1) exp(-mu n / sigma^2)."""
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
