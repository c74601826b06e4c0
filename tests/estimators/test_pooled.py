"""The estimates of a nonlinear run, whose mean comes from its own fields."""

import numpy as np
import pytest

import lattice_gpu as lg
from tests.support.dense import patchy
from tests.support.scatter import assert_errors_are_the_scatter
from theory import Model

SPACING = 0.7
CROWDED = Model(0.4, 0, -0.9, 0.8, competition=0.6)


@pytest.mark.parametrize("mapped", [False, True])
def test_pooled_estimates_are_those_of_the_fields(backend, mapped, tmp_path):
    first, start = patchy((8, 7), 1, 0.8), np.zeros((8, 7))
    later = first & (np.arange(7) > 0)
    options = {"landscape": {0: lg.Landscape(first), 0.25: lg.Landscape(later)}} if mapped else {}
    start[tuple(np.argwhere(later)[20])] = 0.3
    result = lg.simulate(
        CROWDED, None, 12, 1, spacing=SPACING, initial=start, times=[0.2, 0.4], radii=[0],
        time_step=0.05, batch_size=5, backend=backend, keep_fields=True, out=tmp_path / "a.nc",
        **options,
    )  # fmt: skip
    x, y = (np.abs(one - one[start > 0]) for one in np.indices(start.shape))
    squares = x**2 + y**2 if mapped else np.minimum(x, 8 - x) ** 2 + np.minimum(y, 7 - y) ** 2
    for number, habitat in enumerate((first, later) if mapped else [start >= 0] * 2):
        at = result.isel(time=number).transpose(..., "x", "y").sortby("y")
        fields = at["fields"].values.astype(float)
        cells, totals = fields[:, habitat], fields.sum(axis=(1, 2))
        exact = {
            "cell_mean": cells.mean(),
            "cell_mean_stderr": cells.mean(axis=1).std(ddof=1) / 12**0.5,
            "cell_variance": cells.var() + cells.mean(axis=1).var(ddof=1) / 12,
            "total_variance": totals.var(ddof=1),
            "variance_map": fields.var(axis=0, ddof=1),
            "mean_map": fields.mean(axis=0),
            "survival": (totals > 0).mean(),
            "mean_square_radius": SPACING**2 * (fields * squares).sum() / totals.sum(),
        }
        if not mapped:
            shifts = [(1, 0), (0, 1), (1, 1), (1, -1)]
            pairs = np.mean([fields * np.roll(fields, one, (1, 2)) for one in shifts])
            assert at["pcf"][0] == pytest.approx(pairs / cells.mean() ** 2, rel=1e-4)
            exact["disc_variance"] = exact["cell_variance"]
        for name, value in exact.items():
            assert at[name].values == pytest.approx(value, rel=1e-4, abs=1e-9), name
    assert 0 < result["survival"][-1] < 1
    assert "autocorrelation" not in result
    assert result["variance_map_stderr"].isnull().all()


@pytest.mark.parametrize("start", [1.5, 2.0 * (np.arange(12) == 3)], ids=["level", "source"])
def test_pooled_standard_errors_are_the_scatter_over_seeds(start):
    model, options = Model(0.4, 0, -0.6, 0.6, 1, 0.6), {"times": [0.5, 2], "radii": [1, 2]}
    results = (lg.simulate(model, 12, 150, seed, initial=start, **options) for seed in range(80))
    assert_errors_are_the_scatter(results, ["variance_map_stderr"])


def test_weak_noise_beside_a_great_mean_keeps_its_variance():
    # Near the capacity K the model is linear, with mu = 0.8.
    result = lg.simulate(Model(1e-9, 0, -0.8, 0.5, 1, 1e-8), 500, 100, 1, initial=8e7, times=[6])
    assert result["cell_variance"].item() == pytest.approx(0.25 * 8e7 / 0.8, rel=0.03)
    assert result["total_variance_stderr"].isnull()
