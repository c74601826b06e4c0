import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import lattice_gpu as lg
import theory
from lattice_gpu.errors import InputError
from lattice_gpu.fitting.observed import quadrat_richness, species_pairs
from lattice_gpu.fitting.paper.predictions import Pool, conditional_richness
from lattice_gpu.fitting.pcf_curve import fit_curves
from lattice_gpu.fitting.plot_shape import like_disc, mean_pcf
from tests.support.forests import clumped_trees
from theory import Model

FOREST = Model.from_scales(correlation_length=25, rho=60, density=4e-4)


@pytest.mark.parametrize("estimator", ["paper", "pooled"])
def test_the_pcf_is_the_brute_force_one(estimator):
    trees = clumped_trees(150, (80, 60), 6)
    census = lg.read_census(trees, extent=(80, 60), outline="rectangle")
    cell = (trees["gx"] // 10 * 6 + trees["gy"] // 10).astype(int)
    counts = pd.crosstab(trees["sp"], cell).reindex(columns=range(48), fill_value=0).to_numpy()
    means = counts.mean(axis=0) if estimator == "paper" else np.full(48, counts.mean())
    assert estimator == "pooled" or (means == 0).any()
    sites = np.argwhere(np.ones((8, 6)))[means > 0]
    relative = counts[:, means > 0] / means[means > 0]
    g, distance = (
        relative.T @ relative / len(counts),
        np.linalg.norm(sites[:, None] - sites, axis=2),
    )
    classes = [np.rint(distance) == k for k in range(1, 5)]
    pairs = species_pairs(census, estimator)
    assert pairs.pcf() == pytest.approx([g[c].mean() for c in classes])
    assert pairs.distance == pytest.approx([10 * distance[c].mean() for c in classes])


def test_a_resample_is_the_census_of_its_species():
    trees = clumped_trees(species=8)
    census = lg.read_census(trees)
    copies = [3, 0, 1, 0, 0, 2, 1, 1]
    drawn = [
        trees[trees["sp"] == name].assign(sp=f"{name} {copy}")
        for name, number in zip(census.names, copies, strict=True)
        for copy in range(number)
    ]
    again = lg.read_census(pd.concat(drawn), extent=census.extent, outline="rectangle")
    resampled = species_pairs(census, "pooled").pcf(np.array([copies], float))[0]
    assert resampled == pytest.approx(species_pairs(again, "pooled").pcf())


def test_cut_cells_and_unsurveyed_ground_do_not_look_like_clustering():
    x, y = np.mgrid[0.5:95, 0.5:75].reshape(2, -1)
    even = pd.DataFrame({"sp": "a", "x": x, "y": y}).query("x < 50 or y < 40")
    census = lg.read_census(even, extent=(95, 75))
    assert species_pairs(census, "pooled").pcf() == pytest.approx(1)


def test_quadrat_richness_is_the_brute_force_one():
    trees = clumped_trees()
    found = quadrat_richness(lg.read_census(trees))
    assert found.side.tolist() == [10, 20, 50, 100]
    for index, side in enumerate(found.side):
        whole = trees[trees["gy"] < 120 // side * side]
        held = whole.groupby([whole["gx"] // side, whole["gy"] // side])["sp"].nunique()
        richness = np.pad(held, (0, int(200 // side * (120 // side)) - len(held)))
        assert found.number[index] == len(richness)
        assert found.species[index] == pytest.approx(richness.mean())


def test_the_quadrats_error_is_that_of_nine_blocks():
    trees = clumped_trees(2000, (120, 60), 30)
    found = quadrat_richness(lg.read_census(trees, extent=(120, 60), outline="rectangle"))
    held = trees.groupby([trees["gx"] // 10, trees["gy"] // 10])["sp"].nunique()
    richness = held.unstack(fill_value=0).to_numpy()
    assert found.stderr[0] == pytest.approx(
        stats.sem(richness.reshape(3, 4, 3, 2).mean((1, 3)), None)
    )


def test_the_quadrats_error_is_the_scatter_over_seeds():
    """Every larger quadrat holds all the species."""
    forests = (lg.synthesize(FOREST, 60, (400, 300), seed) for seed in range(40))
    found = [quadrat_richness(lg.read_census(one, extent=(400, 300))) for one in forests]
    scatter = np.std([one.species[:3] for one in found], axis=0, ddof=1)
    errors = np.sqrt(np.mean([one.stderr[:3] ** 2 for one in found], axis=0))
    assert scatter / errors == pytest.approx(1, abs=4 / np.sqrt(2 * len(found)))


@given(st.floats(1, 5), st.floats(0.2, 2))
def test_an_exact_pcf_gives_back_its_parameters(power, ratio):
    model = Model.from_scales(correlation_length=10**power, rho=10**power / ratio, density=1)
    distance = np.arange(12, 500, 10.0)
    curve = fit_curves(distance, theory.pcf(model, distance), 1e9)
    assert (curve.correlation_length, curve.ratio) == pytest.approx((10**power, ratio), rel=1e-5)


def test_the_mean_over_a_rectangle_against_quadrature():
    def weighted(v, u):
        return 4 * (1 - u) * (1 - v) * special.k0(np.hypot(3 * u, v))

    assert mean_pcf(special.k0, 3, 1) == pytest.approx(
        integrate.dblquad(weighted, 0, 1, 0, 1)[0], rel=1e-5
    )


@pytest.mark.parametrize("length", [15, 400])
def test_the_disc_that_stands_for_a_plot_has_its_mean_pcf(length):
    radius = like_disc(lg.read_census(clumped_trees(extent=(400, 60)), extent=(400, 60)), length)

    def weighted(u):
        """By the chance that two points in a disc are u diameters apart."""
        chance = 16 / np.pi * u * (np.arccos(u) - u * np.sqrt(1 - u * u))
        return chance * special.k0(2 * radius * u / length)

    assert integrate.quad(weighted, 0, 1)[0] == pytest.approx(
        mean_pcf(lambda r: special.k0(r / length), 400, 60), rel=1e-3
    )


def test_the_pool_shows_just_the_species_that_were_seen():
    pool = Pool.explaining(200, np.array(20000), np.array(5.0))
    factor = float(pool.factor)
    size, mean = 1 / (5 * factor - 1), 100 / factor
    assert factor * stats.nbinom(size, size / (size + mean)).sf(0) == pytest.approx(1)
    assert pool.preston(np.array(5.0), 20).sum() == pytest.approx(200)
    assert not Pool.explaining(200, np.array(20000), np.array(12.0)).exists


def test_the_conditional_prediction_is_random_placement_without_clustering():
    abundances, share = np.array([1.0, 5, 400]), np.array([0.01, 0.5, 1])
    expected = (1 - (1 - share) ** abundances[:, None]).sum(axis=0)
    assert conditional_richness(abundances, share, np.ones(3)) == pytest.approx(expected, rel=1e-4)
    # Two trees are both in a share p with chance p^2 times the relative PCF.
    assert conditional_richness(np.array([2.0]), share[:1], np.array([3.0])) == pytest.approx(
        0.02 - 3e-4
    )


def test_synthetic_trees_have_the_models_mean_and_variance():
    trees = lg.synthesize(FOREST, 1500, (103, 100), seed=1, cell=2.5)
    assert trees["x"].between(0, 103, "left").all()
    inside = trees[np.hypot(trees["x"] - 50, trees["y"] - 50) < 45]["species"].value_counts()
    counts = np.pad(inside, (0, 1500 - len(inside)))
    mean = theory.disc_mean(FOREST, 45)
    for sample, exact in (
        (counts, mean),
        ((counts - mean) ** 2, mean + theory.disc_variance(FOREST, 45)),
    ):
        assert abs(sample.mean() - exact) < 4 * stats.sem(sample)


def test_known_parameters_are_recovered():
    census = lg.read_census(lg.synthesize(FOREST, 300, (500, 300), seed=1))
    fit = lg.fit_census(census, estimator="pooled", predict_area=[15e4, 1e6])
    for name, true in (("correlation_length", 25), ("rho", 60)):
        low, high = fit.intervals[name]
        assert low < getattr(fit, name) < high < 2 * low
        assert abs(getattr(fit, name) - true) < high - low  # four standard errors
    assert fit.extrapolation["species"].values == pytest.approx(300, abs=1)
    assert fit.errors["sar"]["counts"] < 0.1
    assert fit.forest["species"] == 300
    assert fit.corrected["ratio"] == pytest.approx(fit.ratio, rel=0.01)


def test_a_pcf_that_barely_falls_gives_only_a_bound():
    common = clumped_trees(4000, species=3).assign(
        gx=lambda t: t["gx"].sample(frac=0.8, random_state=0).sort_index()
    )
    trees = pd.concat([clumped_trees(2500, species=60), common.dropna().assign(sp="common")])
    fit = lg.fit_census(lg.read_census(trees))
    content = fit.to_dict()
    assert (content["correlation_length"], content["correlation_length_identified"]) == (
        None,
        False,
    )
    assert content["intervals"]["correlation_length"] == [
        content["correlation_length_lower_bound"],
        None,
    ]
    assert "not identified; at least" in fit.summary()


@pytest.mark.parametrize("seed", range(5))
def test_unclustered_trees_are_refused(seed):
    trees, rng = clumped_trees(20000), np.random.default_rng(seed)
    scattered = trees.assign(gx=rng.random(20000) * 200, gy=rng.random(20000) * 120)
    with pytest.raises(InputError, match="too little clustered"):
        lg.fit_census(lg.read_census(scattered))


@pytest.mark.parametrize(
    ("trees", "options", "message"),
    [
        (clumped_trees(extent=(40, 40)), {}, "too small"),
        (clumped_trees(80), {}, "too small"),
        (clumped_trees(species=3), {}, "too small"),
        (clumped_trees(), {"max_distance": 20}, "--max-distance"),
        (clumped_trees(), {"predict_area": 200}, "square metres"),
    ],
)
def test_what_cannot_be_fitted_is_refused(trees, options, message):
    with pytest.raises(InputError, match=message):
        lg.fit_census(lg.read_census(trees), **options)


def test_the_commands_write_everything_and_names_stay_text(cli):
    trees = clumped_trees()
    trees.loc[:200, "sp"] = "=SUM(A1)"
    trees.to_csv(r"$\x$.csv", index=False)
    done = cli(r"fit $\x$.csv --out a --json --predict-area 10ha")
    content = json.loads(done.stdout)
    assert content == json.loads(Path("a/fit.json").read_text())
    assert (content["individuals"], content["area"], content["format_version"]) == (3000, 24000, 3)
    assert content["sar"]["area"] == [100, 400, 2500, 10000]
    assert content["extrapolation"]["area"] == [1e5]
    assert "Extent: 200 x 120" in done.stderr
    assert "'=SUM(A1)" in pd.read_csv("a/species.csv")["species"].tolist()
    assert Path("a/figure4.pdf").stat().st_size > 5000

    assert cli(r"fit $\x$.csv --out a --predict-area 1e5").returncode == 0
    assert "--force" in cli(r"fit $\x$.csv --out a --estimator pooled").stderr
    assert content == json.loads(Path("a/fit.json").read_text())

    assert cli("synthesize --fit a --out again.csv").returncode == 0
    record = json.loads(Path("again.csv.json").read_text())
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), lg.synthesize("a", seed=record["seed"]))
    assert (record["extent"], record["rho"]) == (
        [200, 120],
        pytest.approx(content["forest"]["rho"]),
    )


def test_clumps_smaller_than_a_cell_are_not_identified():
    rng = np.random.default_rng(0)
    places = rng.uniform(0, (200, 100), (240, 1, 2)) + rng.normal(0, 1, (240, 15, 2))
    trees = pd.DataFrame(places.reshape(-1, 2) % (200, 100), columns=["x", "y"])
    trees["species"] = np.arange(3600) // 120
    fit = lg.fit_census(lg.read_census(trees), resamples=40)
    assert (fit.correlation_length, fit.rho, fit.correlation_length_identified) == (
        None,
        None,
        False,
    )
    for text in (fit.summary(), fit.to_dict()["notes"][-1]):
        assert "smaller than a cell of 10 m" in text
        assert "--cell 2" in text
    finer = lg.fit_census(lg.read_census(trees, cell=2), resamples=40)
    assert 0.5 < finer.correlation_length < 5
