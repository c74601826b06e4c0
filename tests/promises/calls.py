"""The calls that made the stored runs. They leave every setting of the sampler at its default.

A release's folder holds the runs of those calls that the release could make.
"""

from dataclasses import asdict

import numpy as np

import lattice_gpu as lg
from theory import Community, Model

MODEL = Model(D=1, b=0.004, mu=0.02, sigma=0.6)
# At a spacing of 0.7, sigma^2 / Omega is 18.
NOISY = Model(D=1, b=40, mu=0.05, sigma=12)
POOL = Community(D=610, mu=0.11, b=[3e-5, 6e-6, 1.1e-6], sigma=[0.9, 0.55, 0.3])
PAIR = Community(D=1, mu=0.05, b=[40, 3], sigma=[12, 2.5])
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
    "community": (PAIR, {"shape": (10, 9), "spacing": 0.7}),
    "cleared_community": (PAIR, {**_CLEARING, "times": [0, 0.5]}),
    "jump": (NOISY, {"shape": (18, 12), "spacing": 0.7, "times": [0, 14]}),
    "jump_from_field": (NOISY, {"initial": 90.0 * (_X == 3), "spacing": 0.7, "times": [1, 16]}),
}
SOLUTIONS = ("noisy", "clearing", "cleared_community", "jump_from_field")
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
    "fit plot.csv --model community --resamples 40 --out community_fit",
)
FORECASTS = ("forecast", "fitted_forecast", "resampled_forecast")
# A forecast's fields come in rounds of about 24.
_FIELDS_EACH = 12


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


def solve(name, out):
    model, own = RUNS[name]
    return lg.solve(model, out=out, **own)


def forecast(name, realisations, out):
    """The seed is drawn. A fit is looked for beside `out`."""
    covers, source, options = (_HABITAT, (_HABITAT & (_Y != 3)) | (_X == 4)), POOL, {}
    if name == "fitted_forecast":
        source, options = out.with_name("community_fit"), {"mortality": 0.023}
    first, later = (lg.Landscape(cover, spacing=23) for cover in covers)
    if name == "resampled_forecast":
        first, later = resampled_maps(out.parent)
    return lg.forecast(
        source, {1987: first, 1995: later}, [1990, 2003], realisations=_FIELDS_EACH * realisations,
        out=out, batch_size=SAVED, **options,
    )  # fmt: skip


def resampled_maps(folder):
    """Two dates on cells of twice the files' side. Only one corner changes between them."""
    rows, columns = np.indices((16, 20))
    cover = ((rows**2 + 3 * columns) % 7 < 3) * 1
    heading = "ncols 20\nnrows 16\nxllcorner 500\nyllcorner 900\ncellsize 11.5"
    for year, values in ((1987, cover), (1995, cover * (rows + columns > 7))):
        np.savetxt(folder / f"{year}.asc", values, "%d", header=heading, comments="")
    first = lg.read_landscape(folder / "1987.asc", spacing=23)
    return first, lg.read_landscape(folder / "1995.asc", within=first)


def numbers(result):
    return {
        name: np.asarray(variable)
        for name, variable in result.variables.items()
        if variable.dtype.kind in "iuf"
    }
