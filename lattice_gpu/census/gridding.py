"""Laying a grid over a census's rows."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lattice_gpu.census.limits import GRID_CELLS
from lattice_gpu.census.outline import (
    Frame,
    Scatter,
    cells_of,
    frame_of_points,
    surveyed_cells,
)
from lattice_gpu.census.window import coverage_of
from lattice_gpu.errors import InputError
from lattice_gpu.tables import limits
from theory.array_types import Floats

DEFAULT_CELL = 10.0
_FEWEST_MERGED_CELLS = 16


@dataclass(frozen=True)
class Grid:
    frame: Frame
    cell: float
    pitch: float | None
    coverage: Floats

    def place(self, points: Floats) -> tuple[Floats, NDArray[np.bool_], int]:
        """Positions from the corner, which of them are in the plot, and how many were moved in."""
        local = self.frame.local(points)
        inside = self.frame.holds(local)
        placed = local.clip(0, self.frame.extent)
        if not self.coverage.all():
            distance, nearest = ndimage.distance_transform_edt(
                self.coverage == 0, return_indices=True
            )
            flat = cells_of(placed, self.cell, self.coverage.shape)
            inside &= distance.ravel()[flat] < 1.5
            corner = nearest.reshape(2, -1).T[flat] * self.cell
            moved = placed.clip(corner, corner + 0.999 * self.cell)
            placed = np.where(distance.ravel()[flat, None] > 0, moved, placed)
        return placed, inside, int((inside & (np.abs(placed - local) > 1e-6).any(axis=1)).sum())


@dataclass(frozen=True)
class GridOptions:
    """What the user said, or None."""

    cell: float | None
    extent: Floats | None
    origin: Floats | None
    rectangle: bool
    # Not the user's word but the file's: the edges of a point pattern's window.
    window: Floats | None = None


def lay_grid(
    scatter: Scatter,
    rows: NDArray[np.intp],
    weights: Floats,
    options: GridOptions,
    every_cell_listed: bool = False,
) -> Grid:
    """`scatter` has every mapped row, dead stems too, since they show where the survey went."""
    points, strays, pitch = scatter.points, scatter.strays, scatter.pitch
    if strays.any() and options.extent is None:
        first = int(np.argmax(strays))
        raise InputError(
            f"Row {rows[first]} is at ({points[first, 0]:.10g}, {points[first, 1]:.10g}), far from "
            f"the other trees; {strays.sum()} such rows in all. Correct the coordinates, or give "
            "the plot's size with --extent to leave out what is beyond it."
        )
    points, weights = points[~strays], weights[~strays]
    if (window := options.window) is not None:
        ends = window.reshape(-1, 2)
        origin = ends.min(axis=0) if options.origin is None else options.origin
        extent = ends.max(axis=0) - origin if options.extent is None else options.extent
        frame = Frame(origin, extent)
    elif pitch is None:
        frame = frame_of_points(points, options.extent, options.origin)
    else:
        origin = points.min(axis=0) - pitch / 2 if options.origin is None else options.origin
        extent = (
            points.max(axis=0) + pitch / 2 - origin if options.extent is None else options.extent
        )
        frame = Frame(origin, extent)
    if not (frame.extent > 0).all():
        raise InputError("The trees cover no area. Check --x, --y and --origin.")
    cell = _cell_size(options.cell, pitch, frame)
    sides = np.ceil(frame.extent / cell - 1e-6).clip(1)
    remedy = "Check the coordinates and their unit, give --extent, or use a larger --cell."
    limits.require_within(f"cells of {cell:g} m", math.prod(sides.tolist()), GRID_CELLS, remedy)

    shape = tuple(int(side) for side in sides)
    widths = [
        (length / cell - np.arange(n)).clip(0, 1)
        for length, n in zip(frame.extent, shape, strict=True)
    ]
    coverage = np.outer(*widths)
    local = frame.local(points)
    inside = frame.holds(local)
    if options.rectangle:
        return Grid(frame, cell, pitch, coverage)
    if pitch and every_cell_listed:
        listed = np.bincount(cells_of(local[inside], cell, shape), minlength=coverage.size)
        return Grid(frame, cell, pitch, listed.reshape(shape) * (pitch / cell) ** 2)
    if window is not None:
        coverage = coverage_of((window - np.tile(frame.origin, 2)) / cell, widths)
        if not coverage.any():
            raise InputError("The window covers none of the plot. Check --extent and --origin.")
        return Grid(frame, cell, pitch, coverage)
    surveyed = surveyed_cells(local[inside], weights[inside] if pitch else None, cell, widths)
    # A tree shows that its ground was surveyed, unless it may have strayed from the next cell.
    held = np.bincount(cells_of(local[inside], cell, shape), minlength=coverage.size) > 0
    beside = ndimage.binary_dilation(surveyed, np.ones((3, 3)))
    return Grid(frame, cell, pitch, coverage * (surveyed | (held.reshape(shape) & ~beside)))


def _cell_size(wanted: float | None, pitch: float | None, frame: Frame) -> float:
    if pitch is None:
        return wanted or DEFAULT_CELL
    if wanted is None:
        merged = pitch * max(round(DEFAULT_CELL / pitch), 1)
        return merged if frame.extent.max() >= _FEWEST_MERGED_CELLS * merged else pitch
    if not is_multiple(wanted, pitch):
        raise InputError(
            f"The file's own cells are {pitch:g} m wide, so they cannot be regridded to "
            f"{wanted:g} m. Leave out --cell, or give a multiple of {pitch:g}."
        )
    return wanted


def is_multiple(length: float, unit: float) -> bool:
    return math.isclose(length / unit, max(round(length / unit), 1), rel_tol=1e-6)
