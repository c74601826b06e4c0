"""Forecasts stay as they are, in every number, word and file."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy import ndimage

import lattice_gpu as lg
from lattice_gpu.forecasting.results import wording
from tests.support.recorded import assert_as_recorded, outcome
from theory import Community

FIT = Path(__file__).parents[1] / "stored" / "3" / "defaults" / "community_fit"
HEIGHTS = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(19, 14)), 1.2)
KNOWN = np.add.outer(np.arange(19), np.arange(14)) > 2
DENSITY = np.geomspace(2e-6, 2e-2, 60)
POOL = Community(D=45, mu=0.02, b=0.02 * DENSITY, sigma=0.2 * (DENSITY / 6e-5) ** 0.2)


def land(level, edges="reflecting", known=True, margin=0, spacing=17):
    known = np.pad(KNOWN | known, margin, constant_values=True)
    habitat = np.pad(level < HEIGHTS, margin) & known
    return lg.Landscape(habitat, edges, spacing=spacing, known=known, origin=(1500, 700))


def later_census(share=1.0):
    """Each species of the fit, with its count changed a little. Only a share keep their names."""
    fit, rng = json.loads((FIT / "fit.json").read_text()), np.random.default_rng(1)
    counts = rng.poisson(list(fit["species_counts"].values()))
    names = np.repeat(list(fit["species_counts"]), counts).astype(object)
    names[int(share * len(names)) :] += " renamed"
    x, y = rng.uniform(0, fit["extent"], (len(names), 2)).T
    trees = pd.DataFrame({"species": names, "x": x, "y": y})
    return lg.read_census(trees, extent=fit["extent"], origin=(0, 0), outline="rectangle")


RUNS = {
    "one_map": lambda: (POOL, {1987: land(0)}, {"realisations": None}),
    "three_maps": lambda: (
        POOL, {1987: land(0.1), 1990: land(-0.1), 2500: land(0.2)}, {"years": [1988, 2400, 2530]}
    ),
    "leaking": lambda: (
        POOL,
        {0: land(-0.1, "absorbing"), 7: land(0.1, "absorbing", known=False)},
        {"initial": "stationary", "immigration": 0.4, "realisations": 10},
    ),
    "stationary": lambda: (POOL, {0: land(0), 7: land(0.1)}, {"initial": "stationary"}),
    "far": lambda: (POOL, {0: land(0.1, margin=30)}, {"years": [20]}),
    "near": lambda: (POOL, {0: land(0.1, margin=13)}, {"years": [20]}),
    "far_unknown": lambda: (POOL, {0: land(0.1, known=False, margin=13)}, {"years": [20]}),
    "mortality": lambda: (FIT, {2000: land(-0.1), 2012: land(0.1)}, {"mortality": 0.023}),
    "recensus": lambda: (
        FIT, {2000: land(0.25, "absorbing", spacing=130)}, {"later": later_census(), "interval": 4}
    ),
}  # fmt: skip


def forecast_in(folder, fit, maps, options):
    result = lg.forecast(fit, maps, **{"seed": 1, "realisations": 100, "out": folder} | options)
    left_out = ("version", "device", "identity")
    found = {name: one for name, one in result.attrs.items() if not name.endswith(left_out)}
    found |= {"plan": json.loads(result.attrs["identity"])["plan"], "variables": result}
    found["labels"] = {name: [one.dims, one.attrs] for name, one in result.variables.items()}
    found["words"] = [
        say(result)
        for say in (
            wording.headline,
            wording.limits,
            wording.what_matters_most,
            wording.other_choices,
        )
    ]
    for path in folder.glob("*.csv"):
        found[path.name] = path.read_text()[:1500]
    for path in folder.glob("*.tif"):
        with rasterio.open(path) as file:
            found[path.name] = file.transform[:6], file.descriptions, file.nodata, file.read()
    return found


@pytest.mark.parametrize("name", RUNS)
def test_a_forecast_is_as_recorded(name, tmp_path):
    assert_as_recorded(f"forecast_{name}", outcome(forecast_in, tmp_path, *RUNS[name]()), 1e-3)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"years": [2001, np.inf]}, "not a list of years"),
        ({"years": [[2001], [2002, 2003]]}, "not a list of years"),
        ({"years": 2000 + np.arange(201)}, "201 years are too many"),
        ({"mortality": 1}, "For 1% a year, give 0.01"),
    ],
)
def test_bad_input_is_refused(options, complaint):
    with pytest.raises(ValueError, match=re.escape(complaint)):
        lg.forecast(FIT, {2000: land(0)}, **{"mortality": 0.02} | options)


def test_a_later_census_with_other_names_is_refused():
    with pytest.raises(ValueError, match="of the fitted trees are of species that the later"):
        lg.forecast(FIT, {2000: land(0)}, later=later_census(0.6), interval=4)
