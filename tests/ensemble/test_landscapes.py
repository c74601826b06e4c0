"""Runs on a map, against dense linear algebra and the mean-field law."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lattice_gpu as lg
import theory
from tests.support.dense import Dense, assert_mean, assert_within, patchy, variances
from theory import Model

# Nothing is 1, not even the hop rate, so a wrong power of anything shows.
MODEL, SHAPE, SPACING = Model(500, 2.56e-5, 0.08, 0.72), (9, 8), 25
HABITAT = patchy(SHAPE, 5, 0.62)
RATES = {"b": np.indices(SHAPE)[0] * 1.28e-5, "mu": 0.04 + np.indices(SHAPE)[1] * 0.04}


def on_lattice(result, name):
    return result[name].transpose(..., "x", "y").to_numpy()[..., HABITAT]


def regions_of(result):
    """A row for the whole habitat, and one for each fragment."""
    labels = on_lattice(result, "fragment_map")
    return np.array([labels > 0, *(labels == n for n in result["fragment"].to_numpy())]) * 1.0


def by_region(result, name):
    return np.append(result[f"total_{name}"], result[f"fragment_{name}"])


def presence_after_clearing(forest, dense, region, time):
    u, supplied = dense.riccati(region, time)
    weights = np.zeros(HABITAT.size)
    weights[HABITAT.ravel()] = u
    return 1 - (1 - forest.presence(weights)) * np.exp(-supplied)


def compare(result, dense, mean, covariance, presence):
    regions = regions_of(result)
    assert result["fragment_area"].to_numpy() == pytest.approx(regions[1:].sum(1) * SPACING**2)
    exact = {
        "mean": regions @ mean,
        "variance": variances(regions, covariance),
        "presence_counts": np.array([presence(region) for region in regions]),
    }
    for name, values in exact.items():
        found, error, known = (by_region(result, name + end) for end in ("", "_stderr", "_lattice"))
        assert known == pytest.approx(values, rel=2e-3), name
        assert_within(found, error, values, 0.015 if name == "presence_counts" else 0.005)
    assert on_lattice(result, "mean_map_lattice") == pytest.approx(mean, rel=1e-8)
    assert_within(*(on_lattice(result, f"mean_map{end}") for end in ("", "_stderr")), mean, 0.005)

    cells = np.argwhere(HABITAT)
    classes = np.rint(np.linalg.norm(cells[:, None] - cells, axis=2)).astype(int).ravel()
    pcf = 1 + np.bincount(classes, covariance.ravel()) / np.bincount(
        classes, np.outer(mean, mean).ravel()
    )
    assert_within(result["pcf"], result["pcf_stderr"], pcf[1:5], 0.005)
    assert_within(
        result["cell_variance"], result["cell_variance_stderr"], np.diag(covariance).mean(), 0.005
    )
    assert not [name for name in result if name.endswith(("_theory", "_exact"))]
    return exact["presence_counts"][0]


@pytest.mark.parametrize("edges", ["reflecting", "absorbing"])
@pytest.mark.parametrize("rates", [{}, RATES], ids=["uniform", "maps"])
def test_the_stationary_state_is_the_dense_one(edges, rates):
    land = lg.Landscape(HABITAT, edges, **rates, spacing=SPACING)
    result = lg.simulate(MODEL, realisations=10_000, seed=1, landscape=land)
    dense = Dense(MODEL, SHAPE, landscape=land, spacing=SPACING)
    assert result.sizes["fragment"] > 2
    compare(result, dense, dense.mean, dense.covariance, dense.presence)
    if edges == "reflecting" and not rates:
        # Nobody leaves a fragment, so its total follows the well-mixed law.
        shape = regions_of(result) @ dense.b / MODEL.sigma**2
        present = stats.gamma(shape, scale=MODEL.sigma**2 / MODEL.mu).sf(1)
        assert by_region(result, "presence_lattice") == pytest.approx(present)
        assert_within(result["total_presence"], result["total_presence_stderr"], present[0], 0.015)


@pytest.mark.parametrize(
    ("edges", "boundary"), [("reflecting", "periodic"), ("absorbing", "closed")]
)
def test_a_clearing_and_its_debt_are_the_dense_ones(edges, boundary):
    land, periodic, inside = lg.Landscape(HABITAT, edges), boundary == "periodic", HABITAT.ravel()
    options = {"landscape": land, "initial": "intact", "times": [0, 2.5], "boundary": boundary}
    result = lg.simulate(MODEL, realisations=10_000, seed=1, spacing=SPACING, **options)
    forest, dense = (Dense(MODEL, SHAPE, periodic, one, SPACING) for one in (None, land))
    start = forest.mean[inside], forest.covariance[inside][:, inside]

    def presence(region, time):
        return presence_after_clearing(forest, dense, region, time)

    everywhere = np.ones(inside.sum())
    before, after = forest.presence(np.ones(inside.size)), presence(everywhere, 0)
    now, last = presence(everywhere, 2.5), dense.presence(everywhere)
    if not periodic:
        for time in (0, 2.5):
            compare(
                result.sel(time=time),
                dense,
                *dense.at(time, *start),
                lambda r, t=time: presence(r, t),
            )
    shares = {"species_lost_at_once": before - after, "species_lost_since": after - now}
    for name, exact in (shares | {"extinction_debt": now - last}).items():
        found, error, known = (
            result.sel(time=2.5)[name + end] for end in ("", "_stderr", "_lattice")
        )
        assert known == pytest.approx(exact / before, abs=5e-4)
        assert_within(found, error + 4e-4, exact / before)


@pytest.mark.parametrize("sigma", [0.03, 0.06, 0.15])
def test_presence_after_a_clearing_is_exact_when_clumps_are_weak(sigma):
    """The weaker ones take a short cut by two moments. Species are rare, so that an error shows."""
    model, land = replace(MODEL, b=2e-6, sigma=sigma), lg.Landscape(HABITAT, spacing=SPACING)
    result = lg.simulate(model, None, 2, 1, landscape=land, initial="intact", times=[2.5])
    forest, dense = (Dense(model, SHAPE, False, one, SPACING) for one in (None, land))
    exact = [presence_after_clearing(forest, dense, one, 2.5) for one in regions_of(result)]
    assert by_region(result, "presence_counts_lattice") == pytest.approx(exact, rel=2e-3)


def test_a_full_map_is_the_uniform_model():
    full = lg.Landscape(np.ones(SHAPE, bool), "absorbing", spacing=SPACING)
    for boundary in ("periodic", "closed"):
        mapped = lg.sample_fields(MODEL, SHAPE, 3, 1, landscape=full, boundary=boundary)
        plain = lg.sample_fields(MODEL, SHAPE, 3, 1, boundary=boundary, spacing=SPACING)
        assert np.array_equal(mapped, plain)
    # With its rates as maps it goes the long way round, by a burn-in.
    fields = lg.sample_fields(
        MODEL,
        SHAPE,
        5000,
        1,
        landscape=lg.Landscape(full.habitat, b=MODEL.b, mu=MODEL.mu, spacing=SPACING),
        boundary="periodic",
    )
    products = [
        ((fields - 0.2) * np.roll(fields - 0.2, lag, 1)).mean(axis=(1, 2)) for lag in range(4)
    ]
    assert_mean(
        np.transpose(products), theory.lattice_covariance(MODEL, SHAPE, SPACING)[:4, 0], 0.005
    )


@pytest.mark.parametrize(("edges", "loss"), [("reflecting", 0.08), ("absorbing", 3.28)])
def test_one_cell_fragments_follow_the_mean_field_law(edges, loss):
    habitat = np.pad(np.indices((20, 20)).sum(axis=0) % 2 == 0, 1)
    model, land = replace(MODEL, b=0.4 / SPACING**2), lg.Landscape(habitat, edges, spacing=SPACING)
    values = lg.sample_fields(model, None, 100, 1, landscape=land)[:, habitat]
    law = theory.gamma_law(b=0.4, mu=loss, sigma=MODEL.sigma)
    assert stats.kstest(values.ravel(), law.cdf).pvalue > 1e-3


@settings(max_examples=8)
@given(
    st.integers(0, 10**6),
    st.sampled_from([None, "intact"]),
    st.sampled_from([(9,), (5, 6), (3, 4, 2)]),
)
def test_nothing_lives_outside_the_habitat(seed, initial, shape):
    land = lg.Landscape(patchy(shape, seed, 0.5), ("absorbing", "reflecting")[seed % 2])
    options = {"landscape": land, "initial": initial, "times": [0, 1], "tolerance": 0.05}
    fields = lg.sample_fields(
        Model(0.49, 15, 0.5, 0.5, len(shape)), None, 4, seed, spacing=0.7, **options
    )
    assert ((fields > 0) == land.habitat).all()


def test_a_field_is_cleared_with_a_warning():
    with pytest.warns(lg.LatticeWarning, match=f"{(~HABITAT).sum()} individuals outside"):
        fields = lg.sample_fields(
            MODEL,
            None,
            1,
            1,
            landscape=lg.Landscape(HABITAT, spacing=SPACING),
            times=0,
            initial=np.ones(SHAPE),
        )
    assert np.array_equal(fields[0, 0], HABITAT)


def test_a_stored_run_holds_its_map_and_replays(tmp_path):
    land = lg.Landscape(HABITAT, "absorbing", **RATES, spacing=12.5, origin=(100, 40))
    lg.simulate(MODEL, None, 3, 1, landscape=land, out=tmp_path / "a.nc")
    stored = lg.read_landscape(tmp_path / "a.nc")
    assert (stored.origin, stored.spacing, stored.edges) == ((100, 40), 12.5, "absorbing")
    grown = lg.simulate(MODEL, None, 6, landscape=stored, out=tmp_path / "a.nc")
    arguments = json.loads(grown.attrs["arguments"]) | {"landscape": lg.read_landscape(grown)}
    xr.testing.assert_equal(lg.simulate(Model(**arguments.pop("model")), **arguments), grown)
    other = lg.read_landscape(grown, edges="reflecting")
    with pytest.raises(ValueError, match="different run: its landscape differs"):
        lg.simulate(MODEL, None, 6, landscape=other, out=tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("call", "told"),
    [
        (lambda: lg.Landscape(np.zeros(SHAPE, bool)), "no habitat"),
        (lambda: lg.Landscape(HABITAT * 23), "holds 23.*np.isin"),
        (lambda: lg.Landscape("map.tif"), "read_landscape"),
        (lambda: lg.Landscape(HABITAT, "leaky"), "reflecting, absorbing"),
        (lambda: lg.Landscape(HABITAT, b=RATES["b"].T), "shape"),
        (lambda: lg.Landscape(HABITAT, b=RATES["b"] - 1), r"b is -1.0 in the habitat cell \(0, 0"),
        (lambda: lg.Landscape(HABITAT, mu=np.nan * RATES["b"]), "mu is nan in the habitat cell"),
        (lambda: lg.simulate(MODEL, (8, 9), 2, landscape=lg.Landscape(HABITAT)), "Leave shape out"),
        (lambda: lg.simulate(MODEL, None, 2, landscape=HABITAT), "lg.Landscape"),
        (lambda: lg.simulate(MODEL, None, 2, landscape=lg.Landscape(HABITAT[0])), "has 1 axis"),
        (
            lambda: lg.simulate(MODEL, None, 2, landscape=lg.Landscape(HABITAT), boundary="open"),
            "closed",
        ),
        (
            lambda: lg.simulate(
                MODEL, None, 2, landscape=lg.Landscape(HABITAT, spacing=3), spacing=2
            ),
            "resample",
        ),
    ],
)
def test_bad_input_is_refused(call, told):
    with pytest.raises(ValueError, match=told):
        call()
