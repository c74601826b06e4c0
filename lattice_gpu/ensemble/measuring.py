"""`measure`: the estimates of `simulate`, on the user's own fields."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lattice_gpu.backends.base import Rows
from lattice_gpu.ensemble.results.estimates import estimates_of
from lattice_gpu.ensemble.results.variables import COORDINATES, coordinates_of, described
from lattice_gpu.ensemble.results.verdict import warn_if_carried_by_few
from lattice_gpu.ensemble.settings.inputs import radii_within, require_room
from lattice_gpu.ensemble.stacks import Stack
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.estimators.classes import CLASS_COUNT, CLASSES_PER_OCTAVE
from lattice_gpu.estimators.summary import (
    FieldSummary,
    Measurement,
    first_classes,
    summary_for,
    terms_of,
)
from lattice_gpu.estimators.sums import Sums, add_sums
from lattice_gpu.progress import progress_bar
from lattice_gpu.storage import formats
from lattice_gpu.storage.contents import Contents
from theory.validation import one_of, positive_number

# Bytes that are held for each value of a field's footprint, and the most rows on the host at once.
_BYTES_A_VALUE, _MOST_ROW_VALUES = 64, 2**20
_FLOAT32_MEANS = (1e-25, 1e25)


def measure(
    fields: Any,
    spacing: float = 1,
    boundary: str = "periodic",
    radii: ArrayLike | None = None,
    mean: float | None = None,
    mask: ArrayLike | None = None,
) -> xr.Dataset:
    """Estimate the PCF, presence, sRSA and SAR of a stack of fields, with standard errors.

    The standard errors take the fields to be independent. If the fields are counts, read
    "presence". "presence_counts" is for continuous abundances, and treats each abundance as the
    mean of a Poisson number of individuals.

    Args:
        fields: Individuals per cell, as `(fields, *shape)`. A NumPy, CuPy, JAX, xarray or
            memory-mapped array. It is read in batches, and measured on the device that holds it.
            For one field, give `field[None]`.
        spacing: The side of a cell, in any unit of length.
        boundary: "periodic" if the fields wrap round, and "open" if they do not.
        radii: The radii of the discs, in the unit of `spacing`. By default they double from 2 cells
            up to a quarter of the shortest side, and at most 128 cells.
        mean: The true mean in individuals per cell, if it is known. Otherwise the stack's own mean
            is used, which lowers the PCF by about (cell_mean_stderr / cell_mean)^2.
        mask: Booleans in one field's shape, True where a cell is missing. No pair or disc that
            holds such a cell is used.

    Returns:
        A Dataset of estimates and their standard errors, named as in `simulate`. It has no
            reference values. Distances and radii are in the unit of `spacing`.

    Examples:
        >>> import numpy as np
        >>> import lattice_gpu as lg
        >>> fields = np.random.default_rng(1).poisson(2, size=(50, 32, 32))
        >>> lg.measure(fields)["pcf"][:3].round(1).values.tolist()  # no clumping
        [1.0, 1.0, 1.0]
    """
    spacing = positive_number("spacing", spacing)
    boundary = one_of("boundary", boundary, ("periodic", "open"))
    known = None if mean is None else positive_number("mean", mean)
    stack = Stack(fields, mask)
    require_room(stack.shape, "Measure parts of it. If it is one field, give field[None].")
    radii, summary = _summary_of(stack, radii, spacing, boundary == "periodic")
    try:
        with stack.backend.scope():
            size = _batch_size(stack, summary)
            wanted = Measurement(summary, known or _own_mean(stack, size), CLASS_COUNT)
            if not _FLOAT32_MEANS[0] < wanted.mean < _FLOAT32_MEANS[1]:
                stack.dtype = "float64"
            sums, distance = _sums(stack, size, wanted, own_mean=known is None)
    finally:
        stack.backend.release()

    wanted = replace(wanted, class_count=_classes_reached(sums))
    sums = first_classes(sums, wanted.class_count)
    labels = coordinates_of(summary, radii, wanted.class_count, spacing)
    if distance is not None:
        labels["distance"] = distance[1:].round(10) * spacing
    values = labels | estimates_of(wanted, sums, stack.count, timed=False)
    variables = described(values, {name: len(one) for name, one in labels.items()})
    attributes = {
        **formats.MEASUREMENT.header(),
        "realisations": stack.count,
        "shape": "x".join(map(str, stack.shape)),
        "dim": len(stack.shape),
        "spacing": spacing,
        "boundary": boundary,
        "mean": wanted.mean,
        "mean_source": "estimated" if known is None else "given",
        "missing_cells": math.prod(stack.shape) - stack.cells,
        "backend": stack.backend.name,
        "device": stack.backend.device,
    }
    result = Contents(variables, attributes, tuple(c for c in COORDINATES if c in variables))
    warn_if_carried_by_few(result, stack.count, stacklevel=2)
    if known:
        _warn_if_contradicted(known, result, spacing ** len(stack.shape))
    return result.to_dataset()


def _warn_if_contradicted(mean: float, result: Contents, cell_volume: float) -> None:
    found, error = float(result["cell_mean"]), float(result["cell_mean_stderr"])
    # One field has no standard error, and may well be a few times its mean.
    room = 10 * mean if math.isnan(error) else 6 * error + 1e-3 * mean
    if abs(found - mean) > room:
        per_cell = " `mean` is per cell, and not a density." * (cell_volume != 1)
        message = (
            f"mean = {mean:g} was given, but the cells average {found:g}, which inflates the PCF "
            f"and the variances.{per_cell} Leave `mean` out to use their own."
        )
        warnings.warn(message, LatticeWarning, stacklevel=3)


def _summary_of(
    stack: Stack, given: ArrayLike | None, spacing: float, periodic: bool
) -> tuple[tuple[float, ...], FieldSummary]:
    radii = radii_within(given, stack.shape, spacing)
    in_cells = tuple(radius / spacing for radius in radii)
    if stack.missing is None:
        return radii, summary_for(stack.shape, in_cells, periodic)
    summary = FieldSummary(stack.shape, in_cells, periodic, stack.missing)
    if (fitting := np.count_nonzero(summary.discs.centres)) == len(radii):
        return radii, summary
    if given is not None:
        raise InputError(
            f"Every disc of radius {radii[fitting]:g} would hold a missing cell. Give smaller "
            "radii, or radii=[] for the PCF alone."
        )
    return radii[:fitting], FieldSummary(stack.shape, in_cells[:fitting], periodic, stack.missing)


def _batch_size(stack: Stack, summary: FieldSummary) -> int:
    backend = stack.backend
    fitting = backend.free_memory() // (2 * _BYTES_A_VALUE * summary.footprint)
    row_values = summary.pairs.count + CLASS_COUNT * len(summary.discs.grids)
    return max(
        min(backend.ample_cells // summary.footprint, fitting, _MOST_ROW_VALUES // row_values), 1
    )


def _own_mean(stack: Stack, size: int) -> float:
    xp, to_host = stack.backend.xp, stack.backend.to_host
    totals = [float(to_host(xp.sum(block, dtype=xp.float64))) for block in stack.batches(size, 0.0)]
    if not (total := math.fsum(totals)):
        raise InputError("Every field is empty, so there is no mean to measure against.")
    return total / stack.count / stack.cells


def _sums(stack: Stack, size: int, wanted: Measurement, own_mean: bool) -> tuple[Sums, Any]:
    """Sum a stack's estimators, and give the distance classes if missing cells moved them."""
    pairs, distance = wanted.summary.pairs, None
    share: Any = 1.0
    if stack.missing is not None:
        present, distance = pairs.within(~stack.missing)
        share = np.where(present > 0, present / pairs.pairs, np.nan)
        distance = np.where(present > 0, distance, pairs.distance)
    sums: Sums = {}
    with progress_bar(None, "Fields", stack.count) as advance:
        for block in stack.batches(size, wanted.mean):
            rows: Rows = stack.backend.rows(block, wanted)
            rows["correlation"] = rows["correlation"] / share
            rows["excess"] = rows["excess"] * (math.prod(stack.shape) / stack.cells)
            terms = terms_of(np, rows)
            if own_mean:
                terms["correlation_cross"] = rows["correlation"] * rows["excess"][:, None]
            sums = add_sums(sums, {name: _as_sum(values) for name, values in terms.items()})
            advance(block.shape[0])
    return sums, distance


def _as_sum(values: Any) -> Any:
    total = values.sum(axis=0)
    return np.stack([total, np.zeros_like(total)])


def _classes_reached(sums: Sums) -> int:
    """Count the abundance classes up to the last that is filled, in whole octaves."""
    filled = np.flatnonzero(sums["classes"][0].any(axis=0)).tolist() if "classes" in sums else [0]
    return (max(filled, default=0) // CLASSES_PER_OCTAVE + 1) * CLASSES_PER_OCTAVE
