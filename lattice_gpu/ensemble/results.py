"""A finished ensemble as arrays, with the record of how it was made."""

import json
import platform
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice_gpu.ensemble.estimates import Estimates, described
from lattice_gpu.ensemble.exact import Theory
from lattice_gpu.ensemble.job import Job
from lattice_gpu.ensemble.observing import observed_variables
from lattice_gpu.model_parameters import RATES, SCALES
from lattice_gpu.storage import formats
from lattice_gpu.storage.contents import Contents
from lattice_gpu.storage.pieces import Piece
from theory import Model

if TYPE_CHECKING:
    import xarray as xr

AXES = ("x", "y", "z")
COORDINATES = ("sites", "equal_area_radius", "abundance_lower", "abundance_upper")

_LIBRARIES = {"numpy": ["numba"], "jax": ["jax"]}


def identity_of(job: Job, backend: str) -> dict[str, Any]:
    """What two runs must share for one to continue the other."""
    observe = job.observe is not None
    extra = {"backend": backend, "keep_fields": job.keep_fields, "observe": observe}
    return json.loads(
        json.dumps({**job.arguments(), **extra, "plan": job.settings.plan.describe()})
    )


def build_result(job: Job, whole: Piece, theory: Theory, backend: str, device: str) -> Contents:
    settings, count = job.settings, len(whole.span)
    axes = AXES[: len(settings.shape)]
    variables = Estimates(
        job.measurement, job.radii, settings.spacing, whole.sums, count, theory.beside
    ).variables()
    for axis, side in zip(axes, settings.shape, strict=True):
        variables |= described(
            axis, (axis,), "position", "length", np.arange(side) * settings.spacing
        )
    variables |= described(
        "snapshots", ("snapshot", *axes), "the first fields", "individuals", whole.rows["snapshots"]
    )
    variables |= observed_variables(whole.rows)

    libraries = ["numpy", "scipy", *_LIBRARIES.get(backend, [])]
    attributes = {
        **formats.ENSEMBLE.header(),
        **job.arguments(),
        **{name: getattr(settings.model, name) for name in SCALES},
        "shape": "x".join(map(str, settings.shape)),
        "realisations": count,
        "sweeps": settings.plan.levels[-1].sweeps,
        "plan": json.dumps(settings.plan.describe()),
        "variance_error": settings.plan.variance_error,
        "wave_error": settings.plan.wave_error,
        "backend": backend,
        "device": device,
        "platform": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "libraries": ", ".join(f"{name} {version(name)}" for name in libraries),
        "arguments": json.dumps(_replay_arguments(job, count, backend)),
        "identity": json.dumps(identity_of(job, backend)),
    }
    del attributes["radii"]
    return Contents(variables, attributes, tuple(c for c in COORDINATES if c in variables))


def _replay_arguments(job: Job, realisations: int, backend: str) -> dict[str, Any]:
    arguments = job.arguments()
    model = {name: arguments.pop(name) for name in (*RATES, "dim")}
    return {"model": model, **arguments, "realisations": realisations, "backend": backend}


def model_of(result: "xr.Dataset") -> Model:
    return Model(**{name: result.attrs[name] for name in (*RATES, "dim")})
