"""Runs with times, against the matrix exponential, the Riccati equation and their own fields."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import lattice_gpu as lg
import theory
from lattice_gpu.ensemble.results.verdict import verdict_on
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.estimators.summary import summary_for
from tests.support.dense import Dense, assert_mean, assert_within, variances
from theory import Community, Model
from theory.geometry import disc_mask

# Nothing is 1, not even the hop rate, so a wrong power of anything shows.
MODEL, SHAPE, SPACING = Model(0.64, 0.053, 0.13, 0.91), (9, 8), 0.7
RELEASE = np.zeros(SHAPE)
RELEASE[3, 2] = 50


def disc_weights(radius, periodic):
    """A row for each disc that `simulate` measures."""
    (grid,) = summary_for(SHAPE, (radius,), periodic).discs.grids
    mask = disc_mask(radius, 2)
    placed = np.pad(mask, [(0, side - len(mask)) for side in SHAPE])
    return np.array([np.roll(placed, at, (0, 1)).ravel() for at in grid.every_corner().T]) * 1.0


def class_sums(matrix, periodic):
    cells = np.argwhere(np.ones(SHAPE))
    apart = np.abs(cells[:, None] - cells)
    apart = np.minimum(apart, SHAPE - apart) if periodic else apart
    return np.bincount(np.rint(np.hypot(*apart.T)).astype(int).ravel(), matrix.ravel())[1:5]


@pytest.mark.parametrize("boundary", ["periodic", "closed"])
@pytest.mark.parametrize("initial", [RELEASE, None], ids=["release", "stationary"])
def test_estimates_and_exact_values_are_the_dense_ones(boundary, initial):
    periodic, times = boundary == "periodic", [0.4, 1.5, 5.4]
    options = {"times": times, "initial": initial, "boundary": boundary, "spacing": SPACING}
    result = lg.simulate(MODEL, SHAPE, 8000, 1, radii=[2 * SPACING], **options).isel(radius=0)
    dense, discs = Dense(MODEL, SHAPE, periodic, spacing=SPACING), disc_weights(2.0, periodic)
    start = None if initial is None else initial.ravel()
    states = [
        (dense.mean, dense.covariance) if start is None else dense.at(t, start) for t in times
    ]
    checked = set()
    for t, (mean, covariance) in zip(times, states, strict=True):
        spread, first = variances(discs, covariance).mean(), variances(discs, states[0][1]).mean()
        lagged = variances(discs, dense.propagator(t - times[0]) @ states[0][1]).mean()
        exact = {
            "mean_map": mean.reshape(SHAPE),
            "variance_map": np.diag(covariance).reshape(SHAPE),
            "cell_mean": mean.mean(),
            "cell_variance": np.diag(covariance).mean(),
            "pcf": 1
            + class_sums(covariance, periodic) / class_sums(np.outer(mean, mean), periodic),
            "disc_mean": (discs @ mean).mean(),
            "disc_variance": spread,
            "autocorrelation": lagged / np.sqrt(spread * first),
            "total_variance": covariance.sum(),
        }
        if t == times[1]:
            when = None if start is None else t
            some = discs[:1] if periodic and start is None else discs
            exact["presence_counts"] = np.mean([dense.presence(one, when, start) for one in some])
        now = result.sel(time=t)
        for name, value in exact.items():
            # A cell that is nearly always empty has no standard error to speak of.
            told = value > 0.05 * np.max(value) if name.endswith("map") else ...
            found, error = (now[name + end].to_numpy()[told] for end in ("", "_stderr"))
            slack = 0.015 if name == "presence_counts" else 0.005
            assert_within(found, error, np.asarray(value)[told], slack)
            if f"{name}_lattice" in now:
                assert now[f"{name}_lattice"].to_numpy() == pytest.approx(value, rel=1e-3, abs=1e-9)
                checked.add(name)
    assert len(checked) >= (4 if start is not None and not periodic else 7)


@pytest.mark.parametrize("shape", [(31,), (4, 5, 3)])
def test_other_dimensions_follow_the_equation(shape):
    model, start = Model(500, 0.04 / 25 ** len(shape), 0.08, 0.72, len(shape)), np.zeros(shape)
    start.flat[-1] = 30
    options = {"times": [3.7], "initial": start, "spacing": 25}
    fields = lg.sample_fields(model, shape, 6000, 2, **options).reshape(6000, -1)
    dense = Dense(model, shape, periodic=True, spacing=25)
    mean, covariance = dense.at(3.7, start.ravel())
    discs = dense.discs(2, periodic=True)[-3:]
    assert_mean(fields, mean, 0.005)
    assert_mean(((fields - mean) @ discs.T) ** 2, variances(discs, covariance), 0.005)


def test_an_open_window_turns_over_as_endless_space_does():
    model, times = Model(500, 6.4e-5, 0.016, 0.45), [0, 2.5, 15]
    options = {"radii": [0, 50], "times": times, "boundary": "open", "spacing": 25}
    result = lg.simulate(model, (6, 7), 1500, 3, **options)
    exact = [theory.infinite_lattice_covariance(model, 0, 0, spacing=25, lag=t) for t in times]
    assert result["autocorrelation_lattice"][:, 0].to_numpy() == pytest.approx(exact / exact[0])
    for name in ("autocorrelation", "disc_variance", "pcf"):
        assert_within(*(result[name + end] for end in ("", "_stderr", "_lattice")), 0.005)


def test_turnover_and_its_errors_are_those_of_the_fields(tmp_path):
    options = {"times": [0.8, 3], "radii": [SPACING], "keep_fields": True, "out": tmp_path / "a.nc"}
    result = lg.simulate(MODEL, SHAPE, 400, 1, spacing=SPACING, **options).isel(radius=0)
    discs = result["fields"].to_numpy().reshape(400, 2, -1) @ disc_weights(1.0, True).T
    mean = 5 * MODEL.density * SPACING**2
    (then, now), (was, stays) = discs.swapaxes(0, 1) - mean, discs.swapaxes(0, 1) >= 1
    statistics = {
        "lost": lambda some: (was & ~stays)[some].sum() / was[some].sum(),
        "gained": lambda some: (~was & stays)[some].sum() / stays[some].sum(),
        "autocorrelation": lambda some: (
            (then * now)[some].sum() / np.sqrt((then**2)[some].sum() * (now**2)[some].sum())
        ),
    }
    for name, statistic in statistics.items():
        assert result[name][0] == pytest.approx(float(name == "autocorrelation"))
        assert result[name][1] == pytest.approx(statistic(slice(None)), rel=1e-6)
        jackknife = np.std([statistic(np.arange(400) != i) for i in range(400)]) * np.sqrt(399)
        assert result[f"{name}_stderr"][1] == pytest.approx(jackknife, rel=0.1)


def test_time_zero_is_the_stationary_field_or_the_given_one():
    stationary = lg.sample_fields(MODEL, SHAPE, 3, 1)
    assert np.array_equal(lg.sample_fields(MODEL, SHAPE, 3, 1, times=[0, 2])[:, 0], stationary)
    each = lg.sample_fields(MODEL, None, 3, 2, times=[0, 2], initial=stationary, batch_size=2)
    assert np.array_equal(each[:, 0], stationary)
    last = lg.sample_fields(MODEL, SHAPE, 2, 2, times=[0, 2], initial=stationary[1:], first=1)
    assert np.array_equal(last, each[1:])
    named = xr.DataArray(RELEASE.T[::-1], {"y": np.arange(8)[::-1], "x": np.arange(9)})
    assert np.array_equal(
        lg.sample_fields(MODEL, None, 1, 1, times=0, initial=named)[0, 0], RELEASE
    )


@pytest.mark.parametrize("boundary", ["periodic", "closed"])
def test_mass_is_kept_when_nothing_is_born_or_dies(boundary):
    model, options = Model(0.64, 1e-20, 1e-20, 1e-6), {"initial": RELEASE, "boundary": boundary}
    fields = lg.sample_fields(model, SHAPE, 1, 1, times=[0.3, 5, 1500], spacing=SPACING, **options)
    assert fields.sum(axis=(2, 3)) == pytest.approx(50, rel=0.005)
    assert fields[0, -1] == pytest.approx(50 / 72, rel=0.005)


def test_weak_noise_is_not_swamped_by_the_steps_own_error():
    model = Model(0.64, 2.7e-3, 0.13, 0.0114)
    options = {"times": [2.3], "initial": 1e6 * RELEASE, "radii": [SPACING], "spacing": SPACING}
    result = lg.simulate(model, SHAPE, 500, 1, **options)
    assert verdict_on(result, result.attrs).agrees
    assert_within(*(result["cell_variance" + end] for end in ("", "_stderr", "_lattice")), 0.005)


@pytest.mark.filterwarnings("ignore:Equal steps")
def test_a_step_that_is_too_long_is_blamed():
    options = {"times": [1.5], "initial": RELEASE, "time_step": 0.34, "spacing": SPACING}
    result = lg.simulate(MODEL, SHAPE, 3000, 1, **options)
    verdict = verdict_on(result, result.attrs)
    assert verdict.agrees is False
    assert "time_step" in verdict.text


def test_a_stored_run_extends_replays_and_refuses_another_start(tmp_path):
    options = {"times": [0, 3], "radii": [1], "keep_fields": True}
    options["observe"] = lambda fields: fields.sum(axis=(2, 3))
    lg.simulate(MODEL, SHAPE, 5, 1, out=tmp_path / "a.nc", initial=RELEASE, **options)
    grown = lg.simulate(MODEL, SHAPE, 9, out=tmp_path / "a.nc", initial=RELEASE, **options)
    assert grown["fields"].dims == ("realisation", "time", "x", "y")
    assert grown["observed"].to_numpy() == pytest.approx(grown["fields"].sum(["x", "y"]), 1e-5)

    arguments = json.loads(grown.attrs["arguments"])
    model = Model(**arguments.pop("model"))
    with pytest.raises(ValueError, match=r'initial=result\["initial"\]'):
        lg.simulate(model, **arguments)
    again = lg.simulate(model, **arguments | {"initial": grown["initial"]}, batch_size=2, threads=1)
    xr.testing.assert_equal(again, grown.drop_vars(["fields", "observed"]))
    for changed, named in (({"initial": 2 * RELEASE}, "initial"), ({"times": None}, "times")):
        with pytest.raises(ValueError, match=f"different run.*{named}"):
            lg.simulate(MODEL, SHAPE, 9, out=tmp_path / "a.nc", **options | changed)


def test_an_interrupted_run_resumes(tmp_path):
    calls = []

    def observe(fields):
        calls.append(len(fields))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return fields[:, :, 0, 0]

    options = {"times": [1, 2], "observe": observe, "batch_size": 2}
    with pytest.raises(KeyboardInterrupt):
        lg.simulate(MODEL, SHAPE, 8, 1, out=tmp_path / "a.nc", **options)
    resumed = lg.simulate(MODEL, SHAPE, 8, 1, out=tmp_path / "a.nc", **options)
    assert calls[3:] == [1, 2, 2]
    xr.testing.assert_equal(resumed, lg.simulate(MODEL, SHAPE, 8, 1, **options))


def test_a_run_that_would_take_days_answers_ctrl_c(tmp_path):
    flags = "--D 1 --b 0.02 --mu 0.1 --sigma 0.8 --shape 64x64 --times 0,100 --time-step 1e-6"
    flags += " --backend numpy"
    # Tests that a shell runs in the background pass on an ignored SIGINT.
    script = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('lattice_gpu', run_name='__main__')"
    )
    words = [sys.executable, "-c", script, "simulate", *flags.split(), "--out", "a.nc"]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        try:
            assert any("will take about" in line for line in run.stderr)
            time.sleep(1.5)
            run.send_signal(signal.SIGINT)
            assert run.wait(120) == 130
        finally:
            run.kill()


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"times": [-1, 2]}, "times has -1"),
        ({"times": [1, np.nan]}, "times has nan"),
        ({"times": [1, 1]}, "1 twice"),
        ({"times": [3, 2]}, "2 after 3.*rising"),
        ({"times": []}, "not a list of numbers"),
        ({"times": "1,2"}, "not a list of numbers"),
        ({"times": [0, 1e300], "step_law": "gamma"}, "counter holds.*earlier times"),
        ({"times": [2e9], "step_law": "gamma"}, "counter holds"),
        ({"times": [0, 1], "time_step": 1e-12}, "counter holds"),
        ({"times": [1], "time_step": 0.6}, "negative. Give at most 0.3735"),
        ({"time_step": 0.1}, "Give times too"),
        ({"initial": RELEASE}, "Give times too"),
        ({"times": [1], "initial": -RELEASE}, r"-50.0 at \(3, 2\)"),
        ({"times": [1], "initial": RELEASE * np.nan}, r"nan at \(0, 0\)"),
        ({"times": [1], "initial": RELEASE.T}, "transposed"),
        ({"times": [1], "initial": RELEASE * 1j}, "real numbers"),
        ({"times": [1], "initial": [RELEASE] * 3}, "3 fields, and realisations = 2"),
        ({"times": [1], "initial": "intact"}, "landscape"),
        ({"times": [1], "initial": "missing.npy"}, "does not exist"),
        ({"times": [1], "initial": RELEASE, "boundary": "open"}, "'closed'"),
        ({"times": [1], "initial": RELEASE, "sweeps": 9}, "Leave them out"),
        ({"times": [1], "update": "synchronous"}, "no time"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, told, tmp_path):
    with pytest.raises(ValueError, match=told):
        lg.simulate(MODEL, SHAPE, 2, 1, out=tmp_path / "a.nc", spacing=SPACING, **options)
    assert not list(tmp_path.iterdir())


def test_discs_see_a_release_wherever_it_is_on_a_torus():
    for cell in ((50, 50), (51, 53)):
        release = np.zeros((100, 100))
        release[cell] = 2000
        result = lg.simulate(MODEL, None, 2, 1, initial=release, times=[0], spacing=SPACING)
        for name in ("disc_mean", "disc_mean_lattice"):
            assert result[name][0].values == pytest.approx(0.2 * result["sites"].values, rel=1e-5)
        assert result["presence"][0].values == pytest.approx(result["sites"].values / 1e4)


def test_a_time_step_that_is_too_long_is_warned_of_beforehand():
    with pytest.warns(lg.LatticeWarning, match="leave an error of"):
        lg.iter_batches(
            Model(1, 0.005, 0.01, 2.1), None, 2, 1, initial=np.eye(9), times=[1], time_step=0.4
        )


def test_a_community_that_is_released_and_jumped_has_the_exact_moments_and_presence():
    pool = Community(1.47, 0.02, b=[0.0004, 0.002], sigma=[1.2, 0.5])
    release = np.zeros((19, 14))
    release[3, 4] = 30
    options = {"initial": release, "times": [7, 40], "spacing": 0.7, "boundary": "closed"}
    assert len(checked_settings(pool, None, **options).scheme.epochs[-1].jumps.moves) == 2
    fields = lg.sample_fields(pool, None, 20_000, 1, **options).reshape(-1, 2, 2, release.size)
    for number, model in enumerate(pool):
        dense = Dense(model, release.shape, spacing=0.7)
        region = dense.discs(3)[60]
        for output, when in enumerate(options["times"]):
            mean, covariance = dense.at(when, release.ravel())
            found = fields[:, number, output] @ region
            assert_mean(found, region @ mean, 0.005)
            assert_mean((found - region @ mean) ** 2, region @ covariance @ region, 0.005)
            assert_mean(-np.expm1(-found), dense.presence(region, when, release.ravel()), 0.02)


@pytest.mark.parametrize("dtype", ["auto", "float64"])
def test_a_huge_release_fades_by_the_exact_law_through_a_jump(dtype):
    model, release = Model(1.47, 1e-9, 0.03, 0.5), np.zeros((4, 4))
    options = {"initial": release, "spacing": 0.7, "dtype": dtype}
    release[1, 2] = 1e8
    totals = lg.sample_fields(model, None, 20_000, 1, times=[570], **options).sum(axis=(1, 2, 3))
    left = np.exp(-0.03 * 570)
    assert_mean(-np.expm1(-totals), -np.expm1(-1e8 * left / (1 + 0.25 * (1 - left) / 0.03)), 0.01)
    release[1, 2] = 1e20
    totals = lg.sample_fields(model, None, 2000, 1, times=[1300], **options).sum(axis=(1, 2, 3))
    assert_mean(totals, 1e20 * np.exp(-0.03 * 1300), 0.005)
