import warnings

import numpy as np
import pytest

import lattice_gpu as lg
from lattice_gpu.ensemble.results.verdict import verdict_on
from lattice_gpu.errors import LatticeWarning
from theory import Model

MODEL = Model(D=1, b=0.05, mu=0.1, sigma=0.7)


def verdict(count=200, **options):
    result = lg.simulate(MODEL, (24, 24), count, 1, radii=[], **options)
    return verdict_on(result, result.attrs)


def test_a_sound_run_agrees_and_an_unsound_one_is_explained():
    assert verdict().agrees
    assert verdict(5).agrees is None
    for options, cause in (
        ({"sweeps": 2}, "sweeps"),
        ({"update": "synchronous", "tolerance": 0.1}, "synchronous"),
    ):
        found = verdict(**options)
        assert (found.agrees, cause in found.text) == (False, True)


@pytest.mark.parametrize("shared", [0, 0.99])
def test_false_alarms_are_rare_however_the_points_are_correlated(shared):
    rng, about = np.random.default_rng(1), {"realisations": 30, "tolerance": 0, "update": ""}
    about |= {"variance_error": 0, "presence_error": 0}

    def is_alarm(shift):
        samples = shared**0.5 * rng.normal(size=(30, 1)) + (1 - shared) ** 0.5 * rng.normal(
            size=(30, 100)
        )
        result = {
            "cell_mean": np.array(1.0),
            "cell_mean_stderr": np.array(0.0),
            "pcf": 100 + shift + samples.mean(axis=0),
            "pcf_stderr": samples.std(axis=0, ddof=1) / 30**0.5,
            "pcf_lattice": np.full(100, 100.0),
        }
        return not verdict_on(result, about).agrees

    assert sum(is_alarm(0) for _ in range(1000)) <= 5
    assert sum(is_alarm(1.5) for _ in range(100)) >= 95


def test_small_ensembles_of_rare_clumps_raise_no_alarm():
    results = [
        lg.simulate(Model(1, 0.005, 0.01, 2.1), (24, 24), 20, seed, radii=[]) for seed in range(40)
    ]
    verdicts = [verdict_on(result, result.attrs) for result in results]
    assert {one.agrees for one in verdicts} == {True, None}
    assert any("is low" in one.text for one in verdicts)


@pytest.mark.parametrize("sigma", [12, 1000])
def test_estimates_that_rest_on_a_few_realisations_are_warned_of(sigma):
    with pytest.warns(LatticeWarning, match="A few of the 40 realisations, or none"):
        result = lg.simulate(Model(1, 0.05, 0.1, sigma), (24, 24), 40, 1, radii=[])
    assert verdict_on(result, result.attrs).agrees is None


def test_ordinary_estimates_are_not():
    with warnings.catch_warnings(action="error"):
        lg.simulate(MODEL, (24, 24), 40, 1)
