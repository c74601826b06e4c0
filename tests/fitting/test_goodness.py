"""Whether the model fits, the fit that allows for unseen species, and forests of a plot's own."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import lattice_gpu as lg
import theory
from lattice_gpu.errors import InputError
from lattice_gpu.fitting.envelopes import LEVEL, envelope_of, joint_p_value
from lattice_gpu.fitting.observed import species_pairs
from lattice_gpu.fitting.simulated_pool import Tallier, simulated_pool
from tests.support.forests import clumped_trees
from theory import Model

FOREST = Model.from_scales(correlation_length=30, rho=60, density=1e-3)


@pytest.fixture(scope="module")
def drawn():
    return lg.synthesize(FOREST, 150, (240, 160), seed=1, cell=10)


@pytest.fixture(scope="module")
def lognormal():
    """A dense forest, thinned to a lognormal share of each species."""
    dense = Model.from_scales(correlation_length=30, rho=60, density=0.02)
    trees, rng = lg.synthesize(dense, 300, (240, 160), seed=1, cell=10), np.random.default_rng(1)
    kept = 0.02 * rng.lognormal(0, 1.5, 300)[pd.factorize(trees["species"])[0]]
    return trees[rng.random(len(trees)) < kept]


@given(arrays(np.float64, (40, 4), elements=st.integers(0, 30), fill=st.nothing()))
def test_the_p_value_by_brute_force(curves):
    def ranks(curve):
        below = (curves < curve).sum(axis=0) + ((curves == curve).sum(axis=0) + 1) / 2
        return sorted(np.minimum(below, 41 - below))

    found = envelope_of(curves)
    assert found.p_value == np.mean([ranks(one) <= ranks(curves[0]) for one in curves])
    assert found.p_value <= LEVEL or ((found.low <= curves[0]) & (curves[0] <= found.high)).all()


def test_exchangeable_curves_are_rejected_at_exactly_the_level():
    curves = np.random.default_rng(1).normal(size=(100, 12)).cumsum(axis=1)
    turns = [np.roll(curves, turn, axis=0) for turn in range(100)]
    envelopes = list(map(envelope_of, turns))
    rejected = [one.p_value <= LEVEL for one in envelopes]
    assert sum(rejected) == 5
    assert rejected == [
        ((one[0] < found.low) | (one[0] > found.high)).any()
        for one, found in zip(turns, envelopes, strict=True)
    ]
    joint = [joint_p_value([envelope_of(one[:, :9]), envelope_of(one[:, 9:])]) for one in turns]
    assert 3 <= np.sum(np.array(joint) <= LEVEL) <= 5


def test_the_envelope_of_one_point_is_its_middle_95_percent():
    found = envelope_of(np.random.default_rng(1).permutation(200)[:, None] + 1.0)
    assert (found.low.item(), found.high.item()) == (6, 195)


def test_the_librarys_species_have_the_models_own_mean_and_presence(backend):
    census = lg.read_census(clumped_trees(extent=(120, 80)).query("gx < 60 or gy < 40"))
    assert census.area == 7200
    tallier = Tallier(census, math.inf)
    library = simulated_pool(FOREST, census, tallier, 1500, 1, backend)
    # A cell's own variance is the lattice's, and its count is negative binomial or nearly so.
    excess = theory.infinite_lattice_covariance(FOREST, 0, 0, spacing=10) / 0.1
    near = theory.infinite_lattice_covariance(FOREST, [1, 1], [0, 1], spacing=10).mean() / 0.01
    for sample, exact in (
        (library.abundances, 7.2),
        (library.occupancy[:, 0], stats.nbinom(0.1 / excess, 1 / (1 + excess)).sf(0)),
        (library.products[:, 0] / 7.2**2, 1 + near),
    ):
        assert abs(sample.mean() - exact) < 4 * stats.sem(sample) + 0.02 * exact


def test_a_forest_of_the_model_passes_and_its_patterns_are_the_censuss(drawn):
    census = lg.read_census(drawn, extent=(240, 160))
    test = lg.fit_census(census, resamples=40, test=True).test
    assert not test.rejected
    assert "could have come from the model" in test.verdict
    observed = {name: table["observed"].to_numpy() for name, table in test.tables.items()}
    assert observed["pcf"] == pytest.approx(species_pairs(census, "pooled").pcf())
    squares = drawn.groupby([drawn["x"] // 40, drawn["y"] // 40])["species"].nunique()
    assert observed["sar"][[2, -1]] == pytest.approx([squares.mean(), census.species])
    assert observed["abundance"].sum() == census.species


def test_lognormal_abundances_are_rejected_and_can_be_synthesized(cli, lognormal):
    lognormal.to_csv("plot.csv", index=False)
    done = cli("fit plot.csv --extent 240x160 --resamples 40 --test --out a")
    assert "does NOT fit" in done.stdout
    fit = json.loads(Path("a/fit.json").read_text())
    assert fit["test"]["p_values"]["abundance"] < 0.01

    done = cli("synthesize --fit a --abundances observed --cell 10 --seed 1 --out b.csv")
    assert "the fitted plot's own" in done.stdout
    assert json.loads(Path("b.csv.json").read_text())["abundances"] == "observed"
    counts = pd.read_csv("b.csv")["species"].value_counts().tolist()
    assert counts == lognormal["species"].value_counts().tolist()
    assert "leave out --species" in (
        cli("synthesize --fit a --abundances observed --species 9 --out c.csv").stderr
    )


def test_the_corrected_fit_finds_the_species_that_the_plot_missed():
    model = Model.from_scales(correlation_length=150, rho=800, density=3e-4)
    census = lg.read_census(lg.synthesize(model, 800, (300, 200), 1, cell=10), extent=(300, 200))
    fit = lg.fit_census(census, resamples=100)
    assert census.species < 600
    assert fit.intervals["ratio"][0] > 150 / 800
    for name, true in (("ratio", 150 / 800), ("species", 800)):
        low, high = fit.corrected["intervals"][name]
        assert low < true < high
        assert not low < {"ratio": fit.ratio, "species": census.species}[name] < high
    assert fit.corrected["species"] == pytest.approx(fit.forest["species"], rel=0.02)
    assert "Allowing for the species that the plot missed" in fit.summary()


def test_a_backend_without_a_test_is_refused(drawn):
    with pytest.raises(InputError, match="--test"):
        lg.fit_census(lg.read_census(drawn), backend="numpy")


def test_observed_abundances_keep_the_density_of_a_plot_that_is_no_rectangle(drawn):
    census = lg.read_census(drawn.query("x < 120 or y < 80"))
    trees = lg.synthesize(
        lg.fit_census(census, resamples=40), seed=1, cell=10, abundances="observed"
    )
    assert len(trees) == census.individuals
    assert trees["x"].max() * trees["y"].max() == pytest.approx(0.75 * 240 * 160, rel=0.02)
