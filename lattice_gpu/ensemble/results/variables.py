"""The variables of a result: each one's axes, meaning and units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lattice_gpu.estimators.classes import class_edges
from lattice_gpu.estimators.summary import FieldSummary
from lattice_gpu.storage.contents import Variables
from theory.array_types import Floats
from theory.geometry import equal_area_radius

AXES = ("x", "y", "z")
COORDINATES = ("sites", "equal_area_radius", "abundance_lower", "abundance_upper", "fragment_area")

_N, _N2 = "individuals", "individuals^2"
_POISSON, _INTACT = "presence of Poisson individuals", "share of the intact forest's species"
# By name: the axes, the label and the units. "space" stands for the lattice's axes, and "time" is
# left out of a run that has no times.
_ABOUT = {
    "distance": ("distance", "mean distance of a class", "length"),
    "radius": ("radius", "radius of a disc", "length"),
    "sites": ("radius", "sites in a disc", "1"),
    "equal_area_radius": ("radius", "radius for the theory", "length"),
    "abundance": ("abundance", "middle of a class", _N),
    "abundance_lower": ("abundance", "start of a class", _N),
    "abundance_upper": ("abundance", "end of a class", _N),
    "fragment": ("fragment", "number, from the largest", "1"),
    "fragment_area": ("fragment", "area of a fragment", "area"),
    "fragment_map": ("space", "each cell's fragment, or 0", "1"),
    "pool": ("pool", "number of a species", "1"),
    "pool_b": ("pool", "immigration of a species", "individuals / (area time)"),
    "pool_sigma": ("pool", "noise of a species", "(individuals / time)^(1/2)"),
    "cell_mean": ("time", "mean of a cell", _N),
    "cell_variance": ("time", "variance of a cell", _N2),
    "pcf": ("time distance", "pair correlation function", "1"),
    "disc_mean": ("time radius", "mean of N(R)", _N),
    "disc_variance": ("time radius", "variance of N(R)", _N2),
    "presence": ("time radius", "P(N(R) >= 1)", "1"),
    "presence_counts": ("time radius", _POISSON, "1"),
    "sar": ("time radius", "share of the widest disc's species", "1"),
    "srsa": ("time radius abundance", "spatial relative species abundance", "1/individuals"),
    "autocorrelation": ("time radius", "correlation of N(R) with the first time's", "1"),
    "lost": ("time radius", "share of a disc's species at the first time that are gone", "1"),
    "gained": ("time radius", "share of a disc's species that are new since the first time", "1"),
    "survival": ("time", "chance that a field holds anything", "1"),
    "mean_square_radius": ("time", "mean squared distance from the initial centre", "length^2"),
    "mean_map": ("time space", "mean of each cell", _N),
    "variance_map": ("time space", "variance of each cell", _N2),
    "presence_map": ("time space", "P(n >= 1)", "1"),
    "presence_counts_map": ("time space", f"{_POISSON} in each cell", "1"),
    "species_lost_at_once": ("", f"{_INTACT} lost with the clearing", "1"),
    "species_lost_since": ("time", f"{_INTACT} lost since the clearing", "1"),
    "extinction_debt": ("time", f"{_INTACT} still to go", "1"),
    "intact_presence_counts": ("", "exact presence before clearing", "1"),
    "final_presence_counts": ("", "exact presence in the long run", "1"),
} | {
    f"{region}_{name}": (axes, f"{label} in {place}", units)
    for region, axes, place in (
        ("total", "time", "the whole lattice"),
        ("fragment", "time fragment", "a fragment"),
    )
    for name, label, units in (
        ("mean", "mean abundance", _N),
        ("variance", "variance of the abundance", _N2),
        ("presence", "P(N >= 1)", "1"),
        ("presence_counts", _POISSON, "1"),
    )
}
_ABOUT |= {
    "species": ("time radius", "species in a disc", "species"),
    "species_map": ("time space", "species in each cell", "species"),
    "total_species": ("time", "species in the whole lattice", "species"),
    "fragment_species": ("time fragment", "species in a fragment", "species"),
    "intact_species": ("", "exact number of species before clearing", "species"),
    "final_species": ("", "exact number of species in the long run", "species"),
}
_SUFFIXES = {
    "stderr": "standard error",
    "theory": "the paper's formula",
    "lattice": "exact on this lattice",
    "exact": "the exact law",
}


def described(values: Mapping[str, Any], sizes: Mapping[str, int]) -> Variables:
    """Give values their axes, labels and units, and repeat each along any axis that it lacks."""
    variables: Variables = {}
    for name, given in values.items():
        base, _, suffix = (name, "", "") if name in _ABOUT else name.rpartition("_")
        axes, label, units = _ABOUT[base]
        dims = tuple(dim for dim in axes.replace("space", " ".join(AXES)).split() if dim in sizes)
        array, shape = np.asarray(given), tuple(sizes[dim] for dim in dims)
        is_whole = array.size == math.prod(shape)
        array = array.reshape(shape) if is_whole else np.broadcast_to(array, shape).copy()
        label = f"{label}: {_SUFFIXES[suffix]}" if suffix else label
        variables[name] = (dims, array, {"long_name": label, "units": units})
    return variables


def coordinates_of(
    summary: FieldSummary, radii: tuple[float, ...], class_count: int, spacing: float
) -> dict[str, Floats]:
    # Rounded, so that lattices of different sizes agree on the classes that they share.
    found = {"distance": summary.pairs.distance[1:].round(10) * spacing}
    if not radii:
        return found
    sites, edges = np.array(summary.discs.sites), class_edges(class_count)
    return found | {
        "radius": np.array(radii),
        "sites": sites,
        "equal_area_radius": equal_area_radius(sites, len(summary.pairs.shape)) * spacing,
        "abundance": np.sqrt(edges[1:] * edges[:-1]),
        "abundance_lower": edges[:-1],
        "abundance_upper": edges[1:],
    }
