"""Choosing which of a grid's cells are habitat and known, from the file's own cells."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice_gpu.errors import LatticeWarning
from lattice_gpu.landscapes.cutting import Cut
from lattice_gpu.landscapes.dates import FirstDate, Shares
from lattice_gpu.landscapes.landscape import fragment_sizes
from lattice_gpu.landscapes.regridding import area_in_cells, fullest_cells, needs_border, shares_on
from theory.array_types import Floats

# Resampling is told of if it changes the number of fragments, or the area, by more than this.
_MANY_FRAGMENTS, _MUCH_AREA = 0.1, 0.01


class Cells(NamedTuple):
    """A grid's habitat and known ground, with x on axis 0. Only a cutoff needs `shares`."""

    habitat: NDArray[np.bool_]
    known: NDArray[np.bool_]
    shares: Shares | None = None
    remark: str = ""
    quality: Floats | None = None


def on_the_grid(
    cut: Cut, habitat: NDArray[np.bool_], known: NDArray[np.bool_], first: FirstDate | None
) -> Cells:
    """Resample two masks of the file's cells, with the area kept or with the cutoff of `first`."""
    grid, raster = cut.grid, cut.raster
    if not (grid and grid.note):
        return Cells((habitat & cut.wanted)[::-1].T, (known & cut.wanted)[::-1].T)
    has_border = first.shares.has_border if first else needs_border(grid, raster)
    in_rows = [shares_on(grid, raster, one, has_border) for one in (habitat, known)]
    shares = Shares(in_rows[0][::-1].T, in_rows[1][::-1].T, has_border)
    if first:
        living, ground = first.followed_by(shares)
        rule, remark = "the first date's cutoff for habitat", _about_area(first, shares, living)
    else:
        living, ground = (
            fullest_cells(own, area_in_cells(grid, raster, mask, own))[::-1].T
            for own, mask in zip(in_rows, (habitat, known), strict=True)
        )
        # A cell that holds nothing but habitat and unknown ground was not cleared.
        ground = living | (ground & (shares.known > shares.habitat))
        rule, remark = "the habitat's area kept", ""
    remark += _about_fragments(habitat & cut.wanted, living)
    if living.any():
        message = f"'{raster.path}' was resampled. {grid.note}, with {rule}.{remark}"
        warnings.warn(message, LatticeWarning, stacklevel=4)
    return Cells(living, ground, shares, remark)


def graded_on_the_grid(cut: Cut, quality: Floats, known: NDArray[np.bool_]) -> Cells:
    """Average the file's qualities over each cell's known ground, if that is half the cell or more.

    No cell depends on any other, so later dates need no cutoff from the first.
    """
    grid, raster, remark = cut.grid, cut.raster, ""
    if grid and grid.note:
        own, covered = quality * cut.wanted > 0, shares_on(grid, raster, known, True)
        known, quality = covered >= 0.5, shares_on(grid, raster, quality, True)
        quality = (quality / np.where(known, covered, np.inf)).clip(max=1)
        remark = _about_fragments(own, quality > 0)
        message = f"'{raster.path}' was resampled. {grid.note}, with the mean quality.{remark}"
        warnings.warn(message, LatticeWarning, stacklevel=4)
    else:
        quality, known = quality * cut.wanted, known & cut.wanted
    return Cells(quality[::-1].T > 0, known[::-1].T, None, remark, quality[::-1].T)


def _about_area(first: FirstDate, shares: Shares, living: NDArray[np.bool_]) -> str:
    """Compare the change in area with the files' own, where both dates have the same data."""
    same = first.known & np.isclose(shares.known, first.shares.known, atol=1e-3)
    found = int(living[same].sum()) - int(first.habitat[same].sum())
    in_files = (shares.habitat - first.shares.habitat)[same].sum(dtype=np.float64)
    if abs(found - in_files) <= max(_MUCH_AREA * living.sum(), 1):
        return ""
    return (
        f" Since the first date the habitat has changed by {found:+,} cells, and the files' by the "
        f"area of {in_files:+,.0f}. Changes that are much smaller than a cell need a finer spacing."
    )


def _about_fragments(own: NDArray[np.bool_], resampled: NDArray[np.bool_]) -> str:
    before, after = (fragment_sizes(one).size for one in (own, resampled))
    if abs(after - before) <= _MANY_FRAGMENTS * before:
        return ""
    remedy = ", and a smaller spacing would keep more of them apart" * (after < before)
    return f" Resampling changed the number of fragments from {before:,} to {after:,}{remedy}."
