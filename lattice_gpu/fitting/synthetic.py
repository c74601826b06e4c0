"""Censuses drawn from the model."""

import json
import math
import os
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lattice_gpu.census.limits import GRID_CELLS
from lattice_gpu.ensemble.batches import Batches, Resources, choose_batch_size
from lattice_gpu.ensemble.settings import checked_settings, warn_about_scales
from lattice_gpu.ensemble.timing import sampling_pace
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.fitting.result import CensusFit
from lattice_gpu.model_parameters import SCALES, model_from
from lattice_gpu.paths import user_path
from lattice_gpu.progress import progress_bar
from lattice_gpu.seeds import Seed, checked_seed
from lattice_gpu.storage import formats
from lattice_gpu.storage.migrations import upgraded
from lattice_gpu.tables import limits
from theory import Model
from theory.checks import positive_array, positive_number, whole_number

_MOST_SPECIES = 10**6


def synthesize(
    source: Model | CensusFit | str | os.PathLike[str],
    species: int | None = None,
    extent: Sequence[float] | None = None,
    seed: Seed | None = None,
    *,
    cell: float = 5.0,
    start: str | None = None,
    backend: str = "auto",
    progress: bool | None = None,
) -> pd.DataFrame:
    """Draw a plot from an endless forest: one field a species, and Poisson individuals.

    Args:
        source: A model in metres, a fit, or the path of a fit's JSON.
        species: How many the forest holds. The plot may miss some. A fit supplies it.
        extent: The plot's sides in metres. By default the fit's, or 1000 by 500.
        cell: The simulation's spacing. Trees are placed at random within a cell.
        start: As for `simulate`. To draw a stored census again, give the one that it records.

    Returns:
        The columns "species", "x" and "y", with the seed and the settings in `attrs`.
    """
    own_extent: Sequence[float]
    if isinstance(source, Model):
        model, own_species, own_extent = source, None, (1000.0, 500.0)
    else:
        model, own_species, own_extent = _from_fit(source)
    if species is None and own_species is None:
        raise InputError("Say how many species the forest holds, with --species.")
    species = whole_number("species", own_species if species is None else species)
    sides = positive_array("extent", own_extent if extent is None else extent)
    if sides.shape != (2,) or model.dim != 2:
        raise InputError("A census is two-dimensional: give two sides, and a model with dim = 2.")
    cell = positive_number("cell", cell)
    shape = tuple(math.ceil(side / cell) for side in sides)
    remedy = "Use a smaller --extent, or fewer --species."
    limits.require_within("species", species, _MOST_SPECIES, remedy)
    limits.require_within(
        "trees on average", species * model.density * sides.prod(), limits.ROWS, remedy
    )
    limits.require_within("cells", math.prod(shape), 4 * GRID_CELLS, "Use a larger --cell.")

    seed = checked_seed(seed)
    settings = checked_settings(model, shape, spacing=cell, boundary="open", start=start)
    warn_about_scales(settings)
    device = Resources(backend).open(settings)
    batches = Batches(device, settings, seed, choose_batch_size(device, settings, None, species))

    def plant(batch: range, fields: Any) -> list[np.ndarray]:
        trees = []
        for number, field in zip(batch, device.to_host(fields), strict=False):
            limits.require_within("trees of one species", field.sum(), limits.ROWS, remedy)
            rng = np.random.default_rng([seed, number])
            cells = np.repeat(np.arange(field.size), rng.poisson(field.ravel()))
            points = (
                np.transpose(np.unravel_index(cells, shape)) + rng.random((cells.size, 2))
            ) * cell
            trees.append(np.floor(points[(points < sides).all(axis=1)] * 1000) / 1000)
        return trees

    stands: list[np.ndarray] = []
    pace = sampling_pace(batches, species)
    with closing(batches), progress_bar(progress, "Species", species, pace=pace) as advance:
        for trees in batches.map(plant, [range(species)]):
            stands += trees
            advance(len(trees))
    names = [f"sp{number + 1:0{len(str(species))}d}" for number in range(species)]
    table = pd.DataFrame(np.concatenate(stands), columns=["x", "y"])
    table.insert(0, "species", np.repeat(names, list(map(len, stands))))
    if table.empty:
        warnings.warn("The plot holds no trees at this density.", LatticeWarning, stacklevel=2)
    table.attrs = {
        **formats.SYNTHETIC_CENSUS.header(),
        **asdict(model),
        **{name: getattr(model, name) for name in SCALES},
        "species": species,
        "extent": sides.tolist(),
        "cell": float(cell),
        "start": settings.start,
        "seed": seed,
        "backend": device.name,
    }
    return table


def stored_start(record: Path, seed: int | None) -> str | None:
    """The cascade, if this JSON is of a synthetic census that was drawn so, from this seed."""
    try:
        stored = upgraded(json.loads(record.read_bytes()), record, formats.SYNTHETIC_CENSUS)
    except (OSError, ValueError, AttributeError, RecursionError):
        return None
    return "cascade" if (stored.get("start"), stored.get("seed")) == ("cascade", seed) else None


def _from_fit(source: CensusFit | str | os.PathLike[str]) -> tuple[Model, int, Sequence[float]]:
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
        if not forest["explains_richness"]:
            message = (
                "The fitted plot holds more rare species than the model can give, so the "
                "synthetic one will hold fewer."
            )
            warnings.warn(message, LatticeWarning, stacklevel=3)
        return (
            model_from({name: forest[name] for name in SCALES}, 2),
            forest["species"],
            fit["extent"],
        )
    except (KeyError, TypeError) as error:
        raise InputError(f"The fit is incomplete ({error}). Run `fit` again.") from error
