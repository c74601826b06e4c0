"""A history of maps by dense matrices and Runge-Kutta, written apart from the product.

Vectors run over every cell of the lattice, in its own order.
"""

import numpy as np
from scipy import integrate, linalg


class DenseMap:
    """Individuals hop from x to y at the rate h q_y, and immigrate at b q_x."""

    def __init__(self, model, land, periodic=False):
        shape, hop = land.habitat.shape, model.D / land.spacing**2
        quality = getattr(land, "quality", None)
        self.q = (land.habitat * (1.0 if quality is None else quality)).ravel()
        b, mu = (getattr(model if getattr(land, n) is None else land, n) for n in ("b", "mu"))
        self.b = self.q * np.broadcast_to(b, shape).ravel() * land.spacing ** len(shape)
        self.noise = model.sigma**2
        self.L = np.diag(np.where(land.habitat, mu, model.mu).ravel())
        for cell in np.argwhere(land.habitat):
            for step in (*np.eye(len(shape), dtype=int), *-np.eye(len(shape), dtype=int)):
                other = (cell + step) % shape
                if (periodic or (other == cell + step).all()) and land.known[*other]:
                    x, y = (np.ravel_multi_index(tuple(one), shape) for one in (cell, other))
                    self.L[y, x] -= hop * self.q[y]
                    self.L[x, x] += hop * (self.q[y] or land.edges == "absorbing")
        self.mean = linalg.solve(self.L, self.b)

    def covariance(self):
        return linalg.solve_continuous_lyapunov(self.L, 2 * self.noise * np.diag(self.mean))

    def moments(self, mean, covariance, time):
        def slope(_, state):
            m, c = state[: len(mean)], state[len(mean) :].reshape(self.L.shape)
            change = 2 * self.noise * np.diag(m) - self.L @ c - c @ self.L.T
            return np.append(self.b - self.L @ m, change)

        state = solved(slope, np.append(mean, covariance), time)
        return state[: len(mean)], state[len(mean) :].reshape(self.L.shape)

    def riccati(self, u, time):
        """Columns of u before this time, and what immigrants add to their exponents."""

        def slope(_, state):
            own = state.reshape(-1, u.shape[1])[:-1]
            return np.append(-self.L.T @ own - self.noise * own**2, self.b @ own)

        state = solved(slope, np.append(u, 0 * u[0]), time).reshape(-1, u.shape[1])
        return state[:-1], state[-1]


def solved(slope, state, time):
    if not time:
        return state
    return integrate.solve_ivp(slope, (0, time), state, t_eval=[time], rtol=1e-9, atol=1e-13).y[
        :, 0
    ]


def dense_history(model, maps, initial, time, regions, periodic=False):
    """The mean map at this time, and the variance and the presence of each row of `regions`."""
    dates = [date for date in maps if date <= time]
    legs = [
        (DenseMap(model, maps[d], periodic), t)
        for d, t in zip(dates, np.diff([*dates, time]), strict=True)
    ]
    land = maps[0]
    first = legs[0][0]
    if isinstance(initial, str):
        first = DenseMap(
            model, type(land)(land.known, spacing=land.spacing, known=land.known), periodic
        )
    is_given = isinstance(initial, np.ndarray)
    mean = initial.ravel() * (first.q > 0) if is_given else first.mean
    start, covariance, before, shares = mean, first.covariance() * (not is_given), first, []
    for dense, lasted in legs:
        kept = np.minimum(dense.q, before.q) / np.where(before.q > 0, before.q, 1)
        mean, covariance = dense.moments(kept * mean, np.outer(kept, kept) * covariance, lasted)
        before, shares = dense, [*shares, kept]
    u, exponent = (regions * (before.q > 0)).T * 1.0, 0
    for (dense, lasted), kept in zip(legs[::-1], shares[::-1], strict=True):
        u, supplied = dense.riccati(u, lasted)
        u, exponent = kept[:, None] * u, exponent + supplied
    if not is_given:
        u, supplied = first.riccati(u, 12 / linalg.eigvals(first.L).real.min())
        exponent = exponent + supplied
    variance = np.einsum("pi,ij,pj->p", regions, covariance, regions)
    return mean.reshape(land.habitat.shape), variance, -np.expm1(-exponent - start @ u)


def regions_in(result):
    """Rows for the whole lattice, and for each of a result's fragments."""
    labels = result["fragment_map"].transpose("x", ...).to_numpy().ravel()
    return np.vstack([labels >= 0, labels == result["fragment"].to_numpy()[:, None]]) * 1.0


def by_region(result, name, end="_lattice"):
    whole, parts = (result[f"{which}_{name}{end}"].to_numpy() for which in ("total", "fragment"))
    return np.concatenate([whole[..., None], parts], axis=-1)
