"""The paper's law for N(R): the gamma distribution with the right mean and variance."""

import numpy as np
from scipy import special

from theory.array_types import Floats


class MomentLaw:
    """A gamma law or, with `counts`, its Poisson mixture, which is negative binomial."""

    def __init__(self, shape: Floats, scale: Floats, *, counts: bool) -> None:
        self._shape, self._scale, self._counts = shape, scale, counts

    def at_least(self, abundance: Floats) -> Floats:
        """Give P(N >= abundance), for abundances above 0."""
        shape, scale = self._shape, self._scale
        if not self._counts:
            return special.gammaincc(shape, abundance / scale)
        # Whichever of the two probabilities is small is the one known to full precision.
        return np.where(
            scale < 1,
            special.betainc(abundance, shape, scale / (1 + scale)),
            special.betaincc(shape, abundance, 1 / (1 + scale)),
        )

    def density(self, abundance: Floats) -> Floats:
        shape, scale = self._shape, self._scale
        if not self._counts:
            return np.exp(_log_poisson(shape, abundance / scale)) * shape / abundance
        # As a ratio of Poisson terms, no large logarithms cancel (Loader, 2000).
        total = shape + abundance
        logarithm = (
            _log_poisson(shape, total / (1 + scale))
            + _log_poisson(abundance, total * scale / (1 + scale))
            - _log_poisson(total, total)
        )
        return np.exp(logarithm) * shape / total


def _log_poisson(number: Floats, mean: Floats) -> Floats:
    """Give log(mean^number exp(-mean) / number!), accurate when both are large."""
    direct = special.xlogy(number, mean) - mean - special.gammaln(number + 1)
    n = np.maximum(number, 100)
    excess = (mean - n) / n
    near = (number >= 100) & (np.abs(excess) < 0.5)
    excess = np.where(near, excess, 0)
    stirling = np.log(2 * np.pi * n) / 2 + (1 - 1 / (30 * n * n)) / (12 * n)
    return np.where(near, n * (np.log1p(excess) - excess) - stirling, direct)
