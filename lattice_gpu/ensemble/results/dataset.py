"""A finished ensemble as arrays, with the record of how it was made."""

import json
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice_gpu.ensemble.results.estimates import estimates_of
from lattice_gpu.ensemble.results.variables import AXES, COORDINATES, coordinates_of, described
from lattice_gpu.ensemble.settings.inputs import Inputs
from lattice_gpu.ensemble.settings.job import Job
from lattice_gpu.estimators.by_species import keeps_maps
from lattice_gpu.landscapes.stored import for_a_gis, map_variables
from lattice_gpu.model_parameters import RATES, scales_of
from lattice_gpu.storage import formats
from lattice_gpu.storage.contents import Contents, Variables
from lattice_gpu.storage.pieces import TERM_CHECK, Piece, observed_among, observed_dims
from theory import Community, Model
from theory.community import average_species
from theory.solutions.problem import Problem

if TYPE_CHECKING:
    import xarray as xr

_MAP_ERRORS = {
    f"{name}_map_stderr" for name in ("variance", "presence", "presence_counts", "species")
}
_POOLED = {"cell_variance", "disc_variance", "pcf"}
_LIBRARIES = {"numpy": ["numba"], "jax": ["jax"]}


def build_result(
    job: Job, whole: Piece, references: Mapping[str, Any], backend: str, device: str
) -> Contents:
    settings, count = job.settings, len(whole.span)
    values = estimates_of(job.measurement, whole.sums, count, bool(settings.times))
    if len(settings.maps) > 1:
        values |= _on_changing_habitat(values, settings.problem)
    if "species_lost_since" in values:
        values |= _losses(values, references)
    dims = ("snapshot", *["time"] * bool(settings.times), *AXES[: len(settings.shape)])
    about = {"long_name": "the first fields", "units": "individuals"}
    kept = {"snapshots": (dims, whole.rows["snapshots"], about)}
    for name, rows in observed_among(whole.rows).items():
        kept[name] = (observed_dims(name, rows), rows, {"long_name": "what `observe` returned"})
    if TERM_CHECK in whole.rows:
        about = {"long_name": "a field's total, summed over the times", "units": "individuals"}
        kept[TERM_CHECK] = (("realisation",), whole.rows[TERM_CHECK], about)
    arguments = job.arguments()
    libraries = ["numpy", "scipy", *_LIBRARIES.get(backend, [])]
    attributes = {
        **formats.ENSEMBLE.header(),
        "realisations": count,
        "plan": json.dumps(settings.plan.describe()),
        **settings.record,
        "backend": backend,
        "device": device,
        "platform": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "libraries": ", ".join(f"{name} {version(name)}" for name in libraries),
        "arguments": replay_arguments(
            settings.model, arguments | {"realisations": count, "backend": backend}
        ),
        "identity": json.dumps(job.identity(backend)),
    }
    values |= references
    return contents_of(settings, job.radii, values, arguments | attributes, kept)


