"""The equation on a small lattice by dense linear algebra, written apart from the product."""

import numpy as np
from scipy import integrate, linalg

from theory import Model


class Dense:
    """Vectors run over the habitat's cells, in the lattice's order."""

    def __init__(self, model, shape, periodic=False, landscape=None, spacing=1.0):
        self.shape, self.noise = shape, model.sigma**2
        self.habitat = np.ones(shape, bool) if landscape is None else landscape.habitat
        absorbing = landscape is not None and landscape.edges == "absorbing"
        b, mu = (getattr(landscape, name, None) for name in ("b", "mu"))
        self.b = np.broadcast_to(model.b if b is None else b, shape)[self.habitat]
        self.b = self.b * spacing ** len(shape)
        self.L = np.diag(np.broadcast_to(model.mu if mu is None else mu, shape)[self.habitat])
        number = {tuple(cell): i for i, cell in enumerate(np.argwhere(self.habitat).tolist())}
        for cell, i in number.items():
            for axis, way in np.ndindex(len(shape), 2):
                other = list(cell)
                other[axis] += 2 * way - 1
                if not (periodic or 0 <= other[axis] < shape[axis]):
                    continue
                other[axis] %= shape[axis]
                if (j := number.get(tuple(other))) is not None:
                    self.L[i, j] -= model.D / spacing**2
                if j is not None or absorbing:
                    self.L[i, i] += model.D / spacing**2
        self.rates, self.modes = linalg.eigh(self.L)
        self.mean = linalg.solve(self.L, self.b)
        self.covariance = self._lyapunov(self.mean, self.rates[:, None] + self.rates)

    def _lyapunov(self, mean, divisors):
        inner = self.modes.T @ (2 * self.noise * mean[:, None] * self.modes) / divisors
        return self.modes @ inner @ self.modes.T

    def propagator(self, t):
        return linalg.expm(-self.L * t)

    def at(self, t, mean, covariance=None):
        """The mean and the covariance at time t."""
        P, rates = self.propagator(t), self.rates
        before = 0 * self.L if covariance is None else covariance
        later = self.covariance + P @ (before - self.covariance) @ P.T
        both = rates[:, None] + rates
        # The part of the noise that comes from the mean's departure from the stationary one.
        inner = np.zeros_like(both)
        for mode, rate, size in zip(
            self.modes.T, rates, self.modes.T @ (mean - self.mean), strict=True
        ):
            gap = np.maximum(np.abs(both - rate), 1e-12)
            lasted = np.exp(-np.minimum(both, rate) * t) * -np.expm1(-gap * t) / gap
            inner += self.modes.T @ (size * mode[:, None] * self.modes) * lasted
        later = later + 2 * self.noise * self.modes @ inner @ self.modes.T
        return self.mean + P @ (mean - self.mean), later

    def riccati(self, theta, t):
        """u(t), and the integral of b . u."""

        def slope(_, state):
            u = state[:-1]
            return np.append(-self.L @ u - self.noise * u * u, self.b @ u)

        start = np.append(theta, 0.0)
        if t == 0:
            return start[:-1], 0.0
        end = integrate.solve_ivp(slope, (0, t), start, "LSODA", rtol=1e-8, atol=1e-12).y[:, -1]
        return end[:-1], end[-1]

    def presence(self, region, t=None, start=None):
        """Of Poisson individuals. By default, in the stationary state."""
        u, supplied = self.riccati(region * 1.0, 25 / self.rates[0] if t is None else t)
        return -np.expm1(-supplied - (0 if start is None else u @ start))

    def discs(self, radius, periodic=False):
        """A row for the disc about each cell."""
        cells = np.argwhere(self.habitat)
        apart = np.abs(cells[:, None] - cells)
        apart = np.minimum(apart, np.array(self.shape) - apart) if periodic else apart
        return ((apart**2).sum(axis=2) <= radius**2) * 1.0


def in_units(model, length, time):
    """The same process, with every length and every time multiplied by these."""
    D, b = model.D * length**2 / time, model.b / length**model.dim / time
    return Model(D, b, model.mu / time, model.sigma / time**0.5, model.dim)


def variances(weights, covariance):
    return np.einsum("pi,ij,pj->p", weights, covariance, weights, optimize=True)


def patchy(shape, seed, share=0.6):
    habitat = np.random.default_rng(seed).random(shape) < share
    habitat.flat[0] = True
    return habitat


def assert_within(found, error, exact, slack=0.0, most=4.5):
    """In standard errors, beyond a relative slack."""
    found, error, exact = np.broadcast_arrays(*map(np.asarray, (found, error, exact)))
    excess = np.abs(found - exact) - slack * np.abs(exact) - 1e-9 - most * error
    assert (excess <= 0).all(), (
        found[~(excess <= 0)],
        exact[~(excess <= 0)],
        error[~(excess <= 0)],
    )


def assert_mean(samples, exact, slack=0.0):
    error = samples.std(axis=0, dtype=np.float64) / np.sqrt(len(samples))
    assert_within(samples.mean(axis=0, dtype=np.float64), error, exact, slack)
