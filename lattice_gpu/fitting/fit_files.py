"""What `synthesize` takes from a fit: its forest, or its observed abundances."""

import json
import os
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.fitting.result import CensusFit
from lattice_gpu.model_parameters import SCALES, model_from
from lattice_gpu.paths import user_path
from lattice_gpu.storage import formats
from lattice_gpu.storage.migrations import upgraded
from lattice_gpu.tables import limits
from theory import Model
from theory.validation import one_of


def forest_of(
    source: CensusFit | str | os.PathLike[str],
) -> tuple[dict[str, Any], Model, int, Sequence[float]]:
    if isinstance(source, CensusFit):
        fit = source.to_dict()
    else:
        path = user_path(source)
        path = path / "fit.json" if path.is_dir() else path
        try:
            fit = dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(
                f"'{path}' is not JSON ({error}). Give the fit.json of a fit."
            ) from error
        fit = upgraded(fit, path, formats.FIT)
    try:
        forest = fit["forest"]
        forest["explains_richness"] = bool(forest["explains_richness"])
        model = model_from({name: forest[name] for name in SCALES}, 2)
        return fit, model, forest["species"], fit["extent"]
    except (KeyError, TypeError) as error:
        raise InputError(f"The fit is incomplete ({error}). Run `fit` again.") from error


def observed_abundances(fit: dict[str, Any], choice: str, is_as_fitted: bool) -> list[int] | None:
    choice, listed = (
        one_of("abundances", choice, ("auto", "model", "observed")),
        fit.get("species_abundances"),
    )
    explained = not fit or fit["forest"]["explains_richness"]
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
