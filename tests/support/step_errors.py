"""The true errors of a run's time steps, from the whole covariance matrix, substep by substep."""

from dataclasses import replace

import numpy as np
from scipy import integrate, sparse
from scipy.sparse import csgraph

import lattice_gpu as lg
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.sampling.stepping.transfers import Transfer
from tests.support.dense import Dense, patchy, variances
from tests.support.exact import plan_exponent
from theory import Model

FLOOR = 0.1


def jump_updates(scheme, output):
    """Each move as n' = matrix n + supplied, with the kept share and the scale of any draws."""
    for move in scheme.epochs[-1].jumps.moves.get(output, ()):
        if isinstance(move, Transfer):
            matrix = sparse.eye_array(move.source.size, format="csr")
            for (outer, before, inner), sources, weights in move.resamplings():
                rows = np.indices(sources.shape)[0].ravel()
                along = sparse.csr_array(
                    (weights.ravel(), (rows, sources.ravel())), (len(sources), before)
                )
                whole = sparse.kron(
                    sparse.kron(sparse.eye_array(outer), along), sparse.eye_array(inner)
                )
                matrix = whole.tocsr() @ matrix
            yield matrix, np.zeros(move.target.size), 0, 0
        else:
            schedule = scheme.epochs[-1].jumps.schedules[move.level]
            ((_, time),) = schedule.substeps_of(*schedule.intervals[move.interval])
            model, cells = schedule.domain.model, schedule.domain.size
            gain, volume = (
                time / (1 + model.mu * time / 2),
                scheme.epochs[-1].schedule.domain.size / cells,
            )
            supply = np.full(cells, model.b * schedule.domain.spacing**model.dim * volume)
            kept = 1 - gain * model.mu
            yield kept * sparse.eye_array(cells), gain * supply, kept, model.sigma**2 * gain


def stepped(scheme, dense, mean, covariance):
    """The mean, the covariance, and that with the first output, at each output."""
    schedule, cells = scheme.epochs[-1].schedule, scheme.epochs[-1].schedule.domain
    index = np.cumsum(dense.habitat) - 1
    mean, covariance, lagged = mean.copy(), covariance.copy(), None
    for output, interval in enumerate(schedule.intervals):
        for matrix, supplied, kept, scale in jump_updates(scheme, output):
            noise = scale * (supplied + 2 * kept * mean) if scale else 0 * supplied
            mean, covariance = matrix @ mean + supplied, matrix @ (matrix @ covariance).T
            covariance += np.diag(noise)
            lagged = None if lagged is None else matrix @ lagged
        for one in interval:
            for group, time in list(schedule.substeps_of(one)) * one.repeats:
                own = index[cells.sites[slice(*schedule.groups[group])]]
                if time is None:
                    covariance[own, own] = mean[own] * schedule.start_scale
                    continue
                omega = dense.L[own, own]
                time = 2 / omega if time == np.inf else time
                gain = time / (1 + omega * time / 2)
                rows = -gain[:, None] * dense.L[own]
                rows[np.arange(len(own)), own] += 1
                kept = (1 - gain * omega) * mean[own]
                mean[own] = rows @ mean + gain * dense.b[own]
                covariance[own] = rows @ covariance
                covariance[:, own] = covariance @ rows.T
                covariance[own, own] += dense.noise * gain * (mean[own] + kept)
                if lagged is not None:
                    lagged[own] = rows @ lagged
        lagged = covariance.copy() if lagged is None else lagged
        yield mean.copy(), covariance.copy(), lagged.copy()


