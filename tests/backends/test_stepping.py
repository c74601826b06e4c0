"""Every backend takes time steps as the reference does, and measures their outputs alike."""

from dataclasses import replace

import numpy as np
import pytest

import lattice_gpu as lg
from lattice_gpu.backends.choosing import open_backend
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.sampling.colouring import ColouredDomain
from lattice_gpu.sampling.stepping.coarse_domain import CoarseDomain
from lattice_gpu.sampling.stepping.schedule import EqualSteps, make_schedule
from lattice_gpu.sampling.stepping.transfers import Transfer, resample
from lattice_gpu.sampling.streams import key_from_seed
from tests.support.dense import patchy
from theory import Community, Model

KEY = key_from_seed(3)


def stepped(name, schedule, start, dtype, first=5):
    backend = open_backend(name)
    with backend.scope():
        states = backend.xp.asarray(start.astype(dtype))
        return backend.to_host(
            backend.stepper(schedule, KEY, dtype)(states, schedule.intervals[0], first)
        )


@pytest.mark.parametrize(
    ("shape", "periodic", "share"),
    [
        ((9, 11), True, 0.7),
        ((16500,), True, 1),
        ((70, 67), False, 1),
        ((5, 2, 23), True, 1),
        ((1, 1), True, 1),
    ],
)
@pytest.mark.parametrize("poisson", [True, False])
def test_steps_agree_with_the_reference_cell_by_cell(backend, shape, periodic, share, poisson):
    habitat = None if share == 1 else patchy(shape, 1, share)
    quality = np.random.default_rng(2).uniform(0.2, 1, shape) if shape[0] in (9, 16500) else None
    model = Model(0.5, 0.3, 0.2, 0.6, len(shape))
    domain = ColouredDomain(model, shape, 0.7, periodic, habitat, absorbing=True, quality=quality)
    longest = 2 / domain.loss.max()
    schedule = make_schedule(
        domain, [[EqualSteps(0.1 * longest, 2), EqualSteps(longest, 1)]], 7, 0.4
    )
    schedule = replace(schedule, poisson=poisson)
    start = np.random.default_rng(1).uniform(2, 5, (3, domain.size + 1))
    start[:, -1] = 0
    found, expected = (stepped(name, schedule, start, "float64") for name in (backend, "reference"))
    assert found == pytest.approx(expected, rel=1e-9)
    assert (found[:, :-1] != start[:, :-1]).all()
    assert not found[:, -1].any()


def test_fields_and_estimates_do_not_depend_on_the_backend_or_the_place_in_a_batch(
    backend, tmp_path
):
    model, land = Model(1, 1.0, 0.5, 0.5), lg.Landscape(patchy((9, 8), 3, 0.7), "absorbing")
    options = {"landscape": land, "initial": "intact", "times": [0, 0.1], "time_step": 0.1}
    options |= {"radii": [1], "realisations": 6, "seed": 1, "dtype": "float64", "tolerance": 0.3}
    whole = lg.simulate(model, **options, backend=backend, keep_fields=True, out=tmp_path / "a.nc")
    expected = lg.simulate(model, **options, backend="reference", batch_size=4)
    for name in expected.data_vars:
        assert np.allclose(whole[name], expected[name], 1e-6, 1e-9, equal_nan=True), name
    del options["radii"]
    later = lg.sample_fields(model, **options, first=4, backend=backend)
    assert np.array_equal(later[:2], whole["fields"][4:])


@pytest.mark.parametrize(
    ("name", "limit"),
    [("numpy", "cpu.stepping._UPDATES_PER_CALL"), ("jax", "jax.stepping._TILES_PER_CALL")],
)
def test_returning_to_python_on_the_way_changes_nothing(name, limit, monkeypatch):
    domain = ColouredDomain(
        Model(1, 0.3, 0.2, 0.6), (9, 11), 1, True, patchy((9, 11), 1, 0.7), True
    )
    schedule, start = make_schedule(domain, [[EqualSteps(0.2, 9)]]), np.zeros((3, domain.size + 1))
    whole = stepped(name, schedule, start, "float64")
    monkeypatch.setattr(f"lattice_gpu.backends.{limit}", 1)
    assert np.array_equal(stepped(name, schedule, start, "float64"), whole)


def test_an_empty_cell_with_no_immigrants_stays_empty(backend):
    domain = ColouredDomain(Model(1, 1, 0.2, 1e4), (4, 4), 1, False, b=np.zeros((4, 4)))
    schedule = make_schedule(domain, [[EqualSteps(0.2, 3)]])
    assert not stepped(backend, schedule, np.zeros((2, 17)), "float32").any()


@pytest.mark.parametrize(
    ("shape", "periodic"), [((37, 22), False), ((301,), True), ((9, 1, 14), True)]
)
def test_transfers_agree_with_the_array_code(backend, shape, periodic):
    fine = ColouredDomain(Model(1, 1, 1, 1, len(shape)), shape, 0.7, periodic)
    coarse, device = CoarseDomain.covering(fine, 1), open_backend(backend)
    expected = np.random.default_rng(1).gamma(0.5, 3, (3, fine.size + 1))
    expected[:, -1] = 0
    with device.scope():
        found = device.xp.asarray(expected)
        for ends in ((fine, coarse), (coarse, coarse), (coarse, fine)):
            for one in Transfer(*ends, 2.9).resamplings():
                found, expected = (
                    device.resampler(one, "float64")(found),
                    resample(np, expected, *one),
                )
        assert device.to_host(found) == pytest.approx(expected, rel=1e-12)
    assert not expected[:, -1].any()


def test_a_communitys_jumps_agree_with_the_reference(backend):
    pool = Community(1, 0.03, b=[0.2, 0.5, 0.1], sigma=[0.3, 0.2, 0.25], dim=1)
    options = {"times": [13], "initial": np.arange(15.0) + 5, "dtype": "float64", "tolerance": 0.3}
    assert checked_settings(pool, None, **options).scheme.epochs[-1].jumps.moves
    found = lg.sample_fields(pool, None, 3, 1, first=2, backend=backend, **options)
    expected = lg.sample_fields(pool, None, 5, 1, backend="reference", **options)
    assert found == pytest.approx(expected[2:], rel=1e-8)


@pytest.mark.parametrize("b", [0, 0.3])
def test_logistic_steps_agree_with_the_reference_and_leave_the_dead_alone(backend, b):
    shape, model = (9, 11), Model(0.5, b, 1, 0.6, competition=0.8)
    rates = np.random.default_rng(2).uniform(-0.9, 0.4, shape)
    domain = ColouredDomain(model, shape, 0.7, True, patchy(shape, 1, 0.8), True, mu=rates)
    schedule = replace(make_schedule(domain, [[EqualSteps(0.1, 12)]], 7), logistic=True)
    start = np.random.default_rng(1).uniform(2, 5, (5, domain.size + 1))
    start[:, -1], start[[0, 2, 3]] = 0, 0
    start[3, domain.size - 1] = 3
    found, expected = (stepped(name, schedule, start, "float64") for name in (backend, "reference"))
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-12)
    assert found.any(axis=1).tolist() == [b > 0, True, b > 0, True, True]
