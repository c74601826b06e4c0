"""Laying a grid over a census's rows."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lattice_gpu.census.geometry import outline
from lattice_gpu.census.geometry.outline import Frame, cells_of
from lattice_gpu.census.geometry.window import coverage_of
from lattice_gpu.census.survey_table import SurveyTable
from lattice_gpu.errors import InputError
from lattice_gpu.tables import limits
from theory.array_types import Floats

DEFAULT_CELL = 10.0
# Well above any real census.
GRID_CELLS, SPECIES_TIMES_CELLS = 4 * 10**6, 2 * 10**9
_FEWEST_MERGED_CELLS = 16


@dataclass(frozen=True)
class Grid:
    frame: Frame
    cell: float
    pitch: float | None
    coverage: Floats

    def place(self, points: Floats) -> tuple[Floats, NDArray[np.bool_], NDArray[np.bool_]]:
        """Give positions from the corner, which points are in the plot, and which were moved in."""
        local = self.frame.local(points)
        inside = self.frame.holds(local)
        placed = local.clip(0, self.frame.extent)
        if not self.coverage.all():
            is_bare = self.coverage == 0
            distance, nearest = ndimage.distance_transform_edt(is_bare, return_indices=True)
            flat = cells_of(placed, self.cell, self.coverage.shape)
            inside &= distance.ravel()[flat] < 1.5
            corner = nearest.reshape(2, -1).T[flat] * self.cell
            moved = placed.clip(corner, corner + 0.999 * self.cell)
            placed = np.where(distance.ravel()[flat, None] > 0, moved, placed)
        return placed, inside, inside & (np.abs(placed - local) > 1e-6).any(axis=1)


def lay_grid(survey: SurveyTable, rows: NDArray[np.intp]) -> Grid:
    """Lay a grid over every mapped row, dead stems too, since they show where the survey went."""
    points, options, window = survey.points, survey.choices, survey.table.window
    is_matrix = survey.counts.ndim == 2
    weights = survey.counts.sum(axis=1) if is_matrix else survey.counts
    # A point pattern has single trees in a known window, of which nothing need be guessed.
    strays = outline.strays_among(points) & (window is None)
    pitch = outline.grid_pitch(points[~strays]) if window is None else None
    if strays.any() and options.extent is None:
        first = int(np.argmax(strays))
        raise InputError(
            f"Row {rows[first]} is at ({points[first, 0]:.10g}, {points[first, 1]:.10g}), far from "
            f"the other trees; {strays.sum()} such rows in all. Correct the coordinates, or give "
            "the plot's size with --extent to leave out what is beyond it."
        )
    points, weights = points[~strays], weights[~strays]
    if is_matrix and pitch is None:
        raise InputError(
            "Found no species column, and the rows are not the cells of a square grid. Name the "
            "column with --species, or check --x and --y."
        )
    if window is not None:
        ends = window.reshape(-1, 2)
        low, high = ends.min(axis=0), ends.max(axis=0)
        frame = outline.frame_between(low, high, options.extent, options.origin)
    elif pitch is None:
        frame = outline.frame_of_points(points, options.extent, options.origin)
    else:
        low, high = points.min(axis=0) - pitch / 2, points.max(axis=0) + pitch / 2
        frame = outline.frame_between(low, high, options.extent, options.origin)
    if not (frame.extent > 0).all():
        raise InputError("The trees cover no area. Check --x, --y and --origin.")
    cell = _cell_size(options.cell, pitch, frame)
    sides = np.ceil(frame.extent / cell - 1e-6).clip(1)
    remedy = "Check the coordinates and their unit, give --extent, or use a larger --cell."
    limits.require_within(f"cells of {cell:g} m", math.prod(sides.tolist()), GRID_CELLS, remedy)

    shape = tuple(int(side) for side in sides)
    widths = outline.cell_widths(frame.extent, cell, shape)
    coverage = np.outer(*widths)
    local = frame.local(points)
    inside = frame.holds(local)
    if options.outline == "rectangle":
        return Grid(frame, cell, pitch, coverage)
    if pitch and is_matrix:
        listed = np.bincount(cells_of(local[inside], cell, shape), minlength=coverage.size)
        return Grid(frame, cell, pitch, listed.reshape(shape) * np.square(pitch / cell))
    if window is not None:
        coverage = coverage_of((window - np.tile(frame.origin, 2)) / cell, widths)
        if not coverage.any():
            raise InputError("The window covers none of the plot. Check --extent and --origin.")
        return Grid(frame, cell, pitch, coverage)
    counts = weights[inside] if pitch else None
    surveyed = outline.surveyed_cells(local[inside], counts, cell, widths)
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