def chain_exponent(settings, dense, theta, output):
    """-log E exp(-theta . n) at an output, as u and what is supplied. Each column is a theta."""
    schedule, cells = (
        settings.scheme.epochs[-1].schedule,
        settings.scheme.epochs[-1].schedule.domain,
    )
    index, u, supplied = np.cumsum(dense.habitat) - 1, theta * 1.0, 0.0
    hops = np.diag(np.diag(dense.L)) - dense.L
    for interval in reversed(range(output + 1)):
        passes = schedule.intervals[interval]
        for group, time in [m for p in passes for m in schedule.substeps_of(p) * p.repeats][::-1]:
            own = index[cells.sites[slice(*schedule.groups[group])]]
            if time is None:
                u[own] = np.log1p(schedule.start_scale * u[own]) / schedule.start_scale
                continue
            omega = dense.L[own, own][:, None]
            time = 2 / omega if time == np.inf else time
            gain = time / (1 + omega * time / 2)
            handed = np.log1p(dense.noise * gain * u[own]) / dense.noise
            u[own] *= (1 - gain * omega) / (1 + dense.noise * gain * u[own])
            u += hops[:, own] @ handed
            supplied = supplied + dense.b[own] @ handed
        for matrix, added, _, scale in list(jump_updates(settings.scheme, interval))[::-1]:
            if scale:
                supplied = supplied + added @ np.log1p(scale * u) / scale
            u = matrix.T @ (u / (1 + scale * u))
    return u, supplied


def riccati(dense, theta, time):
    """The same for the equation, by an adaptive Runge-Kutta method."""
    matrix = sparse.csr_array(dense.L)

    def slope(_, state):
        u = state.reshape(-1, theta.shape[1])[:-1]
        return np.append(-(matrix @ u) - dense.noise * u * u, dense.b @ u / dense.b.sum())

    state = np.append(theta, 0 * theta[0])
    if time:
        least = 1e-11 / (1 + dense.noise / dense.L.max())
        solved = integrate.solve_ivp(slope, (0, time), state, t_eval=[time], rtol=1e-7, atol=least)
        state = solved.y[:, 0]
    state = state.reshape(-1, theta.shape[1])
    return state[:-1], state[-1] * dense.b.sum()


def stationary_exponent(dense, theta):
    # Once u is small the rest is linear.
    u, supplied = riccati(dense, theta, 8 / dense.rates[0])
    return supplied + dense.mean @ u


def presence_regions(dense, periodic, seed=0):
    """Columns for some cells and discs, each fragment, and the whole."""
    centres = np.random.default_rng(seed).permutation(len(dense.b))[:4]
    discs = [dense.discs(radius, periodic)[centres] for radius in (0, 1, 2.5)]
    _, labels = csgraph.connected_components(dense.L != 0)
    return np.vstack([*discs, labels == np.unique(labels)[:6, None], labels >= 0]).T * 1.0


def true_presence_error(model, shape, **options):
    """A rare species' worst relative error, over regions and outputs. Then the settings."""
    settings = checked_settings(model, shape, **options)
    periodic, spacing = settings.periodic, settings.spacing
    dense = Dense(model, shape, periodic, settings.landscape, spacing)
    forest, inside = Dense(model, shape, periodic, spacing=spacing), dense.habitat.ravel()
    theta, worst = presence_regions(dense, periodic), 0.0

    def in_forest(u):
        weights = np.zeros((inside.size, u.shape[1]))
        weights[inside] = u
        return weights

    def from_plan(u):
        weights = in_forest(u).reshape(*shape, -1)
        for axis, side in enumerate(settings.plan.shape):
            # A closed box is the sum of a torus's mirror images.
            weights = np.concatenate([weights, np.flip(weights, axis)], axis).take(
                range(side), axis
            )
        share = np.prod(shape) / np.prod(settings.plan.shape)
        return plan_exponent(replace(model, b=model.b * share), settings.plan, weights)

    stationary = stationary_exponent(dense, theta) if settings.initial is None else None
    for output, time in enumerate(settings.times or [0]):
        u, found = chain_exponent(settings, dense, theta, output)
        exact_u, exact = riccati(dense, theta, time) if stationary is None else (None, stationary)
        if isinstance(settings.initial, np.ndarray):
            start = settings.initial[dense.habitat]
            # The release and the immigrants are judged apart, since either may be the greater.
            released = start @ exact_u
            faded = max(1e-3 * start.sum() / (dense.propagator(time) @ start).sum(), 1)
            size = np.maximum(released, FLOOR * faded * start.sum() * exact_u.max(axis=0))
            worst = max(worst, (np.abs(start @ u - released) / size).max())
        elif settings.plan.levels:
            found = found + from_plan(u)
            if stationary is None:
                exact = exact + stationary_exponent(forest, in_forest(exact_u))
        else:
            found = found + dense.mean @ u
        worst = max(worst, np.abs(found / exact - 1).max())
    return worst, settings


