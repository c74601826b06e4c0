"""Two outputs on a map, each with an uneven mean of its own, against brute force."""

import numpy as np
import pytest

from lattice_gpu.backends.meter import Meter
from lattice_gpu.backends.reference import ReferenceBackend
from lattice_gpu.estimators.maps import maps_for
from lattice_gpu.estimators.summary import FieldSummary, Measurement
from tests.support.exact import disc, pair_means
from theory import Model
from theory.solutions.domain import Domain
from theory.solutions.problem import Epoch, Problem

SHAPE, RNG = (7, 6), np.random.default_rng(0)
LABELS = np.zeros(SHAPE, int)
LABELS[:4, :5], LABELS[5, 1:3] = 1, 2
MEANS = RNG.uniform(0.5, 1.5, (2, *SHAPE)) * (LABELS > 0) * np.reshape([0.4, 0.15], (2, 1, 1))
FIELDS = RNG.gamma(0.3, 1 / 0.3, (2, 20, *SHAPE)) * MEANS[:, None]
BEFORE, AFTER = RNG.uniform(2, 3, 20), RNG.uniform(1, 2, 20)
SITES = np.concatenate([np.flatnonzero(number == LABELS) for number in (1, 2)])


def terms_by_brute_force(output):
    fields, mean = FIELDS[output], MEANS[output]
    levels = MEANS[:, LABELS > 0].mean(axis=1)
    level, cells = levels[output], fields.reshape(20, -1)[:, SITES]
    departures = (cells - mean.flat[SITES]) / level
    regions = np.array([LABELS > 0, LABELS == 1, LABELS == 2])
    totals = np.einsum("fxy,rxy->fr", fields, regions)
    surplus = (totals - (mean * regions).sum(axis=(1, 2))) / level
    correlation = np.array([pair_means(one - mean, True)[0] for one in fields])
    correlation /= pair_means(mean, True)[0]
    correlation[:, 0] = (departures**2).mean(axis=1)

    masks = np.array([disc(SHAPE, at, 1) for at in np.ndindex(SHAPE)])
    was, now = (np.tensordot(FIELDS[one], masks, ((1, 2), (1, 2))) for one in (0, output))
    first, excess = (
        (discs - np.tensordot(masks, MEANS[one])) / (5 * levels[one])
        for discs, one in ((was, 0), (now, output))
    )
    by_disc = {
        "disc_excess": now / (5 * level) - 1,
        "disc_square": excess**2,
        "first_square": first**2,
        "lag": first * excess,
        "presence": now >= 1,
        "first_presence": was >= 1,
        "presence_counts": 1 - np.exp(-now),
        "lost": (was >= 1) & (now < 1),
        "gained": (was < 1) & (now >= 1),
    }
    rows = {name: one.mean(axis=1, keepdims=True) for name, one in by_disc.items()} | {
        "excess": cells.mean(axis=1) / level - 1,
        "correlation": correlation,
        "map": departures,
        "map_presence_counts": 1 - np.exp(-cells),
        "region_excess": surplus,
        "region_spread": surplus**2,
        "region_presence": totals >= 1,
        "region_presence_counts": 1 - np.exp(-totals),
        "lost_at_once": np.exp(-AFTER) - np.exp(-BEFORE),
        "lost_since": np.exp(-totals[:, 0]) - np.exp(-AFTER),
    }
    squares = {f"{name}_square": one**2 for name, one in rows.items()}
    return rows | squares | {"map_fourth": departures**4, "map_presence": cells >= 1}


@pytest.mark.parametrize("output", [0, 1])
def test_the_sums_of_an_output_are_the_brute_force_ones(output):
    summary = FieldSummary(SHAPE, (1,), True)
    domain = Domain(Model(D=1, b=0.3, mu=0.7, sigma=1), SHAPE, 2.5, True, LABELS > 0)
    maps = maps_for(
        Problem((Epoch(domain),), "periodic", mapped=True), summary, MEANS * domain.habitat
    )
    meter = Meter(ReferenceBackend(), Measurement(summary, 1.0, 24, maps), "float64")
    sums, _ = meter.sums_of(list(FIELDS), np.column_stack([BEFORE, AFTER]), range(20))
    terms = terms_by_brute_force(output)
    for name in (name for name in sums if "_by_" in name):
        one, other = name.split("_by_")
        terms[name] = terms[one] * terms[other]
    for name, values in terms.items():
        assert sums[name][0, output] == pytest.approx(values.sum(axis=0)), name
