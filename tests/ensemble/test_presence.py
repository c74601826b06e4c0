"""Sampled presence under strong noise, against the mean-field law and the Riccati equation."""

import json
import math

import numpy as np
import pytest
import xarray as xr

import lattice_gpu as lg
import theory
from lattice_gpu.ensemble.results.verdict import verdict_on
from tests.support.dense import Dense, assert_mean, assert_within
from tests.support.step_errors import presence_regions, stationary_exponent
from theory import Model

SPACING, SHAPE = 0.7, (6, 5)
# sigma^2 / Omega is 124.
MODEL = Model(D=1.47, b=6, mu=0.9, sigma=40)

pytestmark = pytest.mark.filterwarnings("ignore:This run has step_law")


def presence_of(fields, regions):
    return -np.expm1(-fields.reshape(len(fields), -1) @ regions)


@pytest.mark.parametrize("boundary", ["periodic", "closed"])
def test_stationary_presence_is_right_in_cells_discs_and_the_whole(boundary):
    periodic, options = boundary == "periodic", {"boundary": boundary, "spacing": SPACING}
    dense = Dense(MODEL, SHAPE, periodic, spacing=SPACING)
    regions = presence_regions(dense, periodic)
    exact = -np.expm1(-stationary_exponent(dense, regions))
    right, wrong = (
        presence_of(lg.sample_fields(MODEL, SHAPE, 80_000, 1, step_law=law, **options), regions)
        for law in (None, "gamma")
    )
    assert_mean(right, exact, 0.01)
    assert wrong[:, -1].mean() > 1.04 * exact[-1]


def test_an_open_window_is_mended_too():
    model = Model(D=1.47, b=20, mu=6, sigma=40)
    result = lg.simulate(model, (5, 5), 20_000, 1, spacing=SPACING, boundary="open", radii=[1.4])
    assert json.loads(result.attrs["plan"])[-1]["steps"] > 1
    dense = Dense(model, (15, 15), periodic=True, spacing=SPACING)
    exact = -np.expm1(-stationary_exponent(dense, dense.discs(2, periodic=True)[:1].T))
    assert_within(result["presence_counts"], result["presence_counts_stderr"], exact, 0.01)
    assert verdict_on(result, result.attrs).agrees


def test_lone_cells_follow_the_transition_law():
    habitat = np.zeros((21, 21), bool)
    habitat[1::2, 1::2] = True
    land, start = lg.Landscape(habitat, "absorbing", spacing=SPACING), 70.0 * habitat
    fields = lg.sample_fields(MODEL, None, 600, 1, landscape=land, initial=start, times=[0.1])
    law = theory.transition_law(b=6 * SPACING**2, mu=12.9, sigma=40, initial=70, t=0.1)
    marks = np.array([1e-20, 1e-3, 1, 100, 400])
    assert_mean(fields[:, 0, habitat].reshape(-1, 1) > marks, law.sf(marks), 0.005)


@pytest.mark.parametrize("poisson_mean", [0.02, 3.0, 400.0, 3e7])
def test_one_step_has_the_poisson_gamma_law(backend, poisson_mean):
    model, time = Model(1e-12, 0.05, 1e-3, 1.3, dim=1), 0.6
    start = poisson_mean * model.sigma**2 * time
    options = {"times": [time], "time_step": time, "backend": backend, "dtype": "float64"}
    values = lg.sample_fields(model, None, 8, 1, initial=np.full(1000, start), **options).ravel()
    law = theory.transition_law(b=0.05, mu=1e-3, sigma=1.3, initial=start, t=time)
    marks = law.ppf([0.02, 0.2, 0.5, 0.8, 0.99])
    assert_mean(values[:, None] > marks, law.sf(marks))


def test_a_seed_gives_the_same_fields_where_presence_needs_no_steps():
    weak = Model(D=1.47, b=6, mu=0.9, sigma=3)
    now, before = (
        lg.sample_fields(weak, SHAPE, 3, 1, spacing=SPACING, step_law=law)
        for law in (None, "gamma")
    )
    assert np.array_equal(now, before)


def test_a_mended_field_is_the_same_in_any_batch_and_at_time_zero(backend):
    options = {"spacing": SPACING, "backend": backend}
    fields = lg.sample_fields(MODEL, SHAPE, 5, 1, **options)
    assert np.array_equal(lg.sample_fields(MODEL, SHAPE, 5, 1, batch_size=2, **options), fields)
    assert np.array_equal(lg.sample_fields(MODEL, SHAPE, 5, 1, times=[0], **options)[:, 0], fields)
    result = lg.simulate(MODEL, SHAPE, 5, 1, radii=[], **options)
    assert np.array_equal(result["snapshots"], fields[:3])
    # It is summed as a departure from the model's own, 3.3.
    assert result["cell_mean"] == pytest.approx(fields.mean(dtype=np.float64), abs=1e-6 * 3.3)


def test_gamma_steps_are_warned_of_blamed_and_kept_until_the_other_law_is_named(tmp_path):
    options = {"spacing": SPACING, "times": [0, 0.5], "radii": [], "out": tmp_path / "a.nc"}
    with pytest.warns(lg.LatticeWarning, match="presence may be too high"):
        lg.simulate(MODEL, SHAPE, 10, 1, step_law="gamma", **options)
    with pytest.warns(lg.LatticeWarning, match="presence may be too high"):
        kept = lg.simulate(MODEL, SHAPE, 80_000, 1, **options)
    assert math.isnan(kept.attrs["presence_error"])
    assert "step_law" in verdict_on(kept, kept.attrs).text
    with pytest.raises(ValueError, match="step_law is gamma there"):
        lg.simulate(MODEL, SHAPE, 80_000, 1, step_law="poisson-gamma", **options)
    anew = lg.simulate(MODEL, SHAPE, 80_000, 1, step_law="poisson-gamma", force=True, **options)
    assert 0 < anew.attrs["presence_error"] <= 0.02
    assert verdict_on(anew, anew.attrs).agrees
    xr.testing.assert_equal(lg.simulate(MODEL, SHAPE, 80_000, 1, **options), anew)


def test_a_study_names_and_seeds_its_points_as_before_unless_their_fields_changed():
    study = {"D": 1.47, "b": 6, "mu": 0.9, "spacing": SPACING, "shape": SHAPE, "realisations": 2}
    study |= {"seed": 1, "radii": [], "grid": {"sigma": [3, 40]}}
    now, before = (lg.run_study(study | law) for law in ({}, {"step_law": "gamma"}))
    assert (now["name"] == before["name"]).values.tolist() == [True, False]
    assert (now["presence_error"] <= 0.02).all()


@pytest.mark.filterwarnings("error:This run has step_law")
def test_gamma_steps_are_not_warned_of_under_weak_noise():
    weak = Model(D=1.47, b=6, mu=0.9, sigma=0.5)
    assert lg.sample_fields(weak, SHAPE, 1, 1, spacing=SPACING, times=[1], step_law="gamma").all()
