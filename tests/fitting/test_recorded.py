"""Fits, their tests and upscalings stay as they are, in every number and word."""

import numpy as np
import pytest

import lattice_gpu as lg
from tests.support.forests import clumped_trees
from tests.support.recorded import assert_as_recorded, outcome
from theory import Community, Model

DENSITY = np.geomspace(2e-5, 6e-3, 70)
POOL = Community(30**2, 1, DENSITY, 30 * np.sqrt(4e-3 * (1e4 * DENSITY) ** 0.55))
FORESTS = {
    "equal": lambda: lg.synthesize(
        Model.from_scales(correlation_length=25, rho=160, density=4e-4), 70, (250, 160), 1
    ),
    "unequal": lambda: lg.synthesize(POOL, extent=(245, 160), seed=2).query("x < 180 or y < 110"),
    "small": lambda: clumped_trees(400, (90, 80), 12),
}
FITS = {
    "paper": ("equal", {"predict_area": [1e5, 3e6], "max_distance": 84, "test": True}),
    "pooled": ("unequal", {"estimator": "pooled"}),
    "paper_small": ("small", {}),
    "community": ("unequal", {"model": "community", "predict_area": [1e5], "test": True}),
    "community_small": ("small", {"model": "community"}),
}


def fitted(forest, options):
    fit = lg.fit_census(lg.read_census(FORESTS[forest]()), resamples=40, seed=3, **options)
    record = {name: one for name, one in fit.to_dict().items() if "version" not in name}
    trees = lg.synthesize(fit, seed=1)
    return record, fit.summary(), trees["species"].value_counts().to_numpy(), trees[["x", "y"]]


@pytest.mark.parametrize("name", FITS)
def test_a_fit_is_as_recorded(name):
    assert_as_recorded(f"fit_{name}", outcome(fitted, *FITS[name]), 1e-3)


def test_equal_species_make_a_narrow_pool():
    """Its shape has a flat likelihood, and follows a machine's rounding, so it is not recorded."""
    record, *_ = fitted("equal", {"model": "community", "max_distance": 66})
    low, high = record["intervals"]["correlation_length"]
    assert 15 < low < 25 < high < 40
    assert record["intervals"]["taylor_exponent"] == [None, None]
    assert record["intervals"]["pool_size"] == pytest.approx([70, 70], abs=3)
    assert np.std(np.log(record["community"]["b"])) < 0.1


def test_upscalings_are_as_recorded():
    trees, found = FORESTS["unequal"](), []
    plots = trees.assign(plot=(trees["x"] // 20 * 10 + trees["y"] // 20).astype(int))
    for source, options in (
        (trees, {}),
        (FORESTS["small"](), {}),
        (plots.query("plot % 3 == 0")[["plot", "species"]], {"plot": "plot", "plot_area": 400}),
        (plots.query("plot < 4")[["plot", "species"]], {"plot": "plot", "plot_area": 400}),
        ([40, 20, 9, 5, 3, 2, 2, 1, 1, 1], {"plot_area": 1e4}),
        ([7, 5, 3], {"plot_area": 1e4}),
    ):
        found.append(outcome(lg.upscale, source, [4e4, 3e5, 1e8], **options))
    assert_as_recorded("upscalings", found, 1e-3)
