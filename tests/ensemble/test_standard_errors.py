"""Every standard error of an ensemble or a measurement, against the scatter over seeds."""

import numpy as np
import pytest

import lattice_gpu as lg
from tests.support.scatter import assert_errors_are_the_scatter
from theory import Community, Model

pytestmark = pytest.mark.filterwarnings("ignore::lattice_gpu.errors.LatticeWarning")

MODEL = Model(1.3, 0.17, 0.31, 0.8)
POOL = Community(1.3, 0.31, [0.3, 0.1, 0.05], [1.1, 0.6, 0.9])
HABITAT = np.add.outer(np.arange(7) % 4 == 3, np.arange(6) == 4) == 0
CLEARING = {"landscape": lg.Landscape(HABITAT, "absorbing"), "initial": "intact", "times": [0.2, 1]}
RUNS = {
    "stationary": (MODEL, {"shape": (7, 6)}),
    "open": (MODEL, {"shape": (7, 6), "boundary": "open"}),
    "turnover": (MODEL, {"shape": (7, 6), "times": [0, 0.6]}),
    "source": (MODEL, {"initial": 3.0 * ~HABITAT, "times": [0.3, 1]}),
    "map": (MODEL, {"landscape": lg.Landscape(HABITAT, mu=0.2 + np.indices((7, 6))[0] / 9)}),
    "clearing": (MODEL, CLEARING),
    "community": (POOL, {"shape": (7, 6)}),
    "community in time": (POOL, CLEARING),
}


@pytest.mark.parametrize("name", RUNS)
def test_of_an_ensemble(name, solved_once):
    model, options = RUNS[name]
    assert_errors_are_the_scatter(
        lg.simulate(model, realisations=90, seed=seed, spacing=0.7, radii=[0.7, 1.4], **options)
        for seed in range(50)
    )


@pytest.mark.parametrize("mean", [None, MODEL.density])
@pytest.mark.parametrize("mask", [None, np.eye(9, 8, 5, bool)], ids=["whole", "masked"])
def test_of_a_measurement(mean, mask):
    stacks = lg.sample_fields(MODEL, (9, 8), 50 * 90, 1).reshape(50, 90, 9, 8)
    assert_errors_are_the_scatter(
        lg.measure(one, radii=[0, 1], mean=mean, mask=mask) for one in stacks
    )
