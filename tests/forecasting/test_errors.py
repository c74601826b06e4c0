"""A forecast's sampling errors against the scatter over seeds, its cells' error, and its memory."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

import lattice_gpu as lg
from lattice_gpu.ensemble.execution import batches
from lattice_gpu.forecasting.execution import errors
from lattice_gpu.forecasting.execution.strata import stratify
from lattice_gpu.forecasting.forecasts import prepare_forecast
from lattice_gpu.forecasting.settings.forest import Forest
from lattice_gpu.storage.migrations import with_new_sums
from tests.support.scatter import assert_errors_are_the_scatter
from theory import Community

pytestmark = pytest.mark.filterwarnings("ignore::lattice_gpu.errors.LatticeWarning")

HEIGHTS = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(13, 10)), 1.2)
DENSITY = np.geomspace(2e-6, 2e-3, 100)
POOL = Community(D=4.5, mu=0.005, b=0.005 * DENSITY, sigma=0.14 * (DENSITY / 6e-5) ** 0.3)
# Sure to be in an intact hectare, and not in a fragment's.
COMMON = Community(D=72, mu=0.02, b=np.geomspace(2e-5, 4e-4, 20), sigma=0.15)


def land(cleared, edges="reflecting"):
    return lg.Landscape(np.quantile(HEIGHTS, cleared) < HEIGHTS, edges, spacing=20)


RUNS = {
    "common": (COMMON, {2000: land(0.65)}, "intact"),
    "two dates": (POOL, {2000: land(0.4), 2030: land(0.65)}, "intact"),
    "leaking": (POOL, {2000: land(0.5, "absorbing")}, "stationary"),
    "regrowing": (POOL, {2000: land(0.65), 2030: land(0.4)}, "stationary"),
}


@pytest.mark.parametrize("name", RUNS)
def test_standard_errors_are_the_scatter_over_seeds(name):
    pool, maps, initial = RUNS[name]
    runs = [
        lg.forecast(pool, maps, [2001, 2200], initial=initial, realisations=240, seed=seed)
        for seed in range(40)
    ]
    assert_errors_are_the_scatter(runs, ["richness_stderr"])
    maps = [np.vstack([one["richness"], one["richness_start"].to_numpy()[None]]) for one in runs]
    greatest = np.std(maps, axis=0, ddof=1).max()
    assert 0.75 < greatest / np.mean([one["richness_stderr"] for one in runs]) < 1.35


def test_a_loss_has_the_error_of_a_difference():
    maps, options = {2000: land(0.5, "absorbing")}, {"seed": 1, "realisations": 200}
    result = lg.forecast(POOL, maps, [2000, 2000.1, 1e5], initial="stationary", **options)
    none, early, late = result["species_lost_stderr"] / result["species_start_stderr"]
    assert none == 0 < early < 0.5 < 1 < late < 1.8
    assert result["species_lost_final_stderr"] == result["species_start_stderr"]
    result = lg.forecast(POOL, maps, [2000, 2100], **options)
    assert np.allclose(result["species_lost_stderr"], result["species_stderr"])


def test_the_errors_are_those_of_stratified_sampling_in_any_batches():
    rng, strata = np.random.default_rng(1), stratify(*np.full((2, 3), 0.4))
    places, rounds = len(strata), 5
    losses, hectares = rng.random((rounds * places, 2)), rng.random((rounds * places, 2, 3))
    hectares += np.tile(rng.random(places), rounds)[:, None, None]
    one, other = (
        errors.scatter_sums(losses[span], hectares[span], span, places)
        for span in (range(7), range(7, len(losses)))
    )
    sums = {name: one[name] + other[name] for name in one}
    by_place = hectares.reshape(rounds, places, 2, 3).var(axis=0, ddof=1)
    expected = np.sqrt(by_place.sum(axis=0).max() / rounds)
    assert errors.hectare_stderr(sums, strata, rounds) == pytest.approx(expected)
    expected = np.sqrt(len(losses)) * losses.std(axis=0, ddof=1) / rounds
    assert errors.loss_stderr(sums, len(losses), rounds, np.zeros(2)) == pytest.approx(expected)
    for too_few in (with_new_sums({}), one):
        assert errors.loss_stderr(too_few, 9, 3, np.array([2, 3, 4])).tolist() == [0, 5, 6]
        bound = np.sqrt(places * (3 / places) ** 2 / 4 / rounds)
        assert errors.hectare_stderr(too_few, strata, rounds) == pytest.approx(bound)


def test_rare_kinds_of_hectare_are_watched_beside_the_common():
    cover = np.random.default_rng(1).permutation(np.r_[np.full(9000, 16.0), 0, 0.5, 3, 11])
    watched = errors.watched_hectares(cover)
    assert set(cover[watched]) == set(cover)
    assert 100 < len(set(watched)) == len(watched) <= 256
    assert sorted(errors.watched_hectares(cover[:256])) == list(range(256))


def test_fine_cells_are_foreseen():
    def run(parts):
        hectare = np.kron(np.pad(np.ones((4, 4)), 1), np.ones((parts, parts)))
        maps = {2000: lg.Landscape(hectare, "absorbing", spacing=25 / parts)}
        return lg.forecast(
            POOL[::9], maps, [2000], immigration=0.3, initial="stationary", seed=1, realisations=48
        )

    coarse, fine, finer = map(run, (1, 2, 4))
    assert "more individuals in the long run" in coarse.attrs["cautions"]
    limit = 2 * finer["species_final"].item() - fine["species_final"].item()
    assert coarse["species_final"] > 1.3 * limit
    assert fine["species_final_other_cells"].item() == pytest.approx(limit, rel=0.06)
    limit = 2 * finer.attrs["trees_kept"] - fine.attrs["trees_kept"]
    assert fine.attrs["trees_kept_other_cells"] == pytest.approx(limit, rel=0.08)


@pytest.mark.parametrize(("specks", "years"), [(True, 30), (False, 2)])
def test_a_batch_and_its_meter_fit_in_memory(monkeypatch, specks, years):
    habitat = np.random.default_rng(1).random((90, 90)) < (0.4 if specks else 0.9)
    maps, years = {0: lg.Landscape(habitat, spacing=37)}, 0.01 * np.arange(years)
    prepared = prepare_forecast(
        Forest(COMMON), maps, years, {"realisations": 400, "tolerance": 0.2}, 1
    )
    job, runner = prepared.job, prepared.runner
    list(runner.pieces(job, [range(1)], 1))
    tracemalloc.start()
    list(runner.pieces(job, [range(40)], 40))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    runner._wanted = 400
    for free, (least, most) in ((peak, (5, 40)), (4 * peak, (40, 200))):
        monkeypatch.setattr(batches, "available_memory", lambda free=free: free)
        assert least <= runner.batch_size(job, 400) <= most
