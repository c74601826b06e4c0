"""A model or a community from a fit's folder, from a table of species, or from named values."""

import json
import math
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.model_parameters import RATES, SCALES, model_from
from lattice_gpu.options.declaring import declared
from lattice_gpu.options.runs import ModelOptions
from lattice_gpu.paths import user_path
from lattice_gpu.storage import formats
from lattice_gpu.storage.migrations import upgraded
from theory import Community, Model
from theory.array_types import Floats
from theory.validation import positive_number, whole_number

SOURCES = ("fit", "community")
MODEL_KEYS = tuple(declared(ModelOptions))
MOST_SPECIES = 10**6


def named_model(values: Mapping[str, Any], dim: int) -> Model | Community:
    """Build the model that flags or a study file name, by the `MODEL_KEYS` that are not None."""
    given = {key: values[key] for key in MODEL_KEYS if values.get(key) is not None}
    if "fit" in given:
        if others := sorted(given.keys() - {"fit", "mu"}):
            raise InputError(
                f"A fit supplies the model. Leave out {', '.join(others)}, or the fit."
            )
        if dim != 2:
            raise InputError("A fit is of a forest in two dimensions. Give a shape with two sides.")
        return at_pace(fitted_community(stored_fit(given["fit"])), given.get("mu", 1))
    if "community" not in given:
        return model_from(given, dim)
    if isinstance(source := given.pop("community"), Community):
        if given:
            raise InputError(f"A Community has its own rates. Leave out {', '.join(given)}.")
        return source
    return _read_community(source, given, dim)


def stored_fit(source: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the record of either kind of fit, from its folder or its JSON."""
    path = user_path(source)
    path = path / "fit.json" if path.is_dir() else path
    try:
        fit = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"'{path}' is not JSON ({error}). Give the fit.json of a fit.") from error
    return upgraded(fit, path, formats.FIT, formats.COMMUNITY_FIT)


def fitted_forest(fit: Mapping[str, Any]) -> tuple[Model | Community, int]:
    """Give a fit's model in metres and with mu = 1, and its number of species."""
    try:
        if fit["format"] == formats.COMMUNITY_FIT.name:
            community = Community(**{name: fit["community"][name] for name in RATES})
            return community, len(community)
        forest = fit["forest"]
        return model_from({name: forest[name] for name in SCALES}, 2), forest["species"]
    except (KeyError, TypeError) as error:
        raise InputError(f"The fit is incomplete ({error}). Run `fit` again.") from error


def fitted_community(fit: Mapping[str, Any]) -> Community:
    """Give a fit's community. That of the paper's fit has equal species."""
    model, species = fitted_forest(fit)
    if isinstance(model, Community):
        return model
    if whole_number("The fit's species", species) > MOST_SPECIES:
        raise InputError(f"The fit has {species:,} species, which is too many. Run `fit` again.")
    if not fit["forest"].get("explains_richness"):
        message = (
            "The paper's model cannot give as many species as this fit's plot holds, so numbers of "
            "species will be too low. Fit the plot with --model community."
        )
        warnings.warn(message, LatticeWarning, stacklevel=2)
    return Community(model.D, model.mu, np.full(species, model.b), model.sigma)


def at_pace(community: Community, mu: float) -> Community:
    """Give the model with the same stationary patterns, in another unit of time."""
    factor = positive_number("mu", mu) / community.mu
    rates = community.D * factor, mu, community.b * factor, community.sigma * math.sqrt(factor)
    return Community(*rates, community.dim)


def _read_community(source: Any, given: Mapping[str, float], dim: int) -> Community:
    """Read a table with a row for each species. A parameter is a column, or one of `given`."""
    columns = _parameter_columns(source)
    if both := sorted(columns.keys() & given.keys()):
        raise InputError(f"{both[0]} is both a column of '{source}' and given beside it. Keep one.")
    for name in columns.keys() & {"D", "mu", "correlation_length", "competition"}:
        if np.ptp(columns[name]):
            raise InputError(
                f"Column {name} of '{source}' varies. A community's species share it: give them "
                "all one value."
            )
    needed = RATES if "b" in columns else SCALES
    if missing := [name for name in needed if name not in columns and name not in given]:
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in missing)
        raise InputError(f"'{source}' has no {' or '.join(missing)}. Add {flags}, or columns.")
    count = len(next(iter(columns.values())))
    try:
        species = [
            model_from({**given, **{name: one[row] for name, one in columns.items()}}, dim)
            for row in range(count)
        ]
    except ValueError as error:
        raise InputError(f"In '{source}', with what is given beside it: {error}") from error
    b, sigma = ([getattr(one, name) for one in species] for name in ("b", "sigma"))
    return Community(species[0].D, species[0].mu, b, sigma, dim, species[0].competition)


def _parameter_columns(source: Any) -> dict[str, Floats]:
    # Reading tables takes long to import, and most runs read none.
    from lattice_gpu.tables import headings, limits
    from lattice_gpu.tables.header import Search
    from lattice_gpu.tables.table import Table
    from lattice_gpu.tables.values import AmbiguousDecimalError, cell_error

    if not isinstance(source, str | os.PathLike):
        raise InputError(f"community = {source!r} is neither a file nor a theory.Community.")
    names = {headings.key_of(name): name for name in (*RATES, *SCALES, "competition")}
    names["lambda"] = "correlation_length"
    search = Search([lambda row: headings.matching(row, ("b", "density"))], "of species", 2, False)
    table = Table(source, None, None, search)
    limits.require_within("species", len(table.frame), MOST_SPECIES, "Give fewer.")
    columns: dict[str, Floats] = {}
    for column in headings.matching(table.columns, list(names)):
        if (name := names[headings.key_of(column)]) in columns:
            raise InputError(f"'{source}' has two columns for {name}. Keep one.")
        try:
            columns[name] = table.numbers(column)
        except AmbiguousDecimalError as error:
            raise InputError(f"{error.problem}. Write it with a decimal point.") from None
        except InputError as error:
            raise InputError(str(error).replace(", or leave the cell empty", "")) from None
        wrong, fault = ~(columns[name] > 0), "is not above 0"
        if name in ("b", "competition"):
            wrong, fault = ~(columns[name] >= 0), "is not 0 or more"
        elif name == "mu":
            wrong, fault = np.isnan(columns[name]), "is no number"
        if wrong.any():
            raise cell_error(table.frame[column], wrong, fault, "Give every species one.")
    if not columns.keys() & {"b", "density"}:
        raise InputError(
            f"'{source}' has the columns {headings.listed(table.columns)}. A community needs b and "
            "sigma, or density and rho, with a row for each species."
        )
    for row in table.lone_numbers:
        raise InputError(f"Row {row} of '{source}' has only one value. Complete it, or remove it.")
    return columns
