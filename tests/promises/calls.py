"""The calls that made the stored runs. They leave every setting of the sampler at its default."""

import numpy as np

import lattice_gpu as lg
from theory import Model

MODEL = Model(D=1, b=0.004, mu=0.02, sigma=0.6)
LATTICES = {
    "even": {"shape": (24, 20)},
    "odd": {"shape": (23, 17)},
    "open": {"shape": (12, 9), "boundary": "open"},
}
# Realisations in an unfinished run, a finished one, and its extension.
SAVED, FINISHED, EXTENDED = 4, 7, 10
SYNTHESIZE = (
    "synthesize --correlation-length 30 --rho 80 --density 0.0004 --species 12 --extent 120x80 "
    "--out forest.csv --seed 1"
)


def simulate(lattice, realisations, out):
    """The seed is drawn."""
    return lg.simulate(
        MODEL, realisations=realisations, out=out, batch_size=SAVED, **LATTICES[lattice]
    )


def study(realisations, out, lattices=tuple(LATTICES)):
    """So is this one."""
    points = [LATTICES[name] for name in lattices]
    rates = {"D": MODEL.D, "b": MODEL.b, "mu": MODEL.mu, "sigma": MODEL.sigma}
    description = {**rates, "realisations": realisations, "points": points}
    return lg.run_study(description, out, batch_size=SAVED)


def numbers(result):
    return {
        name: np.asarray(variable)
        for name, variable in result.variables.items()
        if variable.dtype.kind in "iuf"
    }
