"""Censuses drawn from the model."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from lattice_gpu.census.geometry.gridding import GRID_CELLS
from lattice_gpu.census.geometry.outline import cell_widths
from lattice_gpu.ensemble.execution.batches import Batches, Resources, choose_batch_size
from lattice_gpu.ensemble.execution.timing import sampling_pace
from lattice_gpu.ensemble.settings.cautions import warn_about_scales
from lattice_gpu.ensemble.settings.checking import checked_settings
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.fitting.community.result import CommunityFit
from lattice_gpu.fitting.fit_files import forest_of, observed_abundances
from lattice_gpu.fitting.paper.result import CensusFit
from lattice_gpu.model_parameters import RATES, SCALES
from lattice_gpu.options.declaring import takes_options
from lattice_gpu.options.ecology import SyntheticOptions
from lattice_gpu.options.runs import RunOptions, Shared
from lattice_gpu.progress import progress_bar
from lattice_gpu.seeds import Seed, checked_seed
from lattice_gpu.storage import formats
from lattice_gpu.storage.models import MOST_SPECIES
from lattice_gpu.tables import limits
from theory import Community, Model
from theory.community import average_species
from theory.validation import positive_array, positive_number, whole_number

# Fields to choose among, for each observed species and at the least.
_CANDIDATES = (4, 400)


@takes_options(SyntheticOptions, RunOptions, Shared)
def synthesize(
    source: Model | Community | CensusFit | CommunityFit | str | os.PathLike[str],
    species: int | None = None,
    extent: Sequence[float] | None = None,
    seed: Seed | None = None,
    *,
    cell: float = 5.0,
    start: str | None = None,
    step_law: str | None = None,
    abundances: str = "auto",
    backend: str = "auto",
    progress: bool | None = None,
) -> pd.DataFrame:
    """Draw the census of a plot within an infinite forest.

    Each species has one stationary field, and a Poisson number of trees in each cell.

    Args:
        source: A model or a community in metres, a fit, or the path of a fit's JSON.

    Returns:
        A DataFrame with a row for each tree, and the columns "species", "x" and "y". Positions are
            in metres from the plot's corner. The seed and the settings are in `attrs`.

    Examples:
        >>> import lattice_gpu as lg
        >>> import theory
        >>> model = theory.Model.from_scales(correlation_length=20, rho=50, density=0.002)
        >>> trees = lg.synthesize(model, 30, (200, 100), seed=1, backend="reference")
        >>> list(trees), trees["species"].nunique()
        (['species', 'x', 'y'], 30)
    """
    own_extent: Sequence[float]
    fit: dict[str, Any]
    if isinstance(source, Model | Community):
        fit, model, own_extent = {}, source, (1000.0, 500.0)
        own_species = len(source) if isinstance(source, Community) else None
    else:
        fit, model, own_species, own_extent = forest_of(source)
    if isinstance(model, Community) and species not in (None, len(model)):
        raise InputError(f"The community has its own {len(model):,} species. Leave out --species.")
    observed = observed_abundances(fit, abundances, species is None and extent is None)
    if observed:
        # A plot that is no rectangle becomes one of its own area, and so keeps its density.
        shrinking = math.sqrt(fit["area"] / math.prod(own_extent))
        own_species, own_extent = len(observed), [side * shrinking for side in own_extent]
    if species is None and own_species is None:
        raise InputError("Say how many species the forest holds, with --species.")
    species = whole_number("species", own_species if species is None else species)
    sides = positive_array("extent", own_extent if extent is None else extent)
    if sides.shape != (2,) or model.dim != 2:
        raise InputError("A census is two-dimensional: give two sides, and a model with dim = 2.")
    cell = positive_number("cell", cell)
    shape = tuple(math.ceil(side / cell) for side in sides)
    remedy = "Use a smaller --extent, or fewer --species."
    limits.require_within("species", species, MOST_SPECIES, remedy)
    expected = species * average_species(model).density * sides.prod()
    limits.require_within("trees on average", expected, limits.ROWS, remedy)
    limits.require_within("cells", math.prod(shape), 4 * GRID_CELLS, "Use a larger --cell.")

    seed = checked_seed(seed)
    settings = checked_settings(
        model, shape, spacing=cell, boundary="open", start=start, step_law=step_law
    )
    warn_about_scales(settings)
    device = Resources(backend).open(settings)
    drawn = species if observed is None else max(_CANDIDATES[0] * species, _CANDIDATES[1])
    batches = Batches(device, settings, seed, choose_batch_size(device, settings, None, drawn))
    # The share of each cell that lies within the plot.
    inside = np.outer(*cell_widths(sides, cell, shape))

    def plant(number: int, field: np.ndarray, trees: int | None = None) -> np.ndarray:
        limits.require_within("trees of one species", field.sum(), limits.ROWS, remedy)
        rng = np.random.default_rng([seed, number])
        if trees is None:
            counts, room = rng.poisson(field.ravel()), sides * np.inf
        else:
            weights = (field.astype(np.float64) + 1e-300) * inside
            counts, room = rng.multinomial(trees, weights.ravel() / weights.sum()), sides / cell
        corners = np.transpose(np.unravel_index(np.repeat(np.arange(field.size), counts), shape))
        points = (corners + rng.random((len(corners), 2)) * np.minimum(room - corners, 1)) * cell
        return np.floor(points[(points < sides).all(axis=1)] * 1000) / 1000

    def fields_in(spans: list[range]) -> Iterator[tuple[int, np.ndarray]]:
        for batch, fields in batches.map(lambda batch, one: (batch, device.to_host(one)), spans):
            yield from zip(batch, fields, strict=False)
            advance(len(batch))

    total = drawn + species * (observed is not None)
    pace = sampling_pace(batches, total)
    with closing(batches), progress_bar(progress, "Species", total, pace=pace) as advance:
        if observed is None:
            stands = [plant(*numbered) for numbered in fields_in([range(species)])]
        else:
            totals = np.array([(field * inside).sum() for _, field in fields_in([range(drawn)])])
            chosen = fields_in([range(one, one + 1) for one in _nearest(totals, observed)])
            stands = [plant(*one, trees) for one, trees in zip(chosen, observed, strict=True)]
    names = [f"sp{number + 1:0{len(str(species))}d}" for number in range(species)]
    table = pd.DataFrame(np.concatenate(stands), columns=["x", "y"])
    table.insert(0, "species", np.repeat(names, list(map(len, stands))))
    if table.empty:
        warnings.warn("The plot holds no trees at this density.", LatticeWarning, stacklevel=2)
    table.attrs = {
        **formats.SYNTHETIC_CENSUS.header(),
        **{name: np.asarray(getattr(model, name)).tolist() for name in (*RATES, "dim", *SCALES)},
        "species": species,
        "extent": sides.tolist(),
        "cell": float(cell),
        "start": settings.start,
        "step_law": settings.step_law,
        "abundances": "model" if observed is None else "observed",
        "seed": seed,
        "backend": device.name,
    }
    return table


def _nearest(totals: np.ndarray, abundances: list[int]) -> list[int]:
    """Choose a different field for each abundance, whose total is near that abundance."""
    unused, chosen = np.log1p(totals), []
    for abundance in abundances:
        chosen.append(int(np.argmin(np.abs(unused - math.log1p(abundance)))))
        unused[chosen[-1]] = np.inf
    return chosen
