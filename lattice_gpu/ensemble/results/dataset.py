"""A finished ensemble as arrays, with the record of how it was made."""

import json
import platform
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice_gpu.ensemble.execution.observing import observed_variables
from lattice_gpu.ensemble.results.estimates import Estimates, described
from lattice_gpu.ensemble.results.frame_estimates import frame_variables
from lattice_gpu.ensemble.results.theories import Theory
from lattice_gpu.ensemble.settings.checking import Settings
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.landscapes.stored import for_a_gis, map_variables
from lattice_gpu.model_parameters import RATES, SCALES
from lattice_gpu.storage import formats
from lattice_gpu.storage.contents import Contents, Variables
from lattice_gpu.storage.pieces import Piece
from theory import Model

if TYPE_CHECKING:
    import xarray as xr

AXES = ("x", "y", "z")
COORDINATES = ("sites", "equal_area_radius", "abundance_lower", "abundance_upper", "fragment_area")

_LIBRARIES = {"numpy": ["numba"], "jax": ["jax"]}


def identity_of(job: Job, backend: str) -> dict[str, Any]:
    """What two runs must share for one to continue the other."""
    observe = job.observe is not None
    extra = {"backend": backend, "keep_fields": job.keep_fields, "observe": observe}
    planned = {"plan": job.settings.plan.describe()}
    if job.settings.evolution:
        planned["steps"] = job.settings.evolution.describe()
    return json.loads(json.dumps({**job.arguments(), **extra, **planned}))


def build_result(job: Job, whole: Piece, theory: Theory, backend: str, device: str) -> Contents:
    settings, count = job.settings, len(whole.span)
    axes = AXES[: len(settings.shape)]
    if settings.evolution:
        variables = frame_variables(job, whole.sums, count, theory.beside, axes)
    else:
        variables = Estimates(
            job.measurement, job.radii, settings.spacing, whole.sums, count, theory.beside
        ).variables()
    for axis, side in zip(axes, settings.shape, strict=True):
        variables |= described(
            axis, (axis,), "position", "length", np.arange(side) * settings.spacing
        )
    dims = ("snapshot", *["time"] * (settings.times is not None), *axes)
    variables |= described(
        "snapshots", dims, "the first fields", "individuals", whole.rows["snapshots"]
    )
    variables |= observed_variables(whole.rows)
    if isinstance(initial := settings.initial, np.ndarray):
        dims = ("realisation", *axes)[-initial.ndim :]
        variables |= described("initial", dims, "the field at time 0", "individuals", initial)
    if settings.landscape:
        variables = for_a_gis(variables | _landscape_variables(settings, axes))

    libraries = ["numpy", "scipy", *_LIBRARIES.get(backend, [])]
    attributes = {
        **formats.ENSEMBLE.header(),
        **job.arguments(),
        **{name: getattr(settings.model, name) for name in SCALES},
        "shape": "x".join(map(str, settings.shape)),
        "realisations": count,
        "plan": json.dumps(settings.plan.describe()),
        **settings.record,
        **({"edges": settings.landscape.edges} if settings.landscape else {}),
        "backend": backend,
        "device": device,
        "platform": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "libraries": ", ".join(f"{name} {version(name)}" for name in libraries),
        "arguments": json.dumps(_replay_arguments(job, count, backend)),
        "identity": json.dumps(identity_of(job, backend)),
    }
    for name in ("radii", "times"):
        attributes.pop(name, None)
    return Contents(variables, attributes, tuple(c for c in COORDINATES if c in variables))


def _landscape_variables(settings: Settings, axes: tuple[str, ...]) -> Variables:
    assert settings.landscape
    assert settings.evolution
    domain, along = settings.evolution.domain, ("fragment",)
    areas = np.bincount(domain.fragments) * settings.spacing ** len(axes)
    numbers = domain.scatter(domain.fragments.astype(np.int32) + 1)
    return {
        **map_variables(settings.landscape, settings.spacing, axes),
        **described("fragment", along, "number, from the largest", "1", np.arange(areas.size) + 1),
        **described("fragment_area", along, "area of a fragment", "area", areas),
        **described("fragment_map", axes, "each cell's fragment, or 0", "1", numbers),
    }


def _replay_arguments(job: Job, realisations: int, backend: str) -> dict[str, Any]:
    arguments = job.arguments()
    model = {name: arguments.pop(name) for name in (*RATES, "dim")}
    return {"model": model, **arguments, "realisations": realisations, "backend": backend}


def model_of(result: "xr.Dataset") -> Model:
    return Model(**{name: result.attrs[name] for name in (*RATES, "dim")})