def contents_of(
    inputs: Inputs,
    radii: tuple[float, ...],
    values: Mapping[str, Any],
    attributes: Mapping[str, Any],
    kept: Variables,
) -> Contents:
    """Label `values`, and add their axes, the initial field and the maps. `kept` is as it is."""
    domain, spacing, axes = inputs.problem.domain, inputs.spacing, AXES[: len(inputs.shape)]
    labels: dict[str, Any] = coordinates_of(
        inputs.summary(radii), radii, inputs.class_count(radii), spacing
    )
    added: Variables = {
        axis: ((axis,), np.arange(side) * spacing, {"long_name": "position", "units": "length"})
        for axis, side in zip(axes, inputs.shape, strict=True)
    }
    attributes = {name: one for name, one in attributes.items() if name not in ("radii", "times")}
    attributes |= scales_of(average_species(inputs.model))
    attributes["shape"] = "x".join(map(str, inputs.shape))
    if inputs.times:
        mu = inputs.model.mu
        label = "time since the start" + (f", with 1/mu = {1 / mu:g}" if mu > 0 else "")
        added["time"] = (("time",), np.array(inputs.times), {"long_name": label, "units": "time"})
    if isinstance(initial := inputs.initial, np.ndarray):
        about = {"long_name": "the field at time 0", "units": "individuals"}
        added["initial"] = (("realisation", *axes)[-initial.ndim :], initial, about)
    if inputs.landscape:
        labels["fragment_area"] = areas = np.bincount(domain.fragments) * spacing ** len(axes)
        labels["fragment"] = np.arange(areas.size) + 1
        labels["fragment_map"] = domain.scatter(domain.fragments.astype(np.int32) + 1)
        added |= map_variables(inputs.maps, spacing, axes)
        attributes["edges"] = inputs.landscape.edges
    if isinstance(community := inputs.model, Community):
        labels |= {"pool_b": community.b, "pool_sigma": community.sigma}
        labels["pool"], attributes["pool_size"] = np.arange(len(community)), len(community)
        values = {**values, **_in_species(values, len(community))}
    sizes = {name: len(one) for name, one in labels.items()}
    sizes |= {name: len(added[name][1]) for name in added.keys() & {"time", *axes}}
    variables = described({**labels, **values}, sizes) | added | kept
    for name in variables.keys() & _bounded_errors(inputs.problem):
        variables[name][2]["long_name"] += ", at most"
    for name in variables.keys() & _POOLED if not inputs.problem.is_linear else ():
        variables[name][2]["long_name"] += ", about the whole habitat's mean"
    variables = for_a_gis(variables) if inputs.landscape else variables
    return Contents(variables, attributes, tuple(c for c in COORDINATES if c in variables))


def _bounded_errors(problem: Problem) -> set[str]:
    """Name the maps of errors that take in the differences between species, and so are bounds."""
    if problem.together > 1:
        return {*_MAP_ERRORS, "mean_map_stderr"}
    is_exact = keeps_maps(len(problem.community or [0]), problem.measured_cells)
    return set() if is_exact else _MAP_ERRORS


def replay_arguments(model: Model | Community, arguments: Mapping[str, Any]) -> str:
    rates = {name: np.asarray(getattr(model, name)).tolist() for name in (*RATES, "dim")}
    rates |= {"competition": model.competition} if model.competition else {}
    others = {name: one for name, one in arguments.items() if name not in (*rates, "community")}
    return json.dumps({"model": rates, **others})


def model_of(result: xr.Dataset) -> Model | Community:
    rates = {name: result.attrs[name] for name in (*RATES, "dim")}
    rates["competition"] = result.attrs.get("competition", 0)
    if "pool_b" not in result:
        return Model(**rates)
    rates |= {name: result[f"pool_{name}"].to_numpy() for name in ("b", "sigma")}
    return Community(**rates)


def _on_changing_habitat(values: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """Leave cells that are no longer habitat out of the fragments and the cells' averages."""
    count, shares = (
        problem.domain.fragments.max() + 1,
        np.divide(problem.output_cells, problem.measured_cells),
    )
    found = {name: one[:, :count] for name, one in values.items() if name.startswith("fragment")}
    if not problem.is_linear:
        return found  # pooled estimates count each output's own cells
    return found | {name: one / shares for name, one in values.items() if name.startswith("cell")}


def _in_species(values: Mapping[str, Any], pool: int) -> dict[str, Any]:
    """Give each presence of whole individuals as a number of species."""
    return {
        name.replace("presence_counts", "species"): pool * np.asarray(one)
        for name, one in values.items()
        if "presence_counts" in name
    }


def _losses(values: Mapping[str, Any], references: Mapping[str, Any]) -> dict[str, Any]:
    """Give the losses and the extinction debt as shares of the intact forest's species."""
    before, last = references["intact_presence_counts"], references["final_presence_counts"]
    losses = {
        "extinction_debt": values["total_presence_counts"] - last,
        "extinction_debt_stderr": values["total_presence_counts_stderr"],
    }
    for end in ("", "_stderr"):
        losses[f"species_lost_at_once{end}"] = values[f"species_lost_at_once{end}"][0]
        losses[f"species_lost_since{end}"] = values[f"species_lost_since{end}"]
    return {name: one / before for name, one in losses.items()}
