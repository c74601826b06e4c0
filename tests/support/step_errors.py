"""The true errors of a run's time steps, from the whole covariance matrix, move by move."""

import numpy as np

import lattice_gpu as lg
from lattice_gpu.ensemble.settings import checked_settings
from tests.support.dense import Dense, patchy, variances
from theory import Model

FLOOR = 0.1


def stepped(evolution, dense, mean, covariance):
    """The mean, the covariance, and that with the first output, at each output."""
    course, cells = evolution.course, evolution.ground.cells
    index = np.cumsum(dense.habitat) - 1
    mean, covariance, lagged = mean.copy(), covariance.copy(), None
    for leg in course.legs:
        for one in leg:
            for group, time in list(course.moves_of(one)) * one.repeats:
                own = index[cells.sites[slice(*course.groups[group])]]
                if time is None:
                    covariance[own, own] = mean[own] * course.scatter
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


def true_error(model, shape, **options):
    """Over every disc of four radii, and the whole. Then the settings."""
    settings = checked_settings(model, shape, **options)
    evolution, periodic = settings.evolution, settings.periodic
    dense = Dense(model, shape, periodic, settings.landscape)
    nothing, settled = 0 * dense.L, settings.initial is None
    if isinstance(settings.initial, np.ndarray):
        start = (settings.initial[dense.habitat], nothing)
    else:
        forest, inside = Dense(model, shape, periodic), dense.habitat.ravel()
        start = (forest.mean[inside], forest.covariance[inside][:, inside])
    if evolution.course.scatter:
        start = (dense.mean, nothing)
    regions = [*(dense.discs(radius, periodic) for radius in (0, 1, 2, 5)), dense.b[None] * 0 + 1]
    worst = 0.0
    for time, found in zip(evolution.times, stepped(evolution, dense, *start), strict=True):
        exact = (dense.mean, dense.covariance) if settled else dense.at(time, *start)
        for weights in regions:
            means, spreads = weights @ exact[0], variances(weights, exact[1])
            faded = 1e-3 * (weights @ start[0]).max()
            if means.max() < faded or time == 0 == spreads.max():
                continue
            gaps = [(weights @ found[0] - means, means)]
            gaps += [(variances(weights, found[1]) - spreads, spreads)] * bool(time or settled)
            if settled:
                lagged = dense.propagator(time - evolution.times[0]) @ dense.covariance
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
    return Model(1, b, mu, 1, dim), shape, options
