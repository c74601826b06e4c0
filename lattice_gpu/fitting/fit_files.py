"""Reading a stored fit's forest, its observed abundances, and the names of its tables."""

import os
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.fitting.community.result import CommunityFit
from lattice_gpu.fitting.paper.result import CensusFit
from lattice_gpu.storage import formats
from lattice_gpu.storage.models import fitted_forest, stored_fit
from lattice_gpu.tables import limits
from theory import Community, Model
from theory.validation import one_of


def tables_of_fit_in(folder: Path) -> list[Path]:
    """List the tables that were written with the folder's fit, if it holds one."""
    try:
        is_community = stored_fit(folder)["format"] == formats.COMMUNITY_FIT.name
    except OSError, InputError:
        return []
    names = (*CommunityFit.TABLES, "community") if is_community else CensusFit.TABLES
    return [folder / f"{name}.csv" for name in names]


def forest_of(
    source: CensusFit | CommunityFit | str | os.PathLike[str],
) -> tuple[dict[str, Any], Model | Community, int, Sequence[float]]:
    """Give a fit as a dictionary, then its model, its number of species and its plot's extent."""
    fit = source.to_dict() if isinstance(source, CensusFit | CommunityFit) else stored_fit(source)
    model, species = fitted_forest(fit)
    try:
        is_explained = isinstance(model, Community) or bool(fit["forest"]["explains_richness"])
        return fit | {"explains_richness": is_explained}, model, species, fit["extent"]
    except KeyError as error:
        raise InputError(f"The fit is incomplete ({error}). Run `fit` again.") from error


def observed_abundances(fit: dict[str, Any], choice: str, is_as_fitted: bool) -> list[int] | None:
    """Give the fitted plot's abundances if a synthetic forest should copy them, or else None."""
    choice = one_of("abundances", choice, ("auto", "model", "observed"))
    listed = fit.get("species_abundances")
    explained = not fit or fit["explains_richness"]
    if choice == "observed" and not (listed and is_as_fitted):
        raise InputError(
            "Observed abundances come from a fit of this release, for its own species and extent. "
            "Run `fit` again, give it with --fit, and leave out --species and --extent."
        )
    warn = partial(warnings.warn, category=LatticeWarning, stacklevel=3)
    if choice == "observed" or (choice == "auto" and not explained and listed and is_as_fitted):
        if not (isinstance(listed, list) and all(type(one) is int and one > 0 for one in listed)):
            raise InputError("The fit's species_abundances are not counts. Run `fit` again.")
        limits.require_within("trees", sum(listed), limits.ROWS, "Fit a smaller plot.")
        if choice == "auto":
            warn(
                "The model cannot give as many rare species as the fitted plot holds, so this "
                "forest has the plot's observed abundances. Only its clumping is the model's."
            )
        return listed
    if not explained:
        warn(
            "The fitted plot holds more rare species than the model can give, so the synthetic "
            "one will hold fewer."
        )
    return None
