"""Values that are solved numerically stay as they are, far more closely than any oracle holds."""

import numpy as np
import pytest

import lattice_gpu as lg
from tests.support.dense import patchy
from tests.support.recorded import assert_as_recorded
from theory import Community, Model

MODEL, POOL = Model(1.3, 0.017, 0.31, 0.8), Community(1.3, 0.31, [0.3, 0.1, 0.005], [1.1, 0.6, 4])
SHAPE = (40, 11)
FIELD = np.random.default_rng(1).gamma(0.1, 30, SHAPE)
HABITAT, KNOWN = patchy(SHAPE, 1, 0.5), np.indices(SHAPE).sum(axis=0) < 45
PROBLEMS = {
    "torus": {"times": [0, 0.7]},
    "open": {"boundary": "open", "times": [0, 0.7], "radii": np.linspace(0, 3, 40)},
    "closed": {"boundary": "closed", "times": [0, 0.7]},
    "field": {"initial": FIELD, "times": [0.3, 2]},
    "map": {"landscape": lg.Landscape(HABITAT, "absorbing", b=FIELD / 9)},
    "clearing": {
        "landscape": lg.Landscape(HABITAT & KNOWN, known=KNOWN),
        "initial": "intact",
        "times": [0.5, 3],
    },
    "field_on_a_map": {
        "landscape": lg.Landscape(HABITAT, mu=0.1 + FIELD / 50),
        "initial": FIELD * HABITAT,
        "times": [0, 1],
    },
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_solution_is_as_recorded(name):
    options = {"radii": [0.7, 2.1], "spacing": 0.7} | PROBLEMS[name]
    found = [lg.solve(model, SHAPE, **options) for model in (MODEL, POOL)]
    assert_as_recorded(f"solution_{name}", found, 2e-6)
