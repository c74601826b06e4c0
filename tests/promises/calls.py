"""The calls that made the stored runs. They leave every setting of the sampler at its default.

A release's folder holds the runs of those calls that the release could make.
"""

from dataclasses import asdict

import numpy as np

import lattice_gpu as lg
from theory import Model

MODEL = Model(D=1, b=0.004, mu=0.02, sigma=0.6)
# At a spacing of 0.7, sigma^2 / Omega is 18.
NOISY = Model(D=1, b=40, mu=0.05, sigma=12)
# Realisations in an unfinished run, a finished one, and its extension.
SAVED, FINISHED, EXTENDED = 4, 7, 10

_X, _Y = np.indices((9, 7))
_HABITAT = (_X % 5 < 3) & ((_X + 2 * _Y) % 7 > 0)
_CLEARING = {"landscape": lg.Landscape(_HABITAT, "absorbing", spacing=0.7), "initial": "intact"}
RUNS = {
    "even": (MODEL, {"shape": (24, 20)}),
    "odd": (MODEL, {"shape": (23, 17)}),
    "open": (MODEL, {"shape": (12, 9), "boundary": "open"}),
    "noisy": (NOISY, {"shape": (10, 9), "spacing": 0.7}),
    "walls": (NOISY, {"shape": (6, 5), "spacing": 0.7, "boundary": "closed"}),
    "turnover": (NOISY, {"shape": (9, 8), "spacing": 0.7, "times": [0, 0.4, 1.5]}),
    "release": (NOISY, {"initial": 90.0 * (_X == 3) + 20, "spacing": 0.7, "times": [0.2, 1]}),
    "map": (NOISY, {"landscape": lg.Landscape(_HABITAT, b=30 + 4 * _X, mu=1 + _Y, spacing=0.7)}),
    "clearing": (NOISY, {**_CLEARING, "times": [0, 0.5]}),
}
STUDIES = {
    "study": ("even", "odd", "open"),
    "noisy_study": ("noisy", "walls"),
    "study_in_time": ("turnover", "clearing"),
}
_SYNTHESIZE = "synthesize --species 12 --extent 120x80 --seed 1"
FORESTS = {
    "forest": f"{_SYNTHESIZE} --correlation-length 30 --rho 80 --density 0.0004 --out forest.csv",
    "clumps": f"{_SYNTHESIZE} --correlation-length 8 --rho 90 --density 0.03 --out clumps.csv",
}
# In this order, in one folder.
FITS = (
    "synthesize --correlation-length 30 --rho 80 --density 0.0004 --species 60 --extent 200x150 "
    "--seed 1 --out plot.csv",
    "fit plot.csv --resamples 40 --test --out fit",
    "upscale plot.csv --areas 10ha --out upscaling",
)


def simulate(name, realisations, out, **options):
    """The seed is drawn."""
    model, own = RUNS[name]
    return lg.simulate(model, realisations=realisations, out=out, batch_size=SAVED, **own | options)


def study(name, realisations, out, **options):
    """So is this one."""
    rates = asdict(RUNS[STUDIES[name][0]][0])
    del rates["dim"]
    points = [RUNS[point][1] for point in STUDIES[name]]
    description = {**rates, "realisations": realisations, "points": points, **options}
    return lg.run_study(description, out, batch_size=SAVED)


def numbers(result):
    return {
        name: np.asarray(variable)
        for name, variable in result.variables.items()
        if variable.dtype.kind in "iuf"
    }
