"""What a GPU would be asked to do, as the stand-in counts it."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import lattice_gpu as lg
from lattice_gpu.backends.choosing import open_backend
from lattice_gpu.backends.sampler import memory_needed
from lattice_gpu.ensemble.execution import running
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.estimators.summary import summary_for
from tests.support.dense import patchy
from tests.support.fake_cupy import state
from theory import Community, Model

MODEL = Model(D=1, b=0.1, mu=0.1, sigma=0.9)


@pytest.fixture(autouse=True)
def _past_first_use(emulated_cupy):
    for dtype in ("float32", "float64"):
        lg.sample_fields(MODEL, (24, 20), 1, 1, backend="cupy", dtype=dtype)


def ledger_of(count, shape=(24, 20), model=MODEL, **options):
    ledger = state.new_ledger()
    lg.simulate(model, shape, count, 1, backend="cupy", **{"radii": [2, 5]} | options)
    return ledger


def test_a_larger_batch_moves_no_more_bytes_and_needs_no_more_launches():
    few, many = ledger_of(4), ledger_of(200)
    assert few.downloaded > 0
    assert (many.downloaded, many.uploaded) == (few.downloaded, few.uploaded)
    assert (many.launches, many.synchronisations) == (few.launches, few.synchronisations)


def test_a_further_batch_uploads_nothing_and_waits_once():
    one, five = ledger_of(4, batch_size=4), ledger_of(20, batch_size=4)
    assert five.uploaded == one.uploaded > 0
    assert five.synchronisations == one.synchronisations + 4
    assert five.order[-8:] == ["launch", "downloaded"] * 4


def test_the_host_never_waits_between_the_first_sweep_and_the_last():
    ledger = state.new_ledger()
    lg.sample_fields(MODEL, (24, 20), 4, 1, backend="cupy")
    assert ledger.order == ["uploaded", "launch", "downloaded"]


def test_figure_1_costs_what_the_manual_says():
    state.idle, state.free_bytes = True, 24 * 10**9
    ledger = ledger_of(1000, (200, 200), Model(1, 0.005, 0.01, 2.1), radii=None)
    assert (ledger.launches.total(), ledger.launches["update"]) == (123, 96)
    cupys_own = {name for name in ledger.launches if name.startswith("cupy.")}
    by_species = {"cupy.arange", "cupy.arithmetic", "cupy.take"}
    assert cupys_own == {"cupy.zeros", "cupy.fft.rfftn", "cupy.fft.irfftn", *by_species}
    assert (ledger.synchronisations, ledger.uploaded, ledger.downloaded) == (52, 1549480, 499296)


@pytest.mark.parametrize(
    ("shape", "boundary", "dtype"),
    [
        ((90, 81), "periodic", "float32"),
        ((900,), "open", "float64"),
        ((14, 15, 16), "open", "float32"),
    ],
)
def test_the_memory_estimate_covers_the_tables_and_the_peak(shape, boundary, dtype):
    model = Model(D=1, b=0.1, mu=0.5, sigma=0.9, dim=len(shape))
    options = {"boundary": boundary, "dtype": dtype, "sweeps": 1}
    ledger = ledger_of(6, shape, model, **options)
    summary = summary_for(shape, (2.0, 5.0), boundary == "periodic")
    plan = checked_settings(model, shape, **options).plan
    memory = open_backend("cupy").memory_needed(plan, dtype, summary)
    assert ledger.uploaded <= memory.fixed
    # The rest is for cuFFT's work areas, which the stand-in lacks.
    assert ledger.peak <= memory.for_batch(6) < 3 * ledger.peak
    assert state.held == 0

    state.free_bytes = memory.for_batch(1) - 1
    with pytest.raises(InputError, match="One field needs"):
        ledger_of(6, shape, model, **options)


def test_time_steps_and_their_estimates_stay_on_the_device():
    options = {"times": [0, 1, 3], "landscape": lg.Landscape(np.tri(24, 20)), "initial": "intact"}
    few, many = ledger_of(4, **options), ledger_of(40, **options)
    assert (many.downloaded, many.uploaded) == (few.downloaded, few.uploaded)
    assert many.launches == few.launches
    assert many.launches["take_step"] > 0
    assert ledger_of(8, batch_size=4, **options).uploaded == few.uploaded
    assert state.held == 0


def release_on(shape):
    field = np.zeros(shape)
    field[3, 4] = 50
    return field


IN_TIME = {
    "turnover": ((64, 60), {"times": [0, 10, 30]}),
    "release": ((64, 60), {"times": [1, 3, 30], "initial": release_on((64, 60))}),
    "box": ((45, 40), {"times": [0, 20], "boundary": "closed", "dtype": "float64"}),
    "clearing": (
        (64, 60),
        {"times": [0, 1], "landscape": lg.Landscape(patchy((64, 60), 1)), "initial": "intact"},
    ),
}


@pytest.mark.parametrize("case", IN_TIME)
def test_the_memory_estimate_in_time_is_within_twice_the_peak(case):
    shape, options = IN_TIME[case]
    options = options | {"tolerance": 0.5}
    settings, backend = checked_settings(MODEL, shape, **options), open_backend("cupy")
    memory = memory_needed(backend, settings.scheme, settings.dtype, settings.summary((2.0, 5.0)))
    few, many = (ledger_of(2 * size, shape, batch_size=size, **options).peak for size in (1, 16))
    assert few <= memory.for_batch(1) <= 2 * few
    assert many <= memory.for_batch(16) <= 2 * many


@pytest.mark.parametrize("case", IN_TIME)
def test_eleven_outputs_take_under_300_calls_a_batch_besides_the_steps(case):
    options = IN_TIME[case][1] | {"times": np.arange(11) * 1.1, "tolerance": 0.5}
    one, two = (
        ledger_of(count, IN_TIME[case][0], batch_size=1, **options).launches for count in (2, 3)
    )
    calls = two - one
    stepping = sum(calls[name] for name in ("update", "split", "take_step", "resample"))
    assert 0 < calls.total() - stepping < 300


def test_maps_come_back_once_for_each_save(monkeypatch):
    options = {"times": [0, 1], "radii": [], "batch_size": 3, "backend": "cupy"}
    maps = 2 * 3 * 24 * 20 * 16

    def run(seconds_between_saves):
        monkeypatch.setattr(running, "seconds_to_next_save", lambda _: seconds_between_saves)
        ledger = state.new_ledger()
        return lg.simulate(MODEL, (24, 20), 15, 1, **options), ledger.downloaded

    (often, each_batch), (seldom, first_and_last) = run(0), run(1e9)
    assert each_batch - first_and_last == 3 * maps
    xr.testing.assert_equal(often, seldom)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_batches_whose_maps_are_held_survive_an_interruption(error, monkeypatch, tmp_path):
    monkeypatch.setattr(running, "seconds_to_next_save", lambda _: 1e9)
    pool, sizes = Community(1, 0.1, b=[0.1, 0.3, 0.2], sigma=[0.9, 0.5, 0.7]), []

    def observe(fields):
        sizes.append(fields.shape[0])
        if len(sizes) == 4:
            raise error
        return fields[:, 0, 0, 0]

    options = {"times": [0, 1], "backend": "cupy", "observe": observe, "radii": [2]}
    run = partial(lg.simulate, pool, (12, 10), 12, 1, **options)
    if error is KeyboardInterrupt:
        with pytest.raises(error):
            run(batch_size=2, out=tmp_path / "a.nc")
        resumed = run(batch_size=2, out=tmp_path / "a.nc")
        # One realisation is done again, to see that `observe` is the same.
        assert sizes[4:] == [1, 2, 2, 2]
    else:
        with pytest.warns(LatticeWarning, match="Out of memory"):
            resumed = run(batch_size=2)
    xr.testing.assert_allclose(resumed, run(), rtol=1e-12)


@pytest.mark.parametrize("term", [None, lambda n, step: n * step.xp.exp(step.normal() * 0.01)])
def test_a_step_with_competition_or_a_term_makes_no_copy(term):
    options = {"model": Model(1, 0, -0.3, 0.7, competition=1), "initial": 1, "term": term}
    few, many = (ledger_of(2, (12, 12), times=[1], time_step=1 / n, **options) for n in (4, 40))
    assert many.launches["take_step"] > 4 * few.launches["take_step"]
    assert (many.synchronisations, many.downloaded > 0) == (few.synchronisations, True)