def true_error(model, shape, **options):
    """Over every disc of four radii, and the whole. Then the settings."""
    settings = checked_settings(model, shape, **options)
    scheme, periodic = settings.scheme, settings.periodic
    dense = Dense(model, shape, periodic, settings.landscape, settings.spacing)
    nothing, stationary = 0 * dense.L, settings.initial is None
    if isinstance(settings.initial, np.ndarray):
        start = (settings.initial[dense.habitat], nothing)
    else:
        forest, inside = (
            Dense(model, shape, periodic, spacing=settings.spacing),
            dense.habitat.ravel(),
        )
        start = (forest.mean[inside], forest.covariance[inside][:, inside])
    if scheme.epochs[-1].schedule.start_scale:
        start = (dense.mean, nothing)
    regions = [*(dense.discs(radius, periodic) for radius in (0, 1, 2, 5)), dense.b[None] * 0 + 1]
    worst = 0.0
    for time, found in zip(settings.times, stepped(scheme, dense, *start), strict=True):
        exact = (dense.mean, dense.covariance) if stationary else dense.at(time, *start)
        for weights in regions:
            means, spreads = weights @ exact[0], variances(weights, exact[1])
            faded = 1e-3 * (weights @ start[0]).max()
            if means.max() < faded or time == 0 == spreads.max():
                continue
            gaps = [(weights @ found[0] - means, means)]
            gaps += [(variances(weights, found[1]) - spreads, spreads)] * bool(time or stationary)
            if stationary:
                lagged = dense.propagator(time - settings.times[0]) @ dense.covariance
                gaps.append((variances(weights, found[2] - lagged), spreads))
            for gap, size in gaps:
                worst = max(worst, (np.abs(gap) / np.maximum(size, FLOOR * size.max())).max())
    return worst, settings


def random_run(seed, cells=150):
    """A model, a shape and options."""
    rng = np.random.default_rng(seed)
    dim = int(rng.choice([1, 2, 2, 3]))
    longest = max(round(cells ** (1 / dim)), 3)
    shape = tuple(rng.integers(max(longest // 2, 1), longest + 1, dim).tolist())
    mu, b = 10 ** rng.uniform(-2, 0), 10 ** rng.uniform(-4, 0)
    options = {
        "tolerance": float(rng.choice([0.02, 0.005, 0.005, 0.002])),
        "boundary": str(rng.choice(["periodic", "closed"])),
        "times": np.sort(10 ** rng.uniform(-1, 1.8, rng.integers(1, 4))),
    }
    kind = rng.choice(["release", "release", "stationary", "intact"])
    habitat = np.ones(shape, bool)
    if kind == "intact" or rng.random() < 0.5:
        habitat = patchy(shape, seed, rng.uniform(0.5, 0.95))
        rates = {"b": b * rng.random(shape), "mu": mu * (0.5 + 3 * rng.random(shape))}
        edges = str(rng.choice(["reflecting", "absorbing"]))
        options["landscape"] = lg.Landscape(habitat, edges, **rates if rng.random() < 0.3 else {})
    if kind == "release":
        options["initial"] = np.zeros(shape)
        options["initial"].flat[rng.choice(np.flatnonzero(habitat))] = 50
    elif kind == "intact":
        options["initial"] = "intact"
    # Awkward units, and sigma^2 / Omega from 0.01 to 1e4.
    options["spacing"] = spacing = float(rng.choice([0.3, 25]))
    sigma = (10 ** rng.uniform(-2, 4) * (2 * dim + mu)) ** 0.5
    return Model(spacing**2, b, mu, sigma, dim), shape, options


def random_stationary_run(seed, cells=150):
    model, shape, options = random_run(seed, cells)
    return model, shape, {name: options[name] for name in ("tolerance", "boundary", "spacing")}
